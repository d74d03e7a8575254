"""What the one gate between a method and a result lets through."""

import numpy as np
import pytest

import structured_h as sh
from structured_h.core.loss import best_full_H, losses
from structured_h.running.task import Options, Proposal
from structured_h.solving.verdict import judge_proposal
from tests.plants import full_loss, random_plant, textbook_loss

PROBLEM = random_plant(0, 6, 3, 2, structure=["y1..y4", "y5..y6", "y1..y4"])
ALL = np.ones(6, dtype=bool)
H = PROBLEM.pattern * np.random.default_rng(0).normal(size=(3, 6))
LOSS = textbook_loss(PROBLEM, H)


def judged(H, bound=None, chosen=ALL):
    return judge_proposal(PROBLEM, 6, Options(), Proposal(H, chosen, bound))


def test_the_loss_is_recomputed_from_a_readable_H():
    result = judged(H)
    assert result.loss == pytest.approx(LOSS)
    assert result.worst_loss == pytest.approx(textbook_loss(PROBLEM.replace(objective="worst"), H))
    assert (result.H.max(axis=1) == 1).all()
    assert (np.abs(result.H) <= 1).all()
    assert (np.count_nonzero(result.H, axis=1) == [3, 2, 3]).all()


@pytest.mark.parametrize(
    ("share", "status", "reported"),
    [
        (0.5, "feasible", True),
        (1 - 5e-5, "optimal", True),
        (1.01, "feasible", False),
        (np.inf, "feasible", False),
        (np.nan, "feasible", False),
    ],
)
def test_only_a_credible_bound_proves_anything(share, status, reported):
    best = sh.solve(PROBLEM, gap=1e-6)
    result = judged(best.H, share * best.loss)
    assert (result.status, result.lower_bound is not None) == (status, reported)


@pytest.mark.parametrize(
    ("bad", "chosen", "reason"),
    [
        (H + 0.1, ALL, "the structure"),
        (H * (np.arange(6) > 0), np.arange(6) > 0, "the size"),
        (H[[0, 1, 0]] * [[1], [1], [3]], ALL, "singular"),
        (H * np.nan, ALL, "singular"),
        (0 * H, ALL, "singular"),
    ],
)
def test_a_bad_H_is_a_failure(bad, chosen, reason):
    result = judged(bad, chosen=chosen)
    assert (result.status, result.H) == ("failed", None)
    assert reason in result.warnings[0]


def test_proportional_gains_have_an_infinite_loss():
    column = sh.example("column")
    assert losses(column.plant, np.eye(41)[-2:]) == {"average": np.inf, "worst": np.inf}


def test_many_measurements_are_combined_without_loss():
    plant = random_plant(0, 150, 2, 3)
    problem, chosen = plant.replace(Wn=np.r_[0, 0, plant.Wn[2:]]), np.ones(150, dtype=bool)
    found = losses(problem.plant, best_full_H(problem.plant, chosen))["average"]
    assert found == pytest.approx(full_loss(problem, chosen))
