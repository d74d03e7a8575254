"""Zeros, delays and relative gains, against plants whose answers are known in closed form."""

import json
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import savemat
from scipy.optimize import brentq
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application

control = pytest.importorskip("control", reason="python-control is the extra `control`")
s = control.tf("s")


def plant(rows, delays=None, **keys):
    """A problem from a transfer matrix, whose last column is a disturbance's."""
    nu = len(rows[0]) - 1
    usual = {"Juu": np.eye(nu), "Jud": np.ones((nu, 1)), "Wd": 1, "Wn": 0.1}
    dynamics = {"system": control.combine_tf(rows), **(delays or {})}
    return sh.Problem.from_dynamics(dynamics, **usual | keys)


def analysed(problem, H=None):
    return sh.controllability(sh.evaluate(problem, np.eye(problem.plant.nu) if H is None else H))


def wood_and_berry():
    rows = [
        [12.8 / (16.7 * s + 1), -18.9 / (21 * s + 1), 3.8 / (14.9 * s + 1)],
        [6.6 / (10.9 * s + 1), -19.4 / (14.4 * s + 1), 4.9 / (13.2 * s + 1)],
    ]
    return plant(rows, {"delays": [[1, 3, 8], [7, 3, 3]]})


def test_the_gains_follow_from_a_system_matched_by_name():
    A, B, C, D = np.random.default_rng(0).normal(size=(4, 3, 3))
    system = control.ss(A - 5 * np.eye(3), B, C, D, inputs=list("duv"), outputs=list("cab"))
    names = {"inputs": ["u", "v"], "disturbances": ["d"], "measurements": ["a", "b", "c"]}
    problem = sh.Problem.from_dynamics(system, Juu=np.eye(2), Jud=[1, 1], Wd=1, Wn=1, **names)
    expected = control.dcgain(system)[[1, 2, 0]][:, [1, 2, 0]]
    assert np.hstack([problem.Gy, problem.Gyd]) == pytest.approx(expected)
    assert sh.Problem(**problem.to_dict()).to_dict() == problem.to_dict()


def test_lags_with_delays_are_recovered_with_their_relative_gains():
    found = analysed(wood_and_berry())
    figures = [(loop.gain, loop.time_constant, loop.effective_delay) for loop in found.loops]
    assert np.array(figures) == pytest.approx(np.array([(12.8, 16.7, 1), (-19.4, 14.4, 3)]))
    w = 1j * found.frequencies
    ratio = 18.9 * 6.6 / (12.8 * 19.4) * np.exp(-6 * w) * (16.7 * w + 1) * (14.4 * w + 1)
    expected = np.abs(1 / (1 - ratio / (21 * w + 1) / (10.9 * w + 1)))
    assert found.relative_gains == pytest.approx(np.array([expected, expected]))
    assert expected[0] == pytest.approx(2.01, abs=0.005)
    assert found.zeros == () and not found.warnings and len(found.plot(Figure()).axes) == 2


@pytest.mark.parametrize("unit", [1e-4, 1, 3600])
def test_two_good_sensors_combine_into_an_inverse_response(unit):
    """2/(10s + 1) − 1/(s + 1) has its zero at 1/8, in any unit of time."""
    slow, fast = 1 / (10 * unit * s + 1), 1 / (unit * s + 1)
    problem = plant([[slow, slow], [fast, slow]])
    (loop,) = (found := analysed(problem, [[2, -1]])).loops
    t = np.linspace(0, 10, 10_001)
    assert loop.zeros == pytest.approx([1 / 8 / unit]) and loop.inverse_response
    assert loop.undershoot == pytest.approx(max(2 * np.exp(-t / 10) - np.exp(-t) - 1), rel=1e-2)
    assert 4 < loop.effective_delay / unit < 12 and "inverse response" in found.warnings[0]
    assert not analysed(problem, [[2, 1]]).warnings


def test_a_zero_that_comes_from_a_sensors_delay():
    lag = 1 / (5 * s + 1)
    problem = plant([[lag, lag], [1 / (s + 1), lag]], {"measurement_delays": {"y1": 2}})
    zero = brentq(lambda z: 8 * np.exp(-2 * z) / (5 * z + 1) - 1 / (z + 1), 0, 5)
    assert analysed(problem, [[8, -1]]).zeros[0] == pytest.approx(zero, rel=1e-8)
    assert analysed(problem, [[1, 0]]).zeros == ()  # Padé's zeros are not the plant's


