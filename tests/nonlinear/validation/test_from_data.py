"""Just-in-time adaptation and recorded costs, on plants whose losses have a closed form."""

import pickle

import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import just_in_time, recorded_loss, sample, validate
from tests.nonlinear.plants import toy


def test_adapting_variables_follow_an_optimum_that_no_line_follows():
    model = toy(cost="(u - d^2)^2", measurements={"a": "u", "b": "d"})
    policy = just_in_time(model, ["a - 0.001*b"], sample(model, 80, seed=1, noise=False))
    scenarios = sample(model, 15, noise=False)
    found = validate(
        model, {"fixed": ["a = 0.333"], "adapting": pickle.loads(pickle.dumps(policy))}, scenarios
    )
    best_fixed = np.mean([(0.333 - s.d[0] ** 2) ** 2 for s in scenarios])
    assert found["fixed"].mean_loss == pytest.approx(best_fixed)
    assert found["adapting"].mean_loss < 0.1 * best_fixed


def test_in_a_linear_plant_with_noise_they_come_to_the_best_fixed_design():
    model = toy()
    policy = just_in_time(model, ["y2 + y3"], sample(model, 80, seed=1, distribution="normal"))
    best = sh.solve(
        sh.nonlinear.linearize(model).problem.replace(select={"require": ["y2", "y3"]}), 2
    )
    found = validate(model, [policy, best], sample(model, 20, distribution="normal"))
    assert found["just-in-time"].mean_loss == pytest.approx(found["design"].mean_loss, rel=0.2)
    with pytest.raises(sh.InputError, match="too few"):
        just_in_time(model, ["y2"], sample(model, 2))


def test_the_recorded_loss_is_the_cost_above_each_optimum():
    model = toy(cost="(u - d)^2 + 3*d")
    records = {"case": ["a", "b", "c"], "d": [0, 1, 1], "J": [0.5, 3.25, 5], "weight": [2, 1, 1]}
    found = recorded_loss(model, records, "J")
    assert found.losses == pytest.approx([0.5, 0.25, 2])
    assert found.to_dict()["mean_loss"] == pytest.approx(0.8125)
    assert not found.warnings
    assert (
        "1 of 3 recorded costs are below"
        in recorded_loss(model, records | {"J": [1, 2, 4]}, "J").warnings[0]
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_steady_periods_weigh_as_much_as_they_last():
    d, J = np.repeat([[0.0, 1.0], [1.0, 5.0]], [300, 100], axis=1)
    found = recorded_loss(toy(), sh.data.Log({"d": d, "J": J}, steady=True), "J")
    assert found.mean_loss == pytest.approx(2)
