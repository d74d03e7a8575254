"""The visits to the nodes of the tree for many loops.

Loops on one measurement are decided first, as they are then eliminated. The others follow from the
smallest, so that the nested bounds bite early and the screen gets the largest.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.jit import entry, kernel
from ..shared.job import Setting, cutoff_for
from ..shared.limits import FREE, IN, OUT, where
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from ..shared.ranking import Ranking
from .counts import Counts, tighten, ways
from .nested import drop_costly, full_bound, nested_bound, pool_of, unions_of
from .screening import screen

SLICE = 0.008  # seconds of work in one dive
MOST_SCREENED = 5000  # subsets in one visit
PER_VISIT = 200  # subsets that are screened in the time of a plain visit


class BlockNodes(NamedTuple):
    bound: Array
    state: Array
    fewest: Array  # [node, kind]: the range of its count
    most: Array
    out: Array  # how many measurements were OUT when the bound was computed
    large: Array  # 1 while the node is too large to try its subsets, and is left to Python


@entry
def dive(
    setting: Setting, ranking: Ranking, nodes: BlockNodes, height: int, seconds: float
) -> tuple[int, int]:
    """Each plain visit counts as so many seconds of work."""
    outcome, left = AGAIN, np.full(1, SLICE / seconds)
    while 0 < height < len(nodes.bound) and left[0] > 0:
        outcome = _visit(setting, ranking, nodes, height - 1, left)
        left[0] -= 1
        if outcome == HANDED_OVER:
            break
        height += outcome
    ranking.work[0] += SLICE - left[0] * seconds
    return height, outcome


@kernel
def _visit(setting: Setting, ranking: Ranking, nodes: BlockNodes, top: int, left: Array) -> int:
    """Bound a node, and decide what can be decided. Then split it, or hand it over."""
    state, kinds, worst = nodes.state[top], len(setting.layout.rows), setting.worst
    counts = Counts(nodes.fewest[top], nodes.most[top], np.zeros(kinds), np.zeros(kinds))
    if not tighten(setting, state, counts):
        return CLOSED
    cutoff, out = cutoff_for(setting, ranking, state), len(where(state, OUT))
    if nodes.bound[top] >= cutoff:
        return CLOSED
    lone, (k, undecided) = _lone_candidates(setting, state, counts), _smallest(counts)
    places = counts.most[k] - counts.inside[k]
    subsets = ways(counts.free[k], places) if counts.fewest[k] == counts.most[k] else math.inf
    screens = undecided == 1 and subsets <= MOST_SCREENED and cutoff < math.inf
    if out != nodes.out[top] or screens or not undecided:
        pool, nodes.out[top] = pool_of(setting, state), out
        nodes.bound[top] = max(nodes.bound[top], full_bound(pool, worst))
        if nodes.bound[top] >= cutoff:
            return CLOSED
        if len(lone) and not worst and not screens:
            if drop_costly(setting, pool, state, lone, cutoff):
                return AGAIN
        else:
            unions = unions_of(setting, pool)
            nodes.bound[top] = max(nodes.bound[top], nested_bound(pool, unions, worst, cutoff))
            if nodes.bound[top] >= cutoff:
                return CLOSED
            if screens:
                left[0] -= subsets / PER_VISIT
                return _follow(
                    screen(setting, state, pool, unions, int(places), cutoff), nodes, top
                )
    if not undecided or nodes.large[top]:
        return HANDED_OVER
    _copy_up(nodes, top)
    open_kind = _open_count(setting, counts)
    if len(lone):
        k = setting.layout.kind[lone[0]]
    elif open_kind >= 0:
        nodes.most[top + 1, open_kind] = counts.fewest[open_kind]
        counts.fewest[open_kind] += 1
        return SPLIT
    j = 0
    while state[j] != FREE or setting.layout.kind[j] != k:
        j += 1
    state[j], nodes.state[top + 1, j] = OUT, IN
    nodes.out[top] += counts.most[k] - counts.inside[k] == 1  # its last place is soon tried out
    return SPLIT


@kernel
def _copy_up(nodes: BlockNodes, top: int) -> None:
    nodes.bound[top + 1], nodes.out[top + 1] = nodes.bound[top], nodes.out[top]
    nodes.large[top + 1] = nodes.large[top]
    copy_up(nodes.state, top)
    copy_up(nodes.fewest, top)
    copy_up(nodes.most, top)


@kernel
def _is_own(setting: Setting, kind: int) -> bool:
    """Whether some row of H may use this kind alone."""
    uses, found = setting.layout.rows, False
    for i in range(uses.shape[1]):
        others = 0
        for other in range(len(uses)):
            others += uses[other, i] and other != kind
        found |= uses[kind, i] and not others
    return found


@kernel
def _lone_candidates(setting: Setting, state: Array, counts: Counts) -> np.ndarray:
    """The free measurements that would be alone in their loop. The first has the fewest rivals."""
    lone, count = np.empty(len(state), np.int64), 0
    for k in range(len(counts.most)):
        if counts.most[k] == 1 and counts.free[k] and _is_own(setting, k):
            for j in range(len(state)):
                if state[j] == FREE and setting.layout.kind[j] == k:
                    lone[count] = j
                    count += 1
            if counts.free[k] < counts.free[setting.layout.kind[lone[0]]]:
                lone[0], lone[count - 1] = lone[count - 1], lone[0]
    return lone[:count].copy()


@kernel
def _smallest(counts: Counts) -> tuple[int, int]:
    """The undecided kind with the fewest ways to complete it, and how many kinds are undecided."""
    best, least, undecided = 0, math.inf, 0
    for k in range(len(counts.most)):
        if counts.free[k]:
            fixed = counts.fewest[k] == counts.most[k]
            size = ways(counts.free[k], counts.most[k] - counts.inside[k])
            size = size if fixed else 2 ** counts.free[k]
            if size < least or not undecided:
                best, least = k, size
            undecided += 1
    return best, undecided


@kernel
def _open_count(setting: Setting, counts: Counts) -> int:
    """The kind whose count to decide next; -1 if none.

    Where most measurements are chosen, none: each one that goes OUT then says more.
    """
    best, live = -1, 0.0
    for k in range(len(counts.most)):
        live += counts.inside[k] + counts.free[k]
        if counts.fewest[k] < counts.most[k] and (
            best < 0 or counts.fewest[k] < counts.fewest[best]
        ):
            best = k
    return best if 2 * setting.limits.upper[0] <= live else -1


@kernel
def _follow(tally: Array, nodes: BlockNodes, top: int) -> int:
    """Decide the measurements that the screen's survivors agree on, and split on another."""
    state, free, survivors = nodes.state[top], where(nodes.state[top], FREE), tally[-1]
    if not survivors:
        return CLOSED
    best = -1
    for c in range(len(free)):
        if survivors < math.inf and (tally[c] == 0 or tally[c] == survivors):
            state[free[c]] = IN if tally[c] else OUT
        elif best < 0 or tally[c] > tally[best]:
            best = c
    if best < 0:
        return AGAIN
    _copy_up(nodes, top)
    state[free[best]], nodes.state[top + 1, free[best]] = OUT, IN
    return SPLIT
