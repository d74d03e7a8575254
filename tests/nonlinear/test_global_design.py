import numpy as np
import pytest

import structured_h as sh
from structured_h.nonlinear import (
    corners,
    global_problem,
    hold,
    linearize,
    optimize,
    read_scenarios,
    retrofit,
    sample,
    validate,
)
from tests.nonlinear.plants import evaporator, toy

pytestmark = pytest.mark.filterwarnings("ignore:In .* other constraints are active")


def test_H_its_setpoints_and_its_loss_are_those_of_the_papers_formula():
    model, rng = evaporator(), np.random.default_rng(0)
    d, p = model.optimum.d + rng.uniform(-1, 1, (30, 3)) * [0.25, 8, 5], rng.dirichlet(np.ones(30))
    table = dict(zip(model.disturbances, d.T, strict=True)) | {"probability": p}
    problem = global_problem(model, read_scenarios(model, table, distribution="normal"))
    result, local = sh.solve(problem), linearize(model).problem
    assert problem.plant.nd <= problem.plant.ny

    Y = np.sqrt(p)[:, None] * np.array([[1, *optimize(model, row).y] for row in d])
    Y, G = np.vstack([Y, np.diag([0, *local.Wn])]), np.vstack([[0, 0], local.Gy])
    H = np.linalg.solve(Y.T @ Y, G).T
    H = np.linalg.solve(H @ G, H)
    assert result.loss == pytest.approx(np.trace(Y @ H.T @ local.Juu @ H @ Y.T) / 2, rel=1e-6)
    held = hold(model, result).controlled
    ours = np.linalg.solve(held.H @ local.Gy, np.column_stack([-held.setpoints, held.H]))
    np.testing.assert_allclose(ours, H, rtol=1e-5)


def test_on_a_linear_plant_the_global_design_is_the_local_one():
    problem = global_problem(toy(), corners(toy()))
    assert sh.solve(problem).loss == pytest.approx(sh.solve(linearize(toy()).problem).loss)


def test_on_a_curved_plant_it_beats_the_local_design_on_fresh_scenarios():
    model = toy(cost="(u - d^2)^2", measurements={"a": "u", "b": "u + d^2 + d^3/9"}, Wn=0.01)
    problem = global_problem(model, sample(model, 100, seed=1))
    designs = {"local": sh.solve(linearize(model).problem), "global": sh.solve(problem)}
    validation = validate(model, designs, sample(model, 100, seed=2))
    assert validation["global"].mean_loss < validation["local"].mean_loss / 20
    assert validation["global"].mean_loss == pytest.approx(designs["global"].loss, rel=0.4)


def test_structure_and_selection_carry_over():
    model = evaporator().replace(structure=[["P2", "T2", "T201"], ["F2", "F200"]], select={"n": 3})
    result = sh.solve(global_problem(model, sample(model, 20)))
    assert result.n == 3 and not result.H[0, 6:].any() and not result.H[1, :3].any()


def test_retrofit_decouples_and_gains():
    model = evaporator()
    scenarios = {"design_scenarios": sample(model, 60, seed=1), "scenarios": sample(model, 40)}
    study = retrofit(model, ["P2", "F1"], 3, **scenarios)
    Gy = linearize(model).problem.Gy
    per_setpoint = Gy @ np.linalg.inv(Gy[[0, 9]])
    np.testing.assert_allclose(study.decoupled.H @ per_setpoint, np.eye(2), atol=1e-9)
    old, new = study.validation["existing"], study.validation["retrofit"]
    assert study.gain == pytest.approx(old.mean_loss - new.mean_loss)
    assert study.gain > 0.5 * old.mean_loss
    decoupled = hold(model, study.decoupled.H, study.decoupled.setpoints)
    again = validate(model, decoupled, scenarios["scenarios"])["design"]
    assert again.mean_loss == pytest.approx(new.mean_loss)
    low, high = study.setpoint_ranges.T
    assert (low < model.optimum.y[[0, 9]]).all() and (high > model.optimum.y[[0, 9]]).all()
