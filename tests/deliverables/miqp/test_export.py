import json
import re

import numpy as np
import pyscipopt
import pytest
from pytest import approx
from scipy.io import loadmat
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


def solve_arrays(arrays):
    """SCIP's optimum of the exported arrays, in a model that is built from them alone."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/gap", 1e-6)
    x = []
    for lower, upper, binary in zip(
        arrays["lower"], arrays["upper"], arrays["binary"], strict=True
    ):
        x.append(scip.addVar(lb=lower, ub=upper, vtype="I" if binary else "C"))
    for row, lower, upper in zip(
        arrays["A"], arrays["row_lower"], arrays["row_upper"], strict=True
    ):
        scip.addCons(
            (lower <= pyscipopt.quicksum(a * v for a, v in zip(row, x, strict=True) if a)) <= upper
        )
    F = arrays["F"]
    objective = scip.addVar()
    scip.addCons(pyscipopt.quicksum(F[i, j] * x[i] * x[j] for i, j in np.argwhere(F)) <= objective)
    scip.setObjective(objective)
    scip.optimize()
    return scip.getObjVal(), np.array([scip.getVal(variable) for variable in x])


@pytest.mark.parametrize(
    ("method", "n", "keys"),
    [
        ("miqp", 3, {"select": {"exclude": "y2", "require": "y1", "counts": {"y5..y6": 1}}}),
        ("miqp", 6, {"rules": [rules.equal(["y1", "y2"])]}),
        ("match", 4, {"structure": ["y1..y3", "y4..y6"]}),
        ("match", 6, {"structure": ["all", "y4..y6"]}),
        ("inequality", 4, {"structure": ["y1..y3", "y4..y6"]}),
        ("decouple", 5, {"structure": ["y1..y3", "y4..y6"]}),
    ],
)
def test_every_format_has_the_objective_that_solve_reports(tmp_path, method, n, keys):
    problem = random_plant(2, 6, 2, 2, **keys)
    Q = 3 * np.array(sh.export(problem, tmp_path / "root.lp", n, method=method)["Q"])[::-1]
    expected = sh.solve(problem, n, method=method, Q=Q).miqp.objective
    for name in ("model.mps", "model.lp"):
        written = sh.export(problem, tmp_path / name, n, method=method, Q=Q)
        value, _ = read_back(written, problem)
        assert value / written["objective_factor"] == approx(expected, rel=1e-4)

    written = sh.export(problem, tmp_path / "model.npz", n, method=method, Q=Q)
    arrays = np.load(tmp_path / "model.npz")
    value, x = solve_arrays(arrays)
    assert value / written["objective_factor"] == approx(expected, rel=1e-3)
    H = x[:12].reshape(2, 6)
    assert arrays["GyT"] @ x == approx((H @ problem.Gy).ravel())
    assert arrays["P"] @ x == approx(n)
    assert arrays["Q_delta"] == approx(Q.ravel())


def test_a_mat_file_has_the_same_arrays(tmp_path):
    sh.export(PLANT, tmp_path / "model.npz", 3, big_m=7)
    written = sh.export(PLANT, tmp_path / "model.mat", 3, big_m=7)
    archive = np.load(tmp_path / "model.npz")
    mat = loadmat(tmp_path / "model.mat", squeeze_me=True)
    for name in archive:
        assert np.array_equal(mat[name], archive[name]), name
    assert mat["M"] == written["big_m"] == 7
    assert "may cut off the optimum" in written["warnings"][0]


def test_the_arrays_refuse_what_they_cannot_hold(tmp_path):
    with pytest.raises(sh.InputError, match="no variables for"):
        sh.export(PLANT.with_rules(rules.max_terms(2)), tmp_path / "model.npz", 3)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "keys",
    [
        {"rules": [rules.max_terms(2), rules.same_sign("y1..y3", "c1"), rules.no_sharing()]},
        {"rules": [rules.equal(["y1", "y2"], "c1")], "select": {"counts": {"y1..y3": [1, 2]}}},
        {"Gz": [[1.0, 0.5]], "Gzd": [[0.1, 0.2]], "margins": 100},
    ],
)
def test_each_row_has_its_own_name_and_a_comment_that_explains_it(tmp_path, keys):
    written = sh.export(random_plant(2, 6, 2, 2, **keys), tmp_path / "model.mps", 4)
    text = (tmp_path / "model.mps").read_text()
    names = re.findall(r"(?m)^ [EGL] (\S+)$", text)
    assert len(set(names)) == len(names) >= written["constraints"]
    comments = " ".join(re.findall(r"(?m)^\*.*", text))
    for name in names:
        assert re.match("[A-Za-z]+", name)[0] in comments
        assert not re.fullmatch(r"r\d+", name)


def test_the_users_big_m_is_the_one_in_the_file(tmp_path):
    written = sh.export(random_plant(2, 6, 2, 2), tmp_path / "model.lp", 3, big_m=250)
    text = (tmp_path / "model.lp").read_text()
    for element in written["H"]:
        upper = re.search(rf"<= {element['variable']} <= (\S+)", text)[1]
        assert float(upper) * element["factor"] == approx(250)


def test_export_and_cvxpy_take_the_best_Q(tmp_path):
    problem = sh.example("column-triangular")
    written = sh.export(problem, tmp_path / "model.lp", method="decouple", Q="best")
    assert read_back(written, problem)[0] == approx(0.087158, rel=1e-4)
    model = sh.to_cvxpy(problem, method="decouple", Q="best")
    assert model.solve(solver="CLARABEL").loss == approx(0.087158, rel=1e-4)


def test_the_objective_of_the_file_can_be_overridden(tmp_path):
    source = sh.save_problem(
        sh.example("evaporator").replace(objective="worst"), tmp_path / "p.yaml"
    )
    command = ["export", str(source), str(tmp_path / "model.lp"), "--n", "3"]
    assert CliRunner().invoke(application(), command).exit_code == 2
    assert CliRunner().invoke(application(), [*command, "--objective", "average"]).exit_code == 0
