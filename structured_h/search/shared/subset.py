"""One subset: its information matrix, its loss and its best full H."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import EPSILON
from ..compiled.dense import (
    ROUNDOFF,
    cholesky,
    eigen,
    forward,
    gram,
    inner,
    times,
    transposed,
    zeros,
)
from ..compiled.jit import kernel
from .information import Information
from .job import Setting
from .layout import one_for_each_row
from .limits import IN, where
from .nodes import CLOSED, HANDED_OVER
from .ranking import Ranking, offer

TIE = 1e-10  # subsets whose losses differ by less than this, relatively, may rank either way
# Relative errors in a subset's loss. Above the first, Python has the last word on it. Above the
# second, the kernels cannot even tell whether the subset sees every input.
ACCURATE, DOUBTFUL = 1e-8, 1e-3


@kernel
def columns(info: Information, indices: np.ndarray) -> Array:
    """Those measurements' zⱼ, as columns."""
    Z = np.empty((info.Z.shape[1], len(indices)))
    for k in range(len(indices)):
        for a in range(len(Z)):
            Z[a, k] = info.Z[indices[k], a]
    return Z


@kernel
def with_prior(info: Information, indices: np.ndarray) -> Array:
    """The columns whose Gram matrix is the subset's N."""
    Z = np.empty((info.Z.shape[1], len(indices) + len(info.prior)))
    for a in range(len(Z)):
        for k in range(len(indices)):
            Z[a, k] = info.Z[indices[k], a]
        for k in range(len(info.prior)):
            Z[a, len(indices) + k] = info.prior[k, a]
    return Z


@kernel
def weighted(N: Array, Z: Array, w: Array) -> Array:
    """N + Σ wⱼ zⱼ zⱼᵀ, with its diagonal raised by more than rounding can take away."""
    total = N.copy()
    for a in range(len(N)):
        for b in range(a + 1):
            added = 0.0
            for j in range(len(w)):
                added += w[j] * Z[a, j] * Z[b, j]
            total[a, b] = total[b, a] = N[a, b] + added
        total[a, a] = total[a, a] * (1 + len(N) * ROUNDOFF) + 1e-100
    return total


@kernel
def level_matrix(N: Array, E: Array, level: float) -> Array:
    """N - E Eᵀ / level, which is positive definite if the worst-case loss is below `level`."""
    A = gram(E)
    for a in range(len(N)):
        for b in range(len(N)):
            A[a, b] = N[a, b] - A[a, b] / level
    return A


@kernel
def rank_subset(setting: Setting, ranking: Ranking, subset: Array) -> int:
    """Offer a subset's best design: a full H, or one measurement for each row if n = nu.

    Returns CLOSED, or HANDED_OVER if the subset may have a place and rounding leaves a doubt.
    """
    info, chosen = setting.info, where(subset, IN)
    nu, last = info.E.shape[1], ranking.losses[-1]
    Q = with_prior(info, chosen)
    L, error = _factor(info, chosen, Q)
    if not error < DOUBTFUL:
        return CLOSED if _floor(info, chosen, setting.worst) >= last else HANDED_OVER
    M = transposed(forward(L, info.E))
    loss = _largest_below(gram(M), last * (1 + 2 * error)) if setting.worst else inner(M, M)
    if loss * (1 - error) >= last:
        return CLOSED
    if len(chosen) == nu:
        H = one_for_each_row(setting.layout, subset)
        if not len(H):
            return CLOSED
    else:
        W, H = times(M, Q), zeros(nu, len(subset))
        for i in range(nu):
            for k in range(len(chosen)):
                H[i, chosen[k]] = W[i, k] * info.gain[chosen[k]]
    offer(ranking, loss if error < ACCURATE else loss * (1 + error), subset, H)
    return CLOSED if error < ACCURATE else HANDED_OVER


@kernel
def _factor(info: Information, chosen: np.ndarray, Q: Array) -> tuple[Array, float]:
    """L with Q = L Q′, where Q′ overwrites Q, and an estimate of the relative error in N⁻¹.

    This is Gram-Schmidt, as forming N = Q Qᵀ would square the condition number.
    """
    L, errors, total = zeros(len(Q), len(Q)), np.empty(len(Q)), 0.0
    for a in range(len(Q)):
        error = _row_error(info, chosen, a)  # squared, like the errors
        for b in range(a + 1):
            product = 0.0
            for j in range(Q.shape[1]):
                product += Q[a, j] * Q[b, j]
            if b < a:
                L[a, b] = product
                error += product**2 * errors[b]
                for j in range(Q.shape[1]):
                    Q[a, j] -= product * Q[b, j]
            elif product > error:
                L[a, a], errors[a] = np.sqrt(product), error / product + EPSILON**2
                for j in range(Q.shape[1]):
                    Q[a, j] /= L[a, a]
            else:
                return L, math.inf
        total += errors[a]
    return L, 2 * np.sqrt(total)


@kernel
def _row_error(info: Information, chosen: np.ndarray, a: int) -> float:
    error = 0.0
    for j in chosen:
        error += info.error[j, a]
    return error


@kernel
def _floor(info: Information, chosen: np.ndarray, worst: bool) -> float:
    """A subset's loss with all the information that rounding could have hidden: a lower bound.

    For an error Δ in Q and any t > 0, (Q + Δ)(Q + Δ)ᵀ ⪯ (1 + t)(Q Qᵀ + Δ Δᵀ / t).
    """
    L = gram(with_prior(info, chosen))
    for a in range(len(L)):
        L[a, a] += len(L) * (ROUNDOFF * L[a, a] + _row_error(info, chosen, a) / DOUBTFUL) + 1e-100
    if not cholesky(L):
        return 0.0
    M = transposed(forward(L, info.E))
    return (eigen(gram(M))[0][0] if worst else inner(M, M)) / (1 + DOUBTFUL)


@kernel
def _largest_below(C: Array, cutoff: float) -> float:
    """C's largest eigenvalue, or infinity where a quicker test puts it above the cutoff."""
    room = C.copy()
    for a in range(len(C)):
        for b in range(len(C)):
            room[a, b] = (a == b) - C[a, b] / cutoff
    return eigen(C)[0][0] if cholesky(room) else math.inf
