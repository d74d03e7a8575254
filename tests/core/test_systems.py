"""Systems from python-control and scipy.signal, as the key `dynamics`."""

import numpy as np
import pytest
from scipy import signal

import structured_h as sh

control = pytest.importorskip("control", reason="python-control is the extra `control`")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GAIN = np.array([[1.0, 2, 3], [5, 4, 7], [9, 6, 8]])
NAMES = {"inputs": ["L", "V"], "disturbances": ["F"], "measurements": ["T1", "T2", "T3"]}
WEIGHTS = {"Juu": np.eye(2), "Jud": [1, 1], "Wd": 1, "Wn": 1}
SECONDS_BY_UNIT = {"microsecond": 1e-6, "second": 1, "hour": 3600, "day": 86400}


def lags(inputs="L V F", outputs="T1 T2 T3", columns=(0, 1, 2), rows=(0, 1, 2)):
    """These rows and columns of GAIN / (s + 1), with these labels."""
    gain = GAIN[np.ix_(rows, columns)]
    identity = np.eye(len(rows))
    return control.ss(-identity, gain, identity, 0, inputs=inputs.split(), outputs=outputs.split())


def read_gain(dynamics, **keys):
    problem = sh.Problem.from_dynamics(dynamics, **NAMES | WEIGHTS | keys)
    return np.hstack([problem.Gy, problem.Gyd])


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize(
    ("system", "keys"),
    [
        (lags("V L", columns=[1, 0]), {"Gyd": GAIN[:, 2]}),
        (lags("f v l", "t2 t1 T3", [2, 1, 0], [1, 0, 2]), {}),
        (lags("F L V", columns=[2, 0, 1]), {"disturbances": None}),
        (lags("F a b", columns=[2, 0, 1]), {"inputs": None}),
        (lags("L V feed"), {}),
        (lags("u[0] u[1] u[2]", "y[0] y[1] y[2]"), {}),
        (
            lags("u[0] u[1] u[2]", columns=[1, 0, 2]),
            {"inputs": ["u[1]", "u[0]"], "disturbances": None},
        ),
        (lags(outputs="y2 y1 y3", rows=[1, 0, 2]), {"measurements": None}),
        (lags("a b c", "d e f"), dict.fromkeys(NAMES)),
    ],
)
def test_signals_are_matched_by_name(system, keys, form):
    converted = form(system, inputs=system.input_labels, outputs=system.output_labels)
    assert read_gain(converted, **keys) == pytest.approx(GAIN)


def test_a_system_with_a_separate_disturbance_is_matched_by_name():
    system = lags("V L", "T3 T1 T2", [1, 0], [2, 0, 1])
    assert read_gain({"system": system, "Bd": GAIN[[2, 0, 1], 2]}) == pytest.approx(GAIN)


def test_the_inputs_and_outputs_of_held_constraints_are_matched_by_name():
    held = [{"constraint": "T3 <= 1", "variable": "T3", "limit": 1, "multiplier": 1, "takes": "V"}]
    keys = {"inputs": ["L"], "measurements": ["T1", "T2"], "held": held, "Juu": 1, "Jud": 1}
    expected = GAIN[:2, [0, 2]] - np.outer(GAIN[:2, 1], GAIN[2, [0, 2]]) / GAIN[2, 1]
    assert read_gain(lags("V F L", "T3 T2 T1", [1, 2, 0], [2, 1, 0]), **keys) == pytest.approx(
        expected
    )


def test_an_operating_point_is_matched_by_name():
    points = [{"dynamics": lags("F V L", "T2 T1 T3", [2, 1, 0], [1, 0, 2])}]
    problem = sh.Problem.from_dynamics(lags(), **NAMES, **WEIGHTS, operating_points=points)
    assert problem.operating_points[0]["Gy"] == pytest.approx(GAIN[:, :2])


def test_what_is_left_to_position_is_pointed_out():
    with pytest.warns(UserWarning, match="taken in their order: reflux as L, boilup as V"):
        assert read_gain(lags("reflux boilup F")) == pytest.approx(GAIN)
    with pytest.warns(UserWarning, match="input_delays has no names .* order L, V, F"):
        read_gain({"system": lags("V L F"), "input_delays": [1, 2, 3]})


