import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.linalg import subspace_angles

import structured_h as sh
from structured_h import classic, data
from structured_h.data.quadratics import fit_partial_least_squares
from structured_h.nonlinear import read_scenarios, sample, validate
from tests.nonlinear.plants import toy
from tests.plants import random_plant, textbook_loss


def operation(problem, count=400, off=1.0, noise=0.0):
    """Samples of a quadratic plant around y = 10, with the inputs `off` their optimum."""
    rng, plant = np.random.default_rng(5), problem.plant
    d = rng.normal(size=(count, plant.nd)) * problem.Wd
    e = off * rng.normal(size=(count, plant.nu))
    y = 10 + d @ plant.F.T + e @ problem.Gy.T + noise * rng.normal(size=(count, plant.ny))
    cost = 50 + np.sum(e @ problem.Juu * e, axis=1) / 2 + d.sum(axis=1) + d[:, 0] ** 2
    columns = [*problem.measurements, "J", *(f"g{i + 1}" for i in range(plant.nu))]
    return pd.DataFrame(np.column_stack([y, cost, e @ problem.Juu]), columns=columns)


def angle(fit, H):
    return subspace_angles(fit.H.T, H.T).max()


FITS = {
    "optimal": lambda p, **how: data.optimal(operation(p, off=0, **how), 2, measurements=Y),
    "historical": lambda p, **how: data.historical(operation(p, **how), "J", p.Gy, measurements=Y),
    "regression": lambda p, **how: data.regression(operation(p, **how), G, measurements=Y),
}
Y, G = "y1..y4", ["g1", "g2"]


@pytest.mark.parametrize("method", FITS)
@pytest.mark.parametrize(("noise", "accuracy"), [(0, 1e-9), (1e-3, 5e-3)])
def test_each_method_recovers_the_null_space_and_its_setpoints(method, noise, accuracy):
    problem = random_plant(1, 4, 2, 2)
    fit = FITS[method](problem, noise=noise)
    assert angle(fit, classic.null_space(problem).H) < accuracy
    np.testing.assert_allclose(fit(np.full(4, 10.0))[0], 0, atol=accuracy)
    assert not fit.warnings


def test_optimal_data_with_gains_gives_the_minimum_loss_design():
    problem = random_plant(2, 6, 2, 2)
    samples = operation(problem, 20_000, off=0)[list(problem.measurements)]
    fit = data.optimal(samples, Gy=problem.Gy, Juu=problem.Juu, Wn=problem.Wn)
    assert textbook_loss(problem, fit.H) == pytest.approx(sh.solve(problem).loss, rel=1e-3)
    found, true = sh.solve(fit.problem(), 3), sh.solve(problem, 3)
    assert (found.measurements, found.loss) == (true.measurements, pytest.approx(true.loss, 0.05))
    bare = data.optimal(samples, 2)
    assert "Give Gy" in bare.warnings[0]
    with pytest.raises(sh.InputError, match="give Gy"):
        bare.problem()


def test_historical_data_copes_with_redundant_noisy_measurements():
    problem = random_plant(3, 9, 2, 2, Wn=0.01)
    samples = operation(problem, 3000, noise=0.01).drop(columns=G)
    fit = data.historical(samples, "J", problem.Gy, Wn=0.01)
    np.testing.assert_allclose(fit.problem().Juu, problem.Juu, rtol=0.02, atol=0.01)
    assert textbook_loss(problem, fit.H) < 3 * sh.solve(problem).loss
    structured = sh.solve(fit.problem(structure=[["y1..y4"], ["y5..y9"]]))
    assert textbook_loss(problem, structured.H) == pytest.approx(structured.loss, rel=0.5)


def test_historical_data_that_cannot_give_a_design_is_explained():
    problem = random_plant(1, 4, 2, 2)
    samples = operation(problem).drop(columns=G)
    with pytest.raises(sh.InputError, match="no minimum"):
        data.historical(samples.assign(J=-samples.J), "J", problem.Gy)
    with pytest.raises(sh.InputError, match="too few"):
        data.historical(samples[:5], "J", problem.Gy)
    unexplained = samples.assign(J=samples.J + np.random.default_rng(0).normal(0, 3, 400))
    assert "explains only" in data.historical(unexplained, "J", problem.Gy).warnings[0]
    closed_loop = operation(problem, off=0).drop(columns=G)
    with pytest.raises(sh.InputError, match="does not move"):
        data.historical(closed_loop, "J", problem.Gy)


def test_step_tests_give_the_gains():
    tests = {"u": [1, 2, 1], "v": [0, 0, 2], "y": [5, 8, 3]}
    np.testing.assert_allclose(data.step_gains(tests, ["u", "v"])["y"], [3, -1])
    with pytest.raises(sh.InputError, match="move each input"):
        data.step_gains(tests | {"v": [2, 4, 2]}, ["u", "v"])


def test_the_regressions_problem_has_the_regressions_answer():
    problem = random_plant(4, 5, 2, 2)
    samples = operation(problem, noise=0.05).drop(columns="J")
    fit = data.regression(samples, G, Juu=problem.Juu, Wn=problem.Wn)
    assert angle(fit, sh.solve(fit.problem()).H) < 1e-9
    assert sh.solve(fit.problem(), 3).status == "optimal"


