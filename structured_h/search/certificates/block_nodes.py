"""The kernels' visits to the nodes of the tree for many loops.

Loops on one measurement are decided first, as they are then eliminated. The other kinds follow from
the one with the fewest subsets. So the nested bounds bite early, and the kind with the most subsets
is left for `screening`, which is quickest.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import entry, kernel
from ..shared.job import Setting, cutoff_for
from ..shared.limits import FREE, IN, OUT, indices_in_state
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from ..shared.ranking import Ranking
from .counts import Counts, binomial, tighten
from .nested import drop_costly_to_hold, full_H_bound, list_unions, nested_bound, pool_information
from .screening import screen

# One dive does this many seconds of counted work.
SECONDS_PER_DIVE = 0.008
# One visit screens at most this many subsets.
MAX_SCREENED_SUBSETS = 5000
# Screening this many subsets takes as long as one visit without screening.
SCREENED_SUBSETS_PER_VISIT = 200


class BlockNodes(NamedTuple):
    """A stack of nodes. The first index of each array is the node."""

    bound: Array
    state: Array
    fewest: Array  # Element [node, kind] is the least count that the kind may have.
    most: Array  # Element [node, kind] is the largest.
    out_at_last_bound: Array  # So many measurements were OUT when the bound was computed.
    is_large: Array  # This is 1 while the node has too many subsets to try, and is left to Python.


@entry
def dive(
    setting: Setting, ranking: Ranking, nodes: BlockNodes, height: int, seconds_per_visit: float
) -> tuple[int, int]:
    """Visit the top of the stack until the stack is empty or full, or the dive's work is done.

    Returns the new height of the stack, and how the last visit ended. Each design that could enter
    the ranking stays within some node of the stack. The work is added to the ranking's account.
    """
    outcome = AGAIN
    # This is an array, so that a visit that screens subsets can take more from it.
    visits_left = np.full(1, SECONDS_PER_DIVE / seconds_per_visit)
    while 0 < height < len(nodes.bound) and visits_left[0] > 0:
        outcome = _visit(setting, ranking, nodes, height - 1, visits_left)
        visits_left[0] -= 1
        if outcome == HANDED_OVER:
            break
        height += outcome  # CLOSED, AGAIN and SPLIT are -1, 0 and 1.
    ranking.work[0] += SECONDS_PER_DIVE - visits_left[0] * seconds_per_visit
    return height, outcome


@kernel
def _visit(
    setting: Setting, ranking: Ranking, nodes: BlockNodes, top: int, visits_left: Array
) -> int:
    """Bound the node `top`, and decide what can be decided. Then split it, or hand it over.

    Returns how the visit ended. The node is CLOSED only if the limits rule it out, or bounds reach
    the cutoff for all its subsets. A subset that stays open goes to Python for a certificate.

    `visits_left[0]` is what remains of the dive's work, and screening takes from it.
    """
    state = nodes.state[top]
    worst = setting.worst
    kind_count = len(setting.layout.rows)
    # The two arrays of zeros are for the numbers of IN and FREE, which `tighten` fills in.
    counts = Counts(nodes.fewest[top], nodes.most[top], np.zeros(kind_count), np.zeros(kind_count))
    if not tighten(setting, state, counts):
        return CLOSED
    cutoff = cutoff_for(setting, ranking, state)
    out_count = len(indices_in_state(state, OUT))
    if nodes.bound[top] >= cutoff:
        return CLOSED

    # The subsets are screened if one kind is undecided, with a known count and few completions.
    to_hold = _find_candidates_to_hold(setting, state, counts)
    kind, undecided_kinds = _find_smallest_kind(counts)
    places = counts.most[kind] - counts.inside[kind]
    completions = math.inf
    if counts.fewest[kind] == counts.most[kind]:
        completions = binomial(counts.free[kind], places)
    will_screen = undecided_kinds == 1 and completions <= MAX_SCREENED_SUBSETS and cutoff < math.inf
    is_subset = undecided_kinds == 0

    # The bounds rest on the measurements not OUT, so they seldom change unless more have gone OUT.
    if out_count != nodes.out_at_last_bound[top] or will_screen or is_subset:
        pooled = pool_information(setting, state)
        nodes.out_at_last_bound[top] = out_count
        nodes.bound[top] = max(nodes.bound[top], full_H_bound(pooled, worst))
        if nodes.bound[top] >= cutoff:
            return CLOSED
        if len(to_hold) > 0 and not worst and not will_screen:
            if drop_costly_to_hold(setting, pooled, state, to_hold, cutoff):
                return AGAIN
        else:
            unions = list_unions(setting, pooled)
            nodes.bound[top] = max(nodes.bound[top], nested_bound(pooled, unions, worst, cutoff))
            if nodes.bound[top] >= cutoff:
                return CLOSED
            if will_screen:
                visits_left[0] -= completions / SCREENED_SUBSETS_PER_VISIT
                tally = screen(setting, state, pooled, unions, int(places), cutoff)
                return _follow_survivors(tally, nodes, top)
    if is_subset or nodes.is_large[top]:
        return HANDED_OVER

    # Split on a measurement to hold, or else on a count, or else on the smallest kind.
    _copy_to_child(nodes, top)
    kind_to_count = _choose_count_to_decide(setting, counts)
    if len(to_hold) > 0:
        kind = setting.layout.kind[to_hold[0]]
    elif kind_to_count >= 0:
        # The child takes the least count, and the node keeps the larger ones.
        nodes.most[top + 1, kind_to_count] = counts.fewest[kind_to_count]
        counts.fewest[kind_to_count] += 1
        return SPLIT
    # Take the first FREE measurement of that kind.
    j = 0
    while state[j] != FREE or setting.layout.kind[j] != kind:
        j += 1
    state[j] = OUT
    nodes.state[top + 1, j] = IN
    if counts.most[kind] - counts.inside[kind] == 1:
        # The candidates for a last place are soon all tried, so j going OUT gets no new bound.
        nodes.out_at_last_bound[top] += 1
    return SPLIT


@kernel
def _copy_to_child(nodes: BlockNodes, top: int) -> None:
    """Write a copy of the node `top` above it on the stack."""
    nodes.bound[top + 1] = nodes.bound[top]
    nodes.out_at_last_bound[top + 1] = nodes.out_at_last_bound[top]
    nodes.is_large[top + 1] = nodes.is_large[top]
    copy_up(nodes.state, top)
    copy_up(nodes.fewest, top)
    copy_up(nodes.most, top)


@kernel
def _is_only_kind_of_a_row(setting: Setting, kind: int) -> bool:
    """Whether some row of H may use this kind of measurement, and no other kind."""
    may_use = setting.layout.rows
    has_such_row = False
    for i in range(may_use.shape[1]):
        other_kinds = 0
        for k in range(len(may_use)):
            if k != kind and may_use[k, i]:
                other_kinds += 1
        if may_use[kind, i] and other_kinds == 0:
            has_such_row = True
    return has_such_row


@kernel
def _find_candidates_to_hold(setting: Setting, state: Array, counts: Counts) -> np.ndarray:
    """The FREE measurements that would be the only one in their loop, and so be held constant.

    The first of them is of the kind with the fewest such candidates.
    """
    kind = setting.layout.kind
    candidates = np.empty(len(state), np.int64)
    count = 0
    for k in range(len(counts.most)):
        if counts.most[k] == 1 and counts.free[k] > 0 and _is_only_kind_of_a_row(setting, k):
            for j in range(len(state)):
                if state[j] == FREE and kind[j] == k:
                    candidates[count] = j
                    count += 1
            if counts.free[k] < counts.free[kind[candidates[0]]]:
                candidates[0], candidates[count - 1] = candidates[count - 1], candidates[0]
    return candidates[:count].copy()


@kernel
def _find_smallest_kind(counts: Counts) -> tuple[int, int]:
    """The undecided kind with the fewest ways to complete it, and how many kinds are undecided.

    A kind is undecided while it has FREE measurements. If no kind is, the first result is 0.
    """
    smallest_kind = 0
    fewest_ways = math.inf
    undecided_kinds = 0
    for k in range(len(counts.most)):
        if counts.free[k] == 0:
            continue
        if counts.fewest[k] == counts.most[k]:
            ways = binomial(counts.free[k], counts.most[k] - counts.inside[k])
        else:
            # With an open count, reckon that each FREE measurement may go either way.
            ways = 2 ** counts.free[k]
        if ways < fewest_ways or undecided_kinds == 0:
            smallest_kind = k
            fewest_ways = ways
        undecided_kinds += 1
    return smallest_kind, undecided_kinds


@kernel
def _choose_count_to_decide(setting: Setting, counts: Counts) -> int:
    """Of the kinds whose count is still a range, the one whose range starts lowest; -1 if none.

    The result is also -1 if more than half of the measurements may be chosen. A split on a
    measurement then says more, as each one that goes OUT raises the bounds.
    """
    best = -1
    candidates = 0.0
    for k in range(len(counts.most)):
        candidates += counts.inside[k] + counts.free[k]
        is_range = counts.fewest[k] < counts.most[k]
        if is_range and (best < 0 or counts.fewest[k] < counts.fewest[best]):
            best = k
    largest_size = setting.limits.upper[0]  # The first limit is on the subset's size.
    return best if 2 * largest_size <= candidates else -1


@kernel
def _follow_survivors(tally: Array, nodes: BlockNodes, top: int) -> int:
    """Act on the `tally` from `screen` for the node `top`, and return how the visit ends.

    A *survivor* is a subset whose bounds are below the cutoff. `tally[c]` counts the survivors that
    hold the c-th FREE measurement, and the last entry counts them all, or is infinite for too many.

    A FREE measurement that every survivor holds goes IN, and one that none holds goes OUT. The node
    is split on the most frequent of the others.
    """
    state = nodes.state[top]
    free = indices_in_state(state, FREE)
    survivors = tally[-1]
    if survivors == 0:
        return CLOSED
    is_tally_complete = survivors < math.inf
    most_frequent = -1
    for c in range(len(free)):
        if is_tally_complete and tally[c] == 0:
            state[free[c]] = OUT
        elif is_tally_complete and tally[c] == survivors:
            state[free[c]] = IN
        elif most_frequent < 0 or tally[c] > tally[most_frequent]:
            most_frequent = c
    if most_frequent < 0:
        return AGAIN  # Every FREE measurement has just been decided.
    _copy_to_child(nodes, top)
    state[free[most_frequent]] = OUT
    nodes.state[top + 1, free[most_frequent]] = IN
    return SPLIT
