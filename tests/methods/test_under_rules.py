"""Each kind of rule against enumeration."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h import rules
from structured_h.rules import H, selected, used
from tests.methods import oracles
from tests.plants import random_plant, textbook_loss

E = np.eye(6)
PLANT = random_plant(11, 6, 2, 2)
DISJOINT = PLANT.replace(structure=["y1..y3", "y4..y6"])


def check(result, expected, proven=True):
    assert result.loss == approx(expected, rel=2e-4)
    assert result.loss == approx(textbook_loss(result.problem, result.H))
    assert result.lower_bound <= expected * (1 + 1e-9)
    assert result.status == "optimal" or not proven


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        (rules.at_most_one("y1..y4"), lambda s: s[:4].sum() <= 1),
        (rules.only_with("y2..y6", "y1"), lambda s: s[0]),
        (selected("y2") + selected("y3") == 2 * selected("y1"), lambda s: s[1:3].sum() == 2 * s[0]),
        (selected({"y1..y3": 2, "y6": 0.5}) >= 4.5, lambda s: 2 * s[:3].sum() + s[5] / 2 >= 4.5),
    ],
)
@pytest.mark.parametrize("method", ["exact", "miqp"])
def test_rules_on_the_selection(rule, holds, method):
    losses = {oracles.full_loss(PLANT, s): holds(s) for s in oracles.subsets(PLANT, [3])}
    assert not losses[min(losses)], "the rule must bind"
    result = sh.solve(PLANT.with_rules(rule), 3, method=method)
    check(result, min(loss for loss, kept in losses.items() if kept))


@cache
def pattern_losses():
    """Every pattern with up to two terms a row."""
    known = {}
    for u in oracles.patterns(6, 2):
        key = frozenset(map(bytes, u))
        if key not in known:
            known[key] = oracles.two_row_loss(PLANT, [oracles.row_basis(row) for row in u])
    return [(u, known[frozenset(map(bytes, u))]) for u in oracles.patterns(6, 2)]


USE = [
    ([], lambda u: True),
    ([rules.no_sharing()], lambda u: u.sum(axis=0).max() == 1),
    ([rules.max_terms(1, cv="c2")], lambda u: u[1].sum() == 1),
    ([used("y1..y5") <= 1], lambda u: (u[:, :5].sum(axis=1) <= 1).all()),
    ([used("y1", by=0) >= 1, used("y1", by=1) >= 1], lambda u: u[:, 0].all()),
    ([used("y2..y5", by=0) + used("y2..y5", by=1) <= selected("y1")],
     lambda u: u[:, 1:5].sum() <= u[:, 0].any()),
    ([{"use": "y3..y6", "only_with": "y1", "cv": "each"}],
     lambda u: (u[:, 2:].any(axis=1) <= u[:, 0]).all()),
]  # fmt: skip


@pytest.mark.parametrize(("more", "holds"), USE)
@pytest.mark.parametrize("n", [3, None])
def test_rules_on_use(more, holds, n):
    result = sh.solve(PLANT.with_rules(rules.max_terms(2), *more), n)
    sized = [(u, loss) for u, loss in pattern_losses() if n in (None, u.any(axis=0).sum())]
    check(result, min(loss for u, loss in sized if holds(u)))
    assert holds(result.H != 0) and (result.H != 0).sum(axis=1).max() <= 2


def test_the_ranking_under_rules_on_use():
    best = {}
    for u, loss in pattern_losses():
        if u.any(axis=0).sum() == 4:
            best[bytes(u.any(axis=0))] = min(loss, best.get(bytes(u.any(axis=0)), np.inf))
    results = sh.sweep(PLANT.with_rules(rules.max_terms(2)), 4, top=20)
    assert len(results) == 15
    for result, expected in zip(results, sorted(best.values()), strict=True):
        check(result, expected)


@pytest.mark.parametrize("method", ["match", "inequality", "decouple"])
def test_the_papers_methods_choose_a_pattern(method):
    problem = PLANT.with_rules(rules.max_terms(2), rules.no_sharing())
    best = sh.solve(problem)
    plain, polished = (sh.solve(problem, method=method, polish=p) for p in (False, True))
    assert (plain.H != 0).sum(axis=1).max() <= 2 and (plain.H != 0).sum(axis=0).max() == 1
    assert best.loss * (1 - 1e-4) <= polished.loss <= plain.loss * (1 + 1e-9)


TIES = [
    (rules.zero("y2", cv="c1"), [[E[1]], []]),
    (rules.equal(["y1", "y2"]), [[E[0] - E[1]], []]),
    (rules.ratio({"y4": 1, "y5": -3}, cv=1), [[], [3 * E[3] + E[4]]]),
    (H[1, "y4"] == 0.5 * H[1, "y6"], [[], [E[3] - E[5] / 2]]),
    (rules.sum_to_zero("all"), [[E.sum(axis=0)]] * 2),
]


def enumerated(problem, n, ties=((), ()), keep=None):
    losses = []
    for s in oracles.subsets(problem, [n]):
        if s[:3].sum() == s[3:].sum():
            allowed = [s & (np.arange(6) < 3), s & (np.arange(6) >= 3)]
            bases = [oracles.row_basis(*row) for row in zip(allowed, ties, strict=True)]
            losses.append(oracles.two_row_loss(problem, bases, keep))
    return min(losses)


BALANCED = DISJOINT.replace(select={"balance": ["y1..y3", "y4..y6"]})


@pytest.mark.parametrize(("rule", "ties"), TIES[1:])
@pytest.mark.parametrize("objective", ["average", "worst"])
def test_ties_in_a_structured_H(rule, ties, objective):
    problem = BALANCED.replace(objective=objective)
    result = sh.solve(problem.with_rules(rule), 4, work_limit=5)
    check(result, enumerated(problem, 4, ties), proven=objective == "average")
    assert all(abs(tie @ h) < 1e-12 for h, row in zip(result.H, ties, strict=True) for tie in row)


def test_temperature_differences_on_the_column():
    problem = sh.example("column-disjoint")
    root, Y = oracles.matrices(problem)
    T = np.eye(41)
    bottom, top = ([a - b for a, b in combinations(half, 2)] for half in (T[:20], T[20:]))
    designs = np.array(list(product(bottom, top)))
    M = root @ np.linalg.solve(designs @ problem.Gy, designs @ Y)
    result = sh.solve(problem.with_rules(rules.sum_to_zero("all")), 4)
    check(result, (M**2).sum(axis=(1, 2)).min() / 2)


def test_a_zero_is_part_of_the_structure():
    ruled = DISJOINT.with_rules(TIES[0][0], H[1, "y5"] == 0)
    same = PLANT.replace(structure=[["y1", "y3"], ["y4", "y6"]])
    check(sh.solve(ruled), oracles.two_row_loss(same, [E[:, [0, 2]], E[:, [3, 5]]]))


@pytest.mark.parametrize("method", ["exact", "miqp"])
def test_the_same_tie_in_every_row_keeps_the_miqp_exact(method):
    bases = [oracles.row_basis(s, [E.sum(axis=0)]) for s in oracles.subsets(PLANT, [3])]
    result = sh.solve(PLANT.with_rules(rules.sum_to_zero("all")), 3, method=method)
    check(result, min(textbook_loss(PLANT, B.T) for B in bases))
    assert result.H.sum(axis=1) == approx(0, abs=1e-12)


def one_sign(H):
    return (H.min(axis=-1) * H.max(axis=-1) >= -1e-15).all(axis=-1)


@pytest.mark.parametrize("seed", range(2))
def test_signs_in_a_structured_H(seed):
    problem = random_plant(seed, 6, 2, 2, structure=BALANCED.structure, select=BALANCED.select)
    result = sh.solve(problem.with_rules(rules.same_sign("all")), 4)
    check(result, enumerated(problem, 4, keep=one_sign), proven=False)
    assert (result.H >= 0).all()


@pytest.mark.parametrize("method", ["exact", "miqp"])
def test_signs_with_one_input_are_proven(method):
    problem = random_plant(12, 6, 1, 2)
    _, Y = oracles.matrices(problem)
    faces = []
    for s in oracles.subsets(problem, [1, 2, 3]):
        h = np.linalg.solve(Y[s] @ Y[s].T, problem.Gy[s])
        faces.append((oracles.full_loss(problem, s), one_sign(h.T)))
    assert not min(faces)[1], "the rule must bind"
    result = sh.solve(problem.with_rules(rules.same_sign("all")), 3, method=method)
    check(result, min(loss for loss, kept in faces if kept))


def with_outputs(problem, share):
    """Margins at a share of the moves under the best design that ignores them."""
    problem = problem.replace(Gz=[[1, 0], [0.5, -1]], Gzd=[[0.3, 0], [0, 0.2]], margins=1e6)
    return problem.replace(margins=share * oracles.excursions(problem, sh.solve(problem, 4).H))


@pytest.mark.parametrize(
    ("method", "solver"), [("exact", "scip"), ("miqp", "scip"), ("miqp", "highs")]
)
def test_output_constraints(method, solver):
    problem = with_outputs(PLANT, np.array([0.8, 1.1]))
    result = sh.solve(problem, 4, method=method, solver=solver)
    check(result, min(oracles.constrained_loss(problem, s) for s in oracles.subsets(problem, [4])))
    moves = oracles.excursions(problem, result.H)
    assert (moves <= problem.margins * (1 + 1e-7)).all()
    assert list(rules.excursions(result).values()) == approx(moves)


def test_output_constraints_on_a_structured_H():
    problem = with_outputs(BALANCED, np.array([0.9, 1.2]))
    result = sh.solve(problem, 4)
    grid = enumerated(
        problem, 4, keep=lambda H: (oracles.excursions(problem, H) <= problem.margins).all(axis=1)
    )
    assert result.lower_bound <= result.loss <= grid * (1 + 1e-6)
    assert result.loss == approx(grid, rel=1e-2)
    assert (oracles.excursions(problem, result.H) <= problem.margins * (1 + 1e-7)).all()
    with pytest.raises(sh.InputError, match="cannot hold output constraints"):
        sh.solve(problem, 4, method="match")


@pytest.mark.parametrize("problem", [PLANT, BALANCED])
def test_margins_that_no_design_keeps(problem):
    result = sh.solve(with_outputs(problem, 1e-3), 4)
    assert result.status == "infeasible"
    assert "margins" in result.warnings[0]


def test_rules_in_conflict_are_named():
    problem = PLANT.with_rules(rules.no_sharing(), rules.max_terms(2).named("short formulas"))
    result = sh.solve(problem, 5)
    assert result.status == "infeasible"
    assert "rule 2 (short formulas)" in result.warnings[0] and "rule 1" not in result.warnings[0]


def test_half_a_million_patterns_of_one_subset_are_searched_at_once():
    problem = random_plant(13, 20, 2, 2)
    result = sh.solve(problem.with_rules(rules.no_sharing()), 20)
    assert (result.H != 0).sum(axis=0).max() == 1
    assert result.status == "optimal"
    own = [[f"y{j + 1}" for j in np.flatnonzero(row)] for row in result.H]
    assert result.loss == approx(sh.solve(problem.replace(structure=own)).loss, rel=1e-4)
