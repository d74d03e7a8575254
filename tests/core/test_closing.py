"""No scaling or mixing of H's rows may give a wrong loss. The oracle is exact arithmetic."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy
from pytest import approx

import structured_h as sh
from structured_h.core import closing
from structured_h.core.loss import losses
from tests.plants import random_plant


def load_fault(name):
    return sh.load(Path(__file__).parents[1] / "methods" / "faults" / f"{name}.json")


def exact_loss(problem, H):
    """The average loss from the floats' exact values, in fractions."""

    def exact(matrix):
        return sympy.Matrix([[sympy.Rational(x) for x in row] for row in matrix.tolist()])

    gain = (exact(H) * exact(problem.Gy)).to_DM().to_field()
    if gain.det() == 0:
        return math.inf
    errors = gain.inv().to_Matrix() * exact(H) * exact(problem.plant.Y())
    return float((errors.T * exact(problem.Juu) * errors).trace() / 2)


def draw_awkward_design(seed):
    """A plant with zeros in Gy, and an H that spans many decades or has twin rows."""
    rng = np.random.default_rng(seed)
    nu = int(rng.integers(2, 5))
    ny = nu + int(rng.integers(0, 3))
    dense = random_plant(seed, ny, nu, 2)
    problem = dense.replace(Gy=dense.Gy * (rng.random((ny, nu)) < 0.6))
    H = rng.normal(size=(nu, ny)) * 10 ** rng.uniform(-rng.choice([8, 20, 40]), 0, (nu, ny))
    if seed % 2:
        H[:2, : rng.integers(1, 3)] = 1.0
    return problem, H * 10 ** rng.uniform(-20, 20, (nu, 1))


def test_a_loss_is_right_or_infinite():
    finite_count = 0
    for seed in range(300):
        problem, H = draw_awkward_design(seed)
        loss = losses(problem.plant, H)["average"]
        if loss < math.inf:
            finite_count += 1
            assert loss == approx(exact_loss(problem, H), rel=1e-7), seed
    assert finite_count > 100


def test_twin_rows_have_their_true_loss_in_evaluate():
    problem = load_fault("twin-rows").replace(rules=[], select=None)
    H = np.array([[1, -2.26349e-15, 0, 0], [1, 0, 0, -1.04373e-15]])
    assert sh.evaluate(problem, H).loss == approx(exact_loss(problem, H), rel=1e-9)


def test_a_doubtful_H_that_is_too_large_to_compute_again_counts_as_singular(monkeypatch):
    problem = load_fault("twin-rows")
    monkeypatch.setattr(closing, "MAX_PRECISE_PRODUCTS", 0)
    H = np.array([[1, -2.26349e-15, 0, 0], [1, 0, 0, -1.04373e-15]])
    assert losses(problem.plant, H)["average"] == math.inf


@pytest.mark.parametrize(
    ("name", "loss"),
    [("points-failed", 3.97272), ("points-worse-10x", 4.50108), ("points-wrong-loss", 2.61405)],
)
def test_operating_points_with_zeros_in_Gy(name, loss):
    result = sh.solve(load_fault(name))
    assert (result.status, result.loss) == ("optimal", approx(loss, rel=2e-6))


def test_a_ranking_over_operating_points_has_every_rank():
    ranking = sh.sweep(load_fault("points-ranking"), top=60)
    assert all(result.H is not None for result in ranking)
    assert ranking[1].measurements == ("y1", "y2", "y5")
    assert ranking[1].loss == approx(0.76569, rel=1e-5)


def test_the_loss_of_a_design_with_twin_rows_is_that_of_its_H():
    problem = load_fault("twin-rows")
    result = sh.solve(problem, gap=1e-9, work_limit=1)
    assert result.loss == approx(exact_loss(problem, result.H), rel=1e-9)
