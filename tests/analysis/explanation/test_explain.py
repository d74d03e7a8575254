import json
from itertools import permutations

import numpy as np
import pytest

import structured_h as sh
from structured_h.examples.paper.published import TABLE_ONE
from tests.plants import random_plant, textbook_loss


def identity_design(Gy):
    return sh.evaluate(random_plant(0, len(Gy), len(Gy), 1, Gy=Gy), np.eye(len(Gy)))


def test_the_relative_gains_of_the_wood_and_berry_column():
    loops = sh.explain(identity_design([[12.8, -18.9], [6.6, -19.4]])).loops
    assert loops.rga == pytest.approx(np.array([[2.01, -1.01], [-1.01, 2.01]]), abs=0.005)
    assert loops.pairing == ("u1", "u2")
    assert loops.niederlinski_index == pytest.approx(0.498, abs=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_the_pairing_equals_enumeration(seed):
    Gy = np.random.default_rng(seed).normal(size=(4, 4))
    loops = sh.explain(identity_design(Gy)).loops
    rga = Gy * np.linalg.inv(Gy).T
    best = min(
        permutations(range(4)),
        key=lambda p: ((rga[range(4), p] < 0).sum(), np.abs(rga[range(4), p] - 1).sum()),
    )
    assert loops.pairing == tuple(f"u{j + 1}" for j in best)
    assert loops.condition_number == pytest.approx(np.linalg.cond(Gy))


def test_a_pairing_with_no_positive_choice_gets_a_warning():
    why = sh.explain(identity_design([[1, 1, 1], [1, 2, 3], [1, 3, 4.5]]))
    positive = any((why.loops.rga[range(3), p] > 0).all() for p in permutations(range(3)))
    assert not positive
    assert "multivariable" in str(why)


def test_units_change_neither_the_shares_nor_the_pairing():
    tidy = random_plant(1, 3, 3, 2)
    y, u = np.array([1e-7, 1, 1e7]), np.array([1e5, 1e-5, 1])
    odd = tidy.replace(
        Gy=y[:, None] * tidy.Gy * u,
        Gyd=y[:, None] * tidy.Gyd,
        Juu=u[:, None] * tidy.Juu * u,
        Jud=u[:, None] * tidy.Jud,
        Wn=y * tidy.Wn,
    )
    first, second = (sh.explain(sh.evaluate(problem, np.eye(3))) for problem in (tidy, odd))
    assert second.loops.rga == pytest.approx(first.loops.rga)
    assert second.loops.scaled_condition_number == pytest.approx(
        first.loops.scaled_condition_number
    )
    assert [s.average_loss for s in second.shares] == pytest.approx(
        [s.average_loss for s in first.shares]
    )


def test_rounding_and_the_setpoints_that_go_with_it():
    problem = random_plant(2, 4, 2, 2, nominal={"y1": 300, "y2": 400, "y3": 5})
    why = sh.explain(sh.evaluate(problem, ["y1 - 0.0123456 y2", "y3 + 0.5 y4"]))
    assert why.rounding.H.tolist() == [[1, -0.0123, 0, 0], [0, 0, 1, 0.5]]
    assert why.rounding.loss == pytest.approx(textbook_loss(problem, why.rounding.H))
    assert why.setpoints == (pytest.approx(295.06176), None)
    assert why.rounding.setpoints == (pytest.approx(295.08), None)


def test_a_design_that_needs_more_digits_says_so():
    problem = sh.Problem(Gy=[1, 0], F=[1e4, 1e4 / 0.123456], Juu=1, Wd=1, Wn=0.01)
    why = sh.explain(sh.solve(problem))
    assert why.rounding.loss > 100 * why.result.loss
    assert why.rounding.enough_digits == 6
    assert "Keep 6 digits" in str(why)


def test_the_scalings_match_the_papers_table_and_a_simulation():
    why = sh.explain(sh.solve(sh.example("column"), 2))
    problem, H = why.result.problem, why.result.H
    assert why.scalings.paper == pytest.approx(TABLE_ONE[2, "full"].loss, rel=0.01)
    x = np.random.default_rng(0).uniform(-1, 1, (44, 20_000))
    u = np.linalg.solve(H @ problem.Gy, H @ problem.plant.Y() @ x)
    simulated = np.mean(np.sum(u * (problem.Juu @ u), axis=0)) / 2
    assert why.scalings.uniform_box == pytest.approx(simulated, rel=0.03)


def test_without_Juu_no_loss_is_made_up():
    problem = sh.Problem(Gy=[1, 2, 3], F=[1, 0, -1], Wd=1, Wn=0.1, nominal={"all": 2})
    why = sh.explain(sh.solve(problem))
    assert (why.shares, why.failures, why.scalings, why.rounding.loss) == ((), (), None, None)
    assert why.setpoints == pytest.approx((2 * why.result.H.sum(),))
    assert "Where the loss" not in str(why)


def test_a_design_with_no_loss():
    why = sh.explain(sh.solve(random_plant(3, 6, 2, 2, Wn=0), 4))
    assert why.result.loss == 0
    assert all(f.loss > 0 for f in why.failures)
    assert "nan" not in str(why)
    assert json.loads(json.dumps(why.to_dict(), allow_nan=False))["result"]["loss"] == 0


def test_bad_input():
    problem = random_plant(4, 4, 2, 1)
    with pytest.raises(sh.InputError, match=r"one Result, such as results\[0\]"):
        sh.explain(sh.sweep(problem, "2..3"))
    with pytest.raises(sh.InputError, match=r"no design to explain.*infeasible"):
        sh.explain(sh.solve(problem.replace(select={"counts": {"all": 3}}), 2))
    with pytest.raises(sh.InputError, match="digits must be at least 1"):
        sh.explain(sh.solve(problem), digits=0)
    with pytest.raises(sh.InputError, match="time_limit must be at least 0"):
        sh.explain(sh.solve(problem), time_limit=-1)
