"""Branch and bound over subsets for a full H: the nodes, and what a visit to one does."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import gram
from ..compiled.jit import entry, kernel, run
from ..shared.job import Job, Setting
from ..shared.limits import FREE, IN, OUT, indices_in_state, propagate, round_to_subset
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up, resize_stack
from ..shared.ranking import Ranking, make_empty_ranking
from ..shared.subset import gather_columns, gather_columns_with_prior, rank_subset
from ..shared.tree import SECONDS_PER_DIVE, Engine, Tree
from .exchange import search_by_swaps
from .relaxation import Advice, fill_start_weights, make_blank_advice, solve_relaxation
from .square import bound_square_node

# The search by swaps runs only while n² ny (nu + nd) is below this. Above it, swaps overrun the
# clock, and rounding the relaxation does well.
MAX_SWAP_COST = 2e8
# One dive does about this many multiplications, not counting the relaxation's steps.
MULTIPLICATIONS_PER_DIVE = 2e6
# A dive counts as this many seconds of work for each of the ny m² multiplications of one visit, if
# that is more than the usual charge.
SECONDS_PER_MULTIPLICATION = 6e-9
# The relaxation takes at most this many rounds at the root.
MAX_ROUNDS_AT_ROOT = 12
# Any other node starts from its parent's weights, and takes at most this many rounds.
MAX_ROUNDS_BELOW_ROOT = 3
# A visit leaves a bound of at least this, so that a bound of 0 marks the root's first visit.
MIN_VISITED_BOUND = 1e-300


class SubsetNodes(NamedTuple):
    """A stack of nodes, with one row of each array for each node."""

    bound: Array
    state: Array
    weights: Array  # These are the measurements' weights in the relaxation.
    R: Array  # This weighs the directions of the inputs, for the worst case. It has unit norm.


def search_subsets(job: Job) -> float:
    """Fill the ranking. Return a lower bound on the subsets that have not been searched."""
    info = job.setting.info
    seconds = max(SECONDS_PER_DIVE, SECONDS_PER_MULTIPLICATION * info.Z.size * len(info.E))
    engine = Engine(dive, (_visits_per_dive(job),), _improve_by_swaps, seconds=seconds)
    return Tree(job, engine, _make_root(job)).finish()


def relaxed_bound(job: Job) -> float:
    """The relaxation's lower bound for a full H, which holds for every pattern."""
    # Visit the root once, with room for a child. The job's own ranking is left alone.
    stack = resize_stack(_make_root(job), 2)
    height = 1
    steps = 1
    run(job.task, dive, job.setting, make_empty_ranking(job.task, 1), stack, height, steps)
    return float(stack.bound[0])


def _make_root(job: Job) -> SubsetNodes:
    ny, nu = job.setting.plant.G.shape
    # The stack has one node, whose bound and weights are 0 until its first visit.
    return SubsetNodes(np.zeros(1), job.state[None], np.zeros((1, ny)), _uniform_R(nu))


@cache
def _uniform_R(nu: int) -> Array:
    """The root's R, which weighs all directions alike, as a stack of one."""
    return np.eye(nu)[None] / nu**0.5


def _visits_per_dive(job: Job) -> int:
    """How many visits fit one dive. Each takes about ny (nu + nd)² multiplications."""
    info = job.setting.info
    return int(MULTIPLICATIONS_PER_DIVE / (info.Z.size + 1) / (len(info.E) + 1)) + 2


def _improve_by_swaps(job: Job, round_number: int) -> None:
    """Look for better subsets before some of the tree's rounds: often at first, and then seldom."""
    max_size = job.setting.limits.upper[0]
    is_affordable = max_size**2 * job.setting.info.Z.size < MAX_SWAP_COST
    # The swaps run before rounds 0, 1, 3, 7, 15 and so on, and before every eighth round.
    is_due = (round_number + 1).bit_count() == 1 or round_number % 8 == 0
    if is_affordable and is_due:
        seed = round_number + 1
        restarts = _visits_per_dive(job) // 30 + 2
        job.run(search_by_swaps, job.state, seed, restarts)


