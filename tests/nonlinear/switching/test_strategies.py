"""The fixed design, the cascade, the switched designs and the invariants, side by side."""

import pickle

import numpy as np
import pytest

from structured_h.examples import example_path
from structured_h.nonlinear import Model, load_model, read_scenarios, sample, strategies, validate


def test_switching_is_optimal_for_a_quadratic_program():
    """Its measurement `kink` rules out the invariants, and nothing else."""
    model = load_model(example_path("quadratic"))
    model = model.replace(measurements=model.measurements | {"kink": "abs(u1 + 9)"}, Wn=1e-7)
    scenarios = sample(model, 60, noise=False)
    with pytest.warns(UserWarning, match="invariants are left out"):
        policies = pickle.loads(pickle.dumps(strategies(model, scenarios)))
    fixed, cascade, switched = validate(model, policies, scenarios).summaries
    assert fixed.violations > 10 and cascade.violations == switched.violations == 0
    assert switched.failures == cascade.failures == 0
    assert switched.worst_loss < 1e-9 and cascade.worst_loss > 0.1


@pytest.mark.filterwarnings("ignore:The invariants are left out")
def test_the_cascade_rests_on_the_tightest_limit():
    model = Model(
        inputs={"u": 0},
        disturbances={"d": 0},
        cost="(u - d)^2",
        constraints=["-1 <= u <= 1", "u <= 4 - d"],
        measurements={"y": "exp(u - d)"},
        Wd=4,
        Wn=0.01,
    )
    scenarios = read_scenarios(model, {"d": [-3, 0.5, 2, 3.5]}, noise=False)
    policies = strategies(model, scenarios, design=["y"])
    for name in ("cascade", "switched"):
        ends = [policies[name].steady_state(scenario)["u"] for scenario in scenarios]
        assert ends == pytest.approx([-1, 0.5, 1, 0.5])


def test_what_switching_gains_on_the_evaporator():
    model = load_model(example_path("evaporator-model"))
    scenarios = read_scenarios(model, {"X1": np.linspace(4.72, 5.34, 15)}, noise=False)
    validation = validate(model, strategies(model, scenarios, n=3), scenarios)
    fixed, cascade, switched, polynomial = validation.summaries
    assert set(fixed.violated) == {"40 <= P2", "P2 <= 80"}
    for summary in (cascade, switched, polynomial):
        assert summary.violations == summary.failures == 0
    assert abs(polynomial.worst_loss) < 1e-8 < switched.mean_loss < cascade.mean_loss
