"""Held constraints: in every view of a design, in its pairing, and with their back-off."""

import json

import numpy as np
import pytest
from scipy.optimize import fsolve
from typer.testing import CliRunner

import structured_h as sh
from structured_h import nonlinear
from structured_h.cli import application
from structured_h.examples import example_path
from structured_h.nonlinear import Model, linearize, optimize
from tests.nonlinear.plants import black_box, evaporator, williams_otto

OTTO = example_path("williams-otto")


def run(*words):
    done = CliRunner().invoke(application(), list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in words else done.stdout


@pytest.mark.parametrize("command", ["solve --n 2", "check", "explain --n 2", "evaluate --cv xB"])
def test_every_command_says_what_is_held(command):
    name, *options = command.split()
    shown = run(name, OTTO, *options)
    assert all(text in shown for text in ("xG <= 0.08", "606.3", "0.002", "1.213"))
    (held,) = run(name, OTTO, *options, "--json")["held"]
    figures = [held[key] for key in ("multiplier", "back_off", "back_off_cost")]
    assert held["constraint"] == "xG <= 0.08"
    assert figures == pytest.approx([606.3, 0.002, 1.213], rel=1e-3)


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_the_linearized_file_says_the_same(tmp_path, form):
    shown = run("linearize", OTTO, *form)
    (file := tmp_path / "local.yaml").write_text(json.dumps(shown) if form else shown, "utf-8")
    assert run("solve", file, "--n", 2) == run("solve", OTTO, "--n", 2)


@pytest.mark.parametrize("inputs", [{"FB": 3, "Tr": 350}, {"Tr": 350, "FB": 3}])
def test_the_pairing_is_over_all_inputs_whatever_their_order(inputs):
    problem = linearize(williams_otto().replace(inputs=inputs)).problem
    single = sh.explain(sh.evaluate(problem, ["xB"]), time_limit=0)
    whole = single.loops.whole
    assert single.loops.pairing == ("FB",) and single.to_dict()["held"][0]["input"] == "Tr"
    rga = dict(zip(whole.inputs, whole.rga[0], strict=True))
    assert rga == pytest.approx({"FB": 1.60, "Tr": -0.60}, abs=0.005)
    best = sh.explain(sh.solve(problem, 2), time_limit=0).loops
    assert best.pairing == ("Tr",) and best.relative_gains == pytest.approx([0.71], abs=0.005)


def test_the_whole_gain_is_that_of_steps_on_the_open_plant():
    model, at = evaporator(), evaporator().optimum
    result = sh.solve(linearize(model).problem, 4)
    whole, nu = sh.explain(result, time_limit=0).loops.whole, len(model.inputs)

    def loops(u):
        x = fsolve(lambda x: at.moved(np.r_[u, x]).outputs.f, at.z[nu:], xtol=1e-11)
        point = at.moved(np.r_[u, x])
        return np.r_[result.H @ point.y, point.g[list(at.held)]]

    for j, name in enumerate(model.inputs):
        step = 1e-4 * at.z[:nu] * (np.arange(nu) == j)
        slope = (loops(at.z[:nu] + step) - loops(at.z[:nu] - step)) / (2 * step[j])
        assert whole.gain[:, whole.inputs.index(name)] == pytest.approx(slope, rel=1e-4, abs=1e-9)
    assert dict(zip(whole.loops, whole.paired, strict=True))["P100 <= 400"] == "P100"


def test_a_back_off_costs_what_a_tighter_limit_does():
    model = williams_otto().replace(back_off={"xG<=0.08": 1e-5})
    (held,) = linearize(model).problem.held
    tighter = optimize(williams_otto().replace(constraints=["xG <= 0.07999"]))
    assert held.back_off_cost == pytest.approx(tighter.cost - model.optimum.cost, rel=1e-3)
    assert held.setpoint == pytest.approx(0.07999)


def limited(constraint, **keys):
    usual = {
        "inputs": {"u": 0.5, "v": 0.5},
        "states": {"x": 1, "z": 1},
        "disturbances": {"d": 0},
        "equations": ["x = u + 2*v + d", "z = 3*u + v"],
        "cost": "(u - 2)^2 + (v - 1 - d)^2",
        "measurements": {"u": "u", "v": "v", "T": "10*x + 5"},
        "Wd": 0.1,
        "Wn": {"u": 0.01, "v": 0.02, "T": 0.5},
    }
    return Model(constraints=[constraint], **usual | keys)


@pytest.mark.parametrize(
    ("constraint", "keys", "back_off", "variable", "setpoint"),
    [
        ("u <= 1", {}, 0, "u", 1),  # an input, though it is measured
        ("z <= 4", {}, 0, "z", 4),  # not measured
        ("u + v <= 2", {}, 0, None, None),
        ("x <= 3", {}, 0.05, "T", 34.5),  # read through T
        ("2*x >= 10", {}, 0.1, "T", 55.5),
        ("0 <= u <= 1", {"back_off": {"0<=u<=1": 0.25}}, 0.25, "u", 0.75),
    ],
)
def test_the_default_back_off(constraint, keys, back_off, variable, setpoint):
    (held,) = linearize(limited(constraint, **keys)).problem.held
    assert (held.back_off, held.setpoint) == pytest.approx((back_off, setpoint))
    assert held.variable == variable


def test_a_simulator_has_the_models_held_constraints():
    own, boxed = (linearize(plant).problem.held for plant in (evaporator(), black_box()))
    for a, b in zip(own, boxed, strict=True):
        assert (a.constraint, a.takes, a.back_off) == (b.constraint, b.takes, b.back_off)
        assert b.gains == pytest.approx(a.gains, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"back_off": {"x <= 4": 1}}, "did you mean 'x <= 3'"),
        ({"back_off": {"x <= 3": -1}}, "at least 0"),
        ({"units": {"t": "K"}}, "did you mean 'T'"),
    ],
)
def test_bad_labels(keys, message):
    with pytest.raises(sh.InputError, match=message):
        limited("x <= 3", **keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"takes": "u"}, "free or taken already"),
        ({"gains": {"w": 1}}, "gains of x <= 3 name 'w'"),
        ({"multiplyer": 1}, "did you mean 'multiplier'"),
        ({"gains": {"u": 1}}, "cannot move it"),
    ],
)
def test_a_bad_held_entry(change, message):
    keys = linearize(limited("x <= 3")).problem.to_dict()
    with pytest.raises(sh.InputError, match=message):
        sh.Problem(**keys | {"held": [keys["held"][0] | change]})


