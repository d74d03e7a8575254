import numpy as np
import pytest

import structured_h as sh
from tests.plants import random_plant, textbook_loss


def cost_of(problem, H, d, noise):
    """The loss of holding H (y + noise) = 0 at the disturbance d, from the plant's equations."""
    u = np.linalg.solve(H @ problem.Gy, -H @ (problem.Gyd @ d + noise))
    error = u + np.linalg.solve(problem.Juu, problem.Jud @ d)
    return error @ problem.Juu @ error / 2


def factor(seed, size):
    return np.random.default_rng(seed).normal(size=(size, size)) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_share_is_the_loss_from_that_cause_alone(seed):
    problem = random_plant(seed, 6, 2, 3)
    result = sh.solve(problem, 4)
    shares = sh.explain(result).shares
    assert [s.name for s in shares] == ["d1", "d2", "d3", *result.measurements]
    for share in shares:
        d = problem.Wd * [name == share.name for name in problem.disturbances]
        noise = problem.Wn * [name == share.name for name in problem.measurements]
        assert share.average_loss == pytest.approx(cost_of(problem, result.H, d, noise))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"Wn": [0, 0, 1, 1, 1, 1]},
        {"Wn": factor(0, 6)},
        {"Wd": factor(1, 3), "Wn": factor(2, 6)},
    ],
    ids=["plain", "noise-free", "correlated noise", "all correlated"],
)
def test_the_shares_add_up_and_the_worst_direction_gives_the_worst_loss(keys):
    problem = random_plant(3, 6, 2, 3, **keys)
    result = sh.solve(problem, 4)
    shares = sh.explain(result).shares
    worst = textbook_loss(problem.replace(objective="worst"), result.H)
    assert sum(s.average_loss for s in shares) == pytest.approx(textbook_loss(problem, result.H))
    assert sum(s.worst_loss for s in shares) == pytest.approx(worst)
    value = {s.name: s.worst_value for s in shares}
    d = np.array([value[name] for name in problem.disturbances])
    noise = np.array([value.get(name, 0) for name in problem.measurements])
    assert cost_of(problem, result.H, d, noise) == pytest.approx(worst)


def test_the_worst_direction_has_unit_length():
    shares = sh.explain(sh.solve(random_plant(4, 6, 2, 3), 3)).shares
    assert sum((s.worst_value / s.size) ** 2 for s in shares) == pytest.approx(1)


def test_only_the_covariance_of_correlated_noise_matters():
    Wn, rotation = factor(5, 5), np.linalg.qr(factor(6, 5))[0]
    first, second = (
        sh.explain(sh.solve(random_plant(5, 5, 2, 2, Wn=W), 4)).shares for W in (Wn, Wn @ rotation)
    )
    for field in ("average_loss", "worst_loss", "worst_value"):
        assert [getattr(s, field) for s in first] == pytest.approx(
            [getattr(s, field) for s in second]
        )
