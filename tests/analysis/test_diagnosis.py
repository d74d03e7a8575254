from itertools import combinations

import numpy as np
import pytest

import structured_h as sh
from structured_h.core.infeasibility import find_infeasibility_reason
from tests.plants import random_plant

GROUPS = {"a": "y1..y3", "b": "y4..y6"}


def test_ranks_and_conditioning_do_not_depend_on_units():
    problem = random_plant(0, 6, 2, 3)
    y, u = 10.0 ** np.arange(-7, 9, 3)[:, None], np.array([1e-6, 1e5])
    scaled = problem.replace(
        Gy=y * problem.Gy * u,
        Gyd=y * problem.Gyd,
        Juu=u[:, None] * problem.Juu * u,
        Jud=u[:, None] * problem.Jud,
        Wn=y[:, 0] * problem.Wn,
    )
    plain, other = sh.check(problem), sh.check(scaled)
    assert (other.ny, other.nu, other.nd, other.rank_Gy, other.rank_F) == (6, 2, 3, 2, 3)
    assert other.condition_Gy == pytest.approx(plain.condition_Gy)
    assert other.condition_Juu == pytest.approx(plain.condition_Juu)
    assert other.feasible and not other.warnings and not other.notes


def test_odd_sensors_are_noted():
    problem = sh.Problem(Gy=[1, 0, -2, 1], F=[1, 1, -2, 3], Juu=1, Wd=1, Wn=[1, 1, 1, 0])
    gainless, exact, repeated = sh.check(problem).notes
    assert "y2" in gainless and "y4" in exact and "y3" in repeated


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"Gy": np.ones((6, 2))}, "Gy has a rank below 2"),
        ({"structure": ["y1", "y1"]}, "the structure leaves H Gy singular"),
        ({"structure": ["a", "b"], "select": {"n": 2, "exclude": "b"}}, "select.exclude"),
        (
            {"structure": ["a", "b"], "select": {"counts": {"a": 0}}},
            "the structure, the count for a.",
        ),
        ({"select": {"n": 2, "require": "a", "counts": {"b": [0, 3]}}}, ": select.require, n = 2."),
        ({"select": {"n": 4, "prices": {"all": 1}, "budget": 3}}, ": n = 4, the budget."),
        ({"select": {"counts": {"a": 4, "b": 1}}}, "met: the count for a."),
    ],
)
def test_the_rules_to_blame_are_named_and_no_others(keys, named):
    diagnosis = sh.check(random_plant(0, 6, 2, 2, groups=GROUPS, **keys))
    assert not diagnosis.feasible
    assert named in diagnosis.warnings[0]


@pytest.mark.parametrize("seed", range(25))
def test_an_obstacle_is_found_just_when_enumeration_finds_no_subset(seed):
    rng = np.random.default_rng(seed)
    n, prices = int(rng.integers(2, 6)), {f"y{j}": int(rng.integers(4)) for j in range(1, 7)}
    select = {"counts": {"a": int(rng.integers(4))}, "prices": prices, "budget": 5, "require": "y6"}
    problem = random_plant(seed, 6, 2, 2, groups=GROUPS, structure=["a", "b"], select=select)
    subsets = (np.isin(range(6), subset) for subset in combinations(range(6), n))
    exists = any(s[:3].any() and not problem.violations(np.zeros((2, 6)), s, n) for s in subsets)
    assert (find_infeasibility_reason(problem.instance, n) is None) == exists
