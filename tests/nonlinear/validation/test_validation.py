import json
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.optimize import least_squares

import structured_h as sh
from structured_h.display.style import make_offscreen_axes
from structured_h.nonlinear import corners, hold, linearize, read_scenarios, sample, validate
from tests.nonlinear.plants import evaporator, run_evaporator, toy


def local_design(n):
    return sh.solve(linearize(evaporator()).problem, n)


def test_the_toy_has_its_closed_form_losses():
    model, scenarios = toy(), sample(toy(), 30)
    validation = validate(model, {name: [name] for name in ("y1", "y2", "y3")}, scenarios)
    for scenario, trial in zip(scenarios, validation.trials, strict=True):
        (d,), n = scenario.d, scenario.noise
        expected = [(10 * n[0]) ** 2, (0.05 * n[1] + d) ** 2, (0.1 * n[2] + 0.5 * d) ** 2]
        assert [o.loss for o in trial.outcomes.values()] == pytest.approx(expected)
        assert [o.local_loss for o in trial.outcomes.values()] == pytest.approx(expected)


def test_as_the_disturbances_shrink_the_loss_tends_to_the_local_one():
    design, misses = local_design(3), []
    for scale in (0.3, 0.03, 0.003):
        summary = validate(evaporator(), design, sample(evaporator(), 40, scale=scale))["design"]
        misses.append(abs(summary.mean_loss / summary.local_mean_loss - 1))
    assert misses[1] < misses[0] / 5 and misses[2] < misses[1] / 5
    assert misses[2] < 1e-3


@pytest.mark.parametrize(("distribution", "share"), [("normal", 1), ("uniform", 1 / 3)])
def test_the_mean_local_prediction_is_the_average_loss(distribution, share):
    design = local_design(3)
    policy = hold(evaporator(), design)
    losses = map(policy.local_loss, sample(evaporator(), 8000, distribution=distribution))
    assert np.mean(list(losses)) == pytest.approx(share * design.average_loss, rel=0.05)


def test_the_corners_give_the_average_loss_exactly_without_noise():
    model = evaporator().replace(Wn=0)
    summary = validate(model, ["F3", "F200"], corners(model, scale=1e-3))["design"]
    expected = sh.evaluate(linearize(model).problem, ["F3", "F200"]).average_loss
    assert summary.mean_loss == pytest.approx(1e-6 * expected, rel=1e-3)


def test_a_scenario_file_weights_the_mean(tmp_path):
    (tmp_path / "s.csv").write_text("case,d,probability\nlow,-1,3\nhigh,2,1\n")
    scenarios = read_scenarios(toy(), tmp_path / "s.csv", noise=False, draws=2)
    summary = validate(toy(), ["y4"], scenarios)["design"]
    assert summary.mean_loss == pytest.approx(0.75 * 1 + 0.25 * 4)
    assert (summary.worst_loss, summary.worst_scenario) == (pytest.approx(4), "high")


@pytest.mark.parametrize(
    ("table", "message"),
    [({"dd": [1]}, "did you mean 'd'"), ({"d": [1], "probability": [-1]}, "cannot be negative")],
)
def test_bad_scenarios_are_refused(table, message):
    with pytest.raises(sh.InputError, match=message):
        read_scenarios(toy(), table)


def test_a_setpoint_may_be_given():
    scenarios = read_scenarios(toy(), {"d": [0.0]}, noise=False)
    for policy in (hold(toy(), ["y2 = 10"]), hold(toy(), [[0, 1, 0, 0]], [10])):
        summary = validate(toy(), policy, scenarios)["design"]
        assert [summary.mean_loss, summary.local_mean_loss] == pytest.approx([0.25, 0.25])


def test_violations_and_failures_are_counted():
    measurements = {"y": "u^2 + 4*u + d"}  # y = 0 has no root for d > 4
    model = toy(measurements=measurements, constraints=["u >= -0.5", "d <= 6"])
    scenarios = read_scenarios(model, {"d": [0, 3, 5, 7], "probability": [4, 3, 2, 1]}, noise=False)
    validation = validate(model, ["y"], scenarios)
    summary = validation["design"]
    assert summary.violated == {"u >= -0.5": (1, pytest.approx(0.5))}
    assert [summary.violation_probability, summary.failure_probability] == pytest.approx([0.3, 0.3])
    assert summary.mean_loss == pytest.approx(16 * 3 / 7)
    assert len(summary.failure_reasons) == 2
    assert "1 of 4 scenarios have no optimum" in validation.warnings[0]
    assert "fails in 1 of the scenarios: no steady state" in repr(validation)
    json.dumps(validation.to_dict(), allow_nan=False)
    labels = validation.plot(make_offscreen_axes()).get_legend_handles_labels()[1]
    assert labels == ["design (2 failed)", "local prediction", "violates a constraint"]


