"""The problem file: what it accepts, and where and why it refuses."""

import json

import numpy as np
import pytest

import structured_h as sh
from structured_h.files.document import dump_yaml, read_document

PLANT = """\
inputs: [L, V]
disturbances: [F]
measurements: [T1..T4]
Gy:
  - [1, 2]
  - [3, 4]
  - [5, 7]
  - [2, 1]
Gyd: [[1], [0], [2], [1]]
Juu: [[2, 1], [1, 3]]
Jud: [[1], [2]]
Wd: 1
Wn: 0.5
groups: {low: [T1, T2], high: [T3..T4]}
"""


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", text=PLANT):
        assert old in text
        path = tmp_path / "plant.yaml"
        path.write_text(text.replace(old, new) if old else text + new, encoding="utf-8")
        return sh.load(path)

    return load


def test_every_key(load):
    problem = load(
        new="name: 2024\nobjective: worst\nstructure: [low, [T1, high]]\nnominal: {T1: 80}\n"
        "select:\n  n: 2..3\n  counts: {low: [1, 2]}\n  require: [T1]\n  exclude: T4\n"
        "  prices: {high: 3, T3: 1}\n  budget: 2\n"
    )
    assert (problem.name, problem.objective, problem.nominal) == ("2024", "worst", {"T1": 80})
    assert problem.pattern.tolist() == [[True, True, False, False], [True, False, True, True]]
    assert problem.selection.sizes == (2, 3)
    assert problem.selection.candidates.tolist() == [True, True, True, False]
    assert problem.selection.limits[-1].weights.tolist() == [0, 0, 1, 3]


def test_names_keep_their_spelling(load):
    names = ["NO", "on", "101", "1.10", "007", "1e3", "true", "null", "2024-01-01", "12:30"]
    listed = ", ".join(names)
    problem = load(
        text=f"measurements: [{listed}]\nGy: {list(range(1, 11))}\nF: {[1] * 10}\nJuu: 2\nWd: 1\n"
        f"Wn: {{{listed.replace(', ', ': 1e-3, ')}: 1E-3}}\n"
        "groups: {no: [1.10, 007]}\nselect: {require: [no], exclude: 1e3}\n"
    )
    assert problem.measurements == tuple(names)
    assert problem.Wn.tolist() == [0.001] * 10
    assert problem.catalog.list_names(problem.selection.required) == ("1.10", "007")
    assert load(text=dump_yaml(problem.to_dict())).to_dict() == problem.to_dict()


@pytest.mark.parametrize(
    ("Wn", "expected"),
    [
        ("1e-3", [0.001] * 4),
        ("1.0D-3", [0.001] * 4),
        ("'0.5'", [0.5] * 4),
        ("0,5", [0.5] * 4),
        ("[1, 2., .3, 010]", [1, 2, 0.3, 10]),
        ("[1 2 3 4]", [1, 2, 3, 4]),
        ("{low: 1, high: 2, T4: 3}", [1, 1, 2, 3]),
        ("|\n  T4 4\n  T3 3\n  T2 2\n  T1 1", [1, 2, 3, 4]),
    ],
)
def test_forms_of_a_weight(load, Wn, expected):
    assert load("Wn: 0.5", f"Wn: {Wn}").Wn.tolist() == expected


def test_F_stands_in_for_Gyd_and_Jud(load):
    problem = load()
    text = PLANT.replace("Jud: [[1], [2]]\n", "")
    other = load("Gyd: [[1], [0], [2], [1]]", f"F: {problem.plant.F.tolist()}", text)
    assert sh.solve(other, 3).loss == pytest.approx(sh.solve(problem, 3).loss)


def test_indirect_control(load):
    problem = load("Juu: [[2, 1], [1, 3]]\nJud: [[1], [2]]", "G1: [1 1; 0 2]\nGd1: [1; 3]")
    assert (problem.Juu.tolist(), problem.Jud.tolist()) == ([[1, 1], [1, 5]], [[1], [7]])


def test_json_with_rare_characters(load):
    keys = load().to_dict() | {"name": "é 𝜇", "$schema": "schema.json"}
    assert load(text=json.dumps(keys, indent="\t")).name == "é 𝜇"


def test_anchors_and_merges(load):
    problem = load(
        "Wn: 0.5", "Wn: &w {low: 1, high: 2}\nselect: {prices: {<<: *w, T1: 5}, budget: 9}"
    )
    assert problem.selection.limits[0].weights.tolist() == [5, 1, 2, 2]