@entry
def dive(
    setting: Setting, ranking: Ranking, nodes: SubsetNodes, height: int, steps: int
) -> tuple[int, int]:
    """Visit the top node up to `steps` times, or until the stack is empty or full.

    Returns the new height of the stack, and how the last visit ended.
    """
    outcome = AGAIN
    while 0 < height < len(nodes.bound) and steps:
        outcome = _visit(setting, ranking, nodes, height - 1)
        if outcome == HANDED_OVER:
            break
        height += outcome  # CLOSED, AGAIN and SPLIT are -1, 0 and 1.
        steps -= 1
    return height, outcome


@kernel
def _visit(setting: Setting, ranking: Ranking, nodes: SubsetNodes, top: int) -> int:
    """Bound node `top`, and decide what can be decided, or else split it. Say how that ended."""
    info = setting.info
    limits = setting.limits
    worst = setting.worst
    state = nodes.state[top]
    weights = nodes.weights[top]
    cutoff = ranking.losses[-1] * (1 - setting.gap)
    if nodes.bound[top] >= cutoff or not propagate(limits, state):
        return CLOSED
    fixed = indices_in_state(state, IN)
    free = indices_in_state(state, FREE)
    if len(free) == 0:
        return rank_subset(setting, ranking, state)

    # `room` is the number of measurements that may still be added.
    # The first limit is on the subset's size.
    room = min(int(limits.upper[0]) - len(fixed), len(free))
    nu = info.E.shape[1]
    is_root = nodes.bound[top] == 0  # Every visit leaves a bound above 0.
    is_square = len(fixed) + room == nu
    N = gram(gather_columns_with_prior(info, fixed))
    Z = gather_columns(info, free)
    advice = make_blank_advice(len(free))
    # Subsets of nu measurements have their own bound on the average loss. The root takes the
    # relaxation even so, as its weights are rounded to a first design.
    if is_square and not worst and not is_root:
        bound = bound_square_node(setting.plant, N, Z, info.E, fixed, free, cutoff, advice)
    else:
        # The relaxation works on w, which has the weights of the free measurements only.
        w = np.empty(len(free))
        for k in range(len(free)):
            w[k] = weights[free[k]]
        if is_root:
            fill_start_weights(N, Z, info.E, w, room)
        rounds = MAX_ROUNDS_AT_ROOT if is_root else MAX_ROUNDS_BELOW_ROOT
        bound = solve_relaxation(N, Z, info.E, nodes.R[top], w, room, worst, cutoff, rounds, advice)
        for k in range(len(free)):
            weights[free[k]] = w[k]
    nodes.bound[top] = max(nodes.bound[top], bound, MIN_VISITED_BOUND)

    if is_root:
        # Rounding the weights gives a first design. The next visit then has a cutoff to work with.
        subset = round_to_subset(limits, state, weights)
        if len(subset):
            rank_subset(setting, ranking, subset)
            return AGAIN
    if nodes.bound[top] >= cutoff:
        return CLOSED
    return _follow_advice(advice, free, nodes, top)


@kernel
def _follow_advice(advice: Advice, free: np.ndarray, nodes: SubsetNodes, top: int) -> int:
    """Apply the decisions. If there are none, split on the measurement of highest priority.

    Entry k of the advice is for measurement `free[k]` of node `top`. Returns AGAIN or SPLIT.
    """
    best = 0
    has_decided = False
    for k in range(len(free)):
        if advice.decision[k] != FREE:
            nodes.state[top, free[k]] = advice.decision[k]
            has_decided = True
        elif advice.priority[k] > advice.priority[best]:
            best = k
    if has_decided:
        return AGAIN

    # The child, which is visited next, has the measurement IN.
    nodes.bound[top + 1] = nodes.bound[top]
    copy_up(nodes.state, top)
    copy_up(nodes.weights, top)
    copy_up(nodes.R, top)
    nodes.state[top, free[best]] = OUT
    nodes.state[top + 1, free[best]] = IN
    return SPLIT
