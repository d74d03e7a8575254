"""Good subsets without a proof: swap one measurement for another while that helps."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    cholesky,
    column_squares,
    cross,
    eigen,
    forward,
    generator,
    gram,
    inner,
    uniform,
)
from ..compiled.jit import entry, kernel
from ..shared.information import Information
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, Limits, allows_change, rounded, where
from ..shared.ranking import Ranking
from ..shared.subset import columns, level_matrix, rank_subset, with_prior
from .relaxation import pair_terms

HEADROOM = 1.1  # the worst case descends on tr (level - C)⁻¹, with the level this far above it


@entry
def exchange(setting: Setting, ranking: Ranking, state: Array, seed: int, restarts: int) -> None:
    """Descend from the best subset with a few measurements changed at random, again and again."""
    info, limits, worst = setting.info, setting.limits, setting.worst
    random = generator(seed)
    preference = np.empty(len(state))
    for _ in range(restarts):
        changed = uniform(random) ** 2
        for j in range(len(state)):
            kept = ranking.subsets[0, j] and uniform(random) > changed
            preference[j] = kept + uniform(random)
        subset = rounded(limits, state, preference)
        if len(subset):
            for _ in range(4 * len(where(subset, IN))):
                if not _swap(info, limits, state, subset, worst):
                    break
            rank_subset(setting, ranking, subset)


@kernel
def _swap(info: Information, limits: Limits, state: Array, subset: Array, worst: bool) -> bool:
    """Make the best swap that keeps the limits. False if none helps."""
    chosen, free = where(subset, IN), where(state, FREE)
    L = gram(with_prior(info, chosen))
    for k in range(len(L)):
        L[k, k] += 1e-10  # so that a singular start can be mended
    N = L.copy()
    if not cholesky(L):
        return False
    M = forward(L, info.E)
    if worst:
        L = level_matrix(N, info.E, HEADROOM * eigen(cross(M, M))[0][0])
        if not cholesky(L):
            return False
        M = forward(L, info.E)
    V, U = forward(L, columns(info, free)), forward(L, columns(info, chosen))
    A, B = cross(M, V), cross(M, U)
    shared, overlap = cross(U, V), cross(B, A)
    leverage, score = column_squares(V), column_squares(A)
    leverage_chosen, score_chosen = column_squares(U), column_squares(B)
    best, leaving, entering = 1e-9 * inner(M, M), -1, -1
    for k in range(len(chosen)):
        if state[chosen[k]] != FREE:
            continue
        for i in range(len(free)):
            a, b, c, d = pair_terms(
                score[i],
                score_chosen[k],
                overlap[k, i],
                leverage[i],
                leverage_chosen[k],
                shared[k, i],
            )
            gains = 1 + c - d > 1e-9 and best * (1 + c - d) < a - b < math.inf
            if gains and not subset[free[i]] and allows_change(limits, subset, chosen[k], free[i]):
                best, leaving, entering = (a - b) / (1 + c - d), chosen[k], free[i]
    if leaving >= 0:
        subset[leaving], subset[entering] = OUT, IN
    return leaving >= 0
