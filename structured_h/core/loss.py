"""The exact local loss of any H, and the best full H on a given subset."""

import math

import numpy as np

from .arrays import Array, Mask
from .plant import Plant
from .tolerances import BLIND, EPSILON, INCONCLUSIVE, NEGLIGIBLE, PRECISE, SINGULAR, TINY

LEANINGS = np.repeat([0.0, 8.0, 40.0], 4)  # decades between the coefficients of a random H
MANY = 30  # measurements, above which it pays to combine them first
UNTUNABLE = 1e-3  # sine of the angle between rows of H G̃ below which loops fight each other


def _inverted(plant: Plant, H: Array) -> tuple[Array, Array]:
    """(H G̃)⁻¹ H and the independence, for each of a stack of H."""
    Gy, R = plant.balanced
    terms = np.abs(H) @ np.abs(Gy)
    scale = terms.max(axis=2, keepdims=True) + TINY
    K = H @ Gy / scale
    invertible = np.isfinite(np.linalg.slogdet(K)[1])
    B = np.linalg.inv(np.where(invertible[:, None, None], K, np.eye(plant.nu)))
    condition = (np.abs(B).swapaxes(1, 2) * terms / scale).sum(axis=(1, 2))
    # Where zeros alone make K singular, elimination can leave a pivot of rounding error, and a B
    # that looks well conditioned. But it is no inverse.
    for axis in (1, 2):  # the diagonals of B K and K B
        invertible &= (np.abs((B.swapaxes(1, 2) * K).sum(axis=axis) - 1) < 0.5).all(axis=1)
    distance = np.where(invertible, plant.nu / (condition + TINY), 0.0)
    usable = (distance > SINGULAR)[:, None, None]
    return R @ np.where(usable, B, 0.0) @ (np.where(usable, H, 0.0) / scale), distance


def independence(plant: Plant, H: Array) -> float:
    """How far H Gy is from singular, free of all units and scales: 0 if it is, 1 if ideal.

    It is about the least relative change in the terms of H Gy that makes it singular.
    """
    return float(_inverted(plant, H[None])[1][0])


def most_independent(plant: Plant, allowed: Mask) -> tuple[Array, float]:
    """The H furthest from singular among random ones on a pattern, and its independence.

    If any H on the pattern is invertible, nearly all are. Some trials lean on few measurements, as
    a mixture of all could drown a small gain in the rounding of large ones.
    """
    used, rng = np.flatnonzero(allowed.any(axis=0)), np.random.default_rng(0)
    shape = (len(LEANINGS), plant.nu, len(used))
    weights = rng.normal(size=shape) * 10.0 ** (-LEANINGS[:, None, None] * rng.random(shape))
    gain = np.abs(plant.balanced[0][used]).max(axis=1)
    H = np.zeros((len(LEANINGS), *allowed.shape))
    H[:, :, used] = weights * allowed[:, used] / np.where(gain > 0, gain, np.inf)
    distance = _inverted(plant, H)[1]
    return H[distance.argmax()], float(distance.max())


def is_blind(plant: Plant, allowed: Mask) -> bool:
    """Whether every H on a pattern is singular beyond doubt."""
    distance = most_independent(plant, allowed)[1]
    if not BLIND <= distance <= SINGULAR:
        return distance < BLIND
    # Rounding, which differs between machines, must not leave open what the zeros of Gy decide.
    from scipy.sparse import csgraph, csr_matrix

    seen = plant.Gy[allowed.any(axis=0)] != 0
    return bool(csgraph.structural_rank(csr_matrix(seen)) < plant.nu)


def closed_loop(plant: Plant, H: Array) -> Array | None:
    """W = (H G̃)⁻¹ H, which takes errors in y to those in the inputs; None if H G̃ is singular."""
    W, distance = _inverted(plant, H[None])
    return W[0] if distance[0] > SINGULAR else None


def losses(plant: Plant, H: Array) -> dict[str, float]:
    """The average loss ½‖M‖²_F and the worst-case loss ½σ̄(M)², by objective."""
    return all_losses(plant, H[None])[0]


