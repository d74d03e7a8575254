"""Structured H. Above all: no design that an independent optimizer finds is below a bound."""

import numpy as np
import pyscipopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import structured_h as sh
from structured_h.running.task import Task
from structured_h.search import root_bound
from tests.plants import allowed_subsets, blocks, descended_loss, random_plant, textbook_loss
from tests.search.awkward import FEATURES, RULES, awkward_plant, in_odd_units

TWO = {
    "disjoint": ["y1..y3", "y4..y7"],
    "triangular": ["all", "y4..y7"],
    "overlapping": ["y1..y5", "y4..y7"],
}
THREE = {
    "three blocks": ["y1..y2", "y3..y4", "y5..y7"],
    "a block of two": ["y1..y4", "y1..y4", "y5..y7"],
    "a chain": ["y1..y2", "all", "y1..y4"],
    "one free row": ["all", "y1..y3", "y4..y7"],
}


def enumerated(problem, n, starts=3):
    losses = (descended_loss(problem, chosen, starts) for chosen in allowed_subsets(problem, n))
    return sorted(loss for loss in losses if loss < np.inf)


def assert_honest(results, found):
    """Each rank's bound holds, and a proven design is as good as the one found."""
    for result, loss in zip(results, found, strict=True):
        assert result.lower_bound <= loss * (1 + 1e-8) + 1e-18
        assert result.status != "optimal" or result.loss <= loss * (1 + 1e-4) + 1e-16
        assert result.loss == pytest.approx(textbook_loss(result.problem, result.H), 1e-5, 1e-15)
        assert not result.H[~result.problem.pattern].any()


def assert_proven(problem, n, top=1):
    results, found = sh.sweep(problem, n, top=top), enumerated(problem, n)[:top]
    assert [r.status for r in results] == ["optimal"] * len(found)
    assert_honest(results, found)


def test_the_disjoint_column_is_proven_at_every_size():
    results = {r.n: r for r in sh.sweep(sh.example("column-disjoint"), "2..41")}
    assert all(r.status == "optimal" and r.gap <= 1e-4 for r in results.values())
    known = {2: 0.543703, 3: 0.439670, 4: 0.341846, 5: 0.304998, 7: 0.249543, 10: 0.183582}
    for n, loss in (known | {20: 0.120432, 41: 0.102826}).items():
        assert results[n].loss == pytest.approx(loss, abs=1e-6)
    assert results[7].measurements == ("T10", "T11", "T12", "T21", "T29", "T30", "T31")


@pytest.mark.parametrize(
    ("structure", "known"),
    [
        (["all", "top"], [0.543703, 0.439491, 0.341609, 0.087158]),
        (["all", "bottom"], [0.543703, 0.439670, 0.341645, 0.094642]),
    ],
)
def test_the_triangular_column_is_proven_at_every_size(structure, known):
    results = sh.sweep(sh.example("column").replace(structure=structure), "2..41")
    assert {r.status for r in results} == {"optimal"}
    assert [r.loss for r in (*results[:3], results[-1])] == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("pattern", TWO)
def test_two_variables_under_every_rule(pattern, rule):
    assert_proven(random_plant(1, 7, 2, 2, structure=TWO[pattern], select=RULES[rule]), 4, top=3)


@pytest.mark.parametrize(("n", "select"), [(3, {}), (5, RULES["budget"]), (6, {}), (7, {})])
@pytest.mark.parametrize("pattern", THREE)
def test_three_variables(pattern, n, select):
    assert_proven(random_plant(n, 7, 3, 2, structure=THREE[pattern], select=select), n, top=2)


@pytest.mark.parametrize("structure", [TWO["disjoint"], THREE["three blocks"]])
def test_a_free_size(structure):
    problem = random_plant(3, 7, len(structure), 2, structure=structure, select=RULES["budget"])
    assert_proven(problem, None)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("rows", [TWO["disjoint"], TWO["overlapping"], THREE["a block of two"]])
def test_bounds_hold_on_awkward_plants(rows, feature, objective):
    problem = awkward_plant(feature, 4, 7, len(rows), structure=rows, objective=objective)
    best = enumerated(problem, 6, starts=1)[0]
    assert_honest(sh.sweep(problem, 6, work_limit=0.2), [best])
    assert root_bound(Task(problem.instance, 6)) <= best * (1 + 1e-8) + 1e-18


@pytest.mark.parametrize("feature", FEATURES)
def test_awkward_plants_are_proven(feature):
    assert_proven(awkward_plant(feature, 2, 7, 2, nd=3, structure=TWO["disjoint"]), 3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from(list(FEATURES)))
