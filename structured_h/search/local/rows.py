"""The best row of H given the others: its measurements and its coefficients together.

Close the other loops, as in `shared.elimination`. Let V be an orthonormal basis of their gains, v
the one direction that they do not see, and N = V M the part of M that they fix. Then

    ‖M‖²_F = ‖N‖²_F + 1 / (g_Sᵀ Σ_S⁻¹ g_S),   with g = G̃ v,

for the best row on a set S, which is Σ_S⁻¹ g_S. Σ is the covariance of the errors Y - G̃ Vᵀ N. So
the row should have the largest *score* g_Sᵀ Σ_S⁻¹ g_S. That is subset selection with one input, in
which one solve gives the effect of every addition and every exchange.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ..compiled.dense import cholesky, cholesky_solve, eigen, gram, inner, solve_lower, zeros
from ..compiled.jit import kernel
from ..shared.elimination import close_loops, view_through_loops
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, allows_change, indices_in_state

# Diagonals are raised by this share, as Σ_S is singular where S holds all of another row's terms.
RIDGE = 1e-13
# The other rows count as dependent unless more than this share of each one's gain is new.
MIN_NEW_GAIN = 1e-13
# An addition or an exchange must raise the row's score by this share.
MIN_SCORE_GAIN = 1e-7
# For the worst case, a row aims at least at this multiple of what the other rows leave. Aiming at
# exactly that level would put the design on a kink of the loss.
MIN_LEVEL_RATIO = 1.1


class RowProblem(NamedTuple):
    """The plant with one input that a row of H sees, with Σ = EᵀE + diag(noise_variance).

    Each array has an entry or a column for each of the `sensors`.
    """

    sensors: np.ndarray  # The measurements that the row may use.
    g: Array  # Their gains along v.
    E: Array  # Their errors, without the noise that is in `noise_variance`.
    noise_variance: Array  # This is 0 for a shared measurement, as E then holds its noise.
    is_shared: np.ndarray  # This is 1 where another row uses the measurement.


@kernel
def rechoose_row(
    setting: Setting,
    state: Array,
    subset: Array,
    H: Array,
    i: int,
    loss_so_far: float,
    max_changes: int,
) -> float:
    """Replace row i of H by the best one that additions and exchanges find, and return the loss.

    H and the subset change in place. The other rows and their measurements stay as they are, and
    the subset keeps the state and the limits. Only the worst case needs `loss_so_far`, the loss
    before this call. The loss is infinite if H G̃ stays singular.

    `subset` marks the design's measurements as IN. `state` says which measurements are required
    (IN), ruled out (OUT) or open to choice (FREE). The row makes at most `max_changes` additions
    and exchanges.
    """
    sensors, is_shared = _find_candidates(setting, state, H, i)
    loops = _close_other_loops(setting, subset, H, i, sensors, is_shared)
    if not len(loops):
        return math.inf  # The other rows are dependent, so no row i makes H G̃ invertible.
    nu = len(H)
    # `loops` is [V, N] above [v, 0], and V has nu columns.
    N = loops[: nu - 1, nu:].copy()
    row = _build_row_problem(setting, loops, sensors, is_shared)
    weighted_row = _weight_for_worst_case(row, N, loss_so_far) if setting.worst else row

    # The last call changes no measurement, and writes the coefficients into H[i].
    for j in sensors:
        H[i, j] = 0.0
    changes_left = min(max_changes, 2 * len(sensors))
    while _make_best_change(setting, state, subset, weighted_row, H[i], changes_left > 0):
        changes_left -= 1

    # M is N above the new row's errors, once that row has a gain of 1 along v. The noise that only
    # this row sees is kept apart from M, as one variance.
    M = loops[:, nu:].copy()
    gain = 0.0
    variance = 0.0
    for c in range(len(sensors)):
        h = H[i, sensors[c]]
        if h != 0:
            gain += h * row.g[c]
            variance += h * h * row.noise_variance[c]
            for a in range(len(row.E)):
                M[nu - 1, a] += h * row.E[a, c]
    if not gain > 0:
        return math.inf  # No row sees the direction v, so H G̃ is singular.
    for j in sensors:
        H[i, j] /= gain
    for a in range(M.shape[1]):
        M[nu - 1, a] /= gain

    if not setting.worst:
        return (inner(M, M) + variance / gain**2) / 2
    covariance = gram(M)
    covariance[nu - 1, nu - 1] += variance / gain**2
    eigenvalues, _ = eigen(covariance)
    return eigenvalues[0] / 2


@kernel
def _find_candidates(
    setting: Setting, state: Array, H: Array, i: int
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the measurements that row i may use, with a 1 for each that another row uses.

    `state` marks each measurement as IN, OUT or FREE, and no row may use one that is OUT.
    """
    sensors = np.empty(len(state), np.int64)
    is_shared = np.zeros(len(state), np.int64)
    count = 0
    for j in range(len(state)):
        # The pattern of H is stored by kind of measurement: `rows[kind, i]` says whether row i may
        # use that kind, and `kind[j]` is the kind of measurement j.
        if state[j] != OUT and setting.layout.rows[setting.layout.kind[j], i]:
            for k in range(len(H)):
                if k != i and H[k, j] != 0:
                    is_shared[count] = 1
            sensors[count] = j
            count += 1
    return sensors[:count], is_shared[:count]


