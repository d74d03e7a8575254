"""An iterated local search for a structured H.

A *sweep* re-chooses each row of H in turn, and sweeps are repeated until the design settles. A
*kick* disturbs the design at random. A *walk* alternates the two, and goes on from the new design
if that is better or only a little worse.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ..compiled.dense import draw_uniform, inner, make_generator
from ..compiled.jit import entry, kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, allows_change, indices_in_state, round_to_subset
from ..shared.ranking import Ranking, find_place
from .rows import rechoose_row
from .starts import descend_and_rank, perturb

# At most this many sweeps follow one kick.
MAX_SWEEPS = 12
# A sweep that gains less than this share of the loss is the last.
MIN_SWEEP_GAIN = 2e-3
# Stop if this many more sweeps, at the last one's gain, would not make the design acceptable.
LOOKAHEAD_SWEEPS = 3.0
# A walk may go on from a design that is worse by up to this share.
MAX_WORSENING = 0.03
# A design on a new subset gets a descent if its loss is below this multiple of the loss to beat.
MAX_RATIO_FOR_DESCENT = 1.01
# For the worst case, such a design gets a descent below this multiple of the loss to beat.
MAX_RATIO_FOR_WORST_CASE_DESCENT = 1.1
# On the subset that the walk is already on, a design must gain this share to get another descent.
MIN_GAIN_ON_SAME_SUBSET = MIN_SWEEP_GAIN / 100
# This share of the kicks moves one measurement. The others redraw whole rows.
SHARE_OF_MOVES = 0.5
# One kick redraws at most this many rows.
MAX_REDRAWN_ROWS = 3
# A kick draws at most this many times to find a change that the limits allow.
MAX_DRAWS = 8
# A measurement that moves to a row enters with this coefficient. So it counts as used by that row,
# and hardly changes the row until the next sweep.
TOKEN_COEFFICIENT = 1e-9
# The priority of a row's main measurement is above that of any other measurement.
TOP_PRIORITY = 3.0
# In place of the index of a row, this asks for a random row.
ANY_ROW = -1


@entry
def walk(
    setting: Setting,
    ranking: Ranking,
    state: Array,
    H: Array,
    kicks: int,
    max_changes: int,
    seed: int,
) -> None:
    """Walk from H, or from a random design if H is 0, and rank the good designs on the way.

    Every subset on the way keeps the state and the limits. The first is made from as many of H's
    measurements as those allow. A row adds or exchanges at most `max_changes` measurements at a
    time. If that is 0, there is only a descent on the first subset.

    The walk makes `kicks` kicks, and `seed` starts its random numbers.
    """
    random = make_generator(seed)
    subset = round_to_subset(setting.limits, state, _draw_priorities(setting, H, random))
    if not len(subset):
        return  # These priorities gave no subset that keeps the limits.
    has_start = inner(H, H) > 0
    # With a chance of 0, no row is redrawn. The allowed elements of H only become nonzero.
    H = perturb(setting, H, subset, 0.0, random)
    if has_start or max_changes == 0:
        # Rank the start itself, so that the result is no worse than the start.
        descend_and_rank(setting, ranking, subset, H, has_start)
    if max_changes == 0:
        return
    # There is no design to compare with yet, so any loss is acceptable.
    loss = _sweep_until_settled(setting, state, subset, H, math.inf, max_changes, random)
    # The last argument says whether H is already near an optimum.
    descend_and_rank(setting, ranking, subset, H.copy(), False)

    ratio_on_new_subset = MAX_RATIO_FOR_DESCENT
    if setting.worst:
        ratio_on_new_subset = MAX_RATIO_FOR_WORST_CASE_DESCENT
    for _ in range(kicks):
        new_subset = subset.copy()
        new_H = H.copy()
        _kick(setting, state, new_subset, new_H, random)
        # The cube makes the allowed worsening small in most draws.
        acceptable_loss = loss * (1 + MAX_WORSENING * draw_uniform(random) ** 3)
        new_loss = _sweep_until_settled(
            setting, state, new_subset, new_H, acceptable_loss, max_changes, random
        )
        if new_loss < acceptable_loss:
            # Spend a descent only on a design that may then win its place in the ranking.
            loss_to_beat = ranking.losses[find_place(ranking, new_subset)]
            ratio = ratio_on_new_subset
            if _is_same_subset(new_subset, subset):
                ratio = 1 - MIN_GAIN_ON_SAME_SUBSET
            if new_loss < loss_to_beat * ratio:
                # The descent gets a copy, so the walk goes on from the swept H. True says that H is
                # near an optimum.
                descend_and_rank(setting, ranking, new_subset, new_H.copy(), True)
            subset = new_subset
            H = new_H
            loss = new_loss


@kernel
def _is_same_subset(first: Array, second: Array) -> bool:
    differences = 0
    for j in range(len(first)):
        if first[j] != second[j]:
            differences += 1
    return differences == 0


@kernel
def _draw_priorities(setting: Setting, H: Array, random: np.ndarray) -> Array:
    """Each measurement's priority for the first subset of a walk that starts from H.

    Each row's main measurement has TOP_PRIORITY. That is its largest term, or a random measurement
    that it may use if it has none. The other measurements that H uses have priorities between 1 and
    2, by the size of their coefficients. The unused ones have random priorities below 1.
    """
    nu, ny = H.shape
    layout = setting.layout
    priority = np.empty(ny)
    for j in range(ny):
        priority[j] = draw_uniform(random)
    for i in range(nu):
        largest = TINY
        for j in range(ny):
            largest = max(largest, abs(H[i, j]))
        main = -1
        for j in range(ny):
            if priority[j] == TOP_PRIORITY:
                continue  # An earlier row has this one as its main measurement.
            if H[i, j] != 0:
                priority[j] = max(priority[j], 1 + abs(H[i, j]) / largest)
            if layout.rows[layout.kind[j], i] and (main < 0 or priority[j] > priority[main]):
                main = j
        priority[main] = TOP_PRIORITY
    return priority


@kernel
def _sweep_until_settled(
    setting: Setting,
    state: Array,
    subset: Array,
    H: Array,
    acceptable_loss: float,
    max_changes: int,
    random: np.ndarray,
) -> float:
    """Re-choose each row in turn, from a random one on, and return the loss at the end.

    H and the subset change in place. The sweeps end when they gain little, or when they are
    unlikely to reach `acceptable_loss`.

    A row adds or exchanges at most `max_changes` measurements at a time.
    """
    nu = len(H)
    first_row = int(nu * draw_uniform(random))
    loss = math.inf
    for _ in range(MAX_SWEEPS):
        loss_before = loss
        for i in range(first_row, first_row + nu):
            loss = rechoose_row(setting, state, subset, H, i % nu, loss, max_changes)
        has_gained = loss < loss_before * (1 - MIN_SWEEP_GAIN)
        if not has_gained or loss - LOOKAHEAD_SWEEPS * (loss_before - loss) > acceptable_loss:
            break
    return loss


@kernel
def _kick(setting: Setting, state: Array, subset: Array, H: Array, random: np.ndarray) -> None:
    """Disturb H and its subset at random, in place. The subset still keeps the state and limits."""
    nu = len(H)
    layout = setting.layout
    chosen = indices_in_state(subset, IN)

    # One kind of kick drops a measurement that no row depends on, and gives any row a new one.
    if draw_uniform(random) < SHARE_OF_MOVES:
        for _ in range(MAX_DRAWS):
            j = chosen[int(len(chosen) * draw_uniform(random))]
            if _is_spare(H, j) and _try_to_replace(setting, state, subset, H, j, ANY_ROW, random):
                return

    # The other kind gives a few rows random coefficients. It also replaces each measurement that
    # no other row uses, and now and then one that is shared.
    row_count = 1 + int(min(nu, MAX_REDRAWN_ROWS) * draw_uniform(random))
    for _ in range(row_count):
        i = int(nu * draw_uniform(random))
        for j in chosen:
            if subset[j] == IN and layout.rows[layout.kind[j], i]:
                H[i, j] = draw_uniform(random) - 0.5
                # A shared measurement is replaced with the probability 1 / len(chosen).
                if _is_only_user(H, i, j) or draw_uniform(random) * len(chosen) < 1:
                    _try_to_replace(setting, state, subset, H, j, i, random)


@kernel
def _is_spare(H: Array, j: int) -> bool:
    """Whether every row of H uses some measurement other than j."""
    for i in range(len(H)):
        other_terms = 0
        for k in range(H.shape[1]):
            if k != j and H[i, k] != 0:
                other_terms += 1
        if other_terms == 0:
            return False
    return True


@kernel
def _is_only_user(H: Array, i: int, j: int) -> bool:
    """Whether no row of H but row i uses measurement j."""
    other_users = 0
    for k in range(len(H)):
        if k != i and H[k, j] != 0:
            other_users += 1
    return other_users == 0


@kernel
def _try_to_replace(
    setting: Setting,
    state: Array,
    subset: Array,
    H: Array,
    leaving: int,
    row: int,
    random: np.ndarray,
) -> bool:
    """Exchange the measurement `leaving` for a random one, in H and in the subset.

    The new measurement goes to `row`, where it takes over the coefficient. With ANY_ROW it goes to
    a random row, and if nothing fits, `leaving` is only dropped where the limits allow that.
    Returns False if nothing was changed.
    """
    if state[leaving] != FREE:
        return False
    layout = setting.layout
    entering = -1
    i = row
    for _ in range(MAX_DRAWS):
        if row == ANY_ROW:
            i = int(len(H) * draw_uniform(random))
        # Draw evenly among the unused measurements that row i may use (reservoir sampling).
        seen = 0
        for k in range(len(state)):
            if state[k] == FREE and subset[k] == OUT and layout.rows[layout.kind[k], i]:
                seen += 1
                if draw_uniform(random) * seen < 1:
                    entering = k
        if entering >= 0 and allows_change(setting.limits, subset, leaving, entering):
            break
        entering = -1
    if entering < 0:
        # The index -1 means that no measurement enters.
        may_drop = row == ANY_ROW and allows_change(setting.limits, subset, leaving, -1)
        if not may_drop:
            return False

    coefficient = TOKEN_COEFFICIENT if row == ANY_ROW else H[i, leaving]
    for k in range(len(H)):
        H[k, leaving] = 0.0
    subset[leaving] = OUT
    if entering >= 0:
        subset[entering] = IN
        H[i, entering] = coefficient
    return True
