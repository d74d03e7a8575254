"""Branch and bound over directions and measurements together.

A node is its bound, its state, a cell for each kind, R, and the multipliers.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.task import Task
from ..dense import assign, cross, eigen, gram, inner, inverse, times, transposed, uniform, zeros
from ..driver import Tree
from ..full.subset import rate
from ..information import Factors, Information
from ..jit import entry, kernel, run
from ..limits import FREE, IN, OUT, Limits, propagate, rounded, where
from ..ranking import Ranking, offer, place_of
from .cells import WHOLE, corners, orthants, project, seen, shape
from .descent import descend
from .dual import Cell, Point, maximize, point_at
from .layout import Layout
from .restarts import SWEEPS, Setting, improve, jittered, restart
from .rounding import structured

SLICE = 6e6  # about the multiplications in one Newton step, summed over a dive's nodes
CLOSED, AGAIN = -1, -2

import os

KNOBS = np.zeros(20)
KNOBS[6:10] = 4, 0.5, 0.03, 2
KNOBS[:6] = 0.5, 0.02, 0.1, 0.3, 0.3, 0.3


def best_directions(
    task: Task, setting: Setting, info: Information, state: Array, ranking: Ranking, gap: float,
) -> float:  # fmt: skip
    """Fill the ranking to within the gap. Return a bound on what has not been searched."""
    layout, nu = setting.layout, setting.layout.rows.shape[1]
    R = np.eye(nu) * (nu**-0.5 if setting.worst else 1.0)
    T = info.E @ R  # the multipliers for a full H on every measurement, as N = I there
    bound = float(np.sum(T**2)) * (1 - 1e-9)
    tail = np.concatenate([R.ravel(), T.T.ravel(), np.zeros(len(setting.limits.A))])
    choices = [orthants(nu)[: None if rows.sum() < nu else 1] for rows in layout.rows]
    roots = [np.concatenate([[bound], state, np.ravel(cells), tail]) for cells in product(*choices)]
    steps = int(SLICE / ((len(state) + T.size) * T.size**2 + 1000)) + 2

    def work(stack: Array, height: int, ranking: Ranking) -> int:
        return run(task, dive, setting, info, gap, ranking, stack, height, steps, 1, KNOBS)

    def between(turn: int) -> None:
        run(task, dive, setting, info, gap, ranking, np.array(roots[:1]), 0, 0, turn + 2, KNOBS)

    between(-1)
    return Tree(task, work, np.array(roots), ranking, gap).finish(between)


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
    setting: Setting, info: Information, gap: float, ranking: Ranking, stack: Array, height: int,
    steps: int, seed: int, knobs: Array
) -> int:  # fmt: skip
    """Search depth first, and return the stack's height. At height 0, restart from its root."""
    random = np.full(1, 7919 * seed)
    if not height:
        restart(setting, ranking, _parts(setting, stack[0])[0], random)
    while 0 < height < len(stack) and steps:
        height += _visit(
            setting, info, gap, ranking, stack[height - 1], stack[height], random, knobs
        )
        steps -= 1
    return height


