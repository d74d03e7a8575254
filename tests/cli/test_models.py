"""The commands for models, data and the classic methods."""

import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from structured_h.cli import application
from structured_h.examples import example_path


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(example_path("evaporator-model"), "m.yaml")

    def invoke(line, status=0):
        result = CliRunner().invoke(application(), line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    return invoke


def loss(document):
    return document["results"][0]["loss"]


def test_linearize_prints_the_problem_that_solve_takes_from_the_model(run, tmp_path):
    (tmp_path / "p.yaml").write_text(run("linearize m.yaml --free F3,F1"), "utf-8")
    document = run("linearize m.yaml --json")
    (tmp_path / "p.json").write_text(json.dumps(document), "utf-8")
    for name in ("p.yaml", "p.json", "m.yaml"):
        assert loss(run(f"solve {name} --n 3 --json")) == pytest.approx(11.8838, abs=1e-4)
    assert document["optimum"]["F200"] == pytest.approx(217.739, abs=1e-3)
    assert document["active"] == ["X2 >= 35.5", "P100 <= 400"]
    assert np.shape(document["Gy"]) == (10, 2)


def test_validate_takes_formulas_and_draws_a_plot(run, tmp_path):
    document = run("validate m.yaml --cv F3 --cv F200 --n 2 --corners --plot p.png --json")
    given, local = document["designs"]
    assert document["finished"] == 8
    assert given["mean_loss"] == pytest.approx(local["mean_loss"])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_validate_without_a_design_ends_with_status_3(run, tmp_path):
    text = (tmp_path / "m.yaml").read_text("utf-8") + "structure: [[F2], [F5]]\n"
    (tmp_path / "m.yaml").write_text(text, "utf-8")
    assert "no design to hold" in run("validate m.yaml --corners", status=3)


def test_a_saved_global_design_keeps_its_setpoints(run, tmp_path):
    (tmp_path / "s.csv").write_text("T1;probability\n44;0,25\n48;0,75\n")
    document = run("global m.yaml --scenarios s.csv --n 2..3 --out p.yaml --json")
    assert loss(run("solve p.yaml --n 2 --json")) == pytest.approx(loss(document))
    (tmp_path / "g.json").write_text(json.dumps(document))
    line = "validate m.yaml --scenarios s.csv --no-noise --design g.json --n 2 --global --json"
    saved, again = run(line)["designs"]
    assert saved["mean_loss"] == pytest.approx(again["mean_loss"])
    held = [float(variable.split("=")[1]) for variable in saved["variables"]]
    assert held == pytest.approx(document["results"][0]["setpoints"], rel=1e-6)


def test_retrofit_prints_its_four_steps(run, tmp_path):
    (tmp_path / "s.csv").write_text("X1,T1\n4.9,36\n5.1,40\n5,45\n")
    line = "retrofit m.yaml --existing P2 --existing F1=9.4 --n 3 --scenarios s.csv --draws 3"
    assert all(f"\n{step}. " in "\n" + run(line) for step in "14")
    assert run(f"{line} --json")["gain"] > 0


def test_classic_takes_an_indirect_problem_and_a_measured_disturbance(run, tmp_path):
    (tmp_path / "p.yaml").write_text("{G1: 1, Gd1: -1, Gy: [1, 2], Gyd: [0, 0], Wd: 1, Wn: 0.1}")
    plain, measured = (run(f"classic p.yaml --json {more}") for more in ("", "--measured d1=0"))
    assert [loss(plain), loss(measured)] == pytest.approx([0.501, 0.001])


def test_data_ends_in_a_problem_file(run, tmp_path):
    u, d = np.random.default_rng(0).normal(size=(2, 30))
    table = np.column_stack([20 * u, 10 * u - 5 * d, (u - d) ** 2])
    np.savetxt("d.csv", table, delimiter=",", header="y2,y3,J", comments="")
    (tmp_path / "t.csv").write_text("u,y2,y3\n0,0,0\n1,20,10\n")
    line = "data historical d.csv --cost J --tests t.csv --inputs u --Wn 1 --out p.yaml --json"
    np.testing.assert_allclose(run(line)["H"], [[-0.1, 0.4]])
    assert loss(run("solve p.yaml --json")) == pytest.approx(0.0425, rel=0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("linearize m.yaml --out m.yaml", "this is the input"),
        ("linearize m.yaml --free F20", "did you mean 'F200'"),
        ("validate m.yaml --corners --samples 5", "only one of"),
        ("validate m.yaml --samples 0", "at least 1"),
        ("validate m.yaml --plot p.txt", "must end in"),
        ("validate m.yaml --cv F3", "one controlled variable for each input"),
        ("validate m.yaml --corners --checkpoint m.yaml", "this is the input"),
        ("data optimum m.yaml", "did you mean 'optimal'"),
        ("data historical m.yaml", "needs --cost"),
        ("classic m.yaml --measured T1=low", "NAME=NUMBER"),
    ],
)
def test_bad_input_is_explained(run, line, message):
    assert message in run(line, status=2)