def test_labelled_matrices_are_not_read_against_their_names():
    pandas = pytest.importorskip("pandas")
    matrices = {"A": -np.eye(3), "C": np.eye(3)}
    table = pandas.DataFrame(GAIN, columns=["L", "V", "F"])
    assert read_gain(matrices | {"B": table[["L", "V"]], "Bd": table[["F"]]}) == pytest.approx(GAIN)
    with pytest.raises(sh.InputError, match="B is read by position, but has V out of place"):
        read_gain(matrices | {"B": table[["V", "L", "F"]]})


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (lags("V reflux F"), "has V in another place, and also has reflux, and lacks L"),
        (lags("L F", columns=[0, 2]), "has F in another place, and lacks V"),
        (lags(outputs="T2 T3 T4"), "has T2, T3 in another place"),
        (lags("L V F W", columns=[0, 1, 2, 2]), "also has W"),
        (lags("L l F"), "the label L more than once"),
        (lags("L L F"), "3 inputs, but only the labels L, F"),
        (lags().sample(0.5), r"discrete in time \(dt = 0.5\)"),
        (control.tf(1, [1, 0.5], True), "discrete in time"),
        (signal.dlti([1], [1, 0.5]), "discrete in time"),
        (signal.dlti([], [0.5], 1, dt=2), "discrete in time"),
        (control.frd(control.tf(1, [1, 1]), [1, 2]), "FrequencyResponseData .* fit transfer"),
        (control.nlsys(lambda t, x, u, p: u - x, states=1, inputs=1), "control.linearize"),
        (control.tf([1, 1, 1], [1, 1]), "input 1 to output 1 has more zeros than poles"),
        (signal.lti([], [-1 + 1j], 1), "input 1 to output 1 .*complex"),
        (control.tf(2, 1), "no states"),
        (control.ss([], [], [], GAIN), "no states"),
        (([1], [1, 1]), "a tuple cannot be read"),
        ({"system": lags(), "C": np.eye(3)}, "C cannot stand beside"),
        ({"system": control.tf(1, [1, 1]), "Bd": [1]}, "Bd cannot stand beside"),
    ],
)
def test_what_is_not_understood_is_refused(dynamics, message):
    with pytest.raises(sh.InputError, match=message):
        read_gain(dynamics)


def make_companion_form(numerator, denominator):
    order = len(denominator) - 1
    A = np.eye(order, k=-1)
    A[0] = -denominator[1:]
    return A, np.eye(order, 1), np.pad(numerator, (order - len(numerator), 0))[None], [[0]]


FORMS = {
    "tf": lambda z, p, k: control.tf(k * np.poly(z), np.poly(p)),
    "unspecified": lambda z, p, k: control.tf(k * np.poly(z), np.poly(p), None),
    "zpk": lambda z, p, k: signal.ZerosPolesGain(z, p, k),
    "ss": lambda z, p, k: control.ss(*make_companion_form(k * np.poly(z), np.poly(p))),
    "scipy ss": lambda z, p, k: signal.lti(*make_companion_form(k * np.poly(z), np.poly(p))),
}


def analyze(form, unit):
    """A plant with the gain 0.001, seven lags and a zero at 1/600 per second, in a unit of time."""
    poles = -unit / np.array([3600, 7200, 1800, 2500, 900, 400, 150])
    zero = unit / 600
    system = FORMS[form]([zero], poles, -1e-3 * np.prod(-poles) / zero)
    problem = sh.Problem.from_dynamics(system, Gyd=[1], Juu=2, Jud=1, Wd=1, Wn=1e-4)
    return problem, sh.controllability(sh.evaluate(problem, [[1]])).loops[0]


@pytest.mark.parametrize("unit", SECONDS_BY_UNIT.values(), ids=SECONDS_BY_UNIT)
@pytest.mark.parametrize("form", FORMS)
def test_the_unit_of_time_changes_nothing(form, unit):
    problem, loop = analyze(form, unit)
    _, in_hours = analyze("tf", 3600)
    assert problem.Gy.item() == pytest.approx(1e-3, rel=1e-10)
    assert np.abs(problem.dynamics.poles).max() / unit == pytest.approx(1 / 150, rel=1e-8)
    assert np.array(loop.zeros) / unit == pytest.approx([1 / 600], rel=1e-8)
    assert loop.effective_delay * unit == pytest.approx(in_hours.effective_delay * 3600, rel=1e-3)
    assert loop.undershoot == pytest.approx(in_hours.undershoot, rel=1e-6)


def test_transfer_functions_keep_their_frequency_response():
    s = control.tf("s")
    elements = [(2 * s + 3) / (s + 4), s / (s * (5 * s**2 + s + 1)), 0 * s, 7 + 0 * s]
    systems = [
        (control.combine_tf([[element] for element in elements]), [g(0.7j) for g in elements]),
        (signal.lti([[1, 2], [3, 1]], [2, 1]), np.array([2 + 0.7j, 1 + 2.1j]) / (1 + 1.4j)),
        (signal.lti([], [-1 + 1j, -1 - 1j], 3), [3 / ((1 + 0.7j) ** 2 + 1)]),
    ]
    for system, expected in systems:
        plant = sh.Problem.from_dynamics(system, F=np.ones(len(expected)), Wd=1, Wn=1).dynamics
        states = np.linalg.solve(0.7j * np.eye(len(plant.A)) - plant.A, plant.B)
        assert (plant.C @ states + plant.D).ravel() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_the_states_move_no_zero(seed):
    """The determinant of [[1, 2], [3/(2s + 1), 1]] / (s + 1) is 0 where 2s + 1 = 6."""
    s = control.tf("s")
    lag = 1 / (s + 1)
    system = control.combine_tf([[lag, 2 * lag], [3 * lag / (2 * s + 1), lag]])
    keys = WEIGHTS | {"Gyd": [1, 1]}
    plant = sh.Problem.from_dynamics(system, **keys).dynamics
    units = 10 ** np.random.default_rng(seed).uniform(-9, 9, (len(plant.A), 1))
    scaled = control.ss(units * plant.A / units.T, units * plant.B, plant.C / units.T, 0)
    result = sh.evaluate(sh.Problem.from_dynamics(scaled, **keys), np.eye(2))
    assert sh.controllability(result).zeros == pytest.approx([2.5])
