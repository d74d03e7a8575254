"""Steady periods in simulated logs, whose true levels and noise are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import structured_h as sh
from structured_h import data
from structured_h.nonlinear import linearize, optimize, sample, validate
from tests.nonlinear.plants import evaporator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def logged(levels, noise, length=120, colour=0.0, seed=0):
    """Each level for `length` rows, through a lag of each tag's own, with noise."""
    rng, steps = np.random.default_rng(seed), np.repeat(levels - levels[0], length, axis=0)
    poles = np.exp(-1 / rng.uniform(2, 14, levels.shape[1]))
    y = np.column_stack([lfilter([1 - p], [1, -p], x) for p, x in zip(poles, steps.T, strict=True)])
    errors = lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=y.shape), axis=0)
    return levels[0] + y + noise * errors


@pytest.mark.parametrize(
    ("size", "colour", "digits"), [(1, 0, 9), (1, 0.6, 9), (1, 0, 1), (0, 0, 12)]
)
def test_the_periods_have_the_true_levels_and_noise(size, colour, digits):
    levels = 50 + np.random.default_rng(1).normal(size=(20, 3)) * [5, 3, 8]
    noise = size * np.array([0.1, 0.05, 0.2])
    found = data.screen(data.Log(logged(levels, noise, colour=colour).round(digits), steady=True))
    which = [(period.last_line - 1 - 10) // 120 for period in found.account.periods]
    assert set(which) == set(range(20)) and len(which) < 32
    assert (np.abs(found.values - levels[which]) < 1.5 * noise + 0.03).all()
    assert list(found.noise.values()) == pytest.approx(noise, rel=0.25, abs=0.01)


def test_the_window_may_be_a_time_and_the_log_may_run_backwards():
    levels = np.array([[1.0, 5], [3, 2], [2, 9]])
    log = pd.DataFrame(
        logged(levels, 0.01, 200), pd.date_range("2024-01-01", periods=600, freq="2min"), ["a", "b"]
    )
    found = data.screen(data.Log(log[::-1], window="1h"))
    assert found.account.window == 30
    np.testing.assert_allclose(found.values, levels, atol=0.01)
    assert "--steady" in repr(data.screen(log))


def test_the_noise_that_is_found_fills_in_for_what_is_not_given():
    levels = np.random.default_rng(0).normal(size=(6, 3))
    screening = data.screen(data.Log(logged(levels, 0.02), steady=True))
    problem = data.optimal(screening, Gy=[1, 2, 3], Wn={"y1..y2": 0.5}).problem(Juu=1)
    noise = problem.Wn if problem.Wn.ndim == 1 else np.diag(problem.Wn)
    assert noise == pytest.approx([0.5, 0.5, 0.02], rel=0.15)


def test_a_log_that_never_settles_is_refused():
    t = np.arange(400.0)
    log = {"a": np.sin(t / 9), "b": np.cos(t / 9)}
    with pytest.raises(sh.InputError, match="never all steady"):
        data.screen(data.Log(log, steady=True))


def test_a_dirty_log_of_the_evaporator_gives_the_design_of_its_steady_states(tmp_path):
    model = evaporator()
    local, names = linearize(model).problem, list(model.measurement_names)
    cases = sample(model, 40, seed=3, scale=0.5)
    levels = np.array([optimize(model, case.d, model.optimum).y for case in cases])
    Wn = 0.1 * local.Wn
    log = pd.DataFrame(logged(levels, Wn), columns=names).round(4).assign(Spare=4.0, Quality="Good")
    log.insert(0, "Time", pd.date_range("2024-01-01", periods=len(log), freq="min"))
    bad = np.random.default_rng(4).permutation(len(log))[:120].reshape(4, -1)
    log.loc[bad[0], "T2"], log.loc[bad[1], "F3"] = -9999, np.nan
    log.loc[bad[2], ["F2", "Quality"]] = 1.0, "Bad"
    log.loc[bad[3], "P2"] += 25
    log.to_csv(tmp_path / "log.csv", index=False)
    gains = {"Gy": local.Gy, "Juu": local.Juu}
    found = data.optimal(data.Log(tmp_path / "log.csv", steady=True), **gains)
    clean = data.optimal(dict(zip(names, levels.T, strict=True)), Wn=Wn, **gains)
    assert list(found.screening.noise.values()) == pytest.approx(Wn, rel=0.1)
    scenarios = [
        type(s)(s.name, s.d, 0.2 * s.noise, s.probability) for s in sample(model, 30, scale=0.5)
    ]
    losses = validate(model, {"log": found, "clean": clean}, scenarios)
    assert not losses["log"].failures
    assert losses["log"].common_mean_loss == pytest.approx(
        losses["clean"].common_mean_loss, rel=0.1
    )