def test_a_level_that_only_its_limit_fixes_has_no_steady_state_gain():
    keys = {"states": {"h": 1}, "equations": ["u + d = v + 0*h"], "dynamics": {"h": "u + d - v"}}
    keys |= {"cost": "(u - 2)^2 + v^2 - h", "measurements": ["u", "v", "h"], "Wn": 0.1}
    with pytest.warns(UserWarning, match="no steady-state gain"):
        problem = linearize(limited("h <= 2", **keys)).problem
    assert problem.dynamics is None and problem.held[0].setpoint == pytest.approx(1.9)


def test_validate_holds_the_reading_inside_the_limit():
    model = limited("x <= 3")
    scenarios = nonlinear.sample(model, 8)
    found = nonlinear.validate(model, ["u"], scenarios, back_off=True)
    for scenario, outcome in found.outcomes("design"):
        assert outcome.y[2] + scenario.noise[2] == pytest.approx(34.5)
        assert not outcome.violations
    plain = nonlinear.validate(model, ["u"], scenarios)["design"]
    assert found["design"].mean_loss > plain.mean_loss + 0.01 and "back-off" in repr(found)
    assert found["design"].local_mean_loss == pytest.approx(found["design"].mean_loss, rel=0.3)


def test_designs_are_compared_on_the_scenarios_that_all_survive(monkeypatch):
    monkeypatch.setattr(
        "structured_h.nonlinear.active_sets.survey.SAMPLES_BY_DIMENSION", (1, 9, 25, 30)
    )
    found = run("validate", OTTO, "--compare", "--n", 2, "--samples", 40, "--json")
    means = {d["name"]: (d["mean_loss"], d["common_mean_loss"]) for d in found["designs"]}
    each = [scenario["designs"] for scenario in found["scenarios"]]
    clean = [s for s in each if not any(o["violations"] or o["failure"] for o in s.values())]
    assert 0 < len(clean) == found["common_scenarios"] < 40
    assert means["fixed"][1] == pytest.approx(np.mean([s["fixed"]["loss"] for s in clean]))
    assert means["fixed"][0] < means["switched"][0]  # only by breaking a limit
    assert means["fixed"][1] == pytest.approx(means["switched"][1])


def test_the_sensor_of_a_held_constraint_is_named_beside_the_design_and_its_failures():
    result = sh.solve(sh.example("williams-otto"), 2)
    assert "xG" not in result.measurements
    arguments = ["solve", str(example_path("williams-otto")), "--n", "2"]
    for text in (CliRunner().invoke(application(), arguments).stdout, str(sh.explain(result))):
        assert "The held constraints also need xG," in " ".join(text.split())
