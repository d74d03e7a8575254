from itertools import product

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules
from structured_h.methods import integers
from tests.plants import random_plant, textbook_loss

PLANT = random_plant(6, 4, 2, 2)


def enumerated(problem):
    rows = np.array(list(product((-1.0, 0.0, 1.0), repeat=problem.plant.ny)))
    every = (np.array(H) for H in product(rows[: len(rows) // 2], repeat=problem.plant.nu))
    chosen = np.ones(problem.plant.ny, dtype=bool)
    if any("max_terms" in rule for rule in problem.rules):
        # Under a rule on use, no chosen sensor is idle.
        every = (H for H in every if H.any(axis=0).all())
    return min(
        textbook_loss(problem, H)
        for H in every
        if abs(np.linalg.det(H @ problem.Gy)) > 1e-9 and not problem.violations(H, chosen, None)
    )


@pytest.mark.parametrize(
    "problem",
    [
        PLANT.with_rules(rules.sum_to_zero("all", cv="c2")),
        PLANT.with_rules(rules.same_sign("all")),
        PLANT.with_rules(rules.max_terms(2), rules.no_sharing()),
        random_plant(1, 3, 3, 2, structure=["y1..y2", "all", "y1..y2"]),
    ],
)
def test_beside_other_rules(problem):
    problem = problem.with_rules(rules.integers(1))
    result = sh.solve(problem, problem.plant.ny)
    assert result.status == "optimal" and result.loss == approx(enumerated(problem))


def test_formulas_print_the_whole_numbers():
    problem = PLANT.with_rules(rules.integers(3))
    result = sh.evaluate(problem, ["0.1 y1 - 0.15 y2", "y3 + y4"])
    assert "-2 y1 + 3 y2" in str(result) and not result.warnings
    assert "rule 1 (integers)" in sh.evaluate(problem, ["y1 + 0.25 y2", "y3"]).warnings[0]


def test_too_many_rows_to_list_give_a_design_and_no_proof(monkeypatch):
    problem = PLANT.with_rules(rules.integers(2))
    best = sh.solve(problem, 4)
    monkeypatch.setattr(integers, "MAX_LISTED_ROWS", 10)
    result = sh.solve(problem, 4)
    assert result.status == "feasible" and result.lower_bound < best.loss <= result.loss * 1.000001
