from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import structured_h as sh
from structured_h.examples import example_path
from structured_h.nonlinear import linearize, load_model, sample, validate


@cache
def batch():
    return load_model(example_path("fed-batch"))


def test_the_steps_follow_the_differential_equations():
    def rates(t, x, feed):
        A, B, _, _, V = x
        wanted, unwanted = 0.053 * A * B / V, 0.128 * B**2 / V
        return [-wanted, 5 * feed - wanted - 2 * unwanted, wanted, unwanted, feed]

    x = [0.72, 0.06, 0, 0, 1]
    for feed in batch().optimum.z[:5] / 1000:
        x = solve_ivp(rates, (0, 50), x, args=(feed,), rtol=1e-9, atol=1e-12).y[:, -1]
    assert batch().optimum.cost == pytest.approx(1000 * (x[3] - x[2]), rel=1e-4)


def test_the_design_is_causal_and_beats_the_fixed_recipe():
    problem = linearize(batch()).problem
    result = sh.solve(problem, work_limit=1)
    gain = result.H @ problem.Gy
    assert np.abs(np.triu(gain, 1)).max() == 0  # no stage's variable depends on a later feed
    designs = {"recipe": [f"u{k}" for k in range(1, 6)], "causal": result}
    found = validate(batch(), designs, sample(batch(), 20))
    assert found["causal"].mean_loss < found["recipe"].mean_loss / 2
    assert found["causal"].mean_loss == pytest.approx(found["causal"].local_mean_loss, rel=0.2)
