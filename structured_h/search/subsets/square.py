"""Bounds on the average loss at n = nu, where H Gy is square and the relaxation is at its weakest.

*Downward:* dropping a measurement never lowers the loss. *Upward:* the fixed measurements are
controlled variables themselves, so the loss along their gains is theirs alone. See "Many inputs" in
docs/method/proofs.md.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    cholesky,
    column_squares,
    inner,
    solve_lower,
    times,
    transpose_times,
    zeros,
)
from ..compiled.jit import kernel
from ..shared.information import Factors
from ..shared.limits import FREE, IN, OUT
from ..shared.subset import add_information
from .relaxation import Advice

# The bounds give away this much, on a scale of 1, where a difference could be all rounding error.
ROUNDING_MARGIN = 1e-7
# The upward bound is trusted only if more than this share of each fixed measurement's squared gain
# lies outside the span of the earlier ones.
MIN_NEW_SQUARED_GAIN = 1e-12


@kernel
def bound_square_node(
    plant: Factors,
    N: Array,
    Z: Array,
    E: Array,
    fixed: np.ndarray,
    free: np.ndarray,
    cutoff: float,
    advice: Advice,
) -> float:
    """Return a lower bound on a node with n = nu, and fill in the advice by both tests.

    N is the information of the `fixed` measurements, and Z's columns are the zⱼ of the `free` ones.
    """
    count = Z.shape[1]
    L = add_information(N, Z, np.ones(count))
    if not cholesky(L):
        return 0.0
    V = solve_lower(L, Z)
    M = solve_lower(L, E)
    loss_with_all = inner(M, M)
    leverage = column_squares(V)
    score = column_squares(transpose_times(M, V))

    # A measurement must stay if the loss of all the others together reaches the cutoff.
    for j in range(count):
        # By the Sherman-Morrison formula, dropping j adds score / (1 - leverage) to the loss.
        loss_without = loss_with_all + score[j] / (max(1 - leverage[j], 0.0) + ROUNDING_MARGIN)
        advice.decision[j] = IN if loss_without >= cutoff else FREE
        advice.priority[j] = loss_without

    # A measurement must go if adding it would lift the upward bound to the cutoff.
    bound, rises = _upward_bound(plant, transpose_times(M, M), fixed, free)
    for j in range(count):
        if bound + rises[j] >= cutoff:
            if advice.decision[j] == IN:
                # It can neither stay nor go, so the node is closed.
                return cutoff
            advice.decision[j] = OUT
    return bound


@kernel
def _upward_bound(
    plant: Factors, C: Array, fixed: np.ndarray, free: np.ndarray
) -> tuple[float, Array]:
    """The bound where n = nu, and its rise if each free measurement is added.

    C is Eᵀ N⁻¹ E for a full H on all the fixed and free measurements. The fixed ones are
    controlled variables themselves. Along the directions that their gains span, the loss is theirs
    alone. Across those directions, it is at least that of C. So each new gain g, with the errors y,
    adds (½‖y‖² - gᵀC g) / ‖g‖² to tr C.

    `fixed` and `free` hold the indices of the measurements that are IN and FREE.
    """
    nu = len(C)
    nd = plant.F.shape[1]
    fixed_count = len(fixed)
    count = fixed_count + len(free)

    # G and Y have a column for each measurement, the fixed ones first. A fixed measurement's noise
    # will reach the other columns, so it has a row of Y. A free one's noise stays its own.
    G = zeros(nu, count)
    Y = zeros(nd + fixed_count, count)
    own_variance = np.zeros(count)
    for k in range(count):
        j = fixed[k] if k < fixed_count else free[k - fixed_count]
        for a in range(nu):
            G[a, k] = plant.G[j, a]
        for a in range(nd):
            Y[a, k] = plant.F[j, a]
        if k < fixed_count:
            Y[nd + k, k] = plant.noise[j]
        else:
            own_variance[k] = plant.noise[j] ** 2

    # Take each fixed gain out of the later columns by Gram-Schmidt, and do the same to Y.
    whole_squares = column_squares(G)
    multiples = np.empty(count)
    for k in range(fixed_count):
        multiples[:] = 0.0
        for a in range(nu):
            for j in range(count):
                multiples[j] += G[a, k] * G[a, j]
        new_square = multiples[k]
        if not new_square > MIN_NEW_SQUARED_GAIN * whole_squares[k]:
            # The fixed gains are as good as dependent, so no bound is claimed.
            return 0.0, np.zeros(len(free))
        for j in range(count):
            multiples[j] = multiples[j] / new_square if j > k else 0.0
        for matrix in (G, Y):
            for a in range(len(matrix)):
                pivot = matrix[a, k]
                for j in range(count):
                    matrix[a, j] -= pivot * multiples[j]

    # The fixed measurements' rises go into the bound, and the free ones' rises are returned.
    new_squares = column_squares(G)
    error_squares = column_squares(Y)
    CG = times(C, G)
    bound = 0.0
    rises = np.zeros(len(free))
    for a in range(nu):
        bound += C[a, a]
    for k in range(count):
        rise = (error_squares[k] + own_variance[k]) / 2 * (1 - ROUNDING_MARGIN)
        for a in range(nu):
            rise -= G[a, k] * CG[a, k]
        # A new gain far below the whole gain may be all rounding error, so the divisor has a floor.
        rise = max(rise, 0.0) / (new_squares[k] + ROUNDING_MARGIN**3 * whole_squares[k])
        if k < fixed_count:
            bound += rise
        else:
            rises[k - fixed_count] = rise if rise < math.inf else 0.0
    return bound, rises