def test_a_slightly_asymmetric_Juu(load):
    with pytest.warns(UserWarning, match="asymmetric"):
        assert load("[1, 3]]", "[1.0002, 3]]").Juu[0, 1] == pytest.approx(1.0001)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("  - [2, 1]\n", "", 4, "Gy has 3 rows, but there are 4 measurements"),
        ("[[1], [0], [2], [1]]", "[[1, 0, 2, 1]]", 9, "Gyd has 1 rows.*transposed"),
        ("[5, 7]", "[5, 7, 9]", 7, "row 3 of Gy has 3 elements"),
        ("[5, 7]", "[5, seven]", 7, "Gy has 'seven' at row 3, column 2"),
        ("[5, 7]", "[.nan, 7]", 7, "Gy has NaN at row 3, column 1"),
        ("[5, 7]", "[NaN, 7]", 7, "Gy has 'NaN' at row 3"),
        ("[5, 7]", "[5, 1e999]", 7, "Gy has inf at row 3"),
        ("[5, 7]", "[5, 1e300]", 4, "Gy holds a number beyond"),
        ("[5, 7]", "[5, true]", 7, "Gy has True at row 3"),
        ("[5, 7]", "[5, null]", 7, "Gy has nothing at row 3"),
        ("[[2, 1], [1, 3]]", "[[1, 2], [2, 1]]", 10, "Juu is not positive definite"),
        ("[[2, 1], [1, 3]]", "[[2, 1], [0, 3]]", 10, "Juu is not symmetric"),
        ("[[2, 1], [1, 3]]", "[2 1; 1]", 10, "Juu: .*the cell is empty"),
        ("[[2, 1], [1, 3]]", "Juu.csv", 10, "Juu: .*Juu.csv: there is no such file"),
        ("Wd: 1", "Wd: -1", 12, "Wd is negative"),
        ("Wd: 1", "Wd: big", 12, "Wd: 'big' is not a number"),
        ("Wd: 1", "Wd: true", 12, "Wd must hold numbers"),
        ("Wn: 0.5", "Wn: [1, 2]", 13, "Wn has 2 values, but there are 4"),
        ("Wn: 0.5", "Wn: {low: 1}", 13, "Wn gives no value for T3, T4"),
        ("Wn: 0.5", "Wn:\n  low: 1\n  high: -2", 15, "Wn.high must be at least 0"),
        ("[T1..T4]", "[T1, T2, T3, T1]", 3, "measurements names T1 more than once"),
        ("[T1..T4]", "[T4..T1]", 3, "must run upward"),
        ("[T1..T4]", "[T1..T200000]", 3, "200,000 measurements, but the limit is 100,000"),
        ("[L, V]", "[u1..u300]", 1, "300 inputs, but the limit is 256"),
        ("[T3..T4]", "[T3..T5]", 14, "no measurement or group is named 'T5'"),
        ("", "F: [1, 1, 1, 1]", 15, "either F, or Gyd and Jud"),
        ("", "stucture: [low, high]", 15, "unknown key 'stucture'; did you mean 'structure'"),
        ("", "Wd: 2", 15, "duplicate key 'Wd'; it is on line 12 too"),
        ("", "structure: [low]", 15, "structure must be a list of 2 entries"),
        ("", "structure:\n  - low\n  - hihg", 17, "did you mean 'high'"),
        ("", "objective: wrost", 15, "did you mean 'worst'"),
        ("", "select:\n  n: 2\n  requires: [T1]", 17, "did you mean 'require'"),
        ("", "select:\n  n: 9", 16, "n = 9 is more than the 4 measurements"),
        ("", "select:\n  n: 2.5", 16, "whole number"),
        ("", "select:\n  balance: [low, all]", 16, "may not overlap"),
        ("", "select:\n  counts:\n    low: [2, 1]", 17, r"\[least, most\]"),
        ("", "select:\n  prices:\n    low: 1\n    all: 2", 18, "two values"),
        ("", "select:\n  budget: 3", 16, "needs select.prices"),
        ("", "select:\n\tn: 3", 16, "indent with spaces"),
        ("[3, 4]", "[3, 4", 7, "not valid YAML.*starts on line 6"),
        ("", "name: a\x07", 15, "control character"),
        ("", "---\nWd: 2", 16, "second document"),
        ("", "name: !!python/object/apply:os.getcwd []", 15, "tag .* is not allowed"),
        ("", "name: &a [*a]", 15, "alias"),
        ("", "name: [a, b]", 15, "name must be text"),
        ("", "rules: " + "[" * 100_000, 15, "nesting"),
        ("", "rules: " + "[" * 30 + "]" * 30, 15, "nesting is too deep"),
        ("", f"rules: [&0 [1]{''.join(f', &{i + 1} [*{i}]' for i in range(30))}]", 15, "too deep"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_gets_its_line_and_cause(load, old, new, line, message):
    with pytest.raises(sh.InputError, match=rf"plant\.yaml:{line}: .*{message}"):
        load(old, new)


def test_alias_expansion_is_refused(load):
    levels = [f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}*a{i}]" for i in range(12)]
    with pytest.raises(sh.InputError, match="aliases expand past the limit"):
        load(text="\n".join(["a0: &a0 [1, 2]", *levels]))


def test_ranges_may_not_expand_without_limit(load):
    with pytest.raises(sh.InputError, match="past the limit"):
        load("[T1..T4]", f"[{', '.join(f'T{i}x1..T{i}x400000' for i in range(3))}]")


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("# soon\n", "empty"), ("- 1\n", "must be a map"), ("Wd: 1", "Gy is missing")],
)
def test_a_file_with_no_problem(load, text, message):
    with pytest.raises(sh.InputError, match=f"plant.yaml.*{message}"):
        load(text=text)


def test_a_missing_file(load, tmp_path):
    load()
    with pytest.raises(
        sh.InputError, match=r"plant\.yml: .*no such file; did you mean 'plant.yaml'"
    ):
        sh.load(tmp_path / "plant.yml")
    with pytest.raises(sh.InputError, match="it is a folder"):
        sh.load(tmp_path)


def test_plants_of_the_promised_size_load(load, tmp_path):
    Gy = np.random.default_rng(0).normal(size=(20_000, 64))
    np.savez(tmp_path / "big.npz", Gy=Gy, F=Gy[:, :3], Juu=np.eye(64), Wd=1, Wn=1)
    assert sh.load(tmp_path / "big.npz").Gy.shape == (20_000, 64)


def test_a_document_knows_how_a_value_was_typed(tmp_path):
    (tmp_path / "m.yaml").write_text("é: 1\ncost:\n  - 'x + é'\n", encoding="utf-8")
    document = read_document(tmp_path / "m.yaml")
    assert document.get_typed_text(("cost", 0)) == "'x + é'"
    assert document.where(("cost", 0, "deeper")).endswith("m.yaml:3")