def test_bounds_hold_for_any_pattern(seed, nu, feature):
    pattern = (np.random.default_rng(seed).random((nu, 7)) < 0.5) | np.eye(nu, 7, 1, dtype=bool)
    problem = awkward_plant(feature, seed, 7, nu, structure=pattern)
    result = sh.solve(problem, work_limit=0.2)
    found = descended_loss(problem, problem.selection.candidates)
    assert (result.status == "infeasible") == (found == np.inf)
    if found < np.inf:
        assert_honest([result], [found])


@pytest.mark.parametrize(("nu", "k"), [(2, 1), (3, 1), (3, 2), (4, 2)])
@pytest.mark.parametrize("width", [2, 5])
def test_the_closed_form_for_nested_sets(nu, k, width):
    """With a width below nu, the inner set cannot see every input."""
    structure = ["all"] * (nu - k) + [f"y1..y{width}"] * k
    result = sh.solve(random_plant(nu + k, 9, nu, 3, structure=structure))
    assert result.gap < 1e-9
    assert result.loss == pytest.approx(descended_loss(result.problem, np.ones(9, bool), 12), 1e-6)


@pytest.mark.parametrize(("count", "seed"), [(3, 0), (3, 11), (3, 16), (4, 0)])
def test_certificates_for_blocks_of_four(count, seed):
    """For seeds 11 and 16 the relaxation is not tight, so the proof needs splitting."""
    problem = random_plant(seed, 4 * count, count, 3, structure=blocks(count, 4))
    result = sh.solve(problem)
    assert result.status == "optimal"
    assert_honest([result], [descended_loss(problem, problem.selection.candidates, 30)])


def test_the_worst_case_has_its_own_optimum():
    problem = random_plant(1, 7, 2, 3, structure=TWO["disjoint"], objective="worst")
    result = sh.solve(problem)
    assert result.status == "optimal"
    assert result.loss < 0.999 * sh.solve(problem, objective="average").worst_loss
    assert_honest([result], enumerated(problem, 7, starts=10))


@pytest.mark.parametrize("structure", [*TWO.values(), THREE["three blocks"]])
def test_units_and_the_order_of_rows_do_not_matter(structure):
    tidy = random_plant(6, 7, len(structure), 2, structure=structure)
    a, b = sh.solve(tidy, 5), sh.solve(in_odd_units(tidy, 6).replace(structure=structure[::-1]), 5)
    assert (b.status, b.measurements, b.loss) == ("optimal", a.measurements, pytest.approx(a.loss))


def scip_optimum(problem):
    """SCIP's global solve of the bilinear form W = B H, W G̃ = I, with B's columns of length 1."""
    model, plant = pyscipopt.Model(), problem.plant
    model.hideOutput()
    model.setParams({"limits/gap": 1e-3, "limits/nodes": 200_000})
    B = np.array([[model.addVar(lb=-a, ub=1) for _ in range(2)] for a in range(2)])
    for i in range(2):
        model.addCons(B[0, i] ** 2 + B[1, i] ** 2 == 1)
    W = np.array([[model.addVar(lb=-30, ub=30) for _ in range(plant.ny)] for _ in range(2)])
    for i, j in np.argwhere(problem.pattern):
        h = model.addVar(lb=-30, ub=30)
        for a in range(2):
            model.addCons(W[a, j] == B[a, i] * h)
    for (a, b), gain in np.ndenumerate(W @ plant.G):
        model.addCons(gain == float(a == b))
    loss = model.addVar(obj=1)
    model.addCons(pyscipopt.quicksum(e**2 / 2 for e in (W @ plant.Y()).ravel()) <= loss)
    model.optimize()
    return model.getDualbound(), model.getPrimalbound()


@pytest.mark.parametrize("seed", [0, 2])
def test_scips_global_solve_agrees(seed):
    problem = random_plant(seed, 5, 2, 2, structure=["y1..y2", "y3..y5"])
    lower, upper = scip_optimum(problem)
    assert upper <= lower * 1.002
    assert lower * (1 - 1e-4) <= sh.solve(problem).loss <= upper * (1 + 1e-4)


def test_nearly_equal_variables_get_a_warning():
    Gy = np.array([[1, 1.0001], [1, 0.9999], [1, 1.0002], [1, 0.9997]])
    close = random_plant(0, 4, 2, 1, Gy=Gy, structure=["y1..y3", "y2..y4"])
    assert "cannot be tuned" in sh.solve(close, work_limit=0.2).warnings[0]
    assert sh.solve(random_plant(0, 4, 2, 1, structure=blocks(2, 2))).warnings == ()


@pytest.mark.parametrize("structure", [["y1", "y1"], ["y1", "y1", "all"], ["y1", "y1", "y2..y3"]])
@pytest.mark.parametrize("n", [None, 3])
def test_a_structure_without_a_design_is_infeasible(structure, n):
    result = sh.solve(random_plant(0, 6, len(structure), 2, structure=structure), n)
    assert (result.status, result.H) == ("infeasible", None)
    assert "No design" in result.warnings[0]
