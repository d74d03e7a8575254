"""Branch and bound over subsets for many directions, with a certificate at each leaf.

The blocks are decided one after another, so that the nested bounds bite early. A node is its bound,
whether that bound is up to date, and its state.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.task import Task
from ..compiled.dense import ROUNDOFF, cholesky, cross, eigen, forward, gram, transposed
from ..compiled.jit import entry, kernel, run
from ..local.restarts import NOTHING, Setting, local_search
from ..shared.closed_forms import confinements
from ..shared.information import Information
from ..shared.limits import FREE, IN, OUT, propagate
from ..shared.ranking import Ranking, place_of
from ..shared.tree import Tree
from .certificate import certify

RIDGE = 1e-10  # information given away, so that a set that misses an input has a finite C
SLICE = 3e6  # about the multiplications in one dive
LEAVES = 10  # certificates in one dive


class Confined(NamedTuple):
    """`rows[u]` rows of H use only the kinds that `kinds[u]` marks."""

    kinds: Mask
    rows: np.ndarray


def best_blocks(
    task: Task,
    setting: Setting,
    info: Information,
    state: Array,
    ranking: Ranking,
    gap: float,
    floor: float,
) -> float:
    """Fill the ranking to within the gap. Return a bound on what has not been proven."""
    sets = confinements(setting.layout.rows.T)
    confined = Confined(np.array([kinds for kinds, _ in sets]), np.array([k for _, k in sets]))
    steps = int(SLICE / (len(state) * (info.Z.shape[1] + 1) ** 2)) + 2
    unproven = [math.inf]

    def show(bound: float) -> None:
        if FREE not in state:
            task.report(float(ranking.losses[0]), max(floor, bound))

    def work(stack: Array, height: int, ranking: Ranking) -> int:
        for _ in range(LEAVES):
            height, at_leaf = run(
                task, dive, setting, info, confined, gap, ranking, stack, height, steps
            )
            if not at_leaf or task.stop:
                break
            height -= 1
            leaf = stack[height]
            bound = _settle(task, setting, leaf[2:].copy(), ranking, gap, show)
            if bound < math.inf:
                unproven.append(max(bound, leaf[0]))
        return height

    def between(turn: int) -> None:
        run(task, local_search, setting, ranking, state, NOTHING, 4, turn + 2)

    root = np.concatenate([[floor, 0.0], state])[None]
    return min(Tree(task, work, root, ranking, gap, between).finish(), *unproven)


def _settle(
    task: Task,
    setting: Setting,
    subset: Array,
    ranking: Ranking,
    gap: float,
    show: Callable[[float], None],
) -> float:
    """Find and prove a subset's best design. Return infinity, or the bound if that fails."""

    def cutoff() -> float:
        same = (ranking.subsets == (subset == IN)).all(axis=1)
        return float(ranking.losses[same.argmax() if same.any() else -1]) * (1 - gap)

    square = subset.sum() == len(ranking.H[0])  # then every regular H has the same loss
    if square or cutoff() == math.inf:
        run(task, local_search, setting, ranking, subset, NOTHING, 3, 1)
    if square or cutoff() == math.inf:  # a random H is regular, if any is
        return math.inf
    bound = certify(task, setting, subset, ranking, cutoff, show)
    if bound < cutoff():
        run(task, local_search, setting, ranking, subset, NOTHING, 10, 1)
    return bound if bound < cutoff() else math.inf


@entry
def dive(
    setting: Setting,
    info: Information,
    confined: Confined,
    gap: float,
    ranking: Ranking,
    stack: Array,
    height: int,
    steps: int,
) -> tuple[int, bool]:
    """Search depth first. Return the height, and whether the top node is a leaf to certify."""
    kind = setting.layout.kind
    while 0 < height < len(stack) and steps:
        node, steps = stack[height - 1], steps - 1
        state, j = node[2:], -1
        if not propagate(setting.limits, state):
            height -= 1
            continue
        for k in range(len(state)):
            if state[k] == FREE and (j < 0 or kind[k] < kind[j]):
                j = k
        place = len(ranking.losses) - 1 if j >= 0 else place_of(ranking, state)
        cutoff = ranking.losses[place] * (1 - gap)
        if node[0] < cutoff and (j < 0 or not node[1]):
            node[0] = max(node[0], _nested(setting, info, confined, state, cutoff))
        if node[0] >= cutoff:
            height -= 1
        elif j < 0:
            return height, True
        else:
            for k in range(len(node)):
                stack[height, k] = node[k]
            node[1], node[2 + j] = 0.0, OUT
            stack[height, 1], stack[height, 2 + j] = 1.0, IN
            height += 1
    return height, False


@kernel
def _nested(
    setting: Setting, info: Information, confined: Confined, state: Array, cutoff: float
) -> float:
    """The best nested bound on all that is not OUT, or the first one above the cutoff."""
    Z, m, nu = info.Z, info.Z.shape[1], info.E.shape[1]
    parts = np.zeros((len(setting.layout.rows), m, m))
    for j in range(len(state)):
        for a in range(m if state[j] != OUT else 0):
            for b in range(m):
                parts[setting.layout.kind[j], a, b] += Z[j, a] * Z[j, b]
    prior = gram(transposed(info.prior))
    C = _spread(prior, parts, info.E, confined.kinds[0], True)
    total = 0.0
    for a in range(nu):
        total += C[a, a]
    best = eigen(C)[0][0] if setting.worst else total
    for u in range(len(confined.rows)):
        if best >= cutoff:
            break
        D = _spread(prior, parts, info.E, confined.kinds[u], False)
        for a in range(0 if setting.worst else nu):
            for b in range(nu):
                D[a, b] -= C[a, b]
        values, bound = eigen(D)[0], total
        for a in range(nu - confined.rows[u], nu):
            bound += values[a]
        bound = values[nu - confined.rows[u]] if setting.worst else bound
        best = max(best, bound - nu * ROUNDOFF * abs(values[0]))
    return best


@kernel
def _spread(prior: Array, parts: Array, E: Array, kinds: Mask, every: bool) -> Array:
    """C for some kinds of measurement, a little too small."""
    N = prior.copy()
    for k in range(len(parts)):
        for a in range(len(N) if every or kinds[k] else 0):
            for b in range(len(N)):
                N[a, b] += parts[k, a, b]
    for a in range(len(N)):
        N[a, a] += RIDGE
    cholesky(N)
    M = forward(N, E)
    return cross(M, M)
