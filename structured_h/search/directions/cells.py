"""Cells of directions, and a few matrices that bound every projector in a cell.

A kind of measurement that one row uses has a *line*: its columns of (H G̃)⁻¹H lie along one
vector v, and P = v vᵀ. A kind that all rows but one use has a *plane* with normal v, and
P = I - v vᵀ. A cell is the cone of v between nu generators, stored as rows.
"""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import gram, identity, inverse, times, transposed
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.layout import Layout
from ..shared.limits import OUT

WHOLE, LINE, PLANE = 0, 1, 2
OPPOSITE = -0.95  # a cosine
NARROWEST = 1e-4  # the angle down to which a valley is followed; Newton's method needs its square
WIDEST = 0.3  # the cosine between generators below which P ≤ I is the better bound


@kernel
def shape(layout: Layout, kind: int) -> int:
    nu, count = layout.rows.shape[1], 0
    for i in range(nu):
        count += layout.rows[kind, i]
    return LINE if count == 1 < nu else PLANE if count == nu - 1 else WHOLE


@kernel
def generators(cell: Array, form: int, R: Array) -> Array:
    """The generators in the coordinates of Rᵀ M, with length 1. `cell` is scaled to match."""
    g = times(cell, R if form == LINE else transposed(inverse(R)))
    for a in range(len(g)):
        length = 0.0
        for i in range(len(g)):
            length += g[a, i] ** 2
        for i in range(len(g)):
            g[a, i] /= np.sqrt(length)
            cell[a, i] /= np.sqrt(length)
    return g


@kernel
def corners(g: Array, form: int, X: Array) -> int:
    """Fill X with semidefinite matrices, some mixture of which lies above each P in the cell.

    v vᵀ is a mixture of the (g_a g_bᵀ + g_b g_aᵀ) / (2 g_aᵀg_b), which are p pᵀ - q qᵀ with p and q
    along g_a ± g_b. For a line, leaving out q only raises them. Returns how many there are.
    """
    nu, count = len(g), 0
    for a in range(nu):
        for b in range(a + 1):
            cosine = 0.0
            for i in range(nu):
                cosine += g[a, i] * g[b, i]
            if form == WHOLE or not cosine > WIDEST:
                project(g[0], WHOLE, X[0])
                return 1
            for i in range(nu):
                for k in range(nu):
                    pp = (g[a, i] + g[b, i]) * (g[a, k] + g[b, k])
                    qq = (g[a, i] - g[b, i]) * (g[a, k] - g[b, k]) / (4 * cosine)
                    plane = (i == k) - pp / (2 + 2 * cosine) + qq
                    X[count, i, k] = pp / (4 * cosine) if form == LINE else plane
            count += 1
    return count


@kernel
def project(v: Array, form: int, P: Array) -> None:
    """P ← the projector of one direction."""
    length = 0.0
    for i in range(len(v)):
        length += v[i] ** 2
    I = identity(len(v))
    for i in range(len(v)):
        for k in range(len(v)):
            along = v[i] * v[k] / length
            P[i, k] = along if form == LINE else I[i, k] - along if form == PLANE else I[i, k]


def orthants(nu: int) -> list[Array]:
    """Cells that together hold every direction, as v and -v are the same."""
    return [np.diag([1.0, *(1.0 - 2 * s for s in signs)]) for signs in np.ndindex((2,) * (nu - 1))]


def other_gains(setting: Setting, state: Array) -> Array:
    """For each line, the Gram matrix of the other kinds' gains, in units of their noise.

    The other rows must not see the line's direction. Where their gains are nearly parallel, that
    pins it to a narrow valley. A cell across that valley is far looser than its width suggests.
    """
    (kind, rows), gains = setting.layout, setting.plant.G * setting.info.gain[:, None]
    others = (kind != np.arange(len(rows))[:, None]) & (state != OUT)
    others &= (rows.sum(axis=1, keepdims=True) == 1) & (rows.shape[1] > 1)
    return np.ascontiguousarray(gains.T * others[:, None] @ gains)


@kernel
def straddling_edge(metric: Array, cells: Array) -> tuple[int, int, int]:
    """A kind and an edge with ends nearly opposite in `other_gains`. The kind is -1 if none."""
    for k in range(len(cells)):
        seen, plain = times(times(cells[k], metric[k]), transposed(cells[k])), gram(cells[k])
        for a in range(len(seen)):
            for b in range(a):
                opposite = seen[a, b] < OPPOSITE * np.sqrt(seen[a, a] * seen[b, b])
                if opposite and plain[a, b] ** 2 < (1 - NARROWEST**2) * plain[a, a] * plain[b, b]:
                    return k, a, b
    return -1, 0, 0
