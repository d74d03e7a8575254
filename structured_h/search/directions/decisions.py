"""What a node's multipliers say: which measurements are decided, and where to split."""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import zeros
from ..compiled.jit import kernel
from ..shared.layout import Layout
from ..shared.limits import FREE, IN, OUT
from .cells import WHOLE, shape
from .dual import Multipliers, Subproblem

DISTINCT = 0.1  # the squared sine from which two measurements do not stand in for each other
ISOTROPY = 0.3  # counts an edge's plain length too, as the multipliers of a wide cell understate it


@kernel
def fractional(
    Z: Array, sub: Subproblem, point: Multipliers, bound: float
) -> tuple[Array, int, float]:
    """Each measurement's weight, the best one to branch on, and what the fractions may cost."""
    w, best, most, total = np.zeros(len(sub.state)), 0, -1.0, 0.0
    for j in range(len(w)):
        k, score = sub.kind[j], 0.0
        if sub.state[j] == OUT:
            continue
        for c in range(sub.corners[k]):
            w[j] += point.share[k, c] * point.weight[j, c]
            for i in range(point.a.shape[1]):
                for l in range(point.a.shape[1]):
                    score += point.share[k, c] * point.a[j, i] * sub.X[k, c, i, l] * point.a[j, l]
        cost = w[j] * (1 - w[j]) * score**2 / bound  # score / bound stands for its leverage
        if sub.state[j] == FREE:
            total += cost
            if not cost <= most:
                cost *= min(1.0, _uniqueness(Z, sub, j) / DISTINCT)
            if not cost <= most:
                best, most = j, cost
    return w, best, total


@kernel
def _uniqueness(Z: Array, sub: Subproblem, j: int) -> float:
    """The squared sine between j and the most alike free measurement of its kind.

    Deciding one of two near-duplicates says little, as the other takes over its weight.
    """
    own, likeness = 0.0, 0.0
    for a in range(Z.shape[1]):
        own += Z[j, a] ** 2
    for k in range(len(Z)):
        if k != j and sub.state[k] == FREE and sub.kind[k] == sub.kind[j]:
            product = length = 0.0
            for a in range(Z.shape[1]):
                product, length = product + Z[j, a] * Z[k, a], length + Z[k, a] ** 2
            likeness = max(likeness, product**2 / (own * length + 1e-300))
    return max(1 - likeness, 1e-9)


@kernel
def decide(sub: Subproblem, point: Multipliers, excess: float) -> bool:
    """Fix each measurement whose other value would take `excess` from D, and so close the node."""
    decided = False
    if not excess > 0:
        return False
    for j in range(len(sub.state)):
        if sub.state[j] == FREE:
            k = sub.kind[j]
            now = inside = outside = -math.inf
            for c in range(sub.corners[k]):
                total, gain = point.total[k, c], point.gain[j, c]
                now = max(now, total)
                inside = max(inside, total + min(gain, 0))
                outside = max(outside, total - max(gain, 0))
            if now - min(inside, outside) > excess:
                sub.state[j], decided = OUT if inside < outside else IN, True
    return decided


@kernel
def widest_edge(
    layout: Layout, sub: Subproblem, point: Multipliers, g: Array, w: Array
) -> tuple[int, int, int, float]:
    """The kind and the edge over which the scores vary most, and what all such edges may cost."""
    kinds, nu = layout.rows.shape
    best, most, total = (-1, 0, 0), -1.0, 0.0
    for k in range(kinds):
        if shape(layout, k) == WHOLE:
            continue
        S, widest = zeros(nu, nu), 0.0
        for j in range(len(w)):
            if sub.kind[j] != k or not w[j]:
                continue
            for i in range(nu):
                for l in range(nu):
                    S[i, l] += w[j] * point.a[j, i] * point.a[j, l]
        trace = 0.0
        for i in range(nu):
            trace += S[i, i]
        for a in range(nu):
            for b in range(a):
                cost = 0.0
                for i in range(nu):
                    for l in range(nu):
                        metric = S[i, l] + ISOTROPY * trace * (i == l)
                        cost += (g[k, a, i] - g[k, b, i]) * metric * (g[k, a, l] - g[k, b, l]) / 4
                widest = max(widest, cost)
                if not cost <= most:
                    best, most = (k, a, b), cost
        total += widest
    return best[0], best[1], best[2], total


@kernel
def relaxed_design(sub: Subproblem, point: Multipliers) -> Array:
    """The relaxed design: the noise's part of Rᵀ M, with columns Pⱼ aⱼ."""
    nu = point.a.shape[1]
    W = zeros(nu, len(sub.state))
    for j in range(len(sub.state)):
        k = sub.kind[j]
        if sub.state[j] == OUT:
            continue
        for c in range(sub.corners[k]):
            weight = point.share[k, c] * np.sqrt(point.weight[j, c])
            for i in range(nu):
                for l in range(nu):
                    W[i, j] += weight * sub.X[k, c, i, l] * point.a[j, l]
    return W
