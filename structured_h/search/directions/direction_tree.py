"""Branch and bound over directions and measurements together.

A node is its bound, its state, a cell for each kind, R, and the multipliers.
"""

import math
from itertools import product

import numpy as np

from ...core.arrays import Array
from ...core.task import Task
from ..compiled.dense import assign, times
from ..compiled.jit import entry, kernel, run
from ..local.descent import descend
from ..local.projection import structured
from ..local.restarts import Setting, improve, jittered, restart
from ..shared.information import Information
from ..shared.limits import FREE, IN, OUT, propagate, rounded, where
from ..shared.ranking import Ranking, place_of
from ..shared.subset import rate
from ..shared.tree import Tree
from .cells import WHOLE, corners, orthants, project, seen, shape
from .decisions import decide, doubts, relaxed_design, widest_edge
from .dual import Cell, Point, maximize, point_at
from .steering import spread, steer

SLICE = 1e6  # about the multiplications in one Newton step, summed over a dive's nodes

# Tuned on the column and on random plants. A cell is split before a measurement while what its
# width may cost exceeds DOUBT times what the weights may cost, plus DISTANCE times the open gap.
DOUBT, DISTANCE = 1.2, 0.02

TURNS, FIRST_STEP = 12, 0.2  # of R at each node, for the worst case


def direction_tree(
    task: Task,
    setting: Setting,
    info: Information,
    state: Array,
    ranking: Ranking,
    gap: float,
) -> Tree:
    """The search that fills the ranking to within the gap."""
    layout, nu = setting.layout, setting.layout.rows.shape[1]
    R = np.eye(nu) * (nu**-0.5 if setting.worst else 1.0)
    T = info.E @ R  # the multipliers for a full H on every measurement, as N = I there
    bound = float(np.sum(T**2)) * (1 - 1e-9)
    tail = np.concatenate([R.ravel(), T.T.ravel(), np.zeros(len(setting.limits.A))])
    choices = [orthants(nu)[: None if rows.sum() < nu else 1] for rows in layout.rows]
    roots = [np.concatenate([[bound], state, np.ravel(cells), tail]) for cells in product(*choices)]
    steps = int(SLICE / ((len(state) + T.size) * T.size**2 + 3000) / (1 + 3 * setting.worst)) + 2

    def work(stack: Array, height: int, ranking: Ranking) -> int:
        return run(task, dive, setting, info, gap, ranking, stack, height, steps, 1)

    def between(turn: int) -> None:
        run(task, dive, setting, info, gap, ranking, np.array(roots[:1]), 0, 0, turn + 2)

    between(-1)
    return Tree(task, work, np.array(roots), ranking, gap, between)


@kernel
def _parts(setting: Setting, node: Array) -> tuple[Array, Array, Array, Array]:
    """Views of a node's state, cells, R and multipliers."""
    kinds, nu = setting.layout.rows.shape
    cells = 1 + len(setting.layout.kind)
    R = cells + kinds * nu * nu
    x = R + nu * nu
    return (
        node[1:cells],
        node[cells:R].reshape((kinds, nu, nu)),
        node[R:x].reshape((nu, nu)),
        node[x:].reshape((len(node) - x, 1)),
    )


@entry
def dive(
    setting: Setting,
    info: Information,
    gap: float,
    ranking: Ranking,
    stack: Array,
    height: int,
    steps: int,
    seed: int,
) -> int:
    """Search depth first, and return the stack's height. At height 0, restart from its root."""
    random = np.full(1, 7919 * seed)
    if not height:
        restart(setting, ranking, _parts(setting, stack[0])[0], random)
    while 0 < height < len(stack) and steps:
        height += _visit(setting, info, gap, ranking, stack[height - 1], stack[height], random)
        steps -= 1
    return height


