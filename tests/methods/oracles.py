"""Enumeration with a general-purpose optimizer, which shares nothing with the methods."""

from itertools import combinations, product

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize


def matrices(problem):
    """Juu^½ and Y, as the papers write them."""
    values, vectors = np.linalg.eigh(problem.Juu)
    Wd, Wn = (np.diag(W) if W.ndim == 1 else W for W in (problem.Wd, problem.Wn))
    F = problem.Gyd - problem.Gy @ np.linalg.solve(problem.Juu, problem.Jud)
    return (vectors * np.sqrt(values)) @ vectors.T, np.hstack([F @ Wd, Wn])


def subsets(problem, sizes):
    ny = len(problem.measurements)
    return [np.isin(range(ny), s) for n in sizes for s in combinations(range(ny), n)]


def full_loss(problem, chosen):
    """The closed form for a full H."""
    root, Y = matrices(problem)
    G = problem.Gy[chosen] @ np.linalg.inv(root)
    return np.trace(np.linalg.inv(G.T @ np.linalg.solve(Y[chosen] @ Y[chosen].T, G))) / 2


def row_basis(allowed, ties=()):
    """Columns that span the rows which are 0 outside `allowed` and orthogonal to each tie."""
    return null_space(np.vstack([np.eye(len(allowed))[~allowed], *ties]))


def two_row_loss(problem, bases, keep=None):
    """The least loss with row i in the span of bases[i], of dimension 1 or 2, on a grid of angles.

    `keep` marks which of a stack of H's are allowed. The grid zooms in on its best point.
    """
    if any(B.shape[1] == 0 for B in bases):
        return np.inf
    assert all(B.shape[1] <= 2 for B in bases)
    root, Y = matrices(problem)
    centre, width, best = [np.pi / 2] * 2, np.pi / 2, np.inf
    for points in (61, *[15] * 12):
        grids = [
            c + np.linspace(-width, width, points) if B.shape[1] == 2 else np.zeros(1)
            for c, B in zip(centre, bases, strict=True)
        ]
        angles = np.stack(np.meshgrid(*grids), axis=-1).reshape(-1, 2)
        rows = [
            np.column_stack([np.cos(a), np.sin(a)])[:, : B.shape[1]] @ B.T
            for a, B in zip(angles.T, bases, strict=True)
        ]
        H = np.stack(rows, axis=1)
        good = np.abs(np.linalg.det(H @ problem.Gy)) > 1e-9
        good[good] = keep(H[good]) if keep and good.any() else True
        if not good.any():
            return best
        M = root @ np.linalg.solve(H[good] @ problem.Gy, H[good] @ Y)
        norm = 2 if problem.objective == "worst" else "fro"
        values = np.linalg.norm(M, norm, axis=(1, 2)) ** 2 / 2
        best, centre = min(best, values.min()), angles[good][values.argmin()]
        width *= 6 / points
    return best


def patterns(ny, most):
    """Every pattern of two rows with 1 to `most` terms each."""
    rows = [np.isin(range(ny), s) for k in range(1, most + 1) for s in combinations(range(ny), k)]
    return [np.array(pair) for pair in product(rows, rows)]


def excursions(problem, H):
    """The largest |Δz| over the box, by closing the loop at each corner. H may be a stack."""
    nd, ny = len(problem.disturbances), len(problem.measurements)
    corners = np.array(list(product((-1, 1), repeat=nd + ny))).T
    d, noise = problem.Wd[:, None] * corners[:nd], problem.Wn[:, None] * corners[nd:]
    u = -np.linalg.solve(H @ problem.Gy, H) @ (problem.Gyd @ d + noise)
    return np.abs(problem.Gz @ u + problem.Gzd @ d).max(axis=-1)


def constrained_loss(problem, chosen):
    """The survey's convex problem (95) on one subset, with a constraint for each corner."""
    root, Y = matrices(problem)
    nd, nu = len(problem.disturbances), len(problem.inputs)
    corners = np.array(list(product((-1, 1), repeat=nd + int(chosen.sum())))).T
    d, Gy = problem.Wd[:, None] * corners[:nd], problem.Gy[chosen]
    y = problem.Gyd[chosen] @ d + problem.Wn[chosen, None] * corners[nd:]
    spare = null_space(Gy.T)

    def H(x):
        return np.linalg.pinv(Gy) + x.reshape(nu, -1) @ spare.T

    def slack(x):
        return (problem.margins[:, None] - (problem.Gzd @ d - problem.Gz @ H(x) @ y)).ravel()

    def loss(x):
        return np.sum((root @ H(x) @ Y[chosen]) ** 2) / 2

    x = np.zeros(nu * spare.shape[1])
    if len(x):
        limits, scale = {"type": "ineq", "fun": slack}, loss(x)
        x = minimize(lambda x: loss(x) / scale, x, method="SLSQP", constraints=limits, tol=1e-13).x
    return loss(x) if slack(x).min() > -1e-7 else np.inf
