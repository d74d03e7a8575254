import numpy as np
import pytest
from scipy.optimize import minimize

import structured_h as sh
from structured_h.analysis.explanation import sensors
from tests.plants import random_plant, textbook_loss

HALVES = {"groups": {"a": ["y1..y4"], "b": ["y5..y8"]}}


def best_on(problem, names):
    """The least loss of a full H on some sensors, by the textbook's closed form."""
    rows = [problem.measurements.index(name) for name in names]
    Y = np.hstack([problem.plant.F * problem.Wd, np.diag(problem.Wn)])[rows]
    H = np.zeros(problem.Gy.T.shape)
    H[:, rows] = np.linalg.solve(Y @ Y.T, problem.Gy[rows]).T
    return textbook_loss(problem, H)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_failures_and_additions_equal_enumeration(objective):
    problem = random_plant(0, 8, 2, 2, objective=objective)
    result = sh.solve(problem, 4)
    why, used = sh.explain(result), set(result.measurements)
    spares = set(problem.measurements) - used
    assert {f.sensor for f in why.failures} == used
    assert [f.loss for f in why.failures] == sorted((f.loss for f in why.failures), reverse=True)
    for failure in why.failures:
        H, rest = result.H.copy(), used - {failure.sensor}
        H[:, problem.measurements.index(failure.sensor)] = 0
        loss, spare = min((best_on(problem, [*rest, name]), name) for name in spares)
        assert failure.loss == pytest.approx(textbook_loss(problem, H))
        assert failure.redesigned.loss == pytest.approx(best_on(problem, rest))
        assert (failure.replaced.loss, failure.spare) == (pytest.approx(loss), spare)
    ranked = sorted((best_on(problem, [*used, name]), name) for name in spares)[:3]
    assert [(pytest.approx(a.result.loss), a.sensor) for a in why.additions] == ranked


def test_redesigns_keep_the_structure_and_no_descent_beats_them():
    problem = random_plant(
        1, 8, 2, 2, **HALVES, structure=["a", "b"], select={"balance": ["a", "b"]}
    )
    why = sh.explain(sh.solve(problem, 4))
    for failure in why.failures:
        H = failure.redesigned.H
        assert not H[~problem.pattern].any()
        assert not H[:, problem.measurements.index(failure.sensor)].any()
        free = problem.pattern & np.isin(problem.measurements, failure.redesigned.measurements)
        found = minimize(lambda h, m=free: textbook_loss(problem, m * h.reshape(2, 8)), np.ones(16))
        assert failure.redesigned.loss <= found.fun * (1 + 2e-4)
        assert (failure.spare < "y5") == (failure.sensor < "y5")  # the balance holds
    assert all(a.sensor >= "y5" and not a.breaks for a in why.additions)


def test_a_design_with_no_sensor_to_spare():
    problem = random_plant(2, 2, 2, 1)
    why = sh.explain(sh.solve(problem))
    assert [(f.loss, f.redesigned.status, f.spare) for f in why.failures] == [
        (None, "infeasible", None)
    ] * 2
    assert why.additions == ()
    assert "a loop is lost" in " ".join(str(why).split())


def test_an_excluded_sensor_is_never_offered_and_a_required_one_can_fail():
    problem = random_plant(3, 6, 2, 2, select={"require": ["y1"], "exclude": ["y2", "y3"]})
    why = sh.explain(sh.solve(problem, 3))
    offered = {f.spare for f in why.failures} | {a.sensor for a in why.additions}
    assert len(offered) == 1 and offered <= {"y4", "y5", "y6"}
    assert all(f.redesigned.status == "optimal" for f in why.failures)


def test_an_addition_keeps_the_budget_or_says_that_it_breaks_it():
    prices = {"a": 1, "b": 5}
    problem = random_plant(4, 8, 2, 2, **HALVES, select={"prices": prices, "budget": 4})
    within = sh.explain(sh.solve(problem, 3)).additions
    beyond = sh.explain(sh.solve(problem, 4))
    assert [(a.sensor < "y5", a.breaks) for a in within] == [(True, ())]
    assert [a.breaks for a in (*beyond.additions, *beyond.failures)] == [("the budget",)] * 7
    assert "(breaks the budget)" in str(beyond)


def test_redesigns_keep_the_rules_on_coefficients():
    from structured_h.rules import sum_to_zero

    problem = random_plant(5, 6, 1, 2).with_rules(sum_to_zero("all"))
    why = sh.explain(sh.solve(problem, 3))
    designs = [r for f in why.failures for r in (f.redesigned, f.replaced)]
    assert [r.H.sum() for r in designs] == pytest.approx([0] * 6, abs=1e-7)


def test_only_the_gravest_failures_of_a_large_design_are_redesigned(monkeypatch):
    monkeypatch.setattr(sensors, "MAX_REDESIGNED_FAILURES", 2)
    failures = sh.explain(sh.solve(random_plant(6, 6, 2, 2))).failures
    assert [f.redesigned is None for f in failures] == [False] * 2 + [True] * 4
