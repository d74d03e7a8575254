import numpy as np
import pytest

import structured_h as sh
from structured_h.core.formulas import format_formula, parse_formula

NAMES = ["T1", "e5", "TI-101", "101", "a`b = c", "Température"]


def test_a_formula_reads_as_an_engineer_writes_it():
    assert format_formula(np.array([1, 0.99512, 0, 0, 0, 0]), NAMES, 3) == "T1 + 0.995 e5"
    assert format_formula(np.array([-1, 0, -2, 0, 0, 0]), NAMES) == "-T1 - 2 `TI-101`"


@pytest.mark.parametrize("seed", range(20))
def test_text_and_back(seed):
    rng = np.random.default_rng(seed)
    row = rng.normal(size=6) * 10.0 ** rng.integers(-9, 9, 6) * (rng.permutation(6) > 1)
    np.testing.assert_array_equal(parse_formula(format_formula(row, NAMES, 17), NAMES), row)


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("c2 = T1 + 0.99*e5", [1, 0.99, 0, 0]),
        ("−(T1 - e5)/2 + T1*3", [2.5, 0.5, 0, 0]),
        ("2e5 e5 + -2T1", [-2, 2e5, 0, 0]),
        ("TI-101", [0, 0, 1, 0]),
        ("'TI-101' - 2 '101'", [0, 0, 1, -2]),
        ("101 `101`", [0, 0, 0, 101]),
    ],
)
def test_what_people_type(text, row):
    assert parse_formula(text, NAMES).tolist() == [*row, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t1", "did you mean 'T1'"),
        ("T1 + TI-101", "backticks: `TI-101`"),
        ("T1 + 101", "constant.*backticks"),
        ("T1*e5", "linear"),
        ("1/T1", "linear"),
        ("T1 e5", r"expected \+ or -"),
        ("0,99 T1", "unexpected ','"),
        ("T1/0", "not finite"),
        ("T1 - T1", "no measurement"),
        ("", "ends"),
        ("(T1", "not closed"),
        ("(" * 5000, "unexpected"),
        ("__import__('os')", "no measurement is named"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_formulas(text, message):
    with pytest.raises(sh.InputError, match=message):
        parse_formula(text, NAMES)