@kernel
def _close_other_loops(
    setting: Setting, subset: Array, H: Array, i: int, sensors: np.ndarray, is_shared: np.ndarray
) -> Array:
    """The matrix [V, N] above [v, 0] for all rows of H but row i.

    The columns of N are the disturbances, the noise of each measurement that is shared with row i,
    and nu - 1 columns for a square root of the covariance of all other noise. The result is empty
    if the gains of those rows are dependent.

    `sensors` and `is_shared` come from `_find_candidates`.
    """
    G, F, noise = setting.plant
    nu = len(H)
    # Give the noise of each shared measurement a column. The other measurements keep the mark 0.
    next_column = nu + F.shape[1]
    noise_column = np.zeros(len(subset), np.int64)
    for c in range(len(sensors)):
        if is_shared[c]:
            noise_column[sensors[c]] = next_column
            next_column += 1

    # Form [H G̃, H Y]. Row r of `loops` is row r of H before row i, and row r + 1 from there on.
    loops = zeros(nu, next_column + nu - 1)
    other_noise = zeros(nu - 1, nu - 1)
    for j in indices_in_state(subset, IN):
        for r in range(nu - 1):
            h = H[r if r < i else r + 1, j]
            if h != 0:
                for a in range(nu):
                    loops[r, a] += h * G[j, a]
                for a in range(F.shape[1]):
                    loops[r, nu + a] += h * F[j, a]
                if noise_column[j]:
                    loops[r, noise_column[j]] = h * noise[j]
                else:
                    for s in range(r + 1):
                        other_noise[r, s] += h * H[s if s < i else s + 1, j] * noise[j] ** 2

    # The last columns are the Cholesky factor of the other noise's covariance. TINY lets that
    # factor exist where a diagonal element is exactly 0.
    for r in range(nu - 1):
        other_noise[r, r] = other_noise[r, r] * (1 + RIDGE) + TINY
    cholesky(other_noise)
    for r in range(nu - 1):
        for s in range(r + 1):
            loops[r, next_column + s] = other_noise[r, s]
    if close_loops(loops, nu - 1) > MIN_NEW_GAIN:
        return loops
    return zeros(0, 0)


@kernel
def _build_row_problem(
    setting: Setting, loops: Array, sensors: np.ndarray, is_shared: np.ndarray
) -> RowProblem:
    """The gains g = G̃ v and the errors Y - G̃ Vᵀ N of the sensors, from `_close_other_loops`."""
    plant = setting.plant
    nu = len(loops)
    gains, E = view_through_loops(plant, loops, nu - 1, sensors)
    noise_variance = np.zeros(len(sensors))
    # The noise of a shared measurement also reaches the other loops. It has a row in E, after the
    # disturbances.
    noise_row = plant.F.shape[1]
    for c in range(len(sensors)):
        if is_shared[c]:
            E[noise_row, c] += plant.noise[sensors[c]]
            noise_row += 1
        else:
            noise_variance[c] = plant.noise[sensors[c]] ** 2
    # The last row of `gains` is the one along v.
    return RowProblem(sensors, gains[nu - 1], E, noise_variance, is_shared)


@kernel
def _weight_for_worst_case(row: RowProblem, N: Array, loss_so_far: float) -> RowProblem:
    """The row's problem with its errors weighted, so that its best row suits the worst case.

    For a level t above σ̄(N)², σ̄(M)² ≤ t if the row's errors x have xᵀ(t I - NᵀN)⁻¹x ≤ 1. That is
    ‖x‖² + ‖L⁻¹N x‖² ≤ t, where L Lᵀ = t I - N Nᵀ. So E gets the further rows L⁻¹N E. The problem is
    returned unchanged if there is no finite level yet.
    """
    L = gram(N)
    t = 0.0
    # With one input there are no other rows, and L is empty.
    if len(L):
        eigenvalues, _ = eigen(L)
        # The largest eigenvalue is σ̄(N)², and twice the worst-case loss is σ̄(M)².
        t = max(MIN_LEVEL_RATIO * eigenvalues[0], 2 * loss_so_far)
    count = len(row.sensors)
    NE = zeros(len(N), count)
    for r in range(len(N)):
        for s in range(len(N)):
            L[r, s] = (t if r == s else 0.0) - L[r, s]
        for a in range(N.shape[1]):
            for c in range(count):
                NE[r, c] += N[r, a] * row.E[a, c]
    if not (t < math.inf and cholesky(L)):
        return row

    further_rows = solve_lower(L, NE)
    E = zeros(len(row.E) + len(N), count)
    for a in range(len(E)):
        for c in range(count):
            E[a, c] = row.E[a, c] if a < len(row.E) else further_rows[a - len(row.E), c]
    return RowProblem(row.sensors, row.g, E, row.noise_variance, row.is_shared)


