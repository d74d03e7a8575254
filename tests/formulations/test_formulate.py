import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from formulations import Choice, Model, Spec, dual_bound, feasible_point, formulate, prepare, refit


def spec(seed=0, ny=6, **keys):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(2, 2))
    arrays = {
        "Gy": rng.normal(size=(ny, 2)),
        "Juu": A @ A.T + 0.1 * np.eye(2),
        "Fd": rng.normal(size=(ny, 3)),
        "Wn": rng.uniform(0.1, 1, ny),
        "pattern": np.ones((2, ny), dtype=bool),
    }
    return Spec(**(arrays | keys))


def test_it_does_not_import_the_product():
    code = "import formulations, sys; sys.exit('structured_h' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("Q", [None, np.array([[1.0, 2.0], [0.0, -3.0]])])
def test_the_qp_has_the_papers_analytical_solution(Q):
    s = spec(Q=Q)
    f = formulate(s)
    x = feasible_point(f, f.model)
    values, vectors = np.linalg.eigh(s.Juu)
    Q = (vectors * np.sqrt(values)) @ vectors.T if Q is None else Q
    Y = np.hstack([s.Fd, np.diag(s.Wn)])
    W = np.linalg.solve(Y @ Y.T, s.Gy)
    assert f.H(x) == approx(Q @ np.linalg.solve(s.Gy.T @ W, W.T))
    assert f.model.objective(x) == approx(np.sum((f.H(x) @ Y) ** 2))


def test_subsets_need_a_multiple_of_the_root():
    with pytest.raises(ValueError, match="multiple of Juu"):
        formulate(spec(Q=np.eye(2), choice=Choice(3)))


def test_free_elements_count_the_rows_inside():
    a, b = np.arange(6) < 3, np.arange(6) >= 3
    for rows, k in [([a, b], [1, 1]), ([a | b, b], [2, 1]), ([a, a], [2, 2])]:
        assert spec(pattern=np.array(rows)).free_elements.tolist() == k


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["miqp", "match", "inequality"])
def test_big_m_cuts_off_no_better_point(seed, method):
    s = spec(seed, 5, choice=Choice(3))
    if method != "miqp":
        s = replace(s, pattern=np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]], dtype=bool))
    f = formulate(s, method)
    others = np.setdiff1d(np.flatnonzero(f.model.binary), f.selected)
    points = []
    for subset in combinations(f.selected, 3):
        for unmatched in [[0, 2], [0, 3], [1, 2], [1, 3]] if len(others) else [[]]:
            x = np.isin(range(len(f.model.names)), [*subset, *others[unmatched]]).astype(float)
            points += [point] if (point := refit(f.model, x)) is not None else []
    points.sort(key=f.model.objective)
    ready = prepare(f, f.model, points[3], "big-m")
    assert not len(ready.model.switches)
    for x in points[:4]:
        assert ready.model.violation(np.where(f.model.binary, x, ready.scale * x)) < 1e-9


def test_without_noise_there_is_no_big_m():
    f = formulate(spec(Wn=np.zeros(6), choice=Choice(3)))
    ready = prepare(f, f.model, feasible_point(f, f.model), "big-m")
    assert len(ready.model.switches) == 12


@pytest.mark.parametrize("seed", range(5))
def test_refit_equals_a_general_optimizer(seed):
    rng = np.random.default_rng(seed)
    model, cost = Model(), np.append(rng.uniform(0.1, 1, 5), [0, 0])
    x = model.add_variables(list("abcdefg"), cost, lower=-5.0)
    A, inside = rng.normal(size=(9, 7)), rng.normal(size=7)
    model.add_rows(A[:2] @ inside, A[:2] @ inside, (A[:2], x))
    model.add_rows(A[2:] @ inside - 0.1, np.inf, (A[2:], x))
    limits = [
        {"type": "eq", "fun": lambda x: A[:2] @ (x - inside)},
        {"type": "ineq", "fun": lambda x: np.append(A[2:] @ (x - inside) + 0.1, x + 5)},
    ]
    expected = minimize(model.objective, inside, method="SLSQP", constraints=limits, tol=1e-12).fun
    assert model.objective(refit(model, inside)) == approx(expected, rel=1e-6, abs=1e-10)
    model.add_rows(-np.inf, A[2] @ inside - 1, (A[2:3], x))
    assert refit(model, inside) is None


def test_the_dual_bound_is_tight_only_at_the_best_point():
    """Minimize x² + 4y² with x + y ≥ 5 and y ≥ 2: the optimum is 25, at (3, 2)."""
    model = Model()
    x = model.add_variables(["x", "y"], cost=[1.0, 4.0], lower=[-np.inf, 2.0])
    model.add_rows(5.0, np.inf, (np.ones((1, 2)), x))
    assert dual_bound(model, refit(model, np.zeros(2))) == approx(25, rel=1e-12)
    for point in ([2.0, 3.0], [4.0, 2.0], [0.0, 5.0], [9.0, 9.0]):
        assert 0 <= dual_bound(model, np.array(point)) <= 25
