"""Every format gives the same plant, or the same refusal, by every route."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal

import structured_h as sh
from structured_h.files.document import dump_yaml
from structured_h.files.problems import list_files_read
from tests.files import savers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FAULTS = Path(__file__).parent / "faults"
REST = {"Juu": [[2.0]], "Jud": [[1.0]], "Wd": [[1.0]], "Wn": [[0.1, 0.0], [0.0, 0.2]]}
# Each state is one lag, so the gains are b / -a in continuous time and b / (1 - a) in discrete.
GAINS = {"Gy": [[2.0], [10.0]], "Gyd": [[6.0], [-10.0]]}
PORTS = {"B": [[1.0], [1.0]], "Bd": [[3.0], [-1.0]], "C": [[1.0, 0.0], [0.0, 1.0]]}
CONTINUOUS = {"A": [[-0.5, 0.0], [0.0, -0.1]], **PORTS, "Ts": [[0.0]]}
DISCRETE = {"A": [[0.5, 0.0], [0.0, 0.9]], **PORTS, "Ts": [[1.0]]}
INTEGRATING = CONTINUOUS | {"A": [[-0.5, 0.0], [0.0, 0.0]]}
OTHER_PLANT = {"Gy": [1, 1], "Gyd": [0, 1], "Juu": 5, "Jud": 5, "Wd": 5, "Wn": 5}


def write_script(path, variables, last_line=""):
    lines = []
    for name, rows in variables.items():
        matrix = "; ".join(" ".join(map(str, row)) for row in rows)
        lines.append(f"{name} = [{matrix}];")
    path.write_text("\n".join([*lines, last_line]))
    return path


def write_script_with_ss(path, model, rest):
    """The sample time is only in the call."""
    variables = {name: value for name, value in model.items() if name != "Ts"}
    call = f"sys = ss(A, B, C, 0, {model['Ts'][0][0]});" if model else ""
    return write_script(path, variables | rest, call)


def write_script_with_struct(path, model, rest):
    return write_script(path, {f"sys.{name}": value for name, value in model.items()} | rest)


def in_struct(save):
    return lambda path, model, rest: save(path, ({"sys": model} if model else {}) | rest)


def side_by_side(save):
    return lambda path, model, rest: save(path, model | rest)


def write_document(write):
    def save(path, model, rest):
        path.write_text(write(({"dynamics": model} if model else {}) | rest))
        return path

    return save


MATRIX_FILES = {
    "variables.mat": side_by_side(savers.mat),
    "struct.mat": in_struct(savers.mat),
    "variables73.mat": side_by_side(savers.mat73),
    "struct73.mat": in_struct(savers.mat73),
    "arrays.npz": side_by_side(savers.npz),
    "sheets.xlsx": side_by_side(savers.workbook),
    "variables.m": side_by_side(write_script),
    "struct.m": write_script_with_struct,
    "call.m": write_script_with_ss,
}
FILES = MATRIX_FILES | {
    "keys.yaml": write_document(dump_yaml),
    "keys.json": write_document(json.dumps),
}


def load_keys(folder, **keys):
    path = folder / "problem.yaml"
    path.write_text(dump_yaml(keys))
    return sh.load(path)


def load_point(folder, point):
    problem = load_keys(folder, **OTHER_PLANT, operating_points=[point])
    return sh.Problem(**problem.operating_points[0])


def as_problem(file):
    return sh.load(file)


def as_point(file):
    return load_point(file.parent, file.name)


def as_dynamics(file):
    return load_keys(file.parent, dynamics=file.name, **REST)


def as_dynamics_of_point(file):
    return load_point(file.parent, {"dynamics": file.name, **REST})


def as_matrices_of_dynamics(file):
    return load_keys(file.parent, dynamics=dict.fromkeys(["A", *PORTS], file.name), **REST)


def as_matrices(file):
    return load_keys(file.parent, **dict.fromkeys([*GAINS, *REST], file.name))


def as_matrices_of_point(file):
    return load_point(file.parent, dict.fromkeys([*GAINS, *REST], file.name))


def combine(whole_routes, matrix_routes):
    """Each route with each file that it takes. One matrix cannot be taken from a problem file."""
    cases = [(route, name) for route in whole_routes for name in FILES]
    cases += [(route, name) for route in matrix_routes for name in MATRIX_FILES]
    return pytest.mark.parametrize(("route", "name"), cases)


MODEL_ROUTES = [as_problem, as_point, as_dynamics, as_dynamics_of_point]
GAIN_ROUTES = [as_matrices, as_matrices_of_point]


def assert_is_the_plant(problem):
    expected = sh.Problem(**GAINS, **REST)
    for key in (*GAINS, *REST):
        np.testing.assert_allclose(getattr(problem, key), getattr(expected, key), err_msg=key)


def save(folder, name, model, rest=REST):
    return FILES[name](folder / name, model, rest)


@combine([as_problem, as_point], GAIN_ROUTES)
def test_gains(tmp_path, route, name):
    assert_is_the_plant(route(save(tmp_path, name, {}, GAINS | REST)))


@combine(MODEL_ROUTES, [as_matrices_of_dynamics, *GAIN_ROUTES])
def test_a_continuous_model(tmp_path, route, name):
    assert_is_the_plant(route(save(tmp_path, name, CONTINUOUS)))


@combine(MODEL_ROUTES, [as_matrices_of_dynamics])
def test_a_discrete_model_is_refused_as_dynamics(tmp_path, route, name):
    with pytest.raises(sh.InputError, match=r"the model is discrete in time.*`Gy: FILE`"):
        route(save(tmp_path, name, DISCRETE))


@combine([], GAIN_ROUTES)
def test_a_discrete_model_gives_its_own_gain(tmp_path, route, name):
    assert_is_the_plant(route(save(tmp_path, name, DISCRETE)))


@combine(MODEL_ROUTES, [as_matrices_of_dynamics, *GAIN_ROUTES])
def test_an_integrator_is_refused(tmp_path, route, name):
    with pytest.raises(sh.InputError, match="no steady-state gain: A has an eigenvalue of 0"):
        route(save(tmp_path, name, INTEGRATING))


@pytest.mark.parametrize("route", [as_problem, as_point])
@pytest.mark.parametrize("name", MATRIX_FILES)
@pytest.mark.parametrize(("dropped", "F"), [("Jud", [7, 8]), ("Gyd", [7, 8]), (None, [5, -15])])
def test_F_gives_way_only_to_both_Gyd_and_Jud(tmp_path, route, name, dropped, F):
    variables = GAINS | REST | {"F": [[7.0], [8.0]]}
    variables.pop(dropped, None)
    assert route(save(tmp_path, name, {}, variables)).plant.F.ravel() == pytest.approx(F)


@pytest.mark.parametrize("route", [as_problem, as_point])
def test_the_same_warnings(tmp_path, route):
    file = savers.npz(tmp_path / "p.npz", GAINS | REST | {"G": [1, 1], "inputs": [3.0]})
    with pytest.warns(UserWarning) as caught:
        assert_is_the_plant(route(file))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "Gy is used, and not G" in messages and "names are not used" in messages


@pytest.mark.parametrize("route", [as_problem, as_point, as_dynamics])
@pytest.mark.parametrize(("name", "cause"), [("p.csv", "one matrix"), ("p.pkl", "are not read")])
def test_files_that_hold_no_plant(tmp_path, route, name, cause):
    (tmp_path / name).write_text("1,2\n3,4\n")
    with pytest.raises(sh.InputError, match=cause):
        route(tmp_path / name)


def test_a_discrete_struct_as_it_was_reported(tmp_path):
    with pytest.raises(sh.InputError, match=r"discrete.yaml:1: dynamics: .*discrete in time"):
        sh.load(FAULTS / "discrete.yaml")
    shutil.copy(FAULTS / "discrete.mat", tmp_path)
    for reference in ("discrete.mat", "discrete.mat#sys"):
        problem = load_keys(tmp_path, Gy=reference, F=[1, 2], Juu=2, Wd=1, Wn=0.1)
        assert problem.Gy.ravel() == pytest.approx([2, 10])


def test_a_point_with_F_beside_Gyd_as_it_was_reported():
    point = sh.load(FAULTS / "point.yaml").plants[1]
    alone = sh.load(FAULTS / "point.npz").plant
    assert point.Gy.tolist() == alone.Gy.tolist() == [[1], [2]]
    assert point.F.tolist() == alone.F.tolist() == [[1], [2]]


def test_discrete_models_in_python():
    control = pytest.importorskip("control")
    matrices = DISCRETE["A"], PORTS["B"], PORTS["C"], [[0], [0]]
    models = [
        DISCRETE,
        DISCRETE | {"Ts": True},
        DISCRETE | {"Ts": -1},
        control.ss(*matrices, 1),
        control.ss(*matrices, True),
        control.tf(control.ss(*matrices, 1)),
        {"system": control.ss(*matrices, 1), "Ts": 0},
        scipy.signal.dlti(*matrices),
        scipy.signal.dlti([1], [1, -0.5]),
    ]
    keys = {"F": [1, 2], "Juu": 2, "Wd": 1, "Wn": 0.1}
    for model in models:
        with pytest.raises(sh.InputError, match="the model is discrete in time"):
            sh.Problem.from_dynamics(model, **keys)
        with pytest.raises(sh.InputError, match="the model is discrete in time"):
            sh.Problem(Gy=[1, 1], **keys, operating_points=[{"dynamics": model}])


@pytest.mark.parametrize("name", ["dt", "TS", "sample_time", "SamplingPeriod"])
def test_other_names_of_the_sample_time(tmp_path, name):
    file = savers.npz(tmp_path / "p.npz", {"A": DISCRETE["A"], **PORTS, name: 1})
    with pytest.raises(sh.InputError, match="the model is discrete in time"):
        as_dynamics(file)


@pytest.mark.parametrize(
    "line",
    [
        "sys = ss(A, B, C, 0, 'Ts', 1);",
        "sys = ss(A, B, C, 0); sys.Ts = 1;",
        "K = dcgain(ss(A, B, C, 0, 1));",
        "Ts = getenv('step');",
    ],
)
def test_a_sample_time_that_cannot_be_read_is_not_taken_for_zero(tmp_path, line):
    with pytest.raises(sh.InputError, match="A has the poles of a model that is discrete"):
        as_dynamics(write_script(tmp_path / "p.m", {"A": DISCRETE["A"], **PORTS}, line))
    file = write_script(tmp_path / "p.m", {"A": CONTINUOUS["A"], **PORTS}, line)
    assert_is_the_plant(as_dynamics(file))


def test_a_step_of_a_simulation_beside_a_continuous_model(tmp_path):
    ringing = CONTINUOUS | {"A": [[-0.5, 0.2], [-0.2, -0.5]], "Ts": 0.01}
    with pytest.raises(sh.InputError, match=r"Ts may say that A is discrete.*`Ts: 0`"):
        as_dynamics(savers.npz(tmp_path / "ringing.npz", ringing))

    # No sampled plant has only negative poles.
    slow = savers.npz(tmp_path / "slow.npz", CONTINUOUS | {"Ts": 0.01})
    with pytest.warns(UserWarning, match="Ts is not taken for a sample time"):
        assert_is_the_plant(as_dynamics(slow))
    settled = dict.fromkeys(["A", *PORTS], slow.name) | {"Ts": 0}
    assert_is_the_plant(load_keys(tmp_path, dynamics=settled, **REST))

    faster = {name: 10 * np.array(CONTINUOUS[name]) for name in ("A", "B", "Bd")}
    fast = savers.npz(tmp_path / "fast.npz", CONTINUOUS | faster | {"Ts": 0.01})
    with pytest.warns(UserWarning, match="Ts is not taken for a sample time"):
        assert_is_the_plant(as_dynamics(fast))


@pytest.mark.parametrize("route", [as_problem, as_point, *GAIN_ROUTES])
def test_a_model_with_no_sample_time_draws_a_warning(tmp_path, route):
    file = savers.npz(tmp_path / "p.npz", {"A": CONTINUOUS["A"], **PORTS, **REST})
    with pytest.warns(UserWarning, match="no Ts, so it is taken for a model in continuous time"):
        assert_is_the_plant(route(file))


def test_a_descriptor_model_has_its_own_poles(tmp_path):
    file = save(tmp_path, "struct.mat", CONTINUOUS | {"E": [[2.0, 0.0], [0.0, 10.0]]})
    problem = as_dynamics(file)
    assert_is_the_plant(problem)
    assert sorted(problem.dynamics.poles) == pytest.approx([-0.25, -0.01])


def test_one_struct_among_several(tmp_path):
    structs = {"sampled": DISCRETE, "lags": CONTINUOUS, "winter": {"Gy": [[3.0], [4.0]]}}
    scipy.io.savemat(tmp_path / "p.mat", structs)
    assert_is_the_plant(load_keys(tmp_path, dynamics="p.mat#lags", **REST))
    with pytest.raises(sh.InputError, match="A is ambiguous"):
        load_keys(tmp_path, dynamics="p.mat", **REST)
    with pytest.raises(sh.InputError, match="did you mean 'winter'"):
        load_point(tmp_path, "p.mat#wintre")
    problem = load_keys(tmp_path, **OTHER_PLANT, operating_points=["p.mat#lags", "p.mat#winter"])
    gains = {point["name"]: point["Gy"].ravel().tolist() for point in problem.operating_points}
    assert gains == {"lags": [2, 10], "winter": [3, 4]}


def test_a_point_takes_the_tables_that_a_problem_takes(tmp_path):
    records = [{"u1": 2.0}, {"u1": 10.0}]
    assert_is_the_plant(load_point(tmp_path, GAINS | REST | {"Gy": records}))


def test_a_point_with_Gy_takes_Gyd_from_its_dynamics(tmp_path):
    assert_is_the_plant(as_point(save(tmp_path, "keys.yaml", CONTINUOUS, REST | {"Gy": [2, 10]})))


def test_files_that_name_each_other(tmp_path):
    (tmp_path / "other.yaml").write_text("dynamics: problem.yaml\nWn: noise.csv")
    with pytest.raises(sh.InputError, match="in a circle"):
        load_keys(tmp_path, dynamics="other.yaml", **REST)
    names = [path.name for path in list_files_read(tmp_path / "problem.yaml")]
    assert names == ["problem.yaml", "other.yaml", "noise.csv"]


def load_gain(folder, reference):
    return load_keys(folder, Gy=reference, F=[1, 2], Juu=2, Wd=1, Wn=0.1).Gy.ravel()


def test_one_number_as_D_stands_for_every_element(tmp_path):
    save(tmp_path, "struct.mat", CONTINUOUS | {"D": [[1.0]]})
    write_script(tmp_path / "p.m", CONTINUOUS, "sys = ss(A, B, C, 1); K = dcgain(sys);")
    for reference in ("struct.mat#sys", "p.m#sys", "p.m#K"):
        assert load_gain(tmp_path, reference) == pytest.approx([3, 11])


def test_a_stiff_model_has_a_gain_but_no_dynamics(tmp_path):
    file = save(tmp_path, "struct.mat", CONTINUOUS | {"A": [[-1e-8, 0.0], [0.0, -1e8]]})
    with pytest.warns(UserWarning, match="an eigenvalue that is nearly 0"):
        assert load_gain(tmp_path, "struct.mat#sys") == pytest.approx([1e8, 1e-8])
    with pytest.raises(sh.InputError, match="A has an eigenvalue of 0"):
        as_dynamics(file)


def test_the_refusal_of_a_singular_E_names_a_way_that_works(tmp_path):
    file = save(tmp_path, "struct.mat", CONTINUOUS | {"E": [[1.0, 0.0], [0.0, 0.0]]})
    with pytest.raises(sh.InputError, match=r"E is singular.*`Gy: FILE`"):
        as_dynamics(file)
    assert_is_the_plant(as_matrices(file))


@pytest.mark.parametrize("route", [as_dynamics, as_matrices])
@pytest.mark.parametrize("poles", [(2.0, -3.0), (0.0, -0.5)])
def test_a_step_beside_an_unstable_model_is_not_taken_for_a_sample_time(tmp_path, route, poles):
    file = savers.npz(tmp_path / "p.npz", {"A": np.diag(poles), **PORTS, **REST, "dt": 0.01})
    with pytest.raises(sh.InputError, match=r"dt may say that A is discrete.*`Ts: 0`"):
        route(file)
