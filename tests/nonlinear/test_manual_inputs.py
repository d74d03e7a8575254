"""Designs with inputs in manual, on nonlinear plants and in time."""

import numpy as np
import pytest

import structured_h as sh
from structured_h import nonlinear
from structured_h.examples import example_path

TANKS = {
    "inputs": {"a": 1, "b": 1},
    "disturbances": {"d": 0},
    "states": {"x": 1, "z": 1},
    "dynamics": {"x": "a + 0.5*b + d - x", "z": "(b + 0.2*x^2 - z)/3"},
    "cost": "(x - 1)^2 + 0.1*(z - 2)^2",
    "measurements": ["x", "z"],
    "Wd": 0.2,
    "Wn": 0.01,
}


@pytest.fixture(scope="module")
def evaporator():
    return nonlinear.load_model(example_path("evaporator-model"))


@pytest.mark.parametrize("keys", [{"closed_loops": 0}, {"closed_loops": 1}, {"manual": ["F3"]}])
def test_the_true_loss_tends_to_the_local_one_beside_held_constraints(evaporator, keys):
    model = evaporator.replace(**keys)
    problem = nonlinear.linearize(model).problem
    result = sh.solve(problem, 2 * problem.loop_count)
    assert set(keys.get("manual", ())) <= set(result.manual)

    # The design brings its own inputs in manual to a model that lacks the keys.
    policy = nonlinear.hold(evaporator, result)
    scenarios = nonlinear.sample(model, 4, scale=1e-3)
    summary = nonlinear.validate(evaporator, policy, scenarios)["design"]
    assert summary.mean_loss == pytest.approx(summary.local_mean_loss, rel=0.01)
    assert summary.manual == result.manual
    assert sorted([*summary.pairing.values(), *result.manual]) == sorted(model.inputs)
    steady_state = policy.steady_state(nonlinear.sample(model, 1, scale=0.3)[0])
    for name in result.manual:
        assert steady_state[name] == pytest.approx(model.optimum[name], rel=1e-12)


def test_formulas_get_the_same_manual_inputs_as_in_evaluate(evaporator):
    model = evaporator.replace(closed_loops=1)
    problem = nonlinear.linearize(model).problem
    chosen = {name: nonlinear.hold(model, [name]).manual for name in ("F3", "F200", "P2")}
    assert chosen == {name: sh.evaluate(problem, [name]).manual for name in chosen}
    assert len(set(chosen.values())) == 2


@pytest.mark.parametrize(("count", "loops"), [(0, "single"), (1, "single"), (1, "decoupled")])
def test_a_run_in_time_ends_at_the_steady_state(count, loops):
    model = nonlinear.Model(**TANKS, closed_loops=count)
    problem = nonlinear.linearize(model).problem
    result = sh.solve(problem)
    policy = nonlinear.hold(model, result)
    scenario = nonlinear.Scenario("step", np.array([0.2]), np.zeros(2), 1.0)

    run = nonlinear.simulate(model, [{"d": 0.2}], loops=loops)
    assert run.stages[0].cost == pytest.approx(policy.steady_state(scenario).cost, rel=1e-3)
    assert [name for name in model.inputs if np.ptp(run[name]) == 0] == list(result.manual)
    linear_run = nonlinear.simulate(problem, [{"d": 0.2}], loops=loops)
    assert linear_run.stages[0].loss == pytest.approx(policy.local_loss(scenario), rel=1e-3)


def test_the_dynamics_are_those_from_the_input_that_moves():
    problem = nonlinear.linearize(nonlinear.Model(**TANKS, manual="a")).problem
    (loop,) = sh.controllability(sh.evaluate(problem, ["x"])).loops
    assert loop.input == "b"
    assert (loop.gain, loop.time_constant) == pytest.approx((0.5, 1), rel=1e-3)


def test_a_simulator():
    def run(u, d):
        a, b = u
        return (a - d[0]) ** 2 + 0.1 * (b - a) ** 2, [a - d[0] / 2, b]

    keys = {"inputs": {"a": 1, "b": 1}, "disturbances": {"d": 1}, "measurements": ["p", "q"]}
    simulator = nonlinear.Simulator(run, **keys, Wd=0.1, Wn=0.01, closed_loops=1)
    local = nonlinear.linearize(simulator)
    result = sh.solve(local.problem, 1)
    assert local.loss_error(result) < 1e-3
    summary = nonlinear.validate(simulator, result, nonlinear.sample(simulator, 3))["design"]
    assert summary.mean_loss == pytest.approx(summary.local_mean_loss, rel=1e-3)


def test_what_needs_every_loop_is_refused(evaporator):
    model = evaporator.replace(closed_loops=1)
    scenarios = nonlinear.sample(model, 2, scale=0.01)
    policy = nonlinear.hold(model, ["F3"])
    jobs = [
        lambda: nonlinear.regions(model),
        lambda: nonlinear.invariants(model),
        lambda: nonlinear.global_problem(model, scenarios),
        lambda: nonlinear.strategies(model, scenarios),
        lambda: nonlinear.strategies(evaporator, scenarios, policy),
        lambda: nonlinear.just_in_time(evaporator, policy, scenarios),
        lambda: nonlinear.retrofit(model, ["F3"]),
    ]
    for job in jobs:
        with pytest.raises(sh.InputError, match="leave out closed_loops"):
            job()
    with pytest.raises(sh.InputError, match="P100 cannot stay in manual"):
        nonlinear.linearize(evaporator.replace(manual=["P100"]))


def test_constraint_matching_follows_the_real_limit():
    """The manual's recipe: the constraint's error is a disturbance, and is measured."""
    model = nonlinear.Model(
        inputs={"q": 1, "r": 1},
        disturbances={"bias": 0},
        cost="(q - 5.2)^2 + (r - q)^2",
        constraints=["q + bias <= 5"],
        measurements=["q", "r", "bias"],
        Wd=1,
        Wn=1e-4,
    )
    assert len(nonlinear.regions(model)) == 2
    scenarios = nonlinear.sample(model, 10, noise=False)
    policies = nonlinear.strategies(model, scenarios)
    matched = nonlinear.validate(model, {"switched": policies["switched"]}, scenarios)["switched"]
    assert (matched.violations, matched.failures) == (0, 0)
    assert matched.worst_loss < 1e-9

    # A model that takes the limit to be at 5 breaks the real one.
    unmatched = model.replace(constraints=["q <= 5"])
    policy = nonlinear.hold(unmatched, ["r"])
    assert any(policy.steady_state(one)["q"] + one.d[0] > 5.1 for one in scenarios)


def test_holding_a_design_with_other_inputs_in_manual_draws_a_warning():
    model = sh.nonlinear.Model(
        inputs={"a": 0, "b": 0},
        disturbances={"d": 0},
        cost="(a - d)^2 + (b - 2*d)^2",
        measurements={"y": "a + b - 3*d"},
        Wd=1,
        Wn=0.1,
    )
    design = sh.solve(sh.nonlinear.linearize(model.replace(manual=["a"])).problem)
    with pytest.warns(UserWarning, match="made with a in manual. Here it runs with b"):
        assert sh.nonlinear.hold(model.replace(manual=["b"]), design).manual == ("b",)
