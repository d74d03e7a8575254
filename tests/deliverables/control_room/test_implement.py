"""What `implement` writes, read back by openpyxl, SciPy and Octave."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from openpyxl import load_workbook
from scipy.io import loadmat
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.examples import example_path
from structured_h.nonlinear import linearize
from tests.clock import HANG_SECONDS
from tests.nonlinear.plants import williams_otto

TAGS = ["=1+1", "it's %{ 50°C", "007", "'; error('run'); %", "θ \\n 𝜏"]


@pytest.fixture
def odd():
    rng = np.random.default_rng(0)
    keys = {"Gy": rng.normal(size=(5, 2)), "F": rng.normal(size=(5, 2)), "Juu": np.eye(2)}
    nominal = dict(zip(TAGS, rng.uniform(300, 400, 5).tolist(), strict=True))
    names = {"measurements": TAGS, "inputs": ["+u", "v'"], "name": "a\nb"}
    return sh.solve(sh.Problem(Wd=1, Wn=0.1, nominal=nominal, units={"007": "°C"}, **names, **keys))


def table(book, title):
    header, *rows = book[title].values
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.filterwarnings("ignore:Rounding raises")
def test_the_sheets_figures_come_from_the_coefficients_as_written(odd, tmp_path):
    book, problem = load_workbook(sh.implement(odd, tmp_path / "a.xlsx", digits=1)), odd.problem
    H = np.zeros((2, 5))
    for row in table(book, "Coefficients"):
        H[int(row["loop"][1]) - 1, TAGS.index(row["tag"])] = row["coefficient"]
    assert 1e-3 < np.abs(H - odd.H).max() <= 0.05
    for h, loop in zip(H, table(book, "Loops"), strict=True):
        gain = h @ problem.Gy[:, problem.inputs.index(loop["input"])]
        assert loop["setpoint"] == pytest.approx(h @ list(problem.nominal.values()), abs=1e-3)
        assert loop["gain"] == pytest.approx(gain, rel=1e-5)
        assert loop["sign of the gain"] == ("positive" if gain > 0 else "negative")
    about = {row["item"]: row["value"] for row in table(book, "About")}
    assert about["average loss, as written"] == pytest.approx(sh.evaluate(problem, H).loss)
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_scipy_reads_the_mat_file(odd, tmp_path):
    found = loadmat(sh.implement(odd, tmp_path / "a.mat"), simplify_cells=True)
    assert list(found["tags"]) == TAGS and found["tag_units"][2] == "°C"
    assert found["H"] @ found["nominal"] == pytest.approx(found["setpoints"], abs=1e-3)
    assert sh.evaluate(odd.problem, found["H"]).loss == pytest.approx(odd.loss, rel=1e-3)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_runs_the_function_and_loads_the_mat_file(odd, tmp_path):
    H = loadmat(sh.implement(odd, tmp_path / "loops.mat"))["H"]
    sh.implement(odd, tmp_path / "loops.m")
    script = (
        "[~, ~, d] = loops(); m = load('loops.mat'); [~, e] = loops(d.nominal);"
        "disp(jsonencode({loops(1:5), loops(eye(5)), e, d.tags, m.tags, d.inputs, m.inputs}))"
    )
    line = ["octave", "--no-gui", "--no-history", "--norc", "--quiet", "--eval", script]
    done = subprocess.run(
        line, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=HANG_SECONDS
    )
    c, columns, errors, *tags, inputs, stored = json.loads(done.stdout)
    assert c == pytest.approx(H @ [1, 2, 3, 4, 5]) and np.array(columns) == pytest.approx(H)
    assert np.abs(errors).max() < 1e-3 and tags == [TAGS, TAGS]
    assert inputs == stored and sorted(inputs) == ["+u", "v'"]


def test_a_lower_limit_gets_the_gain_of_its_variable(tmp_path):
    def held(constraint):
        problem = linearize(williams_otto().replace(constraints=[constraint])).problem
        path = sh.implement(sh.evaluate(problem, ["xB"]), tmp_path / "a.xlsx")
        row = table(load_workbook(path), "Loops")[1]
        return row["variable"], row["setpoint"], row["input"], row["sign of the gain"]

    assert held("xG <= 0.08") == ("xG", 0.078, "Tr", "positive")
    assert held("xG >= 0.11") == ("xG", 0.112, "Tr", "positive")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "loops.txt"], "must end in one of"),
        (["--out", "my-loops.m"], "cannot be named"),
        (["--out", "end.m"], "cannot be named"),
        (["--unit", "K"], "NAME=UNIT"),
        (["--cv", "xB", "--unit", "TR=K"], "did you mean 'Tr'"),
        (["--cv", "xB", "--digits", "0"], "at least 1"),
    ],
)
def test_bad_options(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(
        application(), ["implement", str(example_path("williams-otto")), *words]
    )
    assert done.exit_code == 2 and message in done.stderr and not list(tmp_path.iterdir())


def test_the_plants_workbook_is_not_replaced(tmp_path):
    path = str(tmp_path / "plant.xlsx")
    CliRunner().invoke(application(), ["example", "evaporator", "--out", path])
    done = CliRunner().invoke(application(), ["implement", path, "--out", path])
    assert done.exit_code == 2 and sh.load(path).plant.ny == 10


def test_the_control_room_hears_of_an_inverse_response(tmp_path):
    lags = {"A": [[-0.1, 0], [0, -1]], "B": [0.2, 1], "Bd": [0.1, 1], "C": [[1, 0], [0, 1]]}
    problem = sh.Problem(Gy=[2, 1], F=[1, 1], Juu=2, Wd=1, Wn=1, nominal={"all": 0}, dynamics=lags)
    with pytest.warns(UserWarning, match="inverse response"):
        sh.implement(sh.evaluate(problem, ["y1 - y2"]), tmp_path / "loops.xlsx")
