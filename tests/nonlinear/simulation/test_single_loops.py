"""A given design in time: single loops, noise, limits on inputs, and linear plants."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import structured_h as sh
from structured_h import nonlinear
from structured_h.cli import application
from structured_h.examples import example_path
from structured_h.nonlinear import Model, simulate
from tests.core.test_pairing import stable_pairings
from tests.nonlinear.plants import williams_otto
from tests.nonlinear.simulation.test_simulation import lag


def test_a_given_design_settles_where_validate_says(tmp_path):
    model, file = williams_otto(), str(example_path("williams-otto"))
    scenarios = nonlinear.read_scenarios(model, {"FA": [1.0]}, noise=False)
    expected = nonlinear.validate(model, ["xB"], scenarios, back_off=True)["design"].mean_loss
    saved = sh.save_results(sh.evaluate(sh.load(file), ["xB"]), tmp_path / "saved.json")
    for options in (["--design", str(saved)], ["--cv", "xB", "--loops", "single"]):
        words = ["simulate", file, *options, "--step", "FA=1", "--back-off", "--json"]
        run = json.loads(CliRunner().invoke(application(), words).stdout)
        assert run["stages"][0]["loss"] == pytest.approx(expected, rel=1e-4)
        assert run["measurements"]["xG"][-1] == pytest.approx(0.078)
    assert {t["loop"]: t["input"] for t in run["tunings"]} == {"c1": "FB", "xG <= 0.08": "Tr"}


def test_simc_on_a_lag_gives_the_closed_loop_time_asked_for():
    options = {"loops": "single", "closed_loop_time": 2, "interval": 0.02, "duration": 6}
    run = simulate(lag(), [{"d": 2}], design=["x"], ramp=0, **options)
    (loop,) = run.single_loops[1]
    assert (loop.gain, loop.integral_time) == pytest.approx((5 / 2.01, 5), rel=1e-4)
    assert run["x"] == pytest.approx(
        2 + (np.exp(-run.time / 5) - np.exp(-run.time / 2)) * 2 / 3, abs=0.003
    )


@pytest.mark.parametrize("loops", ["single", "decoupled"])
def test_an_input_stops_at_its_limit_and_does_not_wind_up(loops):
    model = lag(constraints=["0.5 <= u <= 3"], units={"u": "kg/s"})
    run = simulate(model, [{"d": 2}, {}], design=["x"], loops=loops, ramp=0, duration=100)
    assert run["u"].min() == pytest.approx(0.5, abs=1e-12) and not run.stages[0].violations
    assert run["x"][400] == pytest.approx(2.5) and run["u"][run.time > 106].min() > 0.5
    (ax,) = (ax for ax in run.plot(Figure()).axes if ax.get_title("left") == "input: u [kg/s]")
    assert ax.lines[0].get_ydata() == pytest.approx(run["u"])
    assert ax.lines[1].get_ydata() == pytest.approx([0.5, 0.5])


def test_a_limit_on_an_input_still_switches_the_region():
    run = simulate(lag(constraints=["u >= 0.8"]), [{"d": 1.5}, {}], loops="single")
    assert [stage.region for stage in run.stages] == [2, 1] and run["u"].min() > 0.8 - 1e-12


def test_noise_is_seeded_and_has_the_sensors_size():
    options = {"design": ["x"], "tuning": (1e-3, 1e9), "duration": 200, "noise": True}
    a, b, c = (simulate(lag(), [{}], seed=seed, **options) for seed in (1, 1, 2))
    assert (a["u"] == b["u"]).all() and (a["u"] != c["u"]).any()
    assert a["u"].std() == pytest.approx(1e-3 * 0.01, rel=0.1) and a.stages[0].settled


def test_a_linear_plant_with_a_delay_runs_as_the_delay_equation_does():
    pytest.importorskip("control", reason="python-control is the extra `control`")
    dynamics = {"A": -0.1, "B": 0.2, "Bd": 0.1, "C": 1, "input_delays": {"u1": 2}}
    problem = sh.Problem.from_dynamics(dynamics, Juu=1, Jud=0.5, Wd=1, Wn=0.1, nominal={"y1": 50})
    run = simulate(problem, [{"d1": 1}], loops="single", interval=0.1, ramp=0, duration=60)
    (loop,), x, u, previous, expected = run.single_loops[1], 0.0, [0.0] * 21, 0.0, [0.0]
    assert (loop.gain, loop.integral_time) == pytest.approx((10 / (2 * 4.1), 10), rel=1e-3)
    for _ in run.time[1:]:
        u.append(u[-1] - loop.gain * (x - previous) - loop.integral_gain * 0.1 * x)
        previous, end = x, 2 * u[-21] + 1
        expected.append(x := end + (x - end) * np.exp(-0.01))
    assert run["y1"] - 50 == pytest.approx(expected, abs=2e-3)


def test_a_linearized_problem_ends_at_its_local_loss():
    problem = nonlinear.linearize(williams_otto()).problem
    run = simulate(problem, [{"FA": 1.7}], design=["xB"], loops="single")
    shares = sh.explain(sh.evaluate(problem, ["xB"]), time_limit=0).shares
    assert run.stages[0].loss == pytest.approx(shares[0].average_loss, rel=1e-4)


def test_no_stable_pairing_is_refused_and_the_decoupler_runs():
    rng = np.random.default_rng(1)
    K = next(K for K in rng.normal(size=(5000, 3, 3)) if not stable_pairings(K))
    rates = {f"x{i}": f"{a}*a + {b}*b + {c}*c + d - x{i}" for i, (a, b, c) in enumerate(K)}
    model = Model(
        inputs=dict.fromkeys("abc", 1),
        states=dict.fromkeys(rates, 1),
        disturbances={"d": 0},
        equations=list(rates.values()),
        dynamics=rates,
        cost="(a - 1)^2 + (b - 1)^2 + (c - 1)^2",
        measurements=list(rates),
    )
    with pytest.raises(sh.StructuredHError, match="No stable pairing"):
        simulate(model, design=list(rates), loops="single")
    assert simulate(model, [{"d": 0.1}], design=list(rates)).stages[0].settled


@pytest.mark.parametrize("loops", ["single", "decoupled"])
def test_an_unstable_plant_is_told_so(loops):
    with pytest.raises(sh.StructuredHError, match="The plant is unstable, with poles at 1"):
        simulate(lag(dynamics={"x": "x - u - d"}), design=["x"], loops=loops)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loops": "singel"}, "did you mean 'single'"),
        ({"loops": "single", "tuning": (1, 1)}, "for decoupled loops"),
        ({"closed_loop_time": 1}, "for single loops"),
        ({"interval": 0}, "above 0"),
        ({"ramp": 2}, "from 0 to 1"),
        ({"design": ["x"], "invariants": True}, "take the place"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sh.InputError, match=message):
        simulate(lag(), **options)
