"""Simulators that round, wobble, clip or fail, against the model files of the same plants."""

import logging
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy import stats

import structured_h as sh
from structured_h.models.black_box import progress
from structured_h.nonlinear import (
    ModelError,
    Simulator,
    corners,
    hold,
    linearize,
    optimize,
    read_scenarios,
    regions,
    sample,
    validate,
)
from tests.nonlinear.plants import (
    black_box,
    evaporator,
    rough_reactor,
    run_evaporator,
    toy,
    williams_otto,
)

ROUGH = [("digits", 6), ("digits in y", 6), ("noise in y", 1e-7), ("noise", 2e-16)]


@cache
def reference():
    """The reactor's problem, a design, scenarios, their validation and the regions' shares."""
    model = williams_otto()
    problem, scenarios = linearize(model).problem, sample(model, 20)
    design = ["xB - 0.1*FA"]
    return problem, design, scenarios, validate(model, design, scenarios), shares(model)


def shares(plant):
    found = regions(plant, {"a": 0.92}, samples=7)
    assert found.warnings == ()
    return {region.critical_region.held: region.critical_region.extent["FA"] for region in found}


@pytest.mark.parametrize(("kind", "size"), ROUGH)
def test_a_rough_simulator_gives_the_optimum_regions_and_violations_of_its_model(kind, size):
    plant, (_, design, scenarios, exact, extents) = rough_reactor(kind, size), reference()
    optimum = optimize(plant, {"FA": 1.7, "a": 0.9})
    assert optimum.active == ("xG <= 0.08", "xA <= 0.12")
    assert (optimum.cost, optimum["xA"]) == pytest.approx((-69.6131, 0.12), rel=1e-5)
    assert len(extents) == 2
    assert shares(plant) == {held: pytest.approx(ends, abs=2e-3) for held, ends in extents.items()}
    assert exact["design"].violations > 0
    for ours, theirs in zip(validate(plant, design, scenarios).trials, exact.trials, strict=True):
        a, b = ours.outcomes["design"], theirs.outcomes["design"]
        assert ours.active == theirs.active
        assert a.violations == pytest.approx(b.violations, abs=1e-5)
        assert a.loss == pytest.approx(b.loss, abs=2e-3)


def test_a_scenario_takes_few_runs():
    _, design, scenarios, _, _ = reference()
    trials = validate(rough_reactor("noise", 0), design, scenarios).trials
    assert np.mean([trial.runs.total for trial in trials]) < 35


def test_heavy_noise_hides_no_violation():
    _, design, scenarios, exact, _ = reference()
    found = validate(rough_reactor("noise in y", 1e-3), design, scenarios)
    for ours, theirs in zip(found.trials, exact.trials, strict=True):
        assert (
            ours.outcomes["design"].violations.keys() >= theirs.outcomes["design"].violations.keys()
        )
    assert found["design"].violations < len(scenarios) / 2


@pytest.mark.filterwarnings("ignore:The loss of the best design")
@pytest.mark.parametrize(("size", "most"), [(1e-7, 0.01), (1e-5, 0.5), (1e-3, np.inf)])
def test_the_error_of_the_loss_covers_the_true_one(size, most):
    local = linearize(rough_reactor("noise in y", size))
    result = sh.solve(local.problem)
    true = sh.evaluate(reference()[0], result.H).loss
    assert abs(true / result.loss - 1) < local.loss_error(result) <= most
    assert bool(local.warnings) == (most > 0.01)


def bowl(function, **keys):
    usual = {"inputs": {"u": 1}, "disturbances": {"d": 0}, "Wd": 1, "Wn": 1}
    return Simulator(function, **(usual | keys))


def valley(u, d):
    return np.cosh(u[0] - np.expm1(d[0])), [u[0] + np.sin(2 * d[0]), u[0]]


def assert_valley(problem):
    assert [problem.Gyd[0, 0], problem.Jud[0, 0]] == pytest.approx([2, -1], rel=1e-6)


