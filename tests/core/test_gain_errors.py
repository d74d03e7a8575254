from itertools import product

import numpy as np
import pytest
from pytest import approx

import structured_h as sh
from structured_h.core import gain_errors
from tests.plants import random_plant, textbook_loss, textbook_Y

EVAPORATOR = sh.example("evaporator")


def sampled(problem, H, error, count):
    """The textbook loss on plants that the product has not seen."""
    rng, used = np.random.default_rng(99), H.any(axis=0)
    Gy, Gyd = (
        H[:, used] @ (G[used] * rng.uniform(1 - error, 1 + error, (count, *G[used].shape)))
        for G in (problem.Gy, problem.Gyd)
    )
    F = (Gyd - Gy @ np.linalg.solve(problem.Juu, problem.Jud)) * problem.Wd
    noise = np.tile(H @ textbook_Y(problem)[:, problem.plant.nd :], (count, 1, 1))
    u = np.linalg.solve(Gy, np.concatenate([F, noise], axis=2))
    return np.einsum("kia,ij,kja->k", u, problem.Juu, u) / 2


def test_the_evaporator_on_fresh_plants():
    result = sh.solve(EVAPORATOR.replace(gain_error="10%"), 4)
    fresh = np.percentile(sampled(EVAPORATOR, result.H, 0.1, 20_000), [50, 95])
    assert result.status == "optimal" and fresh[1] <= 45
    assert (result.spread.median, result.spread.p95) == approx(fresh, rel=0.06)
    assert result.average_loss == approx(textbook_loss(EVAPORATOR, result.H))
    assert np.percentile(sampled(EVAPORATOR, sh.solve(EVAPORATOR, 4).H, 0.1, 20_000), 95) > 300


def test_the_expected_loss_is_right_to_first_order():
    problem = random_plant(2, 5, 2, 3, gain_error=0.002, Wn=1e-4)
    result = sh.solve(problem, 5)
    assert result.loss > 3 * result.average_loss
    assert result.loss == approx(sampled(problem, result.H, 0.002, 40_000).mean(), rel=0.02)


def test_errors_by_name_and_in_F():
    plant = random_plant(0, 5, 2, 2)
    given = plant.replace(Gyd=None, Jud=None, F=plant.plant.F, groups={"odd": ["y1", "y3"]})
    added = np.array([0.1, 0, 0.2, 0, 0]) * np.linalg.norm(plant.plant.Fd, axis=1) / 3**0.5
    result = sh.solve(given.replace(gain_error={"odd": "10%", "y3": 0.2}), 4)
    assert result.loss == approx(sh.solve(given.replace(Wn=np.hypot(plant.Wn, added)), 4).loss)


def test_every_method_takes_the_errors():
    problem = EVAPORATOR.replace(gain_error=0.1)
    assert sh.solve(problem, 3, method="miqp").loss == approx(sh.solve(problem, 3).loss, rel=1e-5)


def test_the_column_is_warned_of():
    result = sh.solve(sh.example("column").replace(gain_error=0.05), 4)
    assert "may make H Gy singular: the design tolerates 0.62" in result.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_tolerated_error_is_where_a_corner_turns_singular(seed, monkeypatch):
    problem = random_plant(seed, 4, 2, 2)
    result = sh.solve(problem, 4)
    tolerated = sh.explain(result, time_limit=0).tolerated_gain_error
    corners = np.reshape(list(product((-1, 1), repeat=8)), (-1, 4, 2))

    def signs(error):
        return set(np.sign(np.linalg.det(result.H @ (problem.Gy * (1 + error * corners)))))

    assert len(signs(0.999 * tolerated)) == 1 and len(signs(1.001 * tolerated)) == 2
    monkeypatch.setattr(gain_errors, "MAX_CORNER_SIGNS", 0)
    assert (
        0 < gain_errors.compute_tolerated_error(problem.plant, result.H) <= tolerated * (1 + 1e-9)
    )
