"""One subset: its information matrix, its loss and its best full H."""

import math

import numpy as np

from ...core.arrays import Array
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
from .limits import IN, where
from .ranking import Ranking, offer

TIE = 1e-10  # subsets whose losses differ by less than this, relatively, may rank either way
LEAST_PIVOT = 1e-13  # a pivot this small, where all information sums to I, means an input is missed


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
def rank_subset(info: Information, subset: Array, worst: bool, ranking: Ranking) -> float:
    """A subset's loss, which is offered to the ranking; infinite if it has no place there.

    N is factored by Gram-Schmidt on its columns, as forming it would square the condition number.
    """
    chosen = where(subset, IN)
    Q = with_prior(info, chosen)
    L = zeros(len(Q), len(Q))
    for a in range(len(Q)):
        removed = 0.0
        for b in range(a + 1):
            product = 0.0
            for j in range(Q.shape[1]):
                product += Q[a, j] * Q[b, j]
            if b < a:
                L[a, b] = product
                removed += product**2
                for j in range(Q.shape[1]):
                    Q[a, j] -= product * Q[b, j]
            elif product > LEAST_PIVOT**2 * (removed + 0.01):
                L[a, a] = np.sqrt(product)
                for j in range(Q.shape[1]):
                    Q[a, j] /= L[a, a]
            else:
                return math.inf
    M = transposed(forward(L, info.E))
    loss = _largest_below(gram(M), ranking.losses[-1]) if worst else inner(M, M)
    if loss < ranking.losses[-1]:
        W, H = times(M, Q), zeros(len(M), len(subset))
        for i in range(len(H)):
            for k in range(len(chosen)):
                H[i, chosen[k]] = W[i, k] * info.gain[chosen[k]]
        offer(ranking, loss, subset, H)
    return loss


@kernel
def _largest_below(C: Array, cutoff: float) -> float:
    """C's largest eigenvalue, or infinity where a quicker test puts it above the cutoff."""
    room = C.copy()
    for a in range(len(C)):
        for b in range(len(C)):
            room[a, b] = (a == b) - C[a, b] / cutoff
    return eigen(C)[0][0] if cholesky(room) else math.inf