def test_a_polynomial_gradient_is_recovered_and_has_no_loss():
    u, d = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    samples = {"a": u, "b": d, "g": 2 * (u - d - d**2)}
    fit = data.regression(samples, "g", degree=2)
    assert fit.terms == ("a", "b", "a^2", "a*b", "b^2")
    np.testing.assert_allclose(fit.H, [[2, -2, 0, 0, -2]], atol=1e-12)
    model = toy(cost="(u - d - d^2)^2", measurements={"b": "d", "other": "u*d", "a": "u"})
    designs = {"quadratic": fit, "linear": data.regression(samples, "g")}
    validation = validate(model, designs, sample(model, 10, noise=False))
    assert validation["quadratic"].worst_loss < 1e-18 < 0.01 < validation["linear"].mean_loss


def test_a_hessian_for_each_sample_weights_it():
    rng = np.random.default_rng(0)
    y, g, Juu = rng.normal(size=30), rng.normal(size=30), rng.uniform(0.1, 5, 30)
    fit = data.regression({"y": y, "g": g}, "g", Juu=Juu[:, None, None])
    assert [fit.H[0, 0], -fit.setpoints[0]] == pytest.approx(np.polyfit(y, g, 1, w=Juu**-0.5))


def test_files_give_what_frames_give(tmp_path):
    problem = random_plant(1, 4, 2, 2)
    samples = operation(problem, 40).drop(columns=G)
    samples.insert(0, "time", pd.date_range("2024-01-01", periods=40, freq="h"))
    samples.to_csv(tmp_path / "data.csv", index=False)
    samples.to_excel(tmp_path / "data.xlsx", index=False, engine=openpyxl.__name__)
    pd.DataFrame(problem.Gy, problem.measurements, ["u", "v"])[::-1].to_csv(tmp_path / "Gy.csv")
    expected = data.historical(samples, "J", problem.Gy).H
    for name in ("data.csv", "data.xlsx"):
        fit = data.historical(tmp_path / name, "J", tmp_path / "Gy.csv")
        np.testing.assert_allclose(fit.H, expected, rtol=1e-7)
    with pytest.raises(sh.InputError, match=r"data\.csv: no column is named 'cost'"):
        data.historical(tmp_path / "data.csv", "cost", problem.Gy)


@pytest.mark.parametrize("gap", ["n/a", "#N/A", "#DIV/0!", "NaN"])
def test_a_missing_number_is_never_passed_over_in_silence(tmp_path, gap):
    (tmp_path / "log.csv").write_text(f"Y,G\n1,3\n{gap},4\n2,5\n# a note\n4,9\n{gap},{gap}\n")
    with pytest.warns(UserWarning, match="2 of 5 rows lack a number"):
        assert data.regression(tmp_path / "log.csv", "G").H[0, 0] == pytest.approx(2)
    (tmp_path / "cases.csv").write_text(f"d\n1\n{gap}\n2\n")
    with pytest.raises(sh.InputError, match=r"cases\.csv:3, column 1"):
        read_scenarios(toy(), tmp_path / "cases.csv")


def test_a_log_may_have_units_notes_gaps_and_a_total(tmp_path):
    lines = ["Unit 7", "Y,Time,note,G", "K,h,,$", "1,8,ok,3", "Bad,9,,4", "2,10,,5", "4,11,,9"]
    (tmp_path / "log.csv").write_text("\n".join([*lines, "7,Total,,21"]))
    with pytest.warns(UserWarning) as caught:
        fit = data.regression(tmp_path / "log.csv", "g")
    assert (fit.terms, fit.H[0, 0], fit.setpoints[0]) == (
        ("Y",),
        pytest.approx(2),
        pytest.approx(-1),
    )
    assert "'Total' is left out" in str(caught[0].message)
    assert "1 of 4 rows lack a number and are left out: lines 5" in str(caught[1].message)


@pytest.mark.parametrize(("ny", "noise", "accuracy"), [(4, 0, 1e-6), (7, 0, 1e-6), (7, 1e-3, 0.02)])
def test_partial_least_squares_finds_the_hessian_and_a_design_with_no_loss(ny, noise, accuracy):
    problem = random_plant(1, ny, 2, 2)
    fit = data.historical(
        operation(problem, noise=noise).drop(columns=G), "J", problem.Gy, pls=True
    )
    np.testing.assert_allclose(fit.H @ problem.Gy, problem.Juu, atol=accuracy * problem.Juu.max())
    assert np.abs(fit.H @ problem.plant.F).max() < accuracy * np.abs(problem.Juu).max() * 10


def test_each_latent_component_extends_the_krylov_space():
    """Helland's form of partial least squares is an independent way to the same weights."""
    rng = np.random.default_rng(0)
    t, J = rng.normal(size=(60, 2)), rng.normal(size=60)
    X = np.column_stack([t, t[:, 0] ** 2, t[:, 0] * t[:, 1], t[:, 1] ** 2])
    X -= X.mean(axis=0)
    K = np.column_stack([np.linalg.matrix_power(X.T @ X, k) @ X.T @ J for k in range(3)])
    weights = K @ np.linalg.lstsq(X @ K, J - J.mean(), rcond=None)[0]
    assert fit_partial_least_squares(t, J, 3).slope == pytest.approx(weights[:2])


def test_a_long_log_gives_what_its_parts_give():
    problem = random_plant(1, 4, 2, 2)
    fit = data.historical(operation(problem, 12_000).drop(columns=G), "J", problem.Gy)
    assert angle(fit, classic.null_space(problem).H) < 1e-9
