"""MATLAB's scripts, objects and models, as its users save them."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import structured_h as sh
from structured_h.files.tables import Source, read_table
from tests.files import savers
from tests.files.savers import LABELS, MATRICES, NAMES, assert_is_the_plant, problem_file

FAULTS = Path(__file__).parent / "faults"
REAL = Path(os.environ.get("MATIO_DATA", Path(__file__).parents[3] / "shared/data/matio"))
GY = [[1, 2], [3, 4], [5, 7], [2, 1]]
versions = pytest.mark.parametrize("version", ["v7", "v7.3"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["plant.m", "strict.xlsx", "other-objects.mat"])
def test_files_that_were_refused(name):
    assert sh.solve(sh.load(FAULTS / name), 3).loss == pytest.approx(0.0276008, rel=1e-5)


def test_octaves_hdf5_is_named():
    with pytest.raises(sh.InputError, match=r"Octave's HDF5.*save -v7"):
        sh.load(FAULTS / "octave-hdf5.mat")


@pytest.mark.parametrize("installed", [True, False])
def test_names_that_cannot_be_read_draw_a_warning(monkeypatch, installed):
    if not installed:
        monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.warns(UserWarning, match=r"cellstr\(measurements\).*names are not used"):
        assert sh.load(FAULTS / "string-names.mat").Gy.tolist() == GY


def test_names_under_another_name_draw_a_warning(tmp_path):
    variables = MATRICES | {"ynames": np.array(NAMES["measurements"], object)}
    with pytest.warns(UserWarning, match="ynames is not used"):
        sh.load(savers.mat(tmp_path / "p.mat", variables))


@versions
@pytest.mark.parametrize("inside", [False, True], ids=["workspace", "struct"])
def test_string_arrays_and_tables(tmp_path, version, inside):
    matio = pytest.importorskip("matio")
    variables = {key: np.array(value) for key, value in MATRICES.items()}
    variables |= {key: np.array([value], np.dtypes.StringDType()) for key, value in NAMES.items()}
    rows, columns = LABELS["Gy"]
    table = pd.DataFrame(MATRICES["Gy"], columns=columns)[columns[::-1]]
    table.insert(0, "tag", pd.array(rows, "string"))
    variables["Gy"] = table
    variables["Juu"] = pd.DataFrame(MATRICES["Juu"], columns=["Var1", "Var2"])
    if inside:
        struct = np.empty((1, 1), [(key, object) for key in variables])
        for key, value in variables.items():
            struct[key][0, 0] = value
        variables = {"plant": struct}
    matio.save_to_mat(tmp_path / "p.mat", variables, version=version)
    with pytest.warns(UserWarning, match="another order"):
        assert_is_the_plant(sh.load(tmp_path / "p.mat"))


@pytest.mark.skipif(not REAL.exists(), reason="files saved by MATLAB are missing: set MATIO_DATA")
@pytest.mark.parametrize("version", ["v7", "v73"])
def test_files_that_matlab_saved(version):
    pytest.importorskip("matio")
    assert Source(REAL / f"test_string_{version}.mat").read_name_list("string_array")[:2] == [
        "Apple",
        "Banana",
    ]
    file = REAL / f"test_tables_{version}.mat"
    table = read_table(f"{file}#table_row_names")
    assert (table.columns, len(table.rows), table.values.shape) == (("Col1", "Col2"), 3, (3, 2))
    assert sh.data.screen(f"{file}#timetable_var_names").names == ("Pressure",)


def test_a_cell_array_with_labels_and_numbers(tmp_path):
    savers.mat(tmp_path / "p.mat", {"G": np.array(savers.cells("Gy"), object)})
    assert_is_the_plant(sh.load(problem_file(tmp_path, Gy="p.mat#G")))


@pytest.mark.parametrize("save", [savers.mat, savers.mat73])
@pytest.mark.parametrize("Ts", [0, 0.5])
def test_a_state_space_struct_gives_its_gain(tmp_path, save, Ts):
    control = pytest.importorskip("control")
    parts = {
        "a": [[-0.5, 0.2], [0.1, -0.3]],
        "b": [[1.0], [2]],
        "c": [[1.0, 0], [3, 1]],
        "d": [[0.0], [1]],
    }
    save(tmp_path / "p.mat", {"sys": parts | {"Ts": [[Ts]]}})
    expected = control.ss(*parts.values(), Ts).dcgain()
    np.testing.assert_allclose(read_table(tmp_path / "p.mat#sys").values, expected)


def test_a_model_object_says_how_to_get_its_gain():
    with pytest.raises(sh.InputError, match=r"sys is a MATLAB ss model.*dcgain\(sys\)"):
        read_table(FAULTS / "other-objects.mat#sys")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("G = [1, -2 % it's [a] note\n 3 - 1, ...\n 4e-1];", [[1, -2], [2, 0.4]]),
        ("G = [1 -2 + 3; 1/4 -2^2]';", [[1, 0.25], [1, -4]]),
        ("w = [1 2]; G = 0.5*diag(w) + eye(2), x = 'G = 3;';", [[1.5, 0], [0, 2]]),
        ("a = [1;2]; G = [a -a, zeros(2,1); 1:3];", [[1, -1, 0], [2, -2, 0], [1, 2, 3]]),
        ("G = 1;\n%{\nG = 2;\n%}\nplot(G)\nreturn\nG = 3;", [[1]]),
        ("function p = plant()\np.G = [1 2; 3 4].^2;\nend", [[1, 4], [9, 16]]),
        ("A = [-1 0; 0 -2]; B = [1; 1]; G = dcgain(ss(A, B, eye(2), 0));", [[1], [0.5]]),
        ("A = [-1 0; 0 -2]; B = [1; 1]; G = -eye(2)*(A\\B); G = G(2, :);", [[0.5]]),
        ("x = fzero(@f, 1);\nfor i = 1:3\n y(i) = i;\nend\nG = 2;", [[2]]),
    ],
)
def test_scripts(tmp_path, text, values):
    (tmp_path / "p.m").write_text(
        f"clear all; clc\nn = 2;\n{text}" if "function" not in text else text
    )
    assert read_table(tmp_path / "p.m#G").values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G = system('touch ran');", ":2: G cannot be read: it calls system"),
        ("G = [1 2; 3 4];\nG(1, 2) = 5;", ":3: .*changed in part"),
        ("G = 1;\nif n > 1\n G = 2;\nend", ":4: .*under a condition"),
        ("G = 1; [G, b] = f(2);", "function's results"),
        ("k = rand(2); G = 2*k;", "uses k, which cannot be read"),
        ("G = [1 2; 3];", "row 2 has 1 elements"),
        ("G = [1 2i];", "'i' is not understood"),
        ("G = zeros(1e6);", "more than 2,000,000"),
        ("G = ss(0, 1, 1, 0);", "integrator"),
        ("G = " + "(" * 2000 + "1" + ")" * 2000, "nested too deeply"),
        ("G = 1; clear G", "nothing is named"),
    ],
    ids=range(11),
)
def test_what_only_running_would_tell_is_refused(tmp_path, text, message):
    (tmp_path / "p.m").write_text(f"n = 2;\n{text}")
    with pytest.raises(sh.InputError, match=message):
        read_table(tmp_path / "p.m#G")


@pytest.mark.parametrize("names", ["{{'{}', '{}'}}", '["{}"; "{}"]', "{{'{}'; \"{}\"}}'"])
def test_a_script_with_names(tmp_path, names):
    text = (FAULTS / "plant.m").read_text() + f"inputs = {names.format('L 1', 'V%')};"
    (tmp_path / "p.m").write_text(text)
    assert sh.load(tmp_path / "p.m").inputs == ("L 1", "V%")


@pytest.mark.parametrize("text", ["3.5 -1.25\n-1.25 2.5", "H = [3.5 −1.25; -1.25 0.25D1];"])
def test_a_script_of_one_matrix_is_still_text(tmp_path, text):
    (tmp_path / "J.m").write_text(text, encoding="utf-8")
    assert_is_the_plant(sh.load(problem_file(tmp_path, Juu="J.m#J")))
