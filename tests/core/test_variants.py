"""The variants of a problem are problems of their own, and its instance's are left apart."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules
from tests.plants import blocks, full_loss, random_plant

SELECT = {"counts": {"y1..y4": [1, 2]}, "exclude": "y8", "require": "y5"}
RULED = random_plant(3, 8, 2, 2, structure=[["y1..y5"], ["y4..y8"]], select=SELECT).with_rules(
    rules.max_terms(2), rules.at_most_one(["y6", "y7"]), rules.sum_to_zero("all")
)


def subsets_allowed(problem, n):
    masks = (np.isin(range(8), subset) for subset in combinations(range(8), n))
    selection_only = problem.instance.relaxed
    return [m.tolist() for m in masks if not selection_only.find_violations(np.zeros((2, 8)), m, n)]


@pytest.mark.parametrize("variant", ["unstructured", "relaxed"])
def test_a_variant_keeps_the_selection_and_survives_a_copy(variant):
    problem = getattr(RULED, variant)
    for copy in (problem, problem.replace(name="x"), sh.Problem(**problem.to_dict())):
        assert not copy.row_rules and copy.selection.sizes == RULED.selection.sizes
        assert (copy.pattern == (True if variant == "unstructured" else RULED.pattern)).all()
        for n in (3, 4, 5):
            assert subsets_allowed(copy, n) == subsets_allowed(RULED, n)


def test_the_unstructured_problem_has_the_loss_of_a_full_H():
    best = min(full_loss(RULED, np.array(chosen)) for chosen in subsets_allowed(RULED, 4))
    assert sh.solve(RULED.unstructured.replace(name="x"), 4).loss == approx(best)


def test_the_relaxed_problem_bounds_the_problem():
    relaxed = sh.solve(RULED.relaxed, 4)
    assert sh.solve(RULED.unstructured, 4).loss < relaxed.loss <= sh.solve(RULED, 4).loss


def test_a_free_size_stays_free():
    problem = random_plant(0, 6, 2, 2).with_rules(rules.no_sharing())
    assert problem.unstructured.selection.sizes == problem.selection.sizes == (None,)


def test_installed_sensors_replace_the_selection_but_keep_the_rules_on_H():
    installed = np.isin(range(8), [0, 1, 5, 6])
    result = sh.solve(RULED.on(installed).replace(name="x"))
    assert result.measurements == ("y1", "y2", "y6", "y7")
    assert result.H.sum(axis=1) == approx([0, 0], abs=1e-9)


def test_the_usual_problem_stays_usual():
    problem = random_plant(0, 6, 2, 2, structure=blocks(2, 3))
    usual = problem.replace(failures=1, gain_error=0.2).usual.replace(name="x")
    assert sh.solve(usual, 4).loss == approx(sh.solve(problem, 4).loss)


def test_the_relaxed_problem_is_a_bound_with_gain_errors_too():
    problem = random_plant(0, 6, 2, 2, gain_error=0.1).with_rules(rules.sum_to_zero("all"))
    assert sh.solve(problem.relaxed, 4).loss <= sh.solve(problem, 4).loss


def test_too_few_installed_sensors_have_no_design():
    assert sh.solve(random_plant(0, 6, 2, 2).on(np.arange(6) == 0)).status == "infeasible"
