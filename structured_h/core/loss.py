"""The exact local loss of any H, and the best full H on a given subset."""

import math

import numpy as np

from .arrays import Array, Mask
from .plant import Plant

# H Gy is singular if its least singular value is below this, after scaling by the size of the
# terms that make it up. Rounding in Gy alone can then account for all that is left.
SINGULAR = 1e-12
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


def best_full_H(plant: Plant, chosen: Mask) -> Array:
    """The H that minimizes both losses on a subset, for any Y, however singular.

    It minimizes ‖H Y‖_F subject to H G̃ = I, by least squares in the null space of the
    constraint. If the subset cannot control every input, H Gy comes out singular.
    """
    H = np.zeros((plant.nu, plant.ny))
    rows = np.flatnonzero(chosen)
    if len(rows) < plant.nu:
        return H
    scale = plant.span[rows, None]
    Q = np.linalg.qr(plant.G[rows] / scale, mode="complete")[0]
    seen, spare = Q[:, : plant.nu], Q[:, plant.nu :]
    Yt = (plant.Y(rows) / scale).T
    U, s, Vt = np.linalg.svd(Yt @ spare, full_matrices=False)
    keep = s > SINGULAR  # the rows of Y have unit length
    correction = Vt[keep].T @ (U[:, keep].T @ (Yt @ seen) / s[keep, None])
    H[:, rows] = ((seen - spare @ correction) / scale).T
    return H