def all_losses(plant: Plant, H: Array) -> list[dict[str, float]]:
    """`losses` for each of a stack of H, which takes little longer than for one."""
    return _losses_of(plant, *_inverted(plant, H))


def average_losses(plant: Plant, H: Array) -> list[float]:
    """Only the average loss of each of a stack of H, which needs no eigenvalues."""
    W, distance = _inverted(plant, H)
    values = np.sum(plant.times_Y(W) ** 2, axis=(1, 2)) / 2
    return np.where(distance > SINGULAR, values, math.inf).tolist()


def all_losses_and_floors(plant: Plant, H: Array) -> tuple[list[dict[str, float]], list[float]]:
    """`all_losses`, and the `negligible_loss` of each H."""
    W, distance = _inverted(plant, H)
    floors = NEGLIGIBLE * np.sum((W * plant.span) ** 2, axis=(1, 2))
    return _losses_of(plant, W, distance), floors.tolist()


def _losses_of(plant: Plant, W: Array, distance: Array) -> list[dict[str, float]]:
    M = plant.times_Y(W)
    values = np.linalg.eigvalsh(M @ M.swapaxes(1, 2)) / 2
    values[~(distance > SINGULAR)] = math.inf
    return [{"average": sum(row), "worst": row[-1]} for row in values.tolist()]


def estimator(plant: Plant, chosen: Mask, G: Array) -> Array:
    """The W on a subset with W G = I that minimizes ‖W Y‖. Not finite if there is none.

    It takes least squares in the null space of that constraint, so Y may be singular.
    """
    rows, rank = np.flatnonzero(chosen), G.shape[1]
    mix, Y = _combinations(plant, rows)
    # QR stays accurate for rows of very different sizes if the large rows and columns come first.
    A = mix @ G[rows]
    order, columns = (np.argsort(-np.abs(A).sum(axis=k), kind="stable") for k in (1, 0))
    mix, Y = mix[order], Y[order]
    Q, R = np.linalg.qr(A[order][:, columns], mode="complete")
    if len(R) < rank or not np.diag(R).all():
        return np.full((rank, plant.ny), np.nan)
    W, spare = np.linalg.solve(R[:rank], Q[:, :rank].T), Q[:, rank:].T
    left, s, right = np.linalg.svd(spare @ Y, full_matrices=False)
    keep = s > SINGULAR  # the rows of Y have about unit length
    W = W - (W @ Y @ right[keep].T / s[keep]) @ left[:, keep].T @ spare
    spread = np.zeros((rank, plant.ny))
    spread[np.ix_(columns, rows)] = W @ mix
    return spread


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
    """The H that minimizes both losses on a subset; singular if the subset misses an input."""
    if np.count_nonzero(chosen) == plant.nu:
        return 1.0 * (np.flatnonzero(chosen)[:, None] == np.arange(plant.ny))
    with np.errstate(all="ignore"):
        H = estimator(plant, chosen, plant.balanced[0])
    return H if np.isfinite(H).all() else np.zeros_like(H)


def nearly_singular(plant: Plant, H: Array) -> bool:
    """Whether the controlled variables respond to the inputs in nearly the same way."""
    K = H @ plant.G
    K /= np.linalg.norm(K, axis=1, keepdims=True)
    return bool(np.linalg.svd(K, compute_uv=False)[-1] < UNTUNABLE)


def negligible_loss(plant: Plant, H: Array) -> float:
    """The loss below which that of H cannot be told from 0."""
    return NEGLIGIBLE * _uncancelled(plant, _inverted(plant, H[None])[0])


def as_bound(plant: Plant, H: Array, loss: float) -> float:
    """An optimal H's loss as a lower bound: less its rounding error, and 0 if that could be all."""
    W, distance = _inverted(plant, H[None])
    if not INCONCLUSIVE * _uncancelled(plant, W) < loss < math.inf:
        return 0.0
    return loss * (1 - EPSILON / max(float(distance[0]), EPSILON))


def _uncancelled(plant: Plant, W: Array) -> float:
    return float(np.sum((W * plant.span) ** 2))