def test_a_failure_means_that_a_second_solver_finds_no_steady_state_either():
    design, optimum = local_design(4), evaporator().optimum
    outcomes = validate(evaporator(), design, sample(evaporator(), 12)).outcomes("design")
    for scenario, outcome in outcomes:

        def misses(u, scenario=scenario):
            _, y, g = run_evaporator([*u, 400], scenario.d)
            return [*design.H @ (y + scenario.noise - optimum.y), g[0]]

        found = least_squares(misses, optimum.z[:3], x_scale=optimum.z[:3], gtol=None)
        assert (found.cost > 1e-12) == bool(outcome.failure)
    assert 0 < sum(bool(outcome.failure) for _, outcome in outcomes) < 12


def test_a_loop_that_finds_a_lower_minimum_has_no_negative_loss():
    model = toy(cost="(u^2 - 1)^2 + d*u", measurements=["u"])
    scenarios = read_scenarios(model, {"d": [0.5]}, noise=False)
    assert 0 < validate(model, ["u = -1"], scenarios)["design"].mean_loss < 0.02


@pytest.mark.parametrize(
    ("design", "message"), [(["F2", "F2"], "singular|same|independent"), (["F2"], "2")]
)
def test_a_design_that_cannot_be_held_is_refused(design, message):
    with pytest.raises(sh.InputError, match=message):
        hold(evaporator(), design)


@pytest.mark.parametrize("processes", [False, True])
def test_an_executor_gives_the_same_trials(processes):
    arguments = evaporator(), local_design(3), sample(evaporator(), 20)
    pool = ProcessPoolExecutor(1, get_context("spawn")) if processes else ThreadPoolExecutor(3)
    with pool:
        assert validate(*arguments, executor=pool).trials == validate(*arguments).trials


def test_a_stopped_run_keeps_its_scenarios_and_resumes(tmp_path):
    arguments, file = (toy(), ["y3"], sample(toy(), 12)), tmp_path / "run.jsonl"

    def stop(done, total):
        if done == 5:
            signal.raise_signal(signal.SIGINT)

    stopped = validate(*arguments, progress=stop, checkpoint=file)
    assert stopped.interrupted and len(stopped.trials) == 5
    assert "5 of 12 scenarios" in repr(stopped)
    file.write_text(file.read_text()[:-9])  # killed in the middle of a line
    counts = []
    resumed = validate(*arguments, progress=lambda done, _: counts.append(done), checkpoint=file)
    assert counts == list(range(5, 13))
    assert resumed.to_dict() == validate(*arguments).to_dict()
    before = file.read_text()
    with pytest.raises(sh.InputError, match="no checkpoint of the same"):
        validate(toy(), ["y2"], arguments[2], checkpoint=file)
    assert file.read_text() == before


@pytest.mark.parametrize("keys", [("checkpoint",), ("checkpoint", "names", "values")])
def test_a_checkpoint_resumes_on_a_machine_that_rounds_differently(tmp_path, keys):
    """With the digest alone, the header is that of format 1."""
    file, scenarios = tmp_path / "run.jsonl", sample(toy(), 6)
    validate(toy(), ["y1"], scenarios[:4], checkpoint=file)
    first, rest = file.read_text().split("\n", 1)
    header = json.loads(first)
    header |= {"checkpoint": "0" * 20, "values": [v + 2e-15 for v in header["values"]]}
    file.write_text(json.dumps({key: header[key] for key in keys}) + "\n" + rest)
    with pytest.raises(sh.InputError, match="no checkpoint of the same"):
        validate(toy(), ["y2"], scenarios, checkpoint=file)
    counts = []
    validate(toy(), ["y1"], scenarios, progress=lambda k, _: counts.append(k), checkpoint=file)
    assert counts == [5, 6]
