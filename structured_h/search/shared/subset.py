"""One subset in the kernels: its information matrix, its loss and its best full H.

The symbols zⱼ, N, E and C = Eᵀ N⁻¹ E are those of `information.Information`. E holds a
factor 1/√2, so C already includes the ½ of the loss.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import LOSS_ROUNDOFF
from ..compiled.dense import (
    ROUNDOFF,
    cholesky,
    eigen,
    gram,
    inner,
    solve_lower,
    times,
    transpose,
    zeros,
)
from ..compiled.jit import kernel
from .information import Information
from .job import Setting
from .layout import match_rows
from .limits import IN, indices_in_state
from .nodes import CLOSED, HANDED_OVER
from .ranking import Ranking, offer

# Subsets whose losses differ by less than this, relatively, may rank either way.
TIE_TOLERANCE = 1e-10
# If the relative error in a subset's loss is above this, Python has the last word on the subset.
MAX_FINAL_ERROR = 1e-8
# If that error is above this, the kernels cannot even tell whether the subset sees every input.
MAX_USABLE_ERROR = 1e-3
# This is added to N's diagonal, so that a direction without information still has a positive pivot.
MIN_INFORMATION = 1e-100


@kernel
def gather_columns(info: Information, indices: np.ndarray) -> Array:
    """A matrix whose columns are the zⱼ of the measurements with these indices."""
    Z = np.empty((info.Z.shape[1], len(indices)))
    for k in range(len(indices)):
        for a in range(len(Z)):
            Z[a, k] = info.Z[indices[k], a]
    return Z


@kernel
def gather_columns_with_prior(info: Information, indices: np.ndarray) -> Array:
    """Q with Q Qᵀ = N for these measurements: their zⱼ as columns, and then the prior's rows."""
    Q = np.empty((info.Z.shape[1], len(indices) + len(info.prior)))
    for a in range(len(Q)):
        for k in range(len(indices)):
            Q[a, k] = info.Z[indices[k], a]
        for k in range(len(info.prior)):
            Q[a, len(indices) + k] = info.prior[k, a]
    return Q


@kernel
def add_information(N: Array, Z: Array, w: Array) -> Array:
    """A new matrix N + Σ wⱼ zⱼ zⱼᵀ, where the zⱼ are Z's columns.

    Its diagonal is raised by more than rounding can take away.
    """
    total = N.copy()
    for a in range(len(N)):
        for b in range(a + 1):
            added = 0.0
            for j in range(len(w)):
                added += w[j] * Z[a, j] * Z[b, j]
            total[a, b] = total[b, a] = N[a, b] + added
        total[a, a] = total[a, a] * (1 + len(N) * ROUNDOFF) + MIN_INFORMATION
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
    info = setting.info
    chosen = indices_in_state(subset, IN)
    nu = info.E.shape[1]
    loss_to_beat = ranking.losses[-1]
    Q = gather_columns_with_prior(info, chosen)
    L, error = _factor_information(info, chosen, Q)
    if not error < MAX_USABLE_ERROR:
        if _bound_despite_rounding(info, chosen, setting.worst) >= loss_to_beat:
            return CLOSED
        return HANDED_OVER

    # With N = L Lᵀ and M = (L⁻¹E)ᵀ, C is M Mᵀ.
    M = transpose(solve_lower(L, info.E))
    if setting.worst:
        # The cutoff is raised, so that rounding alone cannot rule the subset out.
        loss = _largest_eigenvalue(gram(M), loss_to_beat * (1 + 2 * error))
    else:
        loss = inner(M, M)
    if loss * (1 - error) >= loss_to_beat:
        return CLOSED

    if len(chosen) == nu:
        H = match_rows(setting.layout, subset)
        if len(H) == 0:
            return CLOSED  # The pattern cannot give each row a measurement of its own.
    else:
        # Q has been overwritten by L⁻¹Q, so the columns of M Q are the Eᵀ N⁻¹ zⱼ.
        W = times(M, Q)
        H = zeros(nu, len(subset))
        for i in range(nu):
            for k in range(len(chosen)):
                H[i, chosen[k]] = W[i, k] * info.gain[chosen[k]]

    # An inaccurate loss is ranked at the most that it can be, until Python has computed it again.
    is_accurate = error < MAX_FINAL_ERROR
    ranked_loss = loss if is_accurate else loss * (1 + error)
    offer(ranking, ranked_loss, subset, H)
    return CLOSED if is_accurate else HANDED_OVER


