"""The exact local loss of any H, and the best full H on a given subset."""

import math

import numpy as np

from .arrays import Array, Mask
from .plant import Plant
from .tolerances import NEGLIGIBLE, PRECISE, SINGULAR, TINY

MANY = 30  # measurements, above which it pays to combine them first
UNTUNABLE = 1e-3  # sine of the angle between rows of H G̃ below which loops fight each other


def _inverted(plant: Plant, H: Array) -> tuple[Array, Array]:
    """(H G̃)⁻¹ H and the independence, for each of a stack of H."""
    terms = np.abs(H) @ np.abs(plant.G)
    scale = terms.max(axis=2, keepdims=True) + TINY
    K = H @ plant.G / scale
    invertible = np.isfinite(np.linalg.slogdet(K)[1])
    B = np.linalg.inv(np.where(invertible[:, None, None], K, np.eye(plant.nu)))
    condition = (np.abs(B).swapaxes(1, 2) * terms / scale).sum(axis=(1, 2))
    distance = np.where(invertible, plant.nu / (condition + TINY), 0.0)
    usable = (distance > SINGULAR)[:, None, None]
    return np.where(usable, B, 0.0) @ (np.where(usable, H, 0.0) / scale), distance


def independence(plant: Plant, H: Array) -> float:
    """How far H Gy is from singular, free of all units and scales: 0 if it is, 1 if ideal.

    It is about the least relative change in the terms of H Gy that makes it singular.
    """
    return float(_inverted(plant, H[None])[1][0])


def closed_loop(plant: Plant, H: Array) -> Array | None:
    """W = (H G̃)⁻¹ H, which takes errors in y to those in the inputs; None if H G̃ is singular."""
    W, distance = _inverted(plant, H[None])
    return W[0] if distance[0] > SINGULAR else None


def losses(plant: Plant, H: Array) -> dict[str, float]:
    """The average loss ½‖M‖²_F and the worst-case loss ½σ̄(M)², by objective."""
    return all_losses(plant, H[None])[0]


def all_losses(plant: Plant, H: Array) -> list[dict[str, float]]:
    """`losses` for each of a stack of H, which takes little longer than for one."""
    W, distance = _inverted(plant, H)
    M = plant.times_Y(W)
    values = np.linalg.eigvalsh(M @ M.swapaxes(1, 2)) / 2
    values[~(distance > SINGULAR)] = math.inf
    return [{"average": sum(row), "worst": row[-1]} for row in values.tolist()]


def visible_directions(G: Array) -> Array:
    """The input directions that these gains see, as orthonormal rows, whatever each one's scale."""
    unit = G / (np.abs(G).max(axis=1, keepdims=True) + TINY)
    _, gains, U = np.linalg.svd(unit, full_matrices=False)
    return U[gains > SINGULAR * gains[:1]]


def estimator(plant: Plant, chosen: Mask) -> tuple[Array, Array]:
    """The directions that a subset can see, as orthonormal rows U, and the best W with W G̃ = U.

    W minimizes ‖W Y‖ by least squares in the null space of that constraint, so Y may be singular.
    """
    rows = np.flatnonzero(chosen)
    G = plant.G[rows]
    U = visible_directions(G)
    rank = len(U)
    mix, Y = _combinations(plant, rows)
    # QR stays accurate for rows of very different sizes if the large rows and columns come first.
    U = np.linalg.svd(mix @ G @ U.T, full_matrices=False)[2] @ U
    order = np.argsort(-np.abs(mix @ G).sum(axis=1), kind="stable")
    mix, Y = mix[order], Y[order]
    Q, R = np.linalg.qr(mix @ G @ U.T, mode="complete")
    W, spare = np.linalg.solve(R[:rank], Q[:, :rank].T), Q[:, rank:].T
    left, s, right = np.linalg.svd(spare @ Y, full_matrices=False)
    keep = s > SINGULAR  # the rows of Y have about unit length
    W = W - (W @ Y @ right[keep].T / s[keep]) @ left[:, keep].T @ spare
    spread = np.zeros((rank, plant.ny))
    spread[:, rows] = W @ mix
    return U, spread


def _combinations(plant: Plant, rows: np.ndarray) -> tuple[Array, Array]:
    """Combinations of those measurements that lose nothing, and their Y, with rows up to length 1.

    With uncorrelated noise, nu + nd combinations stand for any number of measurements. The precise
    ones and the noise-free ones are combined apart, as they would swamp the others.
    """
    span = plant.span[rows]
    if plant.Wn.ndim > 1 or len(rows) <= MANY:
        return np.diag(1 / span), plant.Y(rows) / span[:, None]
    noise, Z, parts = plant.Wn[rows], np.hstack([plant.G[rows], plant.Fd[rows]]), []
    grade = (noise > 0).astype(int) + (noise > PRECISE * span)
    for alike in (grade == g for g in np.unique(grade)):
        few = np.count_nonzero(alike) <= Z.shape[1]
        unit = np.where((noise > 0) & (not few), noise, span)[alike]
        Q = np.eye(len(unit)) if few else np.linalg.qr(Z[alike] / unit[:, None])[0]
        parts.append(np.zeros((Q.shape[1], len(rows))))
        parts[-1][:, alike] = Q.T / unit
    mix = np.vstack(parts)
    Y = np.hstack([mix @ plant.Fd[rows], np.diag(np.linalg.norm(mix * noise, axis=1))])
    length = np.linalg.norm(Y, axis=1, keepdims=True).clip(min=1.0)
    return mix / length, Y / length


def best_full_H(plant: Plant, chosen: Mask) -> Array:
    """The H that minimizes both losses on a subset. Its rows are 0 where it cannot see an input."""
    W = estimator(plant, chosen)[1]
    return np.vstack([W, np.zeros((plant.nu - len(W), plant.ny))])


def nearly_singular(plant: Plant, H: Array) -> bool:
    """Whether the controlled variables respond to the inputs in nearly the same way."""
    K = H @ plant.G
    K /= np.linalg.norm(K, axis=1, keepdims=True)
    return bool(np.linalg.svd(K, compute_uv=False)[-1] < UNTUNABLE)


def negligible_loss(plant: Plant, H: Array) -> float:
    """The loss below which that of H cannot be told from 0."""
    return NEGLIGIBLE * float(np.sum((np.linalg.solve(H @ plant.G, H) * plant.span) ** 2))


def as_bound(plant: Plant, H: Array, loss: float) -> float:
    """An optimal H's loss as a lower bound: 0 where it could be all rounding error."""
    return loss if loss == math.inf or loss > negligible_loss(plant, H) else 0.0