@kernel
def _make_best_change(
    setting: Setting, state: Array, subset: Array, row: RowProblem, h: Array, may_change: bool
) -> bool:
    """Make the addition or exchange in the subset that raises the row's score most.

    Returns whether the subset changed. If no change gains, or none may be made, the best
    coefficients w = Σ_S⁻¹ g_S go into the row h instead. S is the row's chosen measurements.

    For a measurement c outside S, let t = Σ_S⁻¹ Σ_Sc. What S does not explain of c has the gain
    γ = g_c - wᵀΣ_Sc and the variance σ² = Σ_cc - tᵀΣ_Sc. With p = 1 / (Σ_S⁻¹)ₖₖ, the score rises by

        γ² / σ²                                       if c is added,
        (γ + tₖ wₖ p)² / (σ² + tₖ² p) - wₖ² p          if c takes the place of k.
    """
    sensors, g, E, noise_variance, is_shared = row
    count = len(sensors)
    # The first `size` entries of `members` are the positions of S in `sensors`.
    members = np.empty(count, np.int64)
    size = 0
    for c in range(count):
        if subset[sensors[c]] == IN:
            members[size] = c
            size += 1

    # Solve Σ_S `solution` = `sides`. The right-hand sides are each Σ_Sc, then g_S, and then I.
    g_column = count
    identity_start = count + 1
    sides = zeros(size, identity_start + size)
    L = zeros(size, size)
    for k in range(size):
        for a in range(len(E)):
            factor = E[a, members[k]]
            for c in range(count):
                sides[k, c] += factor * E[a, c]
        sides[k, g_column] = g[members[k]]
        sides[k, identity_start + k] = 1.0
        for l in range(k + 1):
            L[k, l] = sides[k, members[l]]
        L[k, k] += noise_variance[members[k]] + RIDGE * (1 + L[k, k])
    if not cholesky(L):
        return False
    solution = cholesky_solve(L, sides)
    score = 0.0
    for k in range(size):
        score += solution[k, g_column] * sides[k, g_column]

    best_rise = MIN_SCORE_GAIN * score
    leaving = -1
    entering = -1
    # The first limit is on the subset's size.
    may_grow = len(indices_in_state(subset, IN)) < setting.limits.upper[0]
    for c in range(count):
        if subset[sensors[c]] == IN or not may_change:
            continue
        # Compute γ and σ².
        gain = g[c]
        variance = noise_variance[c]
        for a in range(len(E)):
            variance += E[a, c] ** 2
        least_variance = RIDGE * (1 + variance)
        for k in range(size):
            gain -= solution[k, g_column] * sides[k, c]
            variance -= solution[k, c] * sides[k, c]
        # If S explains all of c, rounding may leave σ² at or below 0, and it is a divisor.
        variance = max(variance, least_variance)

        # Try to add c. The index -1 means that no measurement leaves.
        is_best = may_grow and gain**2 > best_rise * variance
        if is_best and allows_change(setting.limits, subset, -1, sensors[c]):
            best_rise = gain**2 / variance
            leaving = -1
            entering = sensors[c]

        # Try c in the place of each member that is not required, and that no other row uses.
        for k in range(size):
            j = sensors[members[k]]
            p = 1 / solution[k, identity_start + k]
            w = solution[k, g_column]
            t = solution[k, c]
            rise = (gain + t * w * p) ** 2 / (variance + t**2 * p)
            rise -= w**2 * p
            may_leave = state[j] == FREE and not is_shared[members[k]]
            is_best = rise > best_rise and may_leave
            if is_best and allows_change(setting.limits, subset, j, sensors[c]):
                best_rise = rise
                leaving = j
                entering = sensors[c]

    if entering >= 0:
        subset[entering] = IN
        if leaving >= 0:
            subset[leaving] = OUT
        return True
    for k in range(size):
        h[sensors[members[k]]] = solution[k, g_column]
    return False
