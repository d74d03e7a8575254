"""Branch and bound over directions and measurements together."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import assign, generator, times
from ..compiled.jit import entry, kernel
from ..local.descent import descend
from ..local.projection import onto_pattern
from ..local.starts import improve, perturbed
from ..local.walks import take_walk
from ..shared.job import Job, Setting, cutoff_for
from ..shared.limits import FREE, IN, OUT, propagate, rounded, where
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from ..shared.ranking import Ranking, place_of
from ..shared.subset import rank_subset
from ..shared.tree import Engine, Tree
from .cells import (
    WHOLE,
    corners,
    generators,
    orthants,
    other_gains,
    project,
    shape,
    straddling_edge,
)
from .decisions import decide, fractional, relaxed_design, widest_edge
from .dual import Multipliers, Subproblem, maximize, multipliers_at
from .steering import relaxed_covariance, turn_to_worst

SLICE = 1e6  # about the multiplications in one Newton step, summed over a dive's nodes

# Tuned on the column and on random plants. A cell is split before a measurement while what its
# width may cost exceeds OF_WEIGHTS times what the weights may cost, plus OF_GAP times the open gap.
OF_WEIGHTS, OF_GAP = 1.2, 0.02

FIRST_KICKS, KICKS = 3, 30  # of the local search: before the first dive, and before each round
TURNS, FIRST_STEP = 12, 0.2  # of R at each node, for the worst case


class DirectionNodes(NamedTuple):
    bound: Array
    state: Array
    cells: Array  # [node, kind]: the generators, as rows
    R: Array  # the worst case's directions
    x: Array  # the multipliers, as a column


def direction_tree(job: Job) -> Tree:
    """The search that fills the ranking, after its first dive."""
    setting, state = job.setting, job.state
    nu = setting.layout.rows.shape[1]
    R = np.eye(nu) * (nu**-0.5 if setting.worst else 1.0)
    T = setting.info.E @ R  # the multipliers for a full H on every measurement, as N = I there
    bound = np.sum(T**2) * max(1e-9, 1 - 1e-9 - 2 * np.sqrt(setting.info.error.sum()))
    x = np.concatenate([T.T.ravel(), np.zeros(len(setting.limits.A))])[:, None]
    choices = [orthants(nu) if not rows.all() else orthants(nu)[:1] for rows in setting.layout.rows]
    roots = [(bound, state, cells, R, x) for cells in product(*choices)]
    steps = int(SLICE / ((len(state) + T.size) * T.size**2 + 3000) / (1 + 3 * setting.worst)) + 2
    _improve(job, -1)
    nodes = DirectionNodes(*map(np.array, zip(*roots, strict=True)))
    return Tree(job, Engine(dive, (steps, other_gains(setting, state)), _improve), nodes)


def _improve(job: Job, turn: int) -> None:
    take_walk(
        job, KICKS if turn >= 0 else FIRST_KICKS, turn + 2, job.ranking.H[0] if turn % 2 else None
    )


@entry
def dive(
    setting: Setting,
    ranking: Ranking,
    nodes: DirectionNodes,
    height: int,
    steps: int,
    metric: Array,
) -> tuple[int, int]:
    outcome, random = AGAIN, generator(1)
    while 0 < height < len(nodes.bound) and steps:
        outcome = _visit(setting, ranking, nodes, height - 1, random, metric)
        if outcome == HANDED_OVER:
            break
        height, steps = height + outcome, steps - 1
    return height, outcome


@kernel
def _visit(
    setting: Setting,
    ranking: Ranking,
    nodes: DirectionNodes,
    top: int,
    random: np.ndarray,
    metric: Array,
) -> int:
    """Bound a node, and decide what can be decided. Then split a cell or on a measurement."""
    info, layout, limits, worst = setting.info, setting.layout, setting.limits, setting.worst
    state, cells, R = nodes.state[top], nodes.cells[top], nodes.R[top]
    if not propagate(limits, state) or nodes.bound[top] >= cutoff_for(setting, ranking, state):
        return CLOSED
    is_subset = not len(where(state, FREE))
    full = len(layout.rows) == 1 and shape(layout, 0) == WHOLE
    if is_subset and (full or len(where(state, IN)) == len(R)):
        return rank_subset(setting, ranking, state)
    if cutoff_for(setting, ranking, state) == math.inf and not _has_design(
        setting, ranking, state, random
    ):
        return HANDED_OVER
    cutoff = cutoff_for(setting, ranking, state)

    kinds, nu = layout.rows.shape
    X, count = np.empty((kinds, nu * (nu + 1) // 2, nu, nu)), np.ones(kinds, np.int64)
    g = np.empty((kinds, nu, nu))
    sub = Subproblem(layout.kind, state, X, count, times(info.E, R))
    point = multipliers_at(nodes.x[top], sub)
    step, last, turns = FIRST_STEP, 0.0, TURNS if worst else 0
    for turn in range(1 + turns):
        for k in range(kinds):
            assign(g[k], generators(cells[k], shape(layout, k), R))
            count[k] = corners(g[k], shape(layout, k), X[k])
        bound, D = maximize(info, limits, sub, point, cutoff)
        nodes.bound[top] = max(nodes.bound[top], bound)
        if bound >= cutoff:
            return CLOSED
        # No R closes a node whose relaxed design beats the cutoff; one turn serves its children.
        if turn == turns or (turn and relaxed_covariance(info, sub, point, R)[0][0] < cutoff):
            break
        step, last = step * (1.5 if bound > last else 0.4), bound
        turn_to_worst(info, sub, point, R, step, 1 - nodes.bound[top] / cutoff)

    w, j, weights_cost = fractional(info.Z, sub, point, nodes.bound[top])
    _try_centre(setting, ranking, sub, point, g, R, w, random)
    if decide(sub, point, D * (1 - bound / cutoff)) and state[j] != FREE:
        return AGAIN
    k, a, b = straddling_edge(metric, cells)
    wide = k >= 0
    if not wide:
        k, a, b, width_cost = widest_edge(layout, sub, point, g, w)
        wide = width_cost > OF_WEIGHTS * weights_cost + OF_GAP * (cutoff - nodes.bound[top])
    _copy_up(nodes, top)
    if not full and (is_subset or wide):
        for i in range(nu):
            cells[k, a, i] = nodes.cells[top + 1, k, b, i] = cells[k, a, i] + cells[k, b, i]
    else:
        state[j], nodes.state[top + 1, j] = OUT, IN
    return SPLIT


@kernel
def _copy_up(nodes: DirectionNodes, top: int) -> None:
    nodes.bound[top + 1] = nodes.bound[top]
    copy_up(nodes.state, top)
    copy_up(nodes.cells, top)
    copy_up(nodes.R, top)
    copy_up(nodes.x, top)


@kernel
def _has_design(setting: Setting, ranking: Ranking, state: Array, random: np.ndarray) -> bool:
    """Whether a random H within the state is invertible. On a subset, it is improved and ranked."""
    for _ in range(3):
        H = perturbed(setting, ranking.H[0], state, 1.0, random)
        if descend(setting.plant, setting.layout, state, H, setting.worst, 0, 0, 0.0) < math.inf:
            return (
                len(where(state, FREE)) > 0 or improve(setting, ranking, state, H, False) < math.inf
            )
    return False


@kernel
def _try_centre(
    setting: Setting,
    ranking: Ranking,
    sub: Subproblem,
    point: Multipliers,
    g: Array,
    R: Array,
    w: Array,
    random: np.ndarray,
) -> None:
    """Round the weights, take each cell's middle, and descend from there if that looks good."""
    info, layout, limits, worst = setting.info, setting.layout, setting.limits, setting.worst
    subset = rounded(limits, sub.state, w)
    if not len(subset):
        return
    kinds, nu = layout.rows.shape
    X, middle = np.empty((kinds, 1, nu, nu)), np.empty(nu)
    for k in range(kinds):
        for i in range(nu):
            middle[i] = 0.0
            for a in range(nu):
                middle[i] += (1 + 0.1 * k * a) * g[k, a, i]  # equal cells get distinct middles
        project(middle, shape(layout, k), X[k, 0])
    centre = Subproblem(layout.kind, subset, X, np.ones(kinds, np.int64), sub.target)
    x = point.x.copy()
    for r in range(len(limits.A)):
        x[len(x) - 1 - r, 0] = 0.0
    found, rival = multipliers_at(x, centre), ranking.losses[place_of(ranking, subset)]
    if maximize(info, limits, centre, found, rival)[0] >= rival * (1 - setting.gap / 4):
        return
    if not worst or relaxed_covariance(info, centre, found, R)[0][0] < 1.01 * rival:
        W = relaxed_design(centre, found)
        for i in range(nu):
            for j in range(len(subset)):
                W[i, j] *= info.gain[j]
        improve(setting, ranking, subset, onto_pattern(W, layout, subset, random), True)