@pytest.mark.parametrize(("ends", "side"), [((0, 1), "above"), ((-1, 0), "below")])
def test_a_clipped_disturbance_is_differentiated_on_the_side_that_moves(ends, side):
    with pytest.warns(UserWarning, match=f"kink at d = 0.*those {side}"):
        assert_valley(linearize(bowl(lambda u, d: valley(u, np.clip(d, *ends)))).problem)


@pytest.mark.filterwarnings("error")
def test_no_run_leaves_the_bounds():
    seen = []

    def run(u, d):
        seen.append([*u, *d])
        cost, y = valley(u, d)
        return cost + (u[1] - 2) ** 2 + (u[1] - 1) * u[0] / 10, y

    bounds = {"u": [-1, 1.5], "v": [None, 1], "d": [0, None]}
    plant = bowl(run, inputs={"u": 1, "v": 0}, bounds=bounds, starts=3)
    local = linearize(plant)
    assert local.optimum.active == ("v <= 1",)
    assert_valley(local.problem)
    found = validate(plant, ["y2"], sample(plant, 15, noise=False))
    assert {trial.active for trial in found.trials} == {("v <= 1",), ("u <= 1.5", "v <= 1")}
    assert len(regions(plant, samples=5)) == 2
    assert np.min(seen, axis=0)[[0, 2]].tolist() >= [-1, 0] and np.min(seen, axis=0)[2] == 0
    assert np.max(seen, axis=0)[:2].tolist() == [1.5, 1]
    with pytest.raises(sh.InputError, match="d = -1 is outside its bounds"):
        optimize(plant, {"d": -1})
    with pytest.raises(sh.InputError, match="d = -1 is outside its bounds"):
        read_scenarios(plant, {"d": [0, -1]})


@pytest.mark.parametrize(
    ("keys", "distribution", "law"),
    [
        ({"bounds": {"d": [-0.25, None]}}, "uniform", stats.uniform(-0.25, 1.25)),
        ({"bounds": {"d": [0, None]}}, "normal", stats.halfnorm()),
        ({"ranges": {"d": [None, 3]}, "Wd": None}, "uniform", stats.uniform(0, 3)),
        ({"ranges": {"d": [-1, 4]}, "bounds": {"d": [-9, 2]}}, "normal", stats.truncnorm(-1, 2)),
    ],
)
def test_samples_keep_their_distribution_within_bounds_and_ranges(keys, distribution, law):
    model = toy(**keys)
    d = [scenario.d[0] for scenario in sample(model, 2000, distribution=distribution)]
    assert stats.kstest(d, law.cdf).pvalue > 0.01
    assert corners(model)[0].d[0] == law.support()[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": {"u": [2, 3]}}, "u = 1 is outside its bounds, 2 to 3"),
        ({"bounds": {"u": [3, -3]}}, "its least and then its most"),
        ({"bounds": {"u": 3}}, r"must be \[least, most\]"),
        ({"ranges": {"u": [0, 1]}}, "no disturbance is named 'u'"),
        ({"starts": [{"U": 2}]}, "did you mean 'u'"),
        ({"starts": 0}, "starts must be at least 1"),
    ],
)
def test_bad_bounds_and_starts_are_explained(keys, message):
    with pytest.raises(sh.InputError, match=message):
        toy(**keys)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_an_input_that_only_rounding_feels_is_named(seed, noise):
    rng = np.random.default_rng(seed)

    def run(u, d):
        cost = (100 + valley(u, d)[0]) * u[1] / u[1] * (1 + noise * rng.normal())
        return cost, u

    with pytest.raises(ModelError, match="flat along agitator:"):
        linearize(bowl(run, inputs={"u": 1, "agitator": 70.3 + seed}))


def test_a_flat_mixture_of_inputs_is_named():
    with pytest.raises(ModelError, match=r"along (u, v|v, u)"):
        linearize(bowl(lambda u, d: (np.cosh(u.sum() - d[0]), u), inputs={"u": 1, "v": 0.3}))