def test_a_zero_of_the_loops_together_that_no_element_has():
    lag = 1 / (s + 1)
    found = analysed(plant([[lag, lag, lag], [lag, 2 / (3 * s + 1), lag]]))
    assert found.zeros == pytest.approx([1]) and all(loop.zeros == () for loop in found.loops)
    assert "right-half-plane zero at 1" in found.warnings[0]


def test_a_long_chain_of_lags_has_no_zeros_in_any_coordinates():
    A, Q = (
        np.eye(12, k=-1) - np.eye(12),
        np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0],
    )
    dynamics = {"A": Q @ A @ Q.T, "B": Q[:, :2], "C": Q[:, -1]}
    found = analysed(sh.Problem.from_dynamics(dynamics, Juu=1, Jud=1, Wd=1, Wn=1))
    assert found.zeros == () and 7 < found.effective_delay < 11 and not found.warnings


def test_without_python_control_only_the_zeros_are_missing(monkeypatch):
    problem = wood_and_berry()
    monkeypatch.setitem(sys.modules, "control", None)
    found = analysed(problem)
    assert found.zeros is None and found.effective_delay == pytest.approx(3)
    assert "structured-h[control]" in repr(found)


def test_an_unstable_plant_is_told_so():
    found = analysed(problem := plant([[1 / (s - 2), 1 / (s + 1)]]))
    assert sh.check(problem).warnings == found.warnings
    assert found.unstable_poles == (2,) and "unstable" in found.warnings[0] and not found.loops


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        ({"A": [[0, 0], [1, -1]]}, "no steady-state gain: A has an eigenvalue of 0"),
        ({"A": [[0.3, -0.1], [0.9, -0.3]]}, "no steady-state gain"),
        ({"C": [[1, -1]]}, "no steady-state gain from input 1"),
        ({"B": [[1, 0]]}, "B has 1 rows, but it needs 2"),
        ({"A": [[1, "x"], [1, 1]]}, "dynamics: A has 'x' at row 1, column 2"),
        ({"input_delays": {"u1": -1}}, "at least 0"),
        ({"measurement_delays": {"y9": 1}}, "no measurement or group is named 'y9'"),
        ({"delay": 1}, "did you mean 'delays'"),
        ({"C": None}, "C is missing"),
        ({"system": control.tf(1, [1, 0.5], 0.1)}, "discrete"),
    ],
)
def test_bad_dynamics(dynamics, message):
    usual = {"A": [[-1, 0], [1, -1]], "B": [[1, 0], [0, 1]], "C": [[0, 1]]}
    with pytest.raises(sh.InputError, match=message):
        sh.Problem.from_dynamics(usual | dynamics, Juu=1, Jud=1, Wd=1, Wn=1)


def test_a_gain_that_contradicts_the_dynamics_is_pointed_out():
    with pytest.warns(UserWarning, match="Gy is not the steady-state gain"):
        plant([[1 / (s + 1), 1 / (s + 1)]], Gy=[2])


@pytest.mark.parametrize(
    "dynamics", ["lags.mat", "{A: lags.mat#A, B: [0.1 0.1; 1 0], C: lags.mat}"]
)
def test_solve_shows_each_ranked_design_from_a_file(tmp_path, dynamics):
    C = [[1, 0], [0, 1], [2, -1]]
    savemat(tmp_path / "lags.mat", {"A": np.diag([-0.1, -1]), "B": [[0.1, 0.1], [1, 0]], "C": C})
    file = tmp_path / "lags.yaml"
    file.write_text(f"dynamics: {dynamics}\nJuu: 1\nJud: 1\nWd: 1\nWn: 0.1\n")
    words = ["solve", str(file), "--n", "1", "--top", "3"]
    results = json.loads(CliRunner().invoke(application(), [*words, "--json"]).stdout)["results"]
    zeros = {r["measurements"][0]: np.ravel(r["dynamics"]["zeros"]).tolist() for r in results}
    assert zeros == {"y1": [], "y2": [], "y3": pytest.approx([0.125, 0])}
    done = CliRunner().invoke(application(), words)
    assert "0.125" in done.stdout and "inverse response" in done.stderr


def test_the_column_in_time_has_the_shipped_gains_and_the_published_time_constant():
    problem, shipped = sh.example("column-dynamics"), sh.example("column")
    derived = sh.Problem(**problem.to_dict() | {"Gy": None, "Gyd": None})
    assert derived.Gy == pytest.approx(shipped.Gy, rel=1e-7)
    assert derived.Gyd == pytest.approx(shipped.Gyd, rel=1e-7)
    assert -1 / problem.dynamics.poles.real.max() == pytest.approx(194, abs=0.5)