@kernel
def _visit(
    setting: Setting,
    info: Information,
    gap: float,
    ranking: Ranking,
    node: Array,
    child: Array,
    random: np.ndarray,
) -> int:
    """Bound a node, and close it (-1), keep it (0), or split it with a child (+1)."""
    _, layout, limits, worst = setting
    state, cells, R, x = _parts(setting, node)
    if not propagate(limits, state):
        return -1
    free = where(state, FREE)
    place = len(ranking.losses) - 1 if len(free) else place_of(ranking, state)
    if node[0] >= ranking.losses[place] * (1 - gap):
        return -1
    full = len(layout.rows) == 1 and shape(layout, 0) == WHOLE
    if full and not len(free):
        rate(info, state, worst, ranking)
        return -1
    if not len(free) and len(where(state, IN)) == len(R):  # every regular H has the same loss
        _has_design(setting, ranking, state, random)
        return -1
    if ranking.losses[place] == math.inf:
        if not _has_design(setting, ranking, state, random):
            return -1
        place = len(ranking.losses) - 1 if len(free) else place_of(ranking, state)
    cutoff = ranking.losses[place] * (1 - gap)

    kinds, nu = layout.rows.shape
    X, count = np.empty((kinds, nu * (nu + 1) // 2, nu, nu)), np.ones(kinds, np.int64)
    g = np.empty((kinds, nu, nu))
    cell = Cell(layout.kind, state, X, count, times(info.E, R))
    point = point_at(x, cell)
    step, last = FIRST_STEP, 0.0
    for turn in range(1 + TURNS * worst):
        for k in range(kinds):
            assign(g[k], seen(cells[k], shape(layout, k), R))
            count[k] = corners(g[k], shape(layout, k), X[k])
        bound, D = maximize(info, limits, cell, point, cutoff)
        node[0] = max(node[0], bound)
        if bound >= cutoff:
            return -1
        # No R closes a node whose relaxed design beats the cutoff; one turn serves its children.
        if turn == TURNS * worst or (turn and spread(info, cell, point, R)[0][0] < cutoff):
            break
        step, last = step * (1.5 if bound > last else 0.4), bound
        steer(info, cell, point, R, step, 1 - node[0] / cutoff)

    w, j, doubt = doubts(cell, point, node[0])
    _try_centre(setting, info, gap, ranking, cell, point, g, R, w, random)
    if decide(cell, point, D * (1 - bound / cutoff)) and state[j] != FREE:
        return 0
    k, a, b, blur = widest_edge(layout, cell, point, g, w)
    for p in range(len(node)):
        child[p] = node[p]
    if full or (len(free) and not blur > DOUBT * doubt + DISTANCE * (cutoff - node[0])):
        node[1 + j], child[1 + j] = OUT, IN
    else:
        halves = _parts(setting, child)[1]
        for i in range(nu):
            cells[k, a, i] = halves[k, b, i] = cells[k, a, i] + cells[k, b, i]
    return 1


@kernel
def _has_design(setting: Setting, ranking: Ranking, state: Array, random: np.ndarray) -> bool:
    """Whether any H within the state has a regular H G̃: a random one has, if any does."""
    plant, layout, _, worst = setting
    for _ in range(3):
        H = jittered(setting, ranking.H[0], state, 1.0, random)
        if descend(plant, layout, state, H, worst, 0, 0, 0.0) < math.inf:
            if not len(where(state, FREE)):
                improve(setting, ranking, state, H, False)
            return True
    return False


@kernel
def _try_centre(
    setting: Setting,
    info: Information,
    gap: float,
    ranking: Ranking,
    cell: Cell,
    point: Point,
    g: Array,
    R: Array,
    w: Array,
    random: np.ndarray,
) -> None:
    """Round the weights, take each cell's middle, and descend from there if that looks good."""
    _, layout, limits, worst = setting
    subset = rounded(limits, cell.state, w)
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
    centre = Cell(layout.kind, subset, X, np.ones(kinds, np.int64), cell.target)
    x = point.x.copy()
    for r in range(len(limits.A)):
        x[len(x) - 1 - r, 0] = 0.0
    found, rival = point_at(x, centre), ranking.losses[place_of(ranking, subset)]
    if maximize(info, limits, centre, found, rival)[0] >= rival * (1 - gap / 4):
        return
    if not worst or spread(info, centre, found, R)[0][0] < 1.01 * rival:
        W = relaxed_design(centre, found)
        for i in range(nu):
            for j in range(len(subset)):
                W[i, j] *= info.gain[j]
        improve(setting, ranking, subset, structured(W, layout, subset, random), True)