@pytest.mark.filterwarnings("ignore:overflow", "ignore:.*runs of the simulator failed")
def test_an_offset_in_an_input_changes_nothing():
    def run(u, d):
        x = (u[0] - 1e5) / 10
        return np.cosh(x - d[0]), [np.tanh(x)], [np.exp(x) - np.e]

    plant = bowl(run, inputs={"p": 1e5 + 3})
    assert linearize(plant).problem.Juu.item() == pytest.approx(0.01, rel=1e-5)
    assert optimize(plant, {"d": 1.001})["p"] == pytest.approx(1e5 + 10, abs=1e-5)


@pytest.mark.parametrize("starts", [6, [{"u": -2}]])
@pytest.mark.parametrize("build", ["model", "simulator"])
def test_several_starts_find_the_better_optimum_and_say_so(starts, build):
    plant = toy(cost="(u^2 - 1)^2 + (0.4 + d)*u", starts=starts)
    if build == "simulator":
        plant = bowl(lambda u, d: ((u[0] ** 2 - 1) ** 2 + (0.4 + d[0]) * u[0], u), starts=starts)
    with pytest.warns(UserWarning, match="2 different optima") as caught:
        local = linearize(plant)
    least, _, other = np.sort(np.roots([4, 0, -4, 0.4]))
    assert [optimum["u"] for optimum in plant.optima] == pytest.approx([least, other])
    assert optimize(plant, {"d": 0.01})["u"] < 0
    assert local.warnings == tuple(str(warning.message) for warning in caught)
    assert plant.replace(starts=1).optimum["u"] == pytest.approx(other)


@pytest.mark.parametrize("threads", [0, 3])
def test_the_runs_are_as_expected_and_no_point_is_run_twice(threads):
    points = Counter()

    def run(u, d):
        points[(*u, *d)] += 1
        return run_evaporator(u, d)

    plant, scenarios = black_box(run), sample(evaporator(), 6)
    design = sh.solve(linearize(plant).problem, 3)
    before = len(points)
    with ThreadPoolExecutor(threads or 1) as pool:
        validate(plant, design, scenarios * 2, executor=pool if threads else None)
    linearize(plant.replace(Wn=1))
    assert max(points.values()) == 1
    assert 0.5 < (len(points) - before) / plant.expected_runs(6) < 1.6


def test_a_worker_gets_the_nominal_runs_with_the_plant():
    plant = bowl(valley)
    design, scenarios = hold(plant, ["y2"]), sample(plant, 3)
    sent = pickle.loads(pickle.dumps(design))
    here, there = (validate(d.optimum.model, d, scenarios) for d in (design, sent))
    assert here.trials == there.trials and here.runs.total == there.runs.total < 60


def test_a_long_job_says_what_it_will_take_and_how_far_it_is(capsys, caplog, monkeypatch):
    plant = bowl(valley)
    validate(plant, ["y2"], sample(plant, 3))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "MIN_RUNS_TO_SHOW", 60)
    monkeypatch.setattr(progress, "MIN_SECONDS_TO_SHOW", np.inf)
    monkeypatch.setattr(progress, "MIN_PAUSE_SHARE", 0)
    monkeypatch.setattr("structured_h.running.progress.SECONDS_BETWEEN_LINES", 0)
    found = validate(plant, ["y2"], sample(plant, 5, seed=1))
    first, *lines, last = capsys.readouterr().err.splitlines()
    assert first.startswith(f"Scenarios: expect about {plant.expected_runs(5)} runs")
    assert any("3 of 5 done" in line and "left" in line for line in lines)
    assert last.startswith(f"Scenarios: {found.runs.total} runs in")
    with caplog.at_level(logging.INFO, "structured_h"):
        validate(plant, ["y2"], sample(plant, 5, seed=2))
    assert "expect about" in caplog.text and capsys.readouterr().err == ""
