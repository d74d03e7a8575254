"""Subsets for a full H, against enumeration and the published values."""

from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import structured_h as sh
from tests.plants import PYSOC, allowed_subsets, full_loss, random_plant, textbook_loss
from tests.search.awkward import FEATURES, RULES, awkward_plant, in_odd_units

OBJECTIVES = ["average", "worst"]


def enumerated(problem, n):
    losses = (full_loss(problem, chosen) for chosen in allowed_subsets(problem, n))
    return sorted(loss for loss in losses if loss < np.inf)


def assert_ranks_as_enumerated(problem, n, top):
    expected = enumerated(problem, n)[:top]
    results = sh.sweep(problem, n, top=top)
    assert {r.status for r in results} == {"optimal" if expected else "infeasible"}
    if expected:
        assert [r.loss for r in results] == pytest.approx(expected, rel=1e-6, abs=1e-15)
        assert len({r.measurements for r in results}) == len(results)


@pytest.mark.parametrize(
    ("objective", "n", "loss", "stages"),
    [
        ("average", 2, 0.543703, [12, 30]),
        ("average", 3, 0.439491, [12, 30, 31]),
        ("average", 4, 0.341409, [11, 12, 30, 31]),
        ("average", 5, 0.283236, [12, 13, 21, 29, 30]),
        ("average", 7, 0.209877, [11, 12, 13, 21, 29, 30, 31]),
        ("average", 10, 0.162319, [10, 11, 12, 13, 21, 29, 30, 31, 32, 33]),
        ("average", 20, 0.100212, None),
        ("average", 41, 0.080379, None),
        ("worst", 2, 0.280920, [12, 30]),
        ("worst", 3, 0.248907, [13, 21, 29]),
        ("worst", 4, 0.192340, [10, 11, 31, 32]),
        ("worst", 10, 0.092303, None),
    ],
)
def test_the_column(objective, n, loss, stages):
    result = sh.solve(sh.example("column"), n, objective=objective)
    assert (result.status, result.loss) == ("optimal", pytest.approx(loss, abs=1e-6))
    assert result.loss == pytest.approx(textbook_loss(result.problem, result.H))
    assert stages is None or result.measurements == tuple(f"T{i}" for i in stages)


@pytest.mark.parametrize(
    ("select", "loss", "names"),
    [
        ({"n": 2}, 56.0260, "F3 F200"),
        ({"n": 3}, 11.7014, "F2 F100 F200"),
        ({"n": 4}, 9.4807, "F2 T201 F3 F200"),
        ({"n": 10}, 7.5499, None),
        ({"counts": {"P": 1, "T": 2, "F": 2}}, 12.9108, "P2 T2 F2 F100 T201"),
    ],
)
def test_the_evaporator(select, loss, names):
    groups = {"P": ["P2"], "T": ["T2", "T3", "T201"], "F": ["F2", "F100", "F3", "F5", "F200", "F1"]}
    result = sh.solve(sh.example("evaporator").replace(groups=groups, select=select))
    assert (result.status, result.loss) == ("optimal", pytest.approx(loss, abs=1e-4))
    assert names is None or result.measurements == tuple(names.split())


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("feature", FEATURES)
def test_awkward_plants(feature, objective):
    for nu in (1, 2, 4):
        problem = awkward_plant(feature, nu, 8, nu, objective=objective)
        for n in (nu, nu + 1, 6, 8):
            assert_ranks_as_enumerated(problem, n, top=3)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("feature", ["plain", "some without noise"])
def test_every_select_rule(feature, rule, objective):
    for nu, n in [(2, 4), (3, 3), (4, 5)]:
        problem = awkward_plant(feature, n, 9, nu, select=RULES[rule], objective=objective)
        assert_ranks_as_enumerated(problem, n, top=4)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(0, 3), st.sampled_from(OBJECTIVES))
def test_random_plants(seed, nu, spare, objective):
    assert_ranks_as_enumerated(random_plant(seed, 11, nu, 3, objective=objective), nu + spare, 2)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_units_do_not_matter(objective):
    tidy = random_plant(5, 12, 3, 2, objective=objective)
    for a, b in zip(sh.sweep(tidy, "3..12"), sh.sweep(in_odd_units(tidy, 5), "3..12"), strict=True):
        assert (b.status, b.measurements) == ("optimal", a.measurements)
        assert b.loss == pytest.approx(a.loss, rel=1e-9)


def test_a_long_ranking_returns_every_subset():
    results = sh.sweep(random_plant(1, 7, 2, 2), 3, top=10**9)
    assert [r.rank for r in results] == list(range(1, comb(7, 3) + 1))


def test_singular_subsets_are_not_ranked():
    top = sh.example("column").replace(select={"exclude": ["T1..T38"]})
    assert {r.measurements for r in sh.sweep(top, 2, top=5)} == {("T39", "T40"), ("T39", "T41")}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        sparse = rng.normal(size=(9, 3)) * (rng.random((9, 3)) < 0.4)
        assert_ranks_as_enumerated(random_plant(seed, 9, 3, 1, Gy=sparse), 5, top=200)


@pytest.mark.parametrize("rule", ["balance", "overlapping counts", "budget"])
def test_a_free_size_is_the_best_of_all_sizes(rule):
    problem = random_plant(2, 8, 2, 2, select=RULES[rule])
    result = sh.solve(problem)
    assert (result.status, result.loss) == ("optimal", pytest.approx(enumerated(problem, None)[0]))


def test_a_free_size_is_the_smallest_among_equals():
    budget = {"prices": {"y2": 1}, "budget": 1}
    useless = awkward_plant("no gain", 0, 6, 2, select=budget)
    assert sh.solve(useless).measurements == ("y1", "y2", "y3", "y4", "y5")
    exact = sh.solve(awkward_plant("all without noise", 0, 7, 2, select=budget))
    assert (exact.n, exact.loss) == (4, 0)


def test_many_candidates_with_a_few_noise_free():
    plant = random_plant(0, 3000, 2, 2)
    Wn = np.r_[0, 0, plant.Wn[2:]]
    result = sh.solve(plant.replace(Wn=Wn), 6, work_limit=2)
    chosen = np.isin(plant.measurements, result.measurements)
    F = plant.plant.F[chosen]
    small = sh.Problem(Gy=plant.Gy[chosen], F=F, Juu=plant.Juu, Wd=plant.Wd, Wn=Wn[chosen])
    assert result.loss == pytest.approx(full_loss(small, np.ones(6, dtype=bool)))
    assert 0 < result.lower_bound <= result.loss


@pytest.mark.skipif(not PYSOC.exists(), reason="pysoc's test data is missing: set PYSOC_DATA")
@pytest.mark.parametrize("n", [15, 20, 25])
def test_the_hundred_best_of_caos_matlab_code(n):
    stored = loadmat(PYSOC / f"ny40_nu15_nd5_n{n}_nc100.mat")
    results = sh.sweep(sh.load(PYSOC / "ny40_nu15_nd5_input.mat"), n, top=100, objective="worst")
    assert [r.loss for r in results] == pytest.approx(stored["B"].ravel())
    assert [r.measurements for r in results] == [tuple(f"y{j}" for j in s) for s in stored["sset"]]
