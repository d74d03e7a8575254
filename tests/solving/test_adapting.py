"""A structure with more or fewer entries than the active constraints leave inputs."""

from itertools import combinations

import pytest

import structured_h as sh
from structured_h.nonlinear import Model, linearize, load_model
from tests.nonlinear.plants import case

UNITS = ["one", "two", "three"]


def shared_supply(**keys):
    usual = {
        "inputs": {"a": 1, "b": 1, "c": 1},
        "disturbances": {"p": 0, "q": 0},
        "cost": "(a - 2 - p)^2 + 3*(b - 2 - q)^2 + 0.2*(c - 4)^2",
        "constraints": ["a + b + c <= 5"],
        "measurements": {"a": "a", "A": "a - p", "b": "b", "B": "b - 2*q", "c": "c", "C": "c + p"},
        "groups": {"one": ["a", "A"], "two": ["b", "B"], "three": ["c", "C"]},
        "structure": UNITS,
        "Wd": 0.3,
        "Wn": {"a": 0.3, "A": 0.4, "b": 0.01, "B": 0.01, "c": 0.01, "C": 0.02},
    }
    return Model(**usual | keys)


@pytest.mark.parametrize("n", [2, 3])
def test_the_best_choice_of_entries_is_kept_also_from_a_linearized_file(n, tmp_path):
    each = {
        kept: sh.solve(linearize(shared_supply(structure=list(kept))).problem, n).loss
        for kept in combinations(UNITS, 2)
    }
    (file := tmp_path / "local.yaml").write_text(linearize(shared_supply()).file_text(), "utf-8")
    for problem in (linearize(shared_supply(), n=n).problem, sh.load(file, n)):
        result = sh.solve(problem, n)
        assert result.loss == pytest.approx(min(each.values()), rel=1e-4)
        assert f"leaves out {problem.left_out[0]}" in " ".join(str(result).split())
        assert "for the kept entries" in result.to_dict()["warnings"][0]


def test_a_given_design_may_use_any_choice():
    problem = linearize(shared_supply()).problem
    for design in (["a", "b"], ["c", "A"], ["B", "C"]):
        assert not sh.evaluate(problem, design).warnings
    assert "breaks the structure" in sh.evaluate(problem, ["a + 2*b", "c"]).warnings[0]


def test_a_structure_for_more_active_constraints_is_filled_up():
    model = shared_supply(constraints=["a + b + c <= 50"], structure=UNITS[:2])
    with pytest.warns(UserWarning, match="others may use every measurement"):
        assert linearize(model).problem.structure == ["one", "two", "all"]


def test_six_wells_on_limited_gas():
    problem = linearize(load_model(case("gas-limited")), n=10).problem
    assert problem.left_out == ["well3"] and len(problem.structure) == 5
    assert sh.solve(problem, 10).loss == pytest.approx(0.536748, rel=1e-4)
