"""The average loss's bound where n = nu, for which the relaxation is at its weakest.

*Downward:* dropping a measurement never lowers the loss. *Upward:* the fixed measurements are
controlled variables themselves, so the loss along their gains is theirs alone.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, column_squares, cross, forward, inner, times, zeros
from ..compiled.jit import kernel
from ..shared.information import Factors
from ..shared.limits import FREE, IN, OUT
from ..shared.subset import weighted
from .relaxation import Advice

MARGIN = 1e-7  # given away, on a scale of 1, where a difference could be all rounding error
DEPENDENT = 1e-12  # the squared share of a gain that is new, below which the bound is not trusted


@kernel
def square_tests(
    plant: Factors,
    N: Array,
    Z: Array,
    E: Array,
    fixed: np.ndarray,
    free: np.ndarray,
    cutoff: float,
    advice: Advice,
) -> float:
    """Return a bound, and fill in the advice."""
    count = Z.shape[1]
    L = weighted(N, Z, np.ones(count))
    if not cholesky(L):
        return 0.0
    V, M = forward(L, Z), forward(L, E)
    everything = inner(M, M)
    leverage, score = column_squares(V), column_squares(cross(M, V))
    for j in range(count):
        without = everything + score[j] / (max(1 - leverage[j], 0.0) + MARGIN)
        advice.decision[j], advice.priority[j] = IN if without >= cutoff else FREE, without
    bound, rises = _square_bound(plant, cross(M, M), fixed, free)
    for j in range(count):
        if bound + rises[j] >= cutoff:
            if advice.decision[j] == IN:
                return cutoff
            advice.decision[j] = OUT
    return bound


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
    variance = np.zeros(count)
    for k in range(count):
        j = fixed[k] if k < f else free[k - f]
        for a in range(nu):
            G[a, k] = plant.G[j, a]
        for a in range(nd):
            Y[a, k] = plant.F[j, a]
        if k < f:
            Y[nd + k, k] = plant.noise[j]
        else:
            variance[k] = plant.noise[j] ** 2
    whole, share = column_squares(G), np.empty(count)
    for k in range(f):  # Gram-Schmidt on the gains, which Y follows
        share[:] = 0.0
        for a in range(nu):
            for j in range(count):
                share[j] += G[a, k] * G[a, j]
        length = share[k]
        if not length > DEPENDENT * whole[k]:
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
        rise = (errors[k] + variance[k]) / 2 * (1 - MARGIN)
        for a in range(nu):
            rise -= G[a, k] * CG[a, k]
        rise = max(rise, 0.0) / (lengths[k] + MARGIN**3 * whole[k])
        if k < f:
            bound += rise
        else:
            rises[k - f] = rise if rise < math.inf else 0.0
    return bound, rises
