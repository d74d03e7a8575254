import json

import numpy as np
import pyscipopt
import pytest
from pytest import approx
from typer.testing import CliRunner

import structured_h as sh
from structured_h import rules
from structured_h.cli import application
from structured_h.examples import example_path
from tests.methods.oracles import full_loss, subsets
from tests.plants import random_plant, textbook_loss

NAMES = ["tray 1", "tray_1", "Δp øvre", "温度", "e1\nENDATA", "End", "x" * 2000]
PLANT = random_plant(0, 7, 2, 2, measurements=NAMES, name="two\nlines")


def read_back(written, problem):
    """SCIP's optimum of an exported file, and its H."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(written["path"])
    scip.setParam("limits/gap", 1e-6)
    scip.optimize()
    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    H = np.zeros(problem.pattern.shape)
    for e in written["H"]:
        at = int(e["cv"][1:]) - 1, problem.measurements.index(e["measurement"])
        H[at] = e["factor"] * values[e["variable"]]
    return scip.getObjVal(), H


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("formulation", ["big-m", "indicator"])
def test_scip_reads_back_the_same_optimum(tmp_path, suffix, formulation):
    problem = PLANT.replace(select={"require": ["温度"], "counts": {"all": [2, 3]}})
    written = sh.export(problem, tmp_path / f"ø model{suffix}", formulation=formulation)
    value, H = read_back(written, problem)
    expected = min(full_loss(problem, s) for s in subsets(problem, [3]) if s[3])
    assert value == approx(expected, rel=1e-4)
    assert textbook_loss(problem, H) == approx(expected, rel=1e-4)


@pytest.mark.parametrize("units", [1e-30, 1e-8, 1e-5, 1e-4, 1, 1e12])
def test_the_objective_is_at_a_scale_that_a_solver_resolves(tmp_path, units):
    usual = sh.example("evaporator")
    problem = usual.replace(Juu=usual.Juu * units, Jud=usual.Jud * units)
    written = sh.export(problem, tmp_path / "model.lp", 3)
    (value, H), factor = read_back(written, problem), written["objective_factor"]
    assert textbook_loss(problem, H) / units == approx(11.7014, rel=1e-3)
    assert value / factor / units == approx(11.7014, rel=1e-3)
    assert (factor == 1) == (units in (1e-4, 1))
    assert f"times a factor of {factor:g}." in (tmp_path / "model.lp").read_text()


def test_a_structured_problem_exports_match(tmp_path):
    problem = PLANT.replace(structure=[NAMES[:3], NAMES[3:]])
    written = sh.export(problem, tmp_path / "model.lp", 4)
    H = read_back(written, problem)[1]
    assert written["method"] == "match"
    assert textbook_loss(problem, H) == approx(sh.solve(problem, 4, method="match").loss, rel=1e-2)


def test_the_commands(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(application(), list(map(str, arguments)))

    source, out = example_path("evaporator"), tmp_path / "model.mps"
    written = json.loads(run("export", source, out, "--n", 3, "--json").stdout)
    assert read_back(written, sh.example("evaporator"))[0] == approx(11.7014, rel=1e-4)
    assert run("export", source, tmp_path / "model.txt", "--n", 3).exit_code == 2
    assert run("export", source, out, "--n", "2..4").exit_code == 2
    assert run("export", source, tmp_path / "no" / "such" / "model.lp", "--n", 3).exit_code == 2
    listed = json.loads(run("solvers", "--json").stdout)["solvers"]
    assert {"scip", "highs"} <= {row["name"] for row in listed if row["installed"]}
    assert "highs" in run("solvers").stdout


def test_cvxpy_constraints_that_push_the_optimum_above_the_first_big_m():
    pytest.importorskip("cvxpy")
    worst = max(subsets(PLANT, [2]), key=lambda s: full_loss(PLANT, s))
    model = sh.to_cvxpy(PLANT, 2)
    assert model.ceiling < full_loss(PLANT, worst)
    result = model.solve([model.selected[np.flatnonzero(worst)] == 1])
    assert result.loss == approx(full_loss(PLANT, worst), rel=1e-6)
    assert not result.warnings


def test_a_cvxpy_model_solved_by_the_user():
    cp = pytest.importorskip("cvxpy")
    problem = PLANT.with_rules(rules.at_most_one(NAMES[:3]))
    model = sh.to_cvxpy(problem, 3)
    assert model.result().status == "failed"
    cp.Problem(model.objective, model.constraints).solve(solver="SCIP")
    assert model.result().loss == approx(sh.solve(problem, 3).loss, rel=1e-5)
    assert model.objective.value / model.objective_factor == approx(model.result().loss, rel=1e-4)


def test_a_constraint_on_H_survives_the_way_back():
    pytest.importorskip("cvxpy")
    model = sh.to_cvxpy(PLANT)
    j, k = model.column("tray 1"), model.column("End")
    H = model.solve([model.H[0, j] == 2 * model.H[0, k]], solver="CLARABEL").H
    assert H[0, j] == approx(2 * H[0, k]) and H[0, j] != 0