@kernel
def _visit(
    setting: Setting, info: Information, gap: float, ranking: Ranking, node: Array, child: Array,
    random: np.ndarray, knobs: Array
) -> int:  # fmt: skip
    """Bound a node, and close it (-1), keep it (0), or split it with a child (+1)."""
    _, layout, limits, worst = setting
    knobs[10] += 1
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
    if ranking.losses[place] == math.inf:
        if not _has_design(setting, ranking, state, random):
            return -1
        place = len(ranking.losses) - 1 if len(free) else place_of(ranking, state)
    cutoff = ranking.losses[place] * (1 - gap)

    kinds, nu = layout.rows.shape
    X, count = np.empty((kinds, nu * (nu + 1) // 2, nu, nu)), np.ones(kinds, np.int64)
    g = np.empty((kinds, nu, nu))
    cell = Cell(layout.kind, state, X, count, times(info.E, R), knobs)
    point = point_at(x, cell)
    for turn in range(1 + int(knobs[9]) * worst):
        if turn:
            _steer(info, cell, point, R, 1 - node[0] / cutoff)
        for k in range(kinds):
            assign(g[k], seen(cells[k], shape(layout, k), R))
            count[k] = corners(g[k], shape(layout, k), X[k])
        bound, D = maximize(info, limits, cell, point, cutoff)
        node[0] = max(node[0], bound)
        if bound >= cutoff:
            return -1

    w, j, doubt = _weights(cell, point)
    _try_centre(setting, info, gap, ranking, cell, point, g, R, w, random)
    if _decide(cell, point, D * (1 - bound / cutoff)) and state[j] != FREE:
        return 0
    k, a, b, blur = _widest(layout, cell, point, g, w)
    for p in range(len(node)):
        child[p] = node[p]
    if full or len(free) and not blur > knobs[0] * doubt + knobs[1] * (cutoff - node[0]):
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
        H = jittered(layout, ranking.H[0], state, 1.0, random)
        if descend(plant, layout, state, H, worst, 0, 0, 0.0) < math.inf:
            if not len(where(state, FREE)):
                improve(setting, ranking, state, H, SWEEPS)
            return True
    return False


@kernel
def _weights(cell: Cell, point: Point) -> tuple[Array, int, float]:
    """Each measurement's weight, the free one most in doubt, and what the doubts may be worth."""
    w, best, most, total = np.zeros(len(cell.state)), 0, -1.0, 0.0
    for j in range(len(w)):
        k, score = cell.kind[j], 0.0
        for c in range(cell.count[k] if cell.state[j] != OUT else 0):
            w[j] += point.share[k, c] * point.weight[j, c]
            for i in range(point.a.shape[1]):
                for l in range(point.a.shape[1]):
                    score += point.share[k, c] * point.a[j, i] * cell.X[k, c, i, l] * point.a[j, l]
        doubt = w[j] * (1 - w[j]) * score
        if cell.state[j] == FREE:
            total += doubt
            if not doubt <= most:
                best, most = j, doubt
    return w, best, total


@kernel
def _decide(cell: Cell, point: Point, spare: float) -> bool:
    """Fix each measurement whose other value would take `spare` from D, and so close the node."""
    decided = False
    for j in range(len(cell.state) if spare > 0 else 0):
        if cell.state[j] == FREE:
            k = cell.kind[j]
            now = inside = outside = -math.inf
            for c in range(cell.count[k]):
                total, gain = point.total[k, c], point.gain[j, c]
                now = max(now, total)
                inside, outside = (
                    max(inside, total + min(gain, 0)),
                    max(outside, total - max(gain, 0)),
                )
            if now - min(inside, outside) > spare:
                cell.state[j], decided = OUT if inside < outside else IN, True
    return decided


@kernel
def _widest(
    layout: Layout, cell: Cell, point: Point, g: Array, w: Array
) -> tuple[int, int, int, float]:
    """The kind and the edge over which the scores vary most, and what all such edges may cost."""
    kinds, nu = layout.rows.shape
    best, most, total = (-1, 0, 0), -1.0, 0.0
    for k in range(kinds):
        if shape(layout, k) == WHOLE:
            continue
        S, widest = zeros(nu, nu), 0.0
        for j in range(len(w)):
            for i in range(nu if cell.kind[j] == k and w[j] else 0):
                for l in range(nu):
                    S[i, l] += w[j] * point.a[j, i] * point.a[j, l]
        trace = 0.0
        for i in range(nu):
            trace += S[i, i]
        for a in range(nu):
            for b in range(a):
                blur = 0.0
                for i in range(nu):
                    for l in range(nu):
                        spread = S[i, l] + cell.knobs[5] * trace * (i == l)
                        blur += (g[k, a, i] - g[k, b, i]) * spread * (g[k, a, l] - g[k, b, l]) / 4
                widest = max(widest, blur)
                if not blur <= most:
                    best, most = (k, a, b), blur
        total += widest
    return best[0], best[1], best[2], total


@kernel
def _estimator(cell: Cell, point: Point) -> Array:
    """The relaxed design: the noise's part of Rᵀ M, with columns Pⱼ aⱼ."""
    nu = point.a.shape[1]
    W = zeros(nu, len(cell.state))
    for j in range(len(cell.state)):
        k = cell.kind[j]
        for c in range(cell.count[k] if cell.state[j] != OUT else 0):
            weight = point.share[k, c] * math.sqrt(point.weight[j, c])
            for i in range(nu):
                for l in range(nu):
                    W[i, j] += weight * cell.X[k, c, i, l] * point.a[j, l]
    return W


@kernel
def _spread(info: Information, cell: Cell, point: Point, R: Array) -> tuple[Array, Array, float]:
    """The eigenvalues and eigenvectors of the relaxed design's ½ M Mᵀ, and ½‖Rᵀ M‖²."""
    nu, m = len(R), info.Z.shape[1]
    Lambda = point.x[: nu * m].reshape((nu, m))
    C, rest = gram(_estimator(cell, point)), gram(times(Lambda, transposed(info.prior)))
    value = 0.0
    for a in range(nu):
        value += C[a, a] + rest[a, a]
        for b in range(nu):
            C[a, b] += rest[a, b]
    Rinv = inverse(R)
    values, V = eigen(cross(Rinv, times(C, Rinv)))
    return values, V, value


@kernel
def _steer(info: Information, cell: Cell, point: Point, R: Array, distance: float) -> None:
    """Turn R toward the worst directions of the relaxed design; the multipliers follow."""
    nu, Rinv = len(R), inverse(R)
    Lambda = point.x[: nu * info.Z.shape[1]].reshape((nu, info.Z.shape[1]))
    values, V, value = _spread(info, cell, point, R)
    turn = V.copy()
    for a in range(nu):
        for b in range(nu):
            turn[a, b] *= (
                min(max(values[a] / value, 1 / cell.knobs[6]), cell.knobs[6]) ** cell.knobs[7]
            )
    values, V = eigen(gram(times(cross(V, turn), R)))
    for a in range(nu):
        for b in range(nu):
            V[a, b] *= math.sqrt(max(values[a] / values[0], cell.knobs[8] * min(distance, 1.0)))
    size = math.sqrt(inner(V, V))
    if not 0 < size < math.inf:
        return
    for a in range(nu):
        for b in range(nu):
            R[b, a] = V[a, b] / size
    assign(Lambda, cross(times(Rinv, R), Lambda))
    assign(cell.target, times(info.E, R))


@kernel
def _try_centre(
    setting: Setting, info: Information, gap: float, ranking: Ranking, cell: Cell, point: Point, g: Array, R: Array, w: Array,
    random: np.ndarray,
) -> None:  # fmt: skip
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
    centre = Cell(layout.kind, subset, X, np.ones(kinds, np.int64), cell.target, cell.knobs)
    x = point.x.copy()
    for r in range(len(limits.A)):
        x[len(x) - 1 - r, 0] = 0.0
    found, rival = point_at(x, centre), ranking.losses[place_of(ranking, subset)]
    if maximize(info, limits, centre, found, rival)[0] >= rival * (1 - gap / 4):
        return
    if not worst or _spread(info, centre, found, R)[0][0] < 1.01 * rival:
        W = _estimator(centre, found)
        for i in range(nu):
            for j in range(len(subset)):
                W[i, j] *= info.gain[j]
        cell.knobs[12] += 1
        improve(
            setting, ranking, subset, structured(W, layout, subset, random), SWEEPS * (not worst)
        )
