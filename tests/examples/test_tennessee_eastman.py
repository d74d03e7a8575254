"""Against the tables of Ye and others (2017). What needs the simulator skips without it."""

import sys
from functools import cache

import numpy as np
import pytest

import structured_h as sh
from structured_h.examples.tennessee_eastman import simulator
from structured_h.examples.tennessee_eastman.in_time import run_in_time
from structured_h.examples.tennessee_eastman.study import (
    SCHEME_1,
    SETPOINT_LIMITS,
    Study,
    total_loss,
)

PUBLISHED = {  # Table I: the optimal cost, and the losses of Ricker's and Skogestad's structures
    "Normal": (114.01, 0, 0),
    "IDV 1": (111.26, 0.06, 0.02),
    "IDV 2": (168.99, 2.52, 1.77),
    "Rate +15%": (140.50, 6.74, 1.49),
    "Rate -15%": (90.98, 2.45, 0.56),
    "40G/60H": (129.08, 0.83, 0.25),
    "2645 kPa": (134.93, 0.41, 5.29),
}
H1 = [
    [0.88, 0.33, 0.02, 0.15, 0.11, 0.79],
    [0.82, 0.38, 0.07, -0.26, -0.12, -0.36],
    [0.48, 0.26, 0.0014, 0.02, 0.50, -0.34],
]


@cache
def study():
    pytest.importorskip("tep_studio", reason="the tep extra, which needs a C compiler, is missing")
    return Study()


def test_the_shipped_problem_gives_the_papers_first_scheme():
    problem = sh.example("tennessee-eastman")
    result = sh.solve(problem.replace(select={"n": 6, "require": SCHEME_1}))
    ours = result.H[:, [problem.measurements.index(name) for name in SCHEME_1]]
    mixed = H1 @ np.linalg.pinv(ours) @ ours  # H matters only up to a mixture of its rows
    np.testing.assert_allclose(mixed, H1, atol=0.05)


def test_without_the_simulator_the_error_says_how_to_install_it(monkeypatch):
    from structured_h.examples.tennessee_eastman import steady_state

    steady_state._load_plant.cache_clear()
    monkeypatch.setitem(sys.modules, "tep_studio.simulation.native", None)
    with pytest.raises(sh.InputError, match=r"^this needs tep_studio.*structured-h\[tep\]"):
        simulator()


def test_the_optima_and_the_existing_losses_are_the_published_ones():
    found = study().existing
    assert found.warnings == ()
    for scenario, trial in zip(found.scenarios, found.trials, strict=True):
        cost, *losses = PUBLISHED[scenario.name]
        assert trial.optimal_cost == pytest.approx(cost, rel=1e-3)
        assert [o.loss for o in trial.outcomes.values()] == pytest.approx(
            losses, rel=0.08, abs=0.21
        )


def test_the_shipped_problem_is_that_of_the_simulator():
    built, shipped = study().problem, sh.example("tennessee-eastman")
    assert (built.measurements, built.groups) == (shipped.measurements, shipped.groups)
    for part in (lambda p: p.Gy, lambda p: p.Juu, lambda p: p.F @ p.F.T, lambda p: p.Wn):
        np.testing.assert_allclose(part(built), part(shipped), rtol=1e-3, atol=1e-6)


def test_the_retrofit_keeps_its_limits_at_steady_state_and_in_time():
    free, limited = (
        study().retrofit_design("scheme 1", limits) for limits in (None, SETPOINT_LIMITS)
    )
    assert (
        total_loss(free.validation, "retrofit")
        < 0.16
        < total_loss(limited.validation, "retrofit")
        < 2
    )
    assert free.setpoint_ranges[0, 0] < 122
    assert limited.setpoint_ranges[0, 0] == pytest.approx(123)
    start = study().plant.optimum.z
    steady = run_in_time(start, hours=1)
    assert steady.total == pytest.approx(114.07, rel=0.01)
    high = run_in_time(start + np.array([1, 0, 0]), limited.decoupled, SETPOINT_LIMITS, hours=1)
    assert 0.03 < high.setpoints[0, 0] - high.setpoints[-1, 0] < 0.2  # back toward the optimum
    low = run_in_time(
        start, limited.decoupled, SETPOINT_LIMITS + np.array([[0.1], [0], [0]]), hours=0.5
    )
    assert low.setpoints[1:, 0] == pytest.approx(123.1, abs=0.005)
