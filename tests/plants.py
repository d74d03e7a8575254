"""Plants and oracles that many tests share."""

import numpy as np

import structured_h as sh


def random_plant(seed, ny, nu, nd, **keys):
    """The random plants of docs/benchmarks.md."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(nu, nu))
    matrices = {
        "Gy": rng.normal(size=(ny, nu)),
        "Gyd": rng.normal(size=(ny, nd)),
        "Jud": rng.normal(size=(nu, nd)),
        "Juu": A @ A.T + 0.1 * np.eye(nu),
        "Wd": rng.uniform(0.5, 1.5, nd),
        "Wn": rng.uniform(0.1, 1, ny),
    }
    return sh.Problem(**(matrices | keys))


def textbook_loss(problem, H):
    """The loss as the papers write it, with none of the product's linear algebra."""
    values, vectors = np.linalg.eigh(problem.Juu)
    Wd, Wn = (np.diag(W) if W.ndim == 1 else W for W in (problem.Wd, problem.Wn))
    Y = np.hstack([problem.plant.F @ Wd, Wn])
    M = (vectors * np.sqrt(values)) @ vectors.T @ np.linalg.solve(H @ problem.Gy, H @ Y)
    return np.linalg.norm(M, 2 if problem.objective == "worst" else "fro") ** 2 / 2
