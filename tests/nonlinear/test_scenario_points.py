"""Designs from the local plants of many scenarios, and setpoints tuned on the true loss."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import structured_h as sh
from structured_h import nonlinear
from structured_h.cli import application
from structured_h.examples import example_path

# The optimum is u = d, where Juu = 2 d and y2 has the gain d. The loss of holding y1 is exact.
KEYS = {
    "inputs": {"u": 2.0},
    "disturbances": {"d": 2.0},
    "cost": "d*(u - d)**2",
    "measurements": {"y1": "u", "y2": "d*u"},
    "Wd": 1,
    "Wn": 0.01,
}
MODEL = nonlinear.Model(**KEYS)
D = np.array([1.0, 2.5, 3.0])
SCENARIOS = [nonlinear.Scenario(f"d = {d}", np.array([d]), np.zeros(2), 1 / 3) for d in D]


def test_each_scenario_gives_the_plant_at_its_optimum():
    problem = nonlinear.operating_points(MODEL, SCENARIOS)
    for plant, d in zip(problem.plants[1:], D, strict=True):
        assert (plant.Gy.ravel(), plant.Juu.item()) == (approx([1, d]), approx(2 * d))
    result = sh.evaluate(problem, ["y1"])
    assert result.loss == approx(np.mean(D * (1 + 0.01**2)))
    assert result.point_setpoints["d = 3.0"] == approx([3])


def test_the_full_method_predicts_what_the_short_cut_misses():
    full, short = (nonlinear.global_problem(MODEL, SCENARIOS, full=f) for f in (True, False))
    given = sh.evaluate(full, ["y2"])
    true = nonlinear.validate(MODEL, given, SCENARIOS)["design"].mean_loss
    assert given.loss == approx(true + np.mean(0.01**2 / D))
    assert abs(sh.evaluate(short, ["y2"]).loss / true - 1) > 0.2
    assert sh.solve(full, 2).loss <= sh.evaluate(full, sh.solve(short, 2)).loss


def test_scenarios_with_other_constraints_are_left_out():
    model = MODEL.replace(constraints=["u <= 2.8"])
    with pytest.warns(UserWarning, match="1 of 3 scenarios.*d = 3.0, other constraints"):
        points = nonlinear.operating_points(model, SCENARIOS).robustness.points
    assert [point.probability for point in points] == [0, 0.5, 0.5]
    with pytest.raises(nonlinear.ModelError, match="1 of 1 scenarios"):
        nonlinear.operating_points(model, SCENARIOS[2:])


@pytest.mark.parametrize(("limits", "best"), [([], D @ D / D.sum()), (["u*d <= 6.3"], 2.1)])
def test_tuned_setpoints(limits, best):
    policy = nonlinear.tune(MODEL.replace(constraints=limits), ["y1"], SCENARIOS)
    assert policy.controlled.setpoints == approx([best], rel=2e-3)


def test_a_scenario_without_a_steady_state_does_not_hinder_the_tuning():
    # At d = 0 no input moves y2. In the others, holding y2 = c gives u = c/d, so c is at most 2.5.
    stuck = nonlinear.Scenario("d = 0", np.zeros(1), np.zeros(2), 1 / 3)
    model = MODEL.replace(constraints=["u <= 2.5"])
    policy = nonlinear.tune(model, ["y2"], [*SCENARIOS, stuck])
    assert policy.controlled.setpoints == approx([2.5], rel=2e-3)


def test_no_free_input_is_refused_by_name():
    with pytest.raises(sh.InputError, match=r"free names no input: .* such as u"):
        nonlinear.linearize(MODEL, free=[])


def test_limits_that_no_setpoint_keeps():
    model = MODEL.replace(constraints=["u*d <= 5", "u*d >= 2.2"])
    with pytest.warns(UserWarning, match="no setpoints were found"):
        assert nonlinear.tune(model, ["y1"], SCENARIOS).controlled.setpoints == approx([2], 1e-4)


def test_candidates_are_ranked_by_their_true_loss():
    candidates = sh.sweep(nonlinear.linearize(MODEL).problem, 1, top=2)[::-1]
    ranked = nonlinear.rank_designs(MODEL, candidates, SCENARIOS)
    assert list(ranked.policies) == ["y1", "y2"]
    assert ranked["y1"].mean_loss == approx(np.mean(D * (D @ D / D.sum() - D) ** 2), rel=1e-4)
    with pytest.raises(sh.InputError, match="no design to rank"):
        nonlinear.rank_designs(MODEL, [replace(candidates[0], H=None)], SCENARIOS)


def test_the_command():
    flags = ["--n", "2", "--samples", "5", "--scale", "0.3", "--full", "--tune", "2", "--json"]
    path = str(example_path("evaporator-model"))
    document = json.loads(CliRunner().invoke(application(), ["global", path, *flags]).stdout)
    assert len(document["results"][0]["point_losses"]) == 6
    assert [entry["violations"] for entry in document["tuned"]] == [0, 0]
    assert document["tuned"][0]["mean_loss"] <= document["tuned"][1]["mean_loss"]


def test_two_designs_on_the_same_measurements_are_both_ranked():
    local = nonlinear.linearize(MODEL).problem
    candidates = [sh.evaluate(local, [formula]) for formula in ("y1 + y2", "y1 + 2 y2")]
    ranked = nonlinear.rank_designs(MODEL, candidates, SCENARIOS, tuned=False)
    assert set(ranked.policies) == {"y1, y2", "y1, y2 (2)"}
