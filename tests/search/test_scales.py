"""Extreme but legal numbers, where a threshold or a scale could make a claim false."""

import numpy as np
import pytest

import structured_h as sh
from tests.plants import allowed_subsets, blocks, full_loss, random_plant, textbook_loss


def with_exact_gradient(seed, **keys):
    """The first measurement is an element of the cost's gradient, so its row of Y is 0."""
    plant = random_plant(seed, 6, 2, 2, **keys)
    Gy, Gyd = np.vstack([plant.Juu[0], plant.Gy[1:]]), np.vstack([plant.Jud[0], plant.Gyd[1:]])
    return plant.replace(Gy=Gy, Gyd=Gyd, Wn=np.r_[0, plant.Wn[1:]])


def least(problem, n):
    return min(full_loss(problem, chosen) for chosen in allowed_subsets(problem, n))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_measured_gradient(seed, scale):
    problem = with_exact_gradient(seed)
    scaled = problem.replace(Wd=problem.Wd * scale, Wn=problem.Wn * scale)
    for result in sh.sweep(scaled, "2..6"):
        assert result.status == "optimal"
        assert result.loss / scale**2 == pytest.approx(least(problem, result.n))
    structured = sh.solve(scaled.replace(structure=blocks(2, 3)), 2)
    assert structured.loss / scale**2 >= least(problem, 2) * (1 - 1e-9)


def test_one_sensor_far_better_than_the_rest():
    plant = random_plant(0, 6, 2, 2, Wd=0)
    precise, exact = (plant.replace(Wn=np.r_[noise, plant.Wn[1:]]) for noise in (1e-13, 0))
    for result in sh.sweep(precise, "2..6"):
        assert (result.status, result.loss) == ("optimal", pytest.approx(least(exact, result.n)))


def test_noise_still_counts_beside_a_huge_disturbance():
    problem = random_plant(1, 8, 2, 2, Wd=[1e10, 1], structure=blocks(2, 4))
    result = sh.solve(problem, 5, work_limit=0.5)
    assert result.loss == pytest.approx(textbook_loss(problem, result.H), rel=1e-3)
    assert result.loss > sh.solve(problem.replace(Wd=[1, 1]), 5).lower_bound


@pytest.mark.parametrize("method", ["exact", "miqp"])
def test_a_prohibitive_price_does_not_loosen_the_budget(method):
    select = {"prices": {"y1": 1e15, "y2..y8": 1}, "budget": 3}
    result = sh.solve(random_plant(0, 8, 2, 2, select=select), method=method)
    assert (result.status, result.n, "y1" in result.measurements) == ("optimal", 3, False)


@pytest.mark.parametrize("seed", range(3))
def test_the_smallest_subset_with_no_loss(seed):
    result = sh.solve(random_plant(seed, 9, 2, 2, Wn=0, select={"counts": {"all": [2, 8]}}))
    assert (result.status, result.n, result.loss) == ("optimal", 4, 0)


def test_many_noise_free_candidates():
    result = sh.solve(random_plant(0, 2000, 2, 2, Wn=0), 5)
    assert (result.status, result.loss) == ("optimal", 0)


def test_hundreds_chosen_from_thousands_start_near_the_optimum():
    assert sh.solve(random_plant(0, 5000, 3, 3), 300, time_limit=0).gap < 0.01
