"""Good subsets without a proof: swap one measurement for another while that lowers the loss."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    cholesky,
    column_squares,
    draw_uniform,
    eigen,
    gram,
    inner,
    make_generator,
    solve_lower,
    transpose_times,
)
from ..compiled.jit import entry, kernel
from ..shared.information import Information
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, Limits, allows_change, indices_in_state, round_to_subset
from ..shared.ranking import Ranking
from ..shared.subset import gather_columns, gather_columns_with_prior, level_matrix, rank_subset
from .relaxation import pair_terms

# The worst case descends on tr (level - C)⁻¹, with the level this many times the present loss.
LEVEL_OVER_LOSS = 1.1
# One descent makes at most this many swaps for each measurement in the subset.
MAX_SWAPS_PER_MEASUREMENT = 4
# This is added to N's diagonal, so that swaps can mend a singular start.
REGULARIZATION = 1e-10
# A swap must lower the objective by more than this share of it.
MIN_RELATIVE_GAIN = 1e-9
# A swap must leave more than this share of N's determinant, or N would be as good as singular.
MIN_DETERMINANT_RATIO = 1e-9


@entry
def search_by_swaps(
    setting: Setting, ranking: Ranking, state: Array, seed: int, restarts: int
) -> None:
    """Change the best subset at random, descend by swaps, and rank the result, `restarts` times."""
    limits = setting.limits
    random = make_generator(seed)
    preference = np.empty(len(state))
    for _ in range(restarts):
        # The measurements kept from the best subset come first, and the others in a random order.
        drop_probability = draw_uniform(random) ** 2
        for j in range(len(state)):
            is_kept = ranking.subsets[0, j] and draw_uniform(random) > drop_probability
            preference[j] = is_kept + draw_uniform(random)
        subset = round_to_subset(limits, state, preference)
        if len(subset) == 0:
            continue  # This order gave no subset that keeps the limits.
        for _ in range(MAX_SWAPS_PER_MEASUREMENT * len(indices_in_state(subset, IN))):
            if not _make_best_swap(setting.info, limits, state, subset, setting.worst):
                break
        rank_subset(setting, ranking, subset)


@kernel
def _make_best_swap(
    info: Information, limits: Limits, state: Array, subset: Array, worst: bool
) -> bool:
    """Make, in `subset`, the swap that gains most and keeps the limits. False if none gains.

    Only measurements that are FREE in `state` may leave or enter. The objective is tr Eᵀ N⁻¹ E. For
    the worst case, the level matrix N - E Eᵀ / level takes the place of N.
    """
    chosen = indices_in_state(subset, IN)
    free = indices_in_state(state, FREE)
    N = gram(gather_columns_with_prior(info, chosen))
    for k in range(len(N)):
        N[k, k] += REGULARIZATION
    L = N.copy()
    if not cholesky(L):
        return False
    M = solve_lower(L, info.E)
    if worst:
        # `eigen` returns the eigenvalues first, from the largest down.
        worst_loss = eigen(transpose_times(M, M))[0][0]
        L = level_matrix(N, info.E, LEVEL_OVER_LOSS * worst_loss)
        if not cholesky(L):
            return False
        M = solve_lower(L, info.E)

    # The columns of V are the L⁻¹zⱼ, and those of A the Λᵀzⱼ. See `pair_terms` for their products.
    V_free = solve_lower(L, gather_columns(info, free))
    V_chosen = solve_lower(L, gather_columns(info, chosen))
    A_free = transpose_times(M, V_free)
    A_chosen = transpose_times(M, V_chosen)
    cross_leverage = transpose_times(V_chosen, V_free)
    cross_score = transpose_times(A_chosen, A_free)
    leverage_free = column_squares(V_free)
    score_free = column_squares(A_free)
    leverage_chosen = column_squares(V_chosen)
    score_chosen = column_squares(A_chosen)

    best_gain = MIN_RELATIVE_GAIN * inner(M, M)
    leaving = -1
    entering = -1
    for k in range(len(chosen)):
        if state[chosen[k]] != FREE:
            continue
        for i in range(len(free)):
            a, b, c, d = pair_terms(
                score_free[i],
                score_chosen[k],
                cross_score[k, i],
                leverage_free[i],
                leverage_chosen[k],
                cross_leverage[k, i],
            )
            # A swap moves the whole weight t = 1, and so gains (a - b) / (1 + c - d).
            determinant_ratio = 1 + c - d
            is_better = (
                determinant_ratio > MIN_DETERMINANT_RATIO
                and best_gain * determinant_ratio < a - b < math.inf
            )
            if not is_better or subset[free[i]] != OUT:
                continue
            if allows_change(limits, subset, chosen[k], free[i]):
                best_gain = (a - b) / determinant_ratio
                leaving = chosen[k]
                entering = free[i]
    if leaving < 0:
        return False
    subset[leaving] = OUT
    subset[entering] = IN
    return True
