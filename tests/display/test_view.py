import math

from structured_h.display.blocks import (
    Bar,
    Ditto,
    Figures,
    Remarked,
    Section,
    Table,
    make_number_cell,
)
from structured_h.display.view import View


class Made(View):
    def __init__(self, *blocks):
        self.blocks = blocks

    def sections(self):
        return [Section("", self.blocks)]


def test_no_table_hides_another():
    names = ["loops", "loops", "", "loops_2", ""]
    tables = Made(*(Table(["k"], [[k]], name=name) for k, name in enumerate(names))).tables
    assert list(tables) == ["loops", "loops_2", "table", "loops_2_2", "table_2"]
    assert [table.rows[0][0] for table in tables.values()] == [0, 1, 2, 3, 4]


def test_pandas_gets_values_where_a_reader_gets_text():
    rows = [
        ["a", make_number_cell(math.pi, 2), Bar(0.25), None],
        [Ditto("a"), None, Bar(0.75), None],
    ]
    table = Table(["name", "x", "x", "nothing"], rows)
    assert str(Made(table)).split("\n")[1:] == [
        "a     3.1  25.0%        -",
        "        -  75.0%        -",
    ]
    frame = table.to_pandas()
    assert list(frame.columns) == ["name", "x", "x", "nothing"]
    assert frame["name"].tolist() == ["a", "a"]
    assert frame.iloc[0, 1:3].tolist() == [math.pi, 0.25]
    assert list(frame.dtypes[1:]) == [float] * 3


def test_figures_line_up_and_stay_text():
    view = Made(Figures([("<i>", 1.23456), ("bound", Remarked("1", " (<u>)"))], "<s>\x1b"))
    assert str(view) == "<s>\\x1b\n  <i>    1.235\n  bound  1 (<u>)"
    for tag in "ius":
        assert f"&lt;{tag}&gt;" in view._repr_html_()
        assert f"<{tag}>" not in view._repr_html_()
