"""Branch and bound over subsets for a full H."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import gram
from ..compiled.jit import entry, kernel, run
from ..shared.job import Job, Setting
from ..shared.limits import FREE, IN, OUT, propagate, rounded, where
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up, resized
from ..shared.ranking import Ranking, empty_ranking
from ..shared.subset import columns, rank_subset, with_prior
from ..shared.tree import Engine, Tree
from .exchange import exchange
from .relaxation import Advice, no_advice, relax, start_weights
from .square import square_tests

MOST_SWAPPING = 2e8  # n² ny (nu + nd); above it swaps overrun the clock, and rounding does well
SLICE = 2e6  # about the multiplications in one dive, less the relaxation's steps
ROOT_ROUNDS, ROUNDS = 12, 3  # of the relaxation; a child starts from its parent's weights
VISITED = 1e-300  # a bound above 0 tells a node from the root


class SubsetNodes(NamedTuple):
    bound: Array
    state: Array
    weights: Array  # of the measurements in the relaxation
    R: Array  # the worst case's directions


def best_subsets(job: Job) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    return Tree(job, Engine(dive, (_steps(job),), _improve), _root(job)).finish()


def relaxed_bound(job: Job) -> float:
    """The relaxation's bound for a full H, which holds for every pattern."""
    stack = resized(_root(job), 2)
    run(job.task, dive, job.setting, empty_ranking(job.task, 1), stack, 1, 1)
    return float(stack.bound[0])


def _root(job: Job) -> SubsetNodes:
    ny, nu = job.setting.plant.G.shape
    return SubsetNodes(np.zeros(1), job.state[None], np.zeros((1, ny)), _even_directions(nu))


@cache
def _even_directions(nu: int) -> Array:
    return np.eye(nu)[None] / nu**0.5


def _steps(job: Job) -> int:
    info = job.setting.info
    return int(SLICE / (info.Z.size + 1) / (len(info.E) + 1)) + 2


def _improve(job: Job, turn: int) -> None:
    affordable = job.setting.limits.upper[0] ** 2 * job.setting.info.Z.size < MOST_SWAPPING
    due = (turn + 1).bit_count() == 1 or turn % 8 == 0  # often at first, and then seldom
    if affordable and due:
        job.run(exchange, job.state, turn + 1, _steps(job) // 30 + 2)


@entry
def dive(
    setting: Setting, ranking: Ranking, nodes: SubsetNodes, height: int, steps: int
) -> tuple[int, int]:
    outcome = AGAIN
    while 0 < height < len(nodes.bound) and steps:
        outcome = _visit(setting, ranking, nodes, height - 1)
        if outcome == HANDED_OVER:
            break
        height, steps = height + outcome, steps - 1
    return height, outcome


@kernel
def _visit(setting: Setting, ranking: Ranking, nodes: SubsetNodes, top: int) -> int:
    """Bound a node, and decide what can be decided. If that is nothing, split it."""
    info, limits, worst = setting.info, setting.limits, setting.worst
    state, weights = nodes.state[top], nodes.weights[top]
    cutoff = ranking.losses[-1] * (1 - setting.gap)
    if nodes.bound[top] >= cutoff or not propagate(limits, state):
        return CLOSED
    fixed, free = where(state, IN), where(state, FREE)
    if not len(free):
        return rank_subset(setting, ranking, state)
    room = min(int(limits.upper[0]) - len(fixed), len(free))
    is_root, is_square = nodes.bound[top] == 0, len(fixed) + room == info.E.shape[1]
    N, Z, advice = gram(with_prior(info, fixed)), columns(info, free), no_advice(len(free))

    if is_square and not worst and not is_root:
        bound = square_tests(setting.plant, N, Z, info.E, fixed, free, cutoff, advice)
    else:
        w = np.empty(len(free))
        for k in range(len(free)):
            w[k] = weights[free[k]]
        if is_root:
            start_weights(N, Z, info.E, w, room)
        rounds = ROOT_ROUNDS if is_root else ROUNDS
        bound = relax(N, Z, info.E, nodes.R[top], w, room, worst, cutoff, rounds, advice)
        for k in range(len(free)):
            weights[free[k]] = w[k]
    nodes.bound[top] = max(nodes.bound[top], bound, VISITED)
    if is_root:
        subset = rounded(limits, state, weights)
        if len(subset):
            rank_subset(setting, ranking, subset)
            return AGAIN
    return CLOSED if nodes.bound[top] >= cutoff else _follow(advice, free, nodes, top)


@kernel
def _follow(advice: Advice, free: np.ndarray, nodes: SubsetNodes, top: int) -> int:
    """Apply the decisions. If there are none, split on the measurement of highest priority."""
    best, decided = 0, False
    for k in range(len(free)):
        if advice.decision[k] != FREE:
            nodes.state[top, free[k]], decided = advice.decision[k], True
        elif advice.priority[k] > advice.priority[best]:
            best = k
    if decided:
        return AGAIN
    nodes.bound[top + 1] = nodes.bound[top]
    copy_up(nodes.state, top)
    copy_up(nodes.weights, top)
    copy_up(nodes.R, top)
    nodes.state[top, free[best]], nodes.state[top + 1, free[best]] = OUT, IN
    return SPLIT
