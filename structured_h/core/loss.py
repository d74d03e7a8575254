"""The exact local loss of any H, and the best full H on a given subset."""

import math

import numpy as np

from .arrays import Array, Mask
from .plant import Plant

# H Gy is singular if its least singular value is below this, after scaling by the size of the
# terms that make it up. Rounding in Gy alone can then account for all that is left.
SINGULAR = 1e-12
MANY = 100  # measurements, above which it pays to combine them first
PRECISE = 1e-6  # noise below this share of its span would swamp such a combination
TINY = 1e-300  # keeps 0/0 out of a scaling


def independence(plant: Plant, H: Array) -> float:
    """The least singular value of H Gy, free of all units and scales: 0 if singular, 1 if ideal."""
    terms = np.abs(H) @ np.abs(plant.G)
    rows = terms.max(axis=1, keepdims=True) + TINY
    columns = (terms / rows).max(axis=0) + TINY
    return float(np.linalg.svd(H @ plant.G / rows / columns, compute_uv=False)[-1])


def loss_matrix(plant: Plant, H: Array) -> Array | None:
    """M = (H G̃)⁻¹ H Y, with a column for each disturbance and each noise; None if singular."""
    if not independence(plant, H) > SINGULAR:
        return None
    H = H / np.abs(H * plant.span).max(axis=1, keepdims=True)
    return np.linalg.solve(H @ plant.G, plant.times_Y(H))


def losses(plant: Plant, H: Array) -> dict[str, float]:
    """The average loss ½‖M‖²_F and the worst-case loss ½σ̄(M)², by objective."""
    M = loss_matrix(plant, H)
    if M is None:
        return {"average": math.inf, "worst": math.inf}
    C = M @ M.T
    return {"average": float(C.trace()) / 2, "worst": float(np.linalg.eigvalsh(C)[-1]) / 2}


def estimator(plant: Plant, chosen: Mask) -> tuple[Array, Array]:
    """The directions that a subset can see, as orthonormal rows U, and the best W with W G̃ = U.

    W minimizes ‖W Y‖ by least squares in the null space of that constraint, so Y may be singular.
    """
    rows = np.flatnonzero(chosen)
    mix, Y = _combinations(plant, rows)
    Q, gains, U = np.linalg.svd(mix @ plant.G[rows])
    rank = np.count_nonzero(gains > SINGULAR * gains[:1])
    W, spare = (Q[:, :rank] / gains[:rank]).T, Q[:, rank:].T
    left, s, right = np.linalg.svd(spare @ Y, full_matrices=False)
    keep = s > SINGULAR  # the rows of Y have unit length
    W = W - (W @ Y @ right[keep].T / s[keep]) @ left[:, keep].T @ spare
    spread = np.zeros((rank, plant.ny))
    spread[:, rows] = W @ mix
    return U[:rank], spread


def _combinations(plant: Plant, rows: np.ndarray) -> tuple[Array, Array]:
    """Combinations of those measurements that lose nothing, and their Y, with rows of length 1.

    With uncorrelated noise, nu + nd combinations stand for any number of ordinary measurements.
    """
    span = plant.span[rows]
    if plant.Wn.ndim > 1 or len(rows) <= MANY:
        return np.diag(1 / span), plant.Y(rows) / span[:, None]
    noise = plant.Wn[rows]
    ordinary = noise > PRECISE * span
    Z = np.hstack([plant.G[rows], plant.Fd[rows]])[ordinary] / noise[ordinary, None]
    Q, precise = np.linalg.qr(Z)[0], np.flatnonzero(~ordinary)
    mix = np.zeros((Q.shape[1] + len(precise), len(rows)))
    mix[: Q.shape[1], ordinary] = Q.T / noise[ordinary]
    mix[Q.shape[1] + np.arange(len(precise)), precise] = 1.0
    Y = np.hstack([mix @ plant.Fd[rows], np.diag(np.linalg.norm(mix * noise, axis=1))])
    length = np.linalg.norm(Y, axis=1, keepdims=True)
    length[length == 0] = 1.0
    return mix / length, Y / length


def best_full_H(plant: Plant, chosen: Mask) -> Array:
    """The H that minimizes both losses on a subset. Its rows are 0 where it cannot see an input."""
    W = estimator(plant, chosen)[1]
    return np.vstack([W, np.zeros((plant.nu - len(W), plant.ny))])
