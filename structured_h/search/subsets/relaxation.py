"""The convex relaxation of subset selection, and the bound that its multipliers give.

Each free measurement has a weight w in [0, 1], and the weights sum to the `room`: the number of
measurements that may still be added. For any Λ, and so however roughly it was found,

    loss ≥ target(Λ) / (tr ΛᵀNΛ + the sum of the `room` largest ‖Λᵀzⱼ‖²)

where N holds the fixed measurements, and the zⱼ of the free ones are the columns of Z. The target
is tr(EᵀΛ)² for the average loss and ‖EᵀΛ‖² for the worst case. See "The pricing bound" in
docs/method/proofs.md.

A good Λ is N(w)⁻¹ E, with N(w) = N + Σ wⱼ zⱼ zⱼᵀ, at the weights that minimize tr Eᵀ N(w)⁻¹ E. To
find them, weight moves between two measurements at a time, with an exact line search. For the worst
case, E R takes the place of E, where R has unit norm and leans toward the worst directions.

A measurement's *score* is ‖Λᵀzⱼ‖², the rate at which its weight lowers the loss. Its *leverage* is
zⱼᵀ N(w)⁻¹ zⱼ.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ..compiled.dense import (
    ROUNDOFF,
    argsort_descending,
    assign,
    cholesky,
    cholesky_solve,
    column_squares,
    gram,
    identity,
    inner,
    solve_lower,
    times,
    transpose_times,
)
from ..compiled.jit import kernel
from ..shared.limits import FREE, IN, OUT
from ..shared.subset import add_information

# The relaxation stops once the bound can gain no more than this share of its way to the cutoff.
MIN_SHARE_TO_GAIN = 0.1
# However far off the cutoff is, that way counts as no more than this share of the relaxed loss.
MAX_WAY_TO_CUTOFF = 0.1
# The relaxation has converged when its duality gap is below this share of the relaxed loss.
GAP_TOLERANCE = 1e-12
# A weight that is within this of 0 or 1 counts as being there.
WEIGHT_TOLERANCE = 1e-12
# Once the relaxed loss has fallen to this share, rank-one updates have gathered too much rounding.
MIN_LOSS_SHARE_FOR_UPDATES = 1e-3

# With more free measurements than this, the starting weights are worth many multiplicative steps.
MAX_CANDIDATES_FOR_QUICK_START = 200
# The starting weights take this many multiplicative steps in a quick start.
QUICK_START_STEPS = 2
# The starting weights take this many multiplicative steps otherwise.
FULL_START_STEPS = 60
# After each such step, the weights are scaled to the room and cut to 1 at most this many times.
MAX_CLIPPING_PASSES = 8
# Each such step adds this to a weight, as a weight of exactly 0 could never grow again.
WEIGHT_FLOOR = 1e-100
# A starting weight that ends below this is taken as 0.
MIN_START_WEIGHT = 1e-3

# R keeps about this much of its norm spread over all directions, for the child nodes to find.
MIN_DIRECTION_SHARE = 0.03
# This keeps the factors of a branching priority above 0 where a weight is 0 or 1.
PRIORITY_OFFSET = 1e-3


class Advice(NamedTuple):
    """What a bound says of each free measurement.

    Its decision is IN or OUT where the opposite would lift the bound to the cutoff, and else FREE.
    The higher its priority, the better it is to branch on.
    """

    decision: Array
    priority: Array


@kernel
def make_blank_advice(count: int) -> Advice:
    return Advice(np.full(count, FREE), np.zeros(count))


@kernel
def solve_relaxation(
    N: Array,
    Z: Array,
    E: Array,
    R: Array,
    w: Array,
    room: int,
    worst: bool,
    cutoff: float,
    rounds: int,
    advice: Advice,
) -> float:
    """Improve the weights w, and R for the worst case. Return the bound, and fill in the advice.

    Each of the `rounds` starts from a fresh factorization of N(w). The module's docstring has the
    symbols.
    """
    _rescale_weights(w, room)
    best_bound = 0.0
    for _ in range(rounds):
        L = add_information(N, Z, w)
        if not cholesky(L):
            break
        Linv = solve_lower(L, identity(len(L)))
        Ninv = transpose_times(Linv, Linv)
        leverage = column_squares(solve_lower(L, Z))
        E_weighted = times(E, R) if worst else E
        Lambda = times(Ninv, E_weighted)
        relaxed_loss = inner(Lambda, E_weighted)
        has_converged = _move_weight(Ninv, Lambda, Z, w, leverage, relaxed_loss, cutoff)

        # T is EᵀΛ. The target is its squared norm for the worst case, and else its squared trace.
        T = transpose_times(E, Lambda)
        target = inner(T, T) if worst else inner(T, identity(len(T))) ** 2
        bound = _price_measurements(N, Z, Lambda, target, room, cutoff, w, leverage, advice)
        gain = bound - best_bound
        best_bound = max(best_bound, bound)
        if worst:
            _turn_to_worst(R, T)

        if best_bound >= cutoff:
            break
        # For the worst case, the new R may raise the bound although the weights had converged.
        if has_converged and (not worst or gain < MIN_SHARE_TO_GAIN * (cutoff - best_bound)):
            break
    return best_bound


@kernel
def fill_start_weights(N: Array, Z: Array, E: Array, w: Array, room: int) -> None:
    """Set w to the root's weights, by multiplicative steps wⱼ ← wⱼ √scoreⱼ from equal weights.

    Most weights are left at 0 or 1, as the later exchanges of weight can empty only one at a time.
    """
    is_quick_start = len(w) <= MAX_CANDIDATES_FOR_QUICK_START
    steps = QUICK_START_STEPS if is_quick_start else FULL_START_STEPS
    w[:] = room / len(w)
    for _ in range(steps):
        L = add_information(N, Z, w)
        if not cholesky(L):
            return
        score = column_squares(transpose_times(cholesky_solve(L, E), Z))
        for j in range(len(w)):
            w[j] = w[j] * np.sqrt(score[j]) + WEIGHT_FLOOR
        # Scale the weights so that they sum to the room, with none above 1.
        for _ in range(MAX_CLIPPING_PASSES):
            count_at_one = 0.0
            sum_of_others = 0.0
            for j in range(len(w)):
                count_at_one += w[j] == 1
                sum_of_others += w[j] * (w[j] != 1)
            if count_at_one >= room:
                break
            for j in range(len(w)):
                if w[j] != 1:
                    w[j] = min(w[j] * (room - count_at_one) / sum_of_others, 1.0)

    # A quick start rounds to the largest weights, if those are enough to span N's directions.
    # Otherwise only the slight weights are cleared, and any that is not a number.
    order = argsort_descending(w)
    for k in range(len(w)):
        j = order[k]
        if is_quick_start and room >= len(N):
            w[j] = 1.0 if k < room else 0.0
        elif not MIN_START_WEIGHT < w[j] <= 1:
            w[j] = 0.0


@kernel
def _rescale_weights(w: Array, room: int) -> None:
    """Make the parent's weights sum to this node's room, by moving them all toward 0 or 1."""
    total = 0.0
    for j in range(len(w)):
        total += w[j]
    for j in range(len(w)):
        if total > room:
            w[j] *= room / total
        elif total < len(w):
            w[j] += (1 - w[j]) * (room - total) / (len(w) - total)


@kernel
def _turn_to_worst(R: Array, T: Array) -> None:
    """R ← C R, a step of the power method toward C's top eigenvectors. T is EᵀΛ, which is C R.

    Only R Rᵀ matters. So the new R is the Cholesky factor of Ω = T Tᵀ / ‖T‖², with a little added
    in every direction, and scaled to unit norm. R stays as it is if Ω has no such factor.
    """
    Omega = gram(T)
    squared_norm = inner(T, T)
    for a in range(len(R)):
        for b in range(len(R)):
            Omega[a, b] = Omega[a, b] / squared_norm + (a == b) * MIN_DIRECTION_SHARE**2 / len(R)
    if cholesky(Omega):
        # The factor is the lower triangle, so the first term clears the upper one.
        for a in range(len(R)):
            for b in range(len(R)):
                Omega[a, b] *= (b <= a) / np.sqrt(1 + MIN_DIRECTION_SHARE**2)
        assign(R, Omega)


@kernel
def pair_terms(
    score_i: float,
    score_k: float,
    score_ik: float,
    leverage_i: float,
    leverage_k: float,
    leverage_ik: float,
) -> tuple[float, float, float, float]:
    """The coefficients a, b, c and d of the gain from moving weight t from measurement k to i.

    That move lowers tr C by (a t - b t²) / (1 + c t - d t²). The denominator is the factor by which
    N's determinant changes. `score_ik` is (Λᵀzᵢ)ᵀ(Λᵀzₖ), and `leverage_ik` is zᵢᵀN⁻¹zₖ. The other
    arguments are the same products of one z with itself.
    """
    a = score_i - score_k
    b = leverage_k * score_i + leverage_i * score_k - 2 * leverage_ik * score_ik
    c = leverage_i - leverage_k
    d = leverage_i * leverage_k - leverage_ik**2
    return a, b, c, d


@kernel
def _move_weight(
    Ninv: Array, Lambda: Array, Z: Array, w: Array, leverage: Array, loss: float, cutoff: float
) -> bool:
    """Move weight between two measurements at a time, keeping N⁻¹, Λ and each zᵀN⁻¹z up to date.

    `loss` is the relaxed loss at the weights on entry. Returns True when more steps would hardly
    raise the bound, and False when the steps are used up or the updates have gathered enough
    rounding error to need a fresh factorization.
    """
    dimension, count = Z.shape
    nu = Lambda.shape[1]
    first_loss = loss
    # Column j of A is Λᵀzⱼ.
    A = transpose_times(Lambda, Z)
    score = column_squares(A)
    Ninv_z = np.empty(dimension)
    cross_leverage = np.empty(count)
    cross_score = np.empty(count)
    max_steps = 4 * dimension + 20
    for _ in range(max_steps):
        # The receiver i has the highest score of those that can take more weight. The weights are
        # optimal if no measurement that has weight scores lower.
        i = -1
        least_score = math.inf
        for j in range(count):
            if w[j] < 1 - WEIGHT_TOLERANCE and (i < 0 or score[j] > score[i]):
                i = j
            if w[j] > WEIGHT_TOLERANCE:
                least_score = min(least_score, score[j])
        if i < 0 or not score[i] > least_score:
            return True

        # Any price on the room bounds the duality gap. Stop if the bound already closes the node,
        # or if it has too little left to gain.
        price = (least_score + score[i]) / 2
        gap = 0.0
        for j in range(count):
            gap += max(score[j] - price, 0.0) - w[j] * (score[j] - price)
        # This is the module's bound at Λ = N(w)⁻¹ E, whose denominator is at most loss + gap.
        bound = loss**2 / (loss + gap)
        way_to_cutoff = min(cutoff - bound, MAX_WAY_TO_CUTOFF * loss)
        if bound > cutoff or gap < MIN_SHARE_TO_GAIN * way_to_cutoff + GAP_TOLERANCE * loss:
            return True

        # The donor k is the one whose best step lowers the loss most.
        _fill_cross_leverage(Ninv, Z, i, Ninv_z, cross_leverage)
        cross_score[:] = 0.0
        for row in range(nu):
            for j in range(count):
                cross_score[j] += A[row, i] * A[row, j]
        k = -1
        best_gain = 0.0
        best_step = 0.0
        for j in range(count):
            if w[j] > WEIGHT_TOLERANCE and score[j] < score[i]:
                a, b, c, d = pair_terms(
                    score[i], score[j], cross_score[j], leverage[i], leverage[j], cross_leverage[j]
                )
                # The gain is largest at the first root of its derivative, if the weights allow it.
                step = a / (b + np.sqrt(max(b * b - a * (a * d - b * c), 0.0)) + TINY)
                step = min(step, w[j], 1 - w[i])
                gain = step * (a - b * step) / (1 + step * (c - d * step))
                if step > 0 and gain > best_gain:
                    k = j
                    best_gain = gain
                    best_step = step
        if k < 0:
            return True  # No move of weight to i lowers the loss.

        # Move the weight, with one rank-one update for the receiver and one for the donor.
        w[i] += best_step
        w[k] -= best_step
        loss -= best_gain
        _add_weight(Ninv, Lambda, A, leverage, i, best_step, Ninv_z, cross_leverage)
        _fill_cross_leverage(Ninv, Z, k, Ninv_z, cross_leverage)
        _add_weight(Ninv, Lambda, A, leverage, k, -best_step, Ninv_z, cross_leverage)
        score[:] = 0.0
        for row in range(nu):
            for j in range(count):
                score[j] += A[row, j] ** 2
        if loss < MIN_LOSS_SHARE_FOR_UPDATES * first_loss:
            break
    return False


@kernel
def _fill_cross_leverage(
    Ninv: Array, Z: Array, i: int, Ninv_z: Array, cross_leverage: Array
) -> None:
    """Set `Ninv_z` to N⁻¹zᵢ, and `cross_leverage[j]` to zᵢᵀN⁻¹zⱼ for every j."""
    Ninv_z[:] = 0.0
    cross_leverage[:] = 0.0
    for a in range(len(Ninv_z)):
        factor = Z[a, i]
        for b in range(len(Ninv_z)):
            Ninv_z[b] += factor * Ninv[a, b]
    for a in range(len(Ninv_z)):
        factor = Ninv_z[a]
        for j in range(len(cross_leverage)):
            cross_leverage[j] += factor * Z[a, j]


@kernel
def _add_weight(
    Ninv: Array,
    Lambda: Array,
    A: Array,
    leverage: Array,
    i: int,
    t: float,
    Ninv_z: Array,
    cross_leverage: Array,
) -> None:
    """Update N⁻¹, Λ, A = ΛᵀZ and the leverages for N + t zᵢzᵢᵀ, by the Sherman-Morrison formula.

    The last two arguments come from `_fill_cross_leverage` for the same measurement i.
    """
    factor = t / (1 + t * cross_leverage[i])
    for a in range(len(Ninv_z)):
        scale = factor * Ninv_z[a]
        for b in range(len(Ninv_z)):
            Ninv[a, b] -= scale * Ninv_z[b]
        for b in range(len(A)):
            Lambda[a, b] -= scale * A[b, i]
    for a in range(len(A)):
        scale = factor * A[a, i]
        for j in range(len(cross_leverage)):
            A[a, j] -= scale * cross_leverage[j]
    for j in range(len(cross_leverage)):
        leverage[j] -= factor * cross_leverage[j] ** 2


@kernel
def _price_measurements(
    N: Array,
    Z: Array,
    Lambda: Array,
    target: float,
    room: int,
    cutoff: float,
    w: Array,
    leverage: Array,
    advice: Advice,
) -> float:
    """Return the bound target / (tr ΛᵀNΛ + the `room` largest scores), and fill in the advice.

    The bound and the decisions rest on Λ alone. The weights and leverages only set the priorities.
    """
    score = column_squares(transpose_times(Lambda, Z))
    order = argsort_descending(score)
    denominator = inner(Lambda, times(N, Lambda))
    # Add what rounding may have taken from the denominator, so that the bound stays true.
    for a in range(len(N)):
        diagonal = N[a, a]
        for j in range(len(w)):
            diagonal += Z[a, j] ** 2
        for b in range(Lambda.shape[1]):
            denominator += len(N) * ROUNDOFF * diagonal * Lambda[a, b] ** 2
    for k in range(room):
        denominator += score[order[k]]
    if not 0 < denominator < math.inf:
        return 0.0  # This Λ is of no use, and 0 is a bound on any loss.

    # The bound would reach the cutoff if the denominator fell by `excess`. Forcing a measurement
    # out swaps its score for the best one left out. Forcing one in swaps it for the last one taken.
    excess = denominator - target / cutoff
    last_taken = score[order[room - 1]]
    best_left_out = score[order[room]] if room < len(w) else 0.0
    for j in range(len(w)):
        if score[j] - best_left_out > excess > 0:
            advice.decision[j] = IN
        elif last_taken - score[j] > excess > 0:
            advice.decision[j] = OUT
        else:
            # It is best to branch on a measurement that is relied on and is hard to replace.
            weight_factor = (w[j] + PRIORITY_OFFSET) ** 2 * np.sqrt(1 + PRIORITY_OFFSET - w[j])
            priority = weight_factor * score[j] / denominator * leverage[j]
            priority /= 1 + PRIORITY_OFFSET - min(w[j] * leverage[j], 1.0)
            advice.priority[j] = priority if priority > 0 else 0.0
    return target / denominator
