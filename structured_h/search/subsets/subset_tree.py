"""Branch and bound over subsets for a full H.

A node is its bound, its state, the relaxation's weights, and R.
"""

import numpy as np

from ...core.arrays import Array
from ...core.task import Task
from ..compiled.dense import gram
from ..compiled.jit import entry, kernel, run
from ..shared.information import Factors, Information
from ..shared.limits import FREE, IN, OUT, Limits, propagate, rounded, where
from ..shared.ranking import Ranking, empty_ranking
from ..shared.subset import TIE, columns, rate, with_prior
from ..shared.tree import Tree
from .exchange import exchange
from .relaxation import relax, thin_out
from .square import square_tests

CLOSED, AGAIN = -1, -2
MOST_SWAPPING = 2e8  # n² ny (nu + nd); above it swaps overrun the clock, and rounding does well
SLICE = 2e6  # about the multiplications in one dive, less the relaxation's steps


def best_subsets(
    task: Task, plant: Factors, info: Information, limits: Limits, state: Array, ranking: Ranking
) -> float:
    """Fill the ranking from the subsets within a state. Return a bound on those not searched."""
    worst, steps = (
        task.problem.objective == "worst",
        int(SLICE / (info.Z.size + 1) / (len(info.E) + 1)) + 2,
    )

    def work(stack: Array, height: int, ranking: Ranking) -> int:
        return run(task, dive, plant, info, limits, worst, ranking, stack, height, steps)

    def between(turn: int) -> None:
        affordable = limits.upper[0] ** 2 * info.Z.size < MOST_SWAPPING
        if affordable and (turn & (turn + 1) == 0 or turn % 8 == 0):
            run(task, exchange, info, limits, state, worst, ranking, turn + 1, steps // 30 + 2)

    return Tree(task, work, _root(state, info.E.shape[1]), ranking, TIE, between).finish()


def root_bound(
    task: Task, plant: Factors, info: Information, limits: Limits, state: Array
) -> float:
    """The relaxation's bound for a full H, which holds for every pattern."""
    stack, worst = (
        _root(state, info.E.shape[1]).repeat(2, axis=0),
        task.problem.objective == "worst",
    )
    run(task, dive, plant, info, limits, worst, empty_ranking(task, 1), stack, 1, 1)
    return float(stack[0, 0])


def _root(state: Array, nu: int) -> Array:
    root = np.zeros((1, 1 + 2 * len(state) + nu * nu))
    root[0, 1 : 1 + len(state)] = state
    root[0, -nu * nu :: nu + 1] = nu**-0.5
    return root


@entry
def dive(
    plant: Factors,
    info: Information,
    limits: Limits,
    worst: bool,
    ranking: Ranking,
    stack: Array,
    height: int,
    steps: int,
) -> int:
    """Search depth first for some steps, and return the height of the stack."""
    while 0 < height < len(stack) and steps:
        node, steps = stack[height - 1], steps - 1
        j = _visit(plant, info, limits, worst, ranking, node)
        if j == CLOSED:
            height -= 1
        elif j != AGAIN:
            for k in range(len(node)):
                stack[height, k] = node[k]
            node[1 + j], stack[height, 1 + j] = OUT, IN
            height += 1
    return height


@kernel
def _visit(
    plant: Factors, info: Information, limits: Limits, worst: bool, ranking: Ranking, node: Array
) -> int:
    """Bound a node and decide what can be decided. Return the measurement to branch on."""
    ny, nu = plant.G.shape
    state, weights = node[1 : 1 + ny], node[1 + ny : 1 + 2 * ny]
    cutoff = ranking.losses[-1] * (1 - TIE)
    if node[0] >= cutoff or not propagate(limits, state):
        return CLOSED
    fixed, free = where(state, IN), where(state, FREE)
    if not len(free):
        rate(info, state, worst, ranking)
        return CLOSED
    room = min(int(limits.upper[0]) - len(fixed), len(free))
    size, first = len(fixed) + room, node[0] == 0
    N, Z = gram(with_prior(info, fixed)), columns(info, free)

    if size == nu and not worst and not first:
        bound, verdicts = square_tests(plant, N, Z, info.E, fixed, free, cutoff)
        node[0] = max(node[0], bound)
    else:
        w, R = np.empty(len(free)), node[1 + 2 * ny :].reshape((nu, nu))
        for k in range(len(free)):
            w[k] = weights[free[k]]
        if first:
            thin_out(N, Z, info.E, w, room)
        rounds = 3 + 9 * first
        bound, verdicts = relax(N, Z, info.E, R, w, room, worst, cutoff, rounds)
        for k in range(len(free)):
            weights[free[k]] = w[k]
        node[0] = max(node[0], bound, 1e-300)
        subset = rounded(limits, state, weights) if first else np.empty(0)
        if len(subset):
            rate(info, subset, worst, ranking)
            return AGAIN
    return CLOSED if node[0] >= cutoff else _decide(state, free, verdicts)


@kernel
def _decide(state: Array, free: np.ndarray, verdicts: Array) -> int:
    """Apply the verdicts. If there are none to apply, return the measurement to branch on."""
    best, decided = 0, False
    for k in range(len(free)):
        if verdicts[k] == IN or verdicts[k] == OUT:
            state[free[k]], decided = verdicts[k], True
        elif verdicts[k] > verdicts[best]:
            best = k
    return AGAIN if decided else free[best]
