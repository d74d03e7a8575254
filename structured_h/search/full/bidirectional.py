"""Bounds for many inputs and few spare measurements, where the relaxation is weak.

*Downward:* dropping a measurement never lowers the loss. *Upward:* each measurement that is still
to be added can mend only one direction. Both give verdicts as the relaxation does.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..dense import cholesky, column_squares, cross, forward, inner, times, zeros
from ..information import Factors
from ..jit import kernel
from ..limits import IN, OUT
from .subset import less_target, weighted

MARGIN = 1e-7  # a sign decides nothing unless the number is this far from 0, on a scale of 1
SAFE_PIVOT = 1e-3  # smaller pivots could grow rounding errors beyond the margin


@kernel
def worst_case_tests(N: Array, Z: Array, E: Array, room: int, cutoff: float) -> Array:
    """Verdicts for the worst-case loss; empty if no subset beats the cutoff.

    With every free measurement in, A = N - E Eᵀ/cutoff must be positive definite. Let
    K = I - ZᵀA⁻¹Z. The measurements dropped must then form a positive definite submatrix of K.
    """
    count = Z.shape[1]
    A = less_target(weighted(N, Z, np.ones(count)), E, cutoff)
    if not cholesky(A):
        return np.empty(0)
    V = forward(A, Z)
    K = cross(V, V)
    for i in range(count):
        for j in range(count):
            K[i, j] = (i == j) - K[i, j]
    verdicts = np.full(count, 0.5)
    dropping = _cliques(K, count - room)
    negative = _invert(K) if room <= E.shape[1] else -1
    if negative > room:
        return np.empty(0)
    # Each of the remaining choices must now remove a negative eigenvalue, so the measurements
    # added must form a positive definite submatrix of -K⁻¹.
    adding = _cliques(K, room) if negative == room else np.full(count, 1.0 * count)
    down = up = 0.0
    for j in range(count):
        down, up = down + dropping[j] / (count - room), up + adding[j] / room
    for j in range(count):
        if dropping[j] < 0 and adding[j] < 0:
            return np.empty(0)
        if min(dropping[j], adding[j]) < 0:
            verdicts[j] = IN if dropping[j] < 0 else OUT
        elif negative == room and 2 * room <= count:
            verdicts[j] = 0.4 / (1 + adding[j]) + 0.01
        else:
            verdicts[j] = 0.9 / (1 + dropping[j]) + 0.01
    return verdicts


@kernel
def _cliques(K: Array, size: int) -> Array:
    """How freely each index fits a positive definite submatrix of this size; -1 if it cannot.

    An index needs a positive diagonal, and size - 1 partners with a positive 2 × 2 minor.
    """
    count = len(K)
    freedom, diagonal = np.empty(count), np.empty(count)
    for j in range(count):
        diagonal[j] = max(K[j, j] + MARGIN * (1 + abs(K[j, j])), 0.0)
    changed = True
    while changed:
        changed = False
        for i in range(count):
            freedom[i] = -1.0
            if diagonal[i] == 0:
                continue
            partners, spare = 0, 0.0
            for j in range(count):
                minor = diagonal[i] * diagonal[j] - K[i, j] ** 2
                partners += minor > 0
                spare += max(minor, 0.0)
            if partners < size:  # the margin makes i its own partner
                diagonal[i], changed = 0.0, True
            else:
                freedom[i] = spare
    return freedom


@kernel
def _invert(K: Array) -> int:
    """Overwrite K with -K⁻¹, and count K's negative eigenvalues; -1 if that is not safe."""
    count, negative = len(K), 0
    done, row = np.zeros(count), np.empty(count)
    for _ in range(count):
        p = -1
        for j in range(count):
            if not done[j] and (p < 0 or abs(K[j, j]) > abs(K[p, p])):
                p = j
        pivot, done[p] = K[p, p], 1.0
        if not abs(pivot) > SAFE_PIVOT:
            return -1
        negative += pivot < 0
        for j in range(count):
            row[j] = K[p, j]
        for i in range(count):
            factor = row[i] / pivot
            for j in range(count):
                K[i, j] -= factor * row[j]
        for j in range(count):
            K[p, j] = K[j, p] = row[j] / pivot
        K[p, p] = -1 / pivot
    return negative


@kernel
def average_tests(
    plant: Factors, N: Array, Z: Array, E: Array, fixed: np.ndarray, free: np.ndarray, room: int,
    cutoff: float,
) -> tuple[float, Array]:  # fmt: skip
    """A bound and verdicts for the average loss."""
    count, nu = Z.shape[1], E.shape[1]
    verdicts = np.full(count, 0.5)
    L = weighted(N, Z, np.ones(count))
    if not cholesky(L):
        return 0.0, verdicts
    V, M = forward(L, Z), forward(L, E)
    bound = everything = inner(M, M)
    own, score = column_squares(V), column_squares(cross(M, V))
    for j in range(count):
        without = everything + score[j] / (max(1 - own[j], 0.0) + MARGIN)
        verdicts[j] = IN if without >= cutoff else 0.1 + 0.8 * (1 - everything / without)
    if len(fixed) + room == nu:
        bound, rises = _square_bound(plant, cross(M, M), fixed, free)
        for j in range(count):
            if bound + rises[j] >= cutoff:
                if verdicts[j] == IN:
                    return cutoff, verdicts
                verdicts[j] = OUT
    return bound, verdicts


@kernel
def _square_bound(
    plant: Factors, C: Array, fixed: np.ndarray, free: np.ndarray
) -> tuple[float, Array]:
    """The bound where n = nu, and its rise if each free measurement is added.

    The fixed measurements are then controlled variables themselves. Along the directions that
    their gains span, the loss is theirs alone; across them, it is at least that of C.
    """
    nu, nd, f = len(C), plant.F.shape[1], len(fixed)
    count = f + len(free)
    G, Y = zeros(nu, count), zeros(nd + f, count)
    own = np.zeros(count)
    for k in range(count):
        j = fixed[k] if k < f else free[k - f]
        for a in range(nu):
            G[a, k] = plant.G[j, a]
        for a in range(nd):
            Y[a, k] = plant.F[j, a]
        if k < f:
            Y[nd + k, k] = plant.noise[j]
        else:
            own[k] = plant.noise[j] ** 2
    whole, share = column_squares(G), np.empty(count)
    for k in range(f):  # Gram-Schmidt on the gains, which Y follows
        share[:] = 0.0
        for a in range(nu):
            for j in range(count):
                share[j] += G[a, k] * G[a, j]
        length = share[k]
        if not length > SAFE_PIVOT**4 * whole[k]:
            return 0.0, np.zeros(len(free))
        for j in range(count):
            share[j] = share[j] / length if j > k else 0.0
        for A in (G, Y):
            for a in range(len(A)):
                pivot = A[a, k]
                for j in range(count):
                    A[a, j] -= pivot * share[j]
    lengths, errors, CG = column_squares(G), column_squares(Y), times(C, G)
    bound, rises = 0.0, np.zeros(len(free))
    for a in range(nu):
        bound += C[a, a]
    for k in range(count):
        rise = (errors[k] + own[k]) / 2 * (1 - MARGIN)
        for a in range(nu):
            rise -= G[a, k] * CG[a, k]
        rise = max(rise, 0.0) / (lengths[k] + MARGIN**3 * whole[k])
        if k < f:
            bound += rise
        else:
            rises[k - f] = rise if rise < math.inf else 0.0
    return bound, rises
