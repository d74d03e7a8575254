"""What a node's multipliers say: which measurements are decided, and where to split."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import zeros
from ..compiled.jit import kernel
from ..shared.layout import Layout
from ..shared.limits import FREE, IN, OUT
from .cells import WHOLE, shape
from .dual import Cell, Point

ISOTROPY = 0.3  # counts an edge's plain length too, as the multipliers of a wide cell understate it


@kernel
def doubts(cell: Cell, point: Point, bound: float) -> tuple[Array, int, float]:
    """Each measurement's weight, the free one most in doubt, and what the doubts may be worth."""
    w, best, most, total = np.zeros(len(cell.state)), 0, -1.0, 0.0
    for j in range(len(w)):
        k, score = cell.kind[j], 0.0
        for c in range(cell.corners[k] if cell.state[j] != OUT else 0):
            w[j] += point.share[k, c] * point.weight[j, c]
            for i in range(point.a.shape[1]):
                for l in range(point.a.shape[1]):
                    score += point.share[k, c] * point.a[j, i] * cell.X[k, c, i, l] * point.a[j, l]
        doubt = w[j] * (1 - w[j]) * score**2 / bound  # score / bound stands for its leverage
        if cell.state[j] == FREE:
            total += doubt
            if not doubt <= most:
                best, most = j, doubt
    return w, best, total


@kernel
def decide(cell: Cell, point: Point, spare: float) -> bool:
    """Fix each measurement whose other value would take `spare` from D, and so close the node."""
    decided = False
    for j in range(len(cell.state) if spare > 0 else 0):
        if cell.state[j] == FREE:
            k = cell.kind[j]
            now = inside = outside = -math.inf
            for c in range(cell.corners[k]):
                total, gain = point.total[k, c], point.gain[j, c]
                now = max(now, total)
                inside = max(inside, total + min(gain, 0))
                outside = max(outside, total - max(gain, 0))
            if now - min(inside, outside) > spare:
                cell.state[j], decided = OUT if inside < outside else IN, True
    return decided


@kernel
def widest_edge(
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
                        spread = S[i, l] + ISOTROPY * trace * (i == l)
                        blur += (g[k, a, i] - g[k, b, i]) * spread * (g[k, a, l] - g[k, b, l]) / 4
                widest = max(widest, blur)
                if not blur <= most:
                    best, most = (k, a, b), blur
        total += widest
    return best[0], best[1], best[2], total


@kernel
def relaxed_design(cell: Cell, point: Point) -> Array:
    """The relaxed design: the noise's part of Rᵀ M, with columns Pⱼ aⱼ."""
    nu = point.a.shape[1]
    W = zeros(nu, len(cell.state))
    for j in range(len(cell.state)):
        k = cell.kind[j]
        for c in range(cell.corners[k] if cell.state[j] != OUT else 0):
            weight = point.share[k, c] * math.sqrt(point.weight[j, c])
            for i in range(nu):
                for l in range(nu):
                    W[i, j] += weight * cell.X[k, c, i, l] * point.a[j, l]
    return W
