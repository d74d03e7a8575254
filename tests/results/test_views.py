"""Each result has one view, which `print`, notebooks, pandas, the commands and the report share."""

import html
import math
import re

import numpy as np
import pytest
from pandas.api.types import is_numeric_dtype
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from tests.plants import random_plant

MARKUP = "<b>x</b>"
NAMES = [f"{MARKUP}{j}" for j in range(5)]
TEXT_COLUMNS = {
    *("loop", "input", "output", "status", "measurements", "method", "design", "cause", "sensor"),
    *("failed sensor", "switch to", "best spare", "breaks", "operating point", "held constraint"),
    *("gain", "RGA", "scaling", "formula", "sensors of each loop", "RHP zeros"),
}


def plant(**keys):
    names = {"name": MARKUP, "measurements": NAMES, "inputs": [f"{MARKUP}u", f"{MARKUP}v"]}
    return random_plant(1, 5, 2, 2, nominal=dict.fromkeys(NAMES, 1.5), **names, **keys)


def with_margins():
    return plant(outputs=["z1", "z2"], Gz=np.eye(2), Gzd=np.zeros((2, 2)), margins=[900, 800])


def with_points():
    return plant(operating_points=[{"name": "noisy", "probability": 0.3, "Wn": 2.0}])


def with_dynamics():
    B = [[1, 0.2, 1], [0.3, 1, -1]]
    dynamics = {"A": [[-1, 0], [0, -0.1]], "B": B, "C": [[1, 0], [0, 1], [1, 1]]}
    keys = {"Juu": np.eye(2), "Jud": [[0.1], [0.2]], "Wd": 1, "Wn": 0.1}
    names = {"inputs": [f"{MARKUP}u", f"{MARKUP}v"], "disturbances": ["d"]}
    return sh.Problem.from_dynamics(dynamics, **keys, **names)


def explained(problem, n):
    return sh.explain(sh.solve(problem, n))


VIEWS = {
    "margins": (lambda: sh.solve(with_margins(), 3), {"loops", "outputs"}),
    "failures": (lambda: sh.solve(plant(failures=1), 4), {"loops", "fallbacks"}),
    "points": (lambda: sh.solve(with_points(), 3), {"loops", "operating_points"}),
    "given": (lambda: sh.evaluate(plant(), np.eye(2, 5)), {"loops"}),
    "sweep": (lambda: sh.sweep(plant(gain_error=0.05), "2..3"), {"ranking"}),
    "terms": (lambda: sh.sweep_terms(plant(), 1), {"terms"}),
    "check": (lambda: sh.check(plant()), set()),
    "classic": (lambda: sh.classic.compare(plant()), {"methods", "ranking"}),
    "dynamics": (
        lambda: sh.controllability(sh.solve(with_dynamics(), 2)),
        {"dynamics", "relative_gains"},
    ),
    "explanation": (
        lambda: explained(plant(gain_error=0.05), 3),
        {"loops", "trade_offs", "shares", "worst_case", "failures", "additions"}
        | {"gain", "rga", "setpoints", "scalings"},
    ),
}


def words(text):
    """The text without its layout."""
    return "".join(re.sub(r"(?m)^-+$", "", text).replace("Warning:", "Warning.").split())


def words_of_page(source):
    without_style = re.sub(r"(?s)<style>.*?</style>", "", source)
    return words(html.unescape(re.sub(r"<[^>]*>", "", without_style)))


def command(problem, tmp_path, name, *options):
    path = sh.save_problem(problem, tmp_path / "problem.json")
    done = CliRunner().invoke(application(), [name, str(path), *options], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture(scope="module", params=VIEWS)
def case(request):
    make, table_names = VIEWS[request.param]
    return make(), table_names


def test_a_notebook_shows_what_is_printed_and_names_stay_text(case):
    view, _ = case
    page = view._repr_html_()
    assert html.escape(MARKUP) in page
    assert MARKUP not in page
    # An explanation ends in formulas, which a page spells with subscripts.
    formulas = words("The loss in other scalings")
    assert words_of_page(page).partition(formulas)[:2] == words(str(view)).partition(formulas)[:2]
    assert repr(view)


def test_tables_have_names_and_numeric_columns(case):
    view, table_names = case
    assert set(view.tables) == table_names
    for name, table in view.tables.items():
        frame = table.to_pandas()
        assert frame.shape == (len(table.rows), len(table.header))
        # The first column names the rows.
        for column in frame.columns[1:]:
            assert is_numeric_dtype(frame[column]) or column in TEXT_COLUMNS, (name, column)


def test_frames_hold_the_exact_figures():
    result = sh.solve(plant(failures=1), 4)
    frame = result.tables["fallbacks"].to_pandas()
    losses = {sensor: fallback.loss for sensor, fallback in result.fallbacks.items()}
    assert frame["loss"].tolist() == [losses[sensor] for sensor in frame["failed sensor"]]

    why = explained(plant(), 2)
    assert why.tables["shares"].to_pandas()["share"].sum() == pytest.approx(1)
    assert why.tables["failures"].to_pandas()["no redesign"].tolist() == [math.inf] * 2


@pytest.mark.parametrize(
    "make",
    [with_margins, with_points, lambda: plant(failures=1), lambda: plant(gain_error=0.05)],
    ids=["margins", "points", "failures", "gain error"],
)
def test_the_command_and_the_report_show_what_a_result_prints(make, tmp_path):
    result = sh.solve(make(), 4)
    assert command(make(), tmp_path, "solve", "--n", "4").endswith(f"\n\n{result}\n")
    page = sh.write_report(result, tmp_path / "report.html", time_limit=1)
    assert words(str(result)) in words_of_page(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("line", "make"),
    [
        ("solve --n 2..3 --top 2", lambda problem: sh.sweep(problem, "2..3", top=2)),
        ("explain --n 3", lambda problem: explained(problem, 3)),
        ("terms --terms 1", lambda problem: sh.sweep_terms(problem, 1)),
        ("check", sh.check),
        ("classic", sh.classic.compare),
    ],
)
def test_a_command_prints_its_result(line, make, tmp_path):
    assert command(plant(), tmp_path, *line.split()) == f"{make(plant())}\n"


def test_results_of_different_problems_get_no_common_title():
    results = sh.Results([sh.solve(sh.example("toy"), 2), sh.solve(sh.example("evaporator"), 2)])
    assert str(results).startswith("n ")
    assert str(results[1:]).startswith("Evaporator: designs of least average loss")
    assert results[:0].tables["ranking"].to_pandas().empty
