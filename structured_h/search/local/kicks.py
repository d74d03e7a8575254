"""Good structured designs without a proof: re-choose the rows in turn, kick the design, repeat."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import generator, inner, uniform
from ..compiled.jit import entry, kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, allows_change, rounded, where
from ..shared.ranking import Ranking, place_of
from .rows import rechoose
from .starts import improve, perturbed

SWEEPS = 12  # the most after one kick
SETTLED = 2e-3  # a sweep that gains less than this share is the last
HOPE = 3.0  # a design is given up when so many sweeps like its last would not make it acceptable
WORSE = 0.03  # a walk may go on from a design that is worse by this share, and often by a little
NEAR, NEAR_WORST = 1.01, 1.1  # times the loss to beat: a design below that is descended on
MOVES = 0.5  # of the kicks, the share that moves one measurement; the others redraw rows
MOST_ROWS = 3  # that one kick redraws
TRIES = 8  # to draw a change that the limits allow


@entry
def walk(
    setting: Setting, ranking: Ranking, state: Array, H: Array, kicks: int, changes: int, seed: int
) -> None:
    """Walk from H, or from a random design if H is 0, and rank the designs on the way.

    The first subset is H's own, or is made from as much of it as the state and the limits allow.
    A row makes at most so many `changes` at a time.
    """
    random = generator(seed)
    subset = rounded(setting.limits, state, _preference(setting, H, random))
    if not len(subset):
        return
    given, H = inner(H, H) > 0, perturbed(setting, H, subset, 0.0, random)
    if given or not changes:  # so that the result is no worse than the start
        improve(setting, ranking, subset, H, given)
    if not changes:
        return
    loss = _settled(setting, state, subset, H, math.inf, changes, random)
    improve(setting, ranking, subset, H.copy(), False)
    near = NEAR_WORST if setting.worst else NEAR
    for _ in range(kicks):
        kicked, moved = subset.copy(), H.copy()
        _kick(setting, state, kicked, moved, random)
        acceptable = loss * (1 + WORSE * uniform(random) ** 3)
        new = _settled(setting, state, kicked, moved, acceptable, changes, random)
        if new < acceptable:
            k = place_of(ranking, kicked)
            ranked = _same(kicked, subset)
            if new < ranking.losses[k] * (1 - SETTLED / 100 if ranked else near):
                improve(setting, ranking, kicked, moved.copy(), True)
            subset, H, loss = kicked, moved, new


@kernel
def _same(subset: Array, other: np.ndarray) -> bool:
    differences = 0
    for j in range(len(subset)):
        differences += subset[j] != other[j]
    return not differences


@kernel
def _preference(setting: Setting, H: Array, random: np.ndarray) -> Array:
    """First a measurement for each row, its largest if it has any; then the others that H uses."""
    (nu, ny), layout = H.shape, setting.layout
    preference = np.empty(ny)
    for j in range(ny):
        preference[j] = uniform(random)
    for i in range(nu):
        largest, first = 1e-300, -1
        for j in range(ny):
            largest = max(largest, abs(H[i, j]))
        for j in range(ny):
            if H[i, j] and preference[j] < 3:
                preference[j] = max(preference[j], 1 + abs(H[i, j]) / largest)
            usable = layout.rows[layout.kind[j], i] and preference[j] < 3
            if usable and (first < 0 or preference[j] > preference[first]):
                first = j
        preference[first] = 3.0
    return preference


@kernel
def _settled(
    setting: Setting,
    state: Array,
    subset: Array,
    H: Array,
    acceptable: float,
    changes: int,
    random: np.ndarray,
) -> float:
    """Re-choose each row in turn, in place, while that pays. Return the loss."""
    first, loss = int(len(H) * uniform(random)), math.inf
    for _ in range(SWEEPS):
        before = loss
        for i in range(first, first + len(H)):
            loss = rechoose(setting, state, subset, H, i % len(H), loss, changes)
        if not loss < before * (1 - SETTLED) or loss - HOPE * (before - loss) > acceptable:
            break
    return loss


@kernel
def _kick(setting: Setting, state: Array, subset: Array, H: Array, random: np.ndarray) -> None:
    """Move one measurement to any row, or redraw some rows' measurements and coefficients."""
    nu, layout, chosen = len(H), setting.layout, where(subset, IN)
    if uniform(random) < MOVES:
        for _ in range(TRIES):
            j = chosen[int(len(chosen) * uniform(random))]
            if _is_spare(H, j) and _replace(setting, state, subset, H, j, -1, random):
                return
    for _ in range(1 + int(min(nu, MOST_ROWS) * uniform(random))):
        i = int(nu * uniform(random))
        for j in chosen:
            if subset[j] == IN and layout.rows[layout.kind[j], i]:
                H[i, j] = uniform(random) - 0.5
                if _is_alone(H, i, j) or uniform(random) * len(chosen) < 1:
                    _replace(setting, state, subset, H, j, i, random)


@kernel
def _is_spare(H: Array, j: int) -> bool:
    """Whether every row has a measurement other than j."""
    for i in range(len(H)):
        terms = 0
        for k in range(H.shape[1]):
            terms += k != j and H[i, k] != 0
        if not terms:
            return False
    return True


@kernel
def _is_alone(H: Array, i: int, j: int) -> bool:
    """Whether no row but i uses j."""
    users = 0
    for k in range(len(H)):
        users += k != i and H[k, j] != 0
    return not users


@kernel
def _replace(
    setting: Setting, state: Array, subset: Array, H: Array, j: int, row: int, random: np.ndarray
) -> bool:
    """Put a random measurement in j's place, for that row or, if it is -1, for a random one.

    Where the size is free and nothing fits in its place, j is only dropped.
    """
    if state[j] != FREE:
        return False
    layout, entering, i = setting.layout, -1, row
    for _ in range(TRIES):
        i, seen = row if row >= 0 else int(len(H) * uniform(random)), 0
        for k in range(len(state)):
            if state[k] == FREE and subset[k] == OUT and layout.rows[layout.kind[k], i]:
                seen += 1
                entering = k if uniform(random) * seen < 1 else entering
        if entering >= 0 and allows_change(setting.limits, subset, j, entering):
            break
        entering = -1
    if entering < 0 and not (row < 0 and allows_change(setting.limits, subset, j, -1)):
        return False
    size = H[i, j] if row >= 0 else 1e-9
    for k in range(len(H)):
        H[k, j] = 0.0
    subset[j] = OUT
    if entering >= 0:
        subset[entering], H[i, entering] = IN, size
    return True