@kernel
def _factor_information(info: Information, chosen: np.ndarray, Q: Array) -> tuple[Array, float]:
    """The triangular L with L Lᵀ = Q Qᵀ = N, and an estimate of the relative error in N⁻¹.

    Q is overwritten by L⁻¹Q, which has orthonormal rows. This is Gram-Schmidt, as forming N would
    square the condition number. The error is infinite if a row's new part may be all rounding.
    """
    L = zeros(len(Q), len(Q))
    # These are the squared errors of the finished rows, which have unit length.
    row_errors = np.empty(len(Q))
    total_error = 0.0
    for a in range(len(Q)):
        squared_error = _squared_row_error(info, chosen, a)
        for b in range(a + 1):
            product = 0.0
            for j in range(Q.shape[1]):
                product += Q[a, j] * Q[b, j]
            if b < a:
                # Subtract the part along row b, which brings some of that row's error with it.
                L[a, b] = product
                squared_error += product**2 * row_errors[b]
                for j in range(Q.shape[1]):
                    Q[a, j] -= product * Q[b, j]
            elif product > squared_error:
                # Here b is a, so the product is the squared length of what is left of the row.
                L[a, a] = np.sqrt(product)
                row_errors[a] = squared_error / product + LOSS_ROUNDOFF**2
                for j in range(Q.shape[1]):
                    Q[a, j] /= L[a, a]
            else:
                return L, math.inf
        total_error += row_errors[a]
    return L, 2 * np.sqrt(total_error)


@kernel
def _squared_row_error(info: Information, chosen: np.ndarray, a: int) -> float:
    """The sum of the squared rounding errors in element a of the chosen measurements' zⱼ."""
    error = 0.0
    for j in chosen:
        error += info.error[j, a]
    return error


@kernel
def _bound_despite_rounding(info: Information, chosen: np.ndarray, worst: bool) -> float:
    """A subset's loss with all the information that rounding could have hidden: a lower bound.

    For an error Δ in Q and any t > 0, (Q + Δ)(Q + Δ)ᵀ ⪯ (1 + t)(Q Qᵀ + Δ Δᵀ / t).

    Q is the matrix of `gather_columns_with_prior` for the `chosen` indices, so that Q Qᵀ = N.
    `worst` selects the worst-case loss. The loss's factor ½ is already in E.
    """
    t = MAX_USABLE_ERROR
    # L starts as N, gets the hidden information on its diagonal, and is then factored in place.
    L = gram(gather_columns_with_prior(info, chosen))
    for a in range(len(L)):
        hidden = ROUNDOFF * L[a, a] + _squared_row_error(info, chosen, a) / t
        # Only the diagonal of Δ Δᵀ is known. A positive semidefinite matrix of order m is at most m
        # times its diagonal, which gives the factor len(L).
        L[a, a] += len(L) * hidden + MIN_INFORMATION
    if not cholesky(L):
        return 0.0  # No loss is negative, so this bound always holds.
    M = transpose(solve_lower(L, info.E))
    loss = eigen(gram(M))[0][0] if worst else inner(M, M)
    # L Lᵀ lacks the inequality's factor 1 + t, and the loss is inverse to the information.
    return loss / (1 + t)


@kernel
def _largest_eigenvalue(C: Array, cutoff: float) -> float:
    """C's largest eigenvalue, or infinity where a quicker test puts it above the cutoff."""
    # I - C / cutoff is positive definite just when every eigenvalue is below the cutoff.
    margin = C.copy()
    for a in range(len(C)):
        for b in range(len(C)):
            margin[a, b] = (a == b) - C[a, b] / cutoff
    if not cholesky(margin):
        return math.inf
    eigenvalues, _ = eigen(C)
    return eigenvalues[0]
