"""The closed loop in time."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from structured_h import InputError, StructuredHError
from structured_h.examples import example_path
from structured_h.nonlinear import Model, load_model, optimize, simulate
from structured_h.nonlinear.simulation.tuning import GAINS


def lag(**changes):
    keys = {
        "inputs": {"u": 1},
        "states": {"x": 1},
        "disturbances": {"d": 1},
        "equations": ["x = u + d"],
        "cost": "(x - 2)^2",
        "measurements": ["x"],
        "Wd": 0.5,
        "Wn": 0.01,
        "dynamics": {"x": "(u + d - x)/5"},
    }
    return Model(**keys | changes)


def test_cstr2_settles_at_the_optimum_in_each_region():
    model, values = load_model(example_path("cstr2")), [1.4, 0.72, 0.35, 1.1]
    run = simulate(model, [{"k1": k1} for k1 in values], invariants=True)
    assert np.count_nonzero(np.diff(run.regions)) == 4 and run.failure is None
    for stage, k1 in zip(run.stages, values, strict=True):
        optimum, end = optimize(model, [k1]), run.points[np.searchsorted(run.time, stage.time)]
        assert stage.settled and stage.active == optimum.active and not stage.violations
        assert end.z == pytest.approx(optimum.z, rel=1e-5)
    titles = [ax.get_title("left") for ax in run.plot(Figure()).axes]
    assert {"input: FA", "constraint: q", "controlled: c1 in region 2"} < set(titles)


def test_the_linear_designs_visit_every_region():
    run = simulate(load_model(example_path("cstr2")))
    assert [stage.region for stage in run.stages] == [3, 2, 1]
    assert all(stage.settled and abs(stage.loss) < 1e-5 for stage in run.stages)


def test_the_run_is_that_of_a_sampled_pi_loop_on_a_first_order_lag():
    run = simulate(lag(), [{"d": 2}], tuning=(0.5, 4.0), duration=20)
    interval, x, u, previous, expected = run.time[1], 2.0, 1.0, 0.0, [2.0]
    for d in run["d"][1:]:
        u, previous = u - 0.5 * (x - 2 - previous + (x - 2) * interval / 4), x - 2
        x = u + d + (x - u - d) * np.exp(-interval / 5)
        expected.append(x)
    assert run["x"] == pytest.approx(expected, abs=1e-6)
    assert not run.stages[0].settled and run.tunings == {1: pytest.approx((0.5, 4.0))}


def test_a_state_without_a_rate_keeps_its_own_equation():
    model = lag(
        states={"flow": 2, "x": 1},
        equations=["flow = u + d", "x = u + d"],
        dynamics={"x": "(flow - x)/5"},
    )
    run = simulate(model, [{"d": 2}], duration=5)
    assert run.to_dict()["replaced"] == ["x = u + d"]
    assert run["flow"] == pytest.approx(run["u"] + run["d"], abs=1e-7)
    assert np.abs(run["flow"] - run["x"]).max() > 0.1


def test_loops_that_run_away_keep_the_run_so_far():
    run = simulate(lag(), [{"d": 2}], tuning=(500, 1))
    assert "ran away" in run.failure and len(run.time) > 2 and not run.stages


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (None, "needs the key dynamics"),
        ({"X": "u"}, "did you mean 'x'"),
        ({"x": "2*u - x"}, "not 0"),
    ],
)
def test_bad_dynamics(dynamics, message):
    with pytest.raises(InputError, match=message):
        simulate(lag(dynamics=dynamics))


def test_an_unstable_plant_is_refused():
    with pytest.raises(StructuredHError, match="no PI tuning"):
        simulate(lag(dynamics={"x": "x - u - d"}))


def test_a_measurement_that_overshoots_gets_the_slowest_gain():
    """Its first response is 30 times its last, so any higher gain is unstable."""
    run = simulate(lag(measurements={"y": "x + 30*(u + d - x)"}), [{"d": 1.2}])
    assert run.tunings[1][0] == min(GAINS)
    assert run.stages[0].settled and run["x"][-1] == pytest.approx(2, abs=1e-3)


def test_loops_are_tuned_at_the_centre_where_a_border_is_unstable():
    model = lag(
        inputs={"u": 1, "v": 0},
        cost="(x - 2)^2 + (v - d)^2",
        constraints=["v <= 1.3"],
        measurements=["x", "v", "d"],
        dynamics={"x": "(u + d - x)*((d - 1.3)^2 - 0.001)"},
    )
    with pytest.warns(UserWarning, match="not stable at every border"):
        run = simulate(model, [{"d": 0.8}])
    assert run.stages[0].settled and run["u"][-1] == pytest.approx(1.2, abs=1e-3)
