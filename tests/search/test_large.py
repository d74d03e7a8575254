"""The search for large plants, run on small ones so that enumeration can check it."""

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules
from structured_h.running.task import Options, Task
from structured_h.search.large import sizes
from structured_h.search.large.rows import RowSearch
from tests.plants import allowed_subsets, blocks, full_loss, random_plant, textbook_loss

PRICES = {f"y{j}": 1 + j % 3 for j in range(1, 10)}
KEYS = {
    "plain": {},
    "worst case": {"objective": "worst"},
    "noise-free": {"Wn": [0, 0.5, 0.3, 0.2, 0.7, 0.4, 0.1, 0.9, 0.6]},
    "correlated": {"Wn": 0.3 * np.eye(9) + 0.2 * np.eye(9, k=-1)},
    "budget": {"select": {"prices": PRICES, "budget": 8}},
    "required": {"select": {"require": ["y1", "y2"], "exclude": ["y9"]}},
    "counts": {"rules": [{"count": "y1..y3", "at_least": 3}]},
}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(sizes, "MAX_ROOT_SIZE", 0)


@pytest.mark.parametrize("name", KEYS)
def test_the_bound_is_valid_and_the_design_is_near_the_optimum(name, all_are_large):
    ratios = []
    for seed in range(4):
        problem = random_plant(seed, 9, 3, 2, **KEYS[name])
        optimum = min(full_loss(problem, chosen) for chosen in allowed_subsets(problem, 5))
        result = sh.solve(problem, 5)
        assert result.loss == approx(textbook_loss(problem, result.H))
        assert result.lower_bound <= optimum * (1 + 1e-9) <= result.loss * (1 + 2e-9)
        ratios.append(result.loss / optimum)
    assert np.median(ratios) < 1.2


@pytest.mark.parametrize("name", KEYS)
def test_a_structured_design_keeps_its_rules_and_has_a_valid_bound(name, monkeypatch):
    problem = random_plant(1, 9, 3, 2, structure=blocks(3, 3), **KEYS[name])
    by_engines = sh.solve(problem, 5, time_limit=0.3)
    monkeypatch.setattr(sizes, "MAX_ROOT_SIZE", 0)
    result = sh.solve(problem, 5)
    assert result.status == "feasible" and "too large for a proof" in result.warnings[0]
    assert result.loss == approx(textbook_loss(problem, result.H))
    assert result.lower_bound <= by_engines.loss and by_engines.lower_bound <= result.loss


def test_fitting_a_row_gives_its_best_coefficients():
    problem = random_plant(2, 9, 3, 2, structure=["y1..y4", "y4..y6", "y6..y9"])
    rng = np.random.default_rng(0)
    task = Task(problem.instance, 9, Options(time_limit=None))
    rows = RowSearch(task, problem.pattern, rng.normal(size=(3, 9)), np.ones(9, dtype=bool))
    for row in (0, 2, 1):
        rows.fit_row(row)
        loss = textbook_loss(problem, rows.H)
        assert np.sum(rows.M**2) / 2 == approx(loss)
        for _ in range(10):
            moved = rows.H.copy()
            moved[row] *= 1 + 0.01 * rng.normal(size=9)
            assert textbook_loss(problem, moved) >= loss * (1 - 1e-7)


def test_clashing_limits_are_infeasible(all_are_large):
    problem = random_plant(0, 9, 3, 2, select={"prices": PRICES, "budget": 3})
    assert sh.solve(problem, 5).status == "infeasible"


@pytest.mark.parametrize("keys", [{}, {"structure": blocks(3, 3)}, {"failures": 1}])
@pytest.mark.parametrize("multiple", [0, 2], ids=["no gain", "twin inputs"])
def test_an_input_that_the_measurements_cannot_tell_is_infeasible(multiple, keys, all_are_large):
    problem = random_plant(0, 9, 3, 2, **keys)
    Gy = problem.plant.Gy.copy()
    Gy[:, 2] = multiple * Gy[:, 0]
    result = sh.solve(problem.replace(Gy=Gy), 6)
    assert result.status == "infeasible" and "rank below 3" in result.warnings[0]


def test_measurements_are_dealt_to_the_rows_under_rules_on_use(monkeypatch):
    problem = random_plant(3, 9, 3, 2).with_rules(rules.max_terms(2), rules.no_sharing())
    by_engines = sh.solve(problem, 6, time_limit=0.3)
    monkeypatch.setattr(sizes, "MAX_ROOT_SIZE", 0)
    result = sh.solve(problem, 6, time_limit=0)
    assert (np.count_nonzero(result.H, axis=1) == 2).all()
    assert result.lower_bound <= by_engines.loss


def test_a_long_limit_keeps_the_engines_for_a_few_hundred_correlated_sensors():
    problem = random_plant(0, 300, 2, 2, Wn=0.3 * np.eye(300) + 0.1 * np.eye(300, k=-1))
    assert sizes.is_too_large_for_engines(Task(problem.instance, 2, Options(time_limit=1)))
    assert sh.solve(problem, 2).status == "optimal"
