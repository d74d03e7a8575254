"""Cells of directions, and a few matrices that bound every projector in a cell.

Measurements are of one *kind* if the same rows of H may use them. A kind's columns of (H G̃)⁻¹H lie
in a subspace with the projector P, whose *shape* is one of three:

    LINE    One row uses the kind. The columns lie along one vector v, and P = v vᵀ.
    PLANE   All rows but one use it. The columns are orthogonal to a vector v, and P = I - v vᵀ.
    WHOLE   In any other case, P is taken to be I.

A *cell* is the cone of all v between nu *generators*, which are stored as rows.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import gram, identity, inverse, times, transpose
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.layout import Layout
from ..shared.limits import OUT

WHOLE = 0
LINE = 1
PLANE = 2

# An edge lies across a valley if its ends have a cosine below this in the valley's metric.
MAX_COSINE_ACROSS_VALLEY = -0.95
# A valley is followed down to edges of this angle. Newton's method has to resolve its square.
MIN_EDGE_ANGLE = 1e-4
# Unless the cosine between any two generators is above this, P ⪯ I is a better bound than corners.
MIN_COSINE_FOR_CORNERS = 0.3


class Edge(NamedTuple):
    """The edge between two generators of one kind's cell. The kind is -1 if there is no edge."""

    kind: int
    first: int
    second: int


@kernel
def projector_shape(layout: Layout, kind: int) -> int:
    """LINE, PLANE or WHOLE, by how many rows of H may use the kind."""
    nu = layout.rows.shape[1]
    users = 0
    for i in range(nu):
        if layout.rows[kind, i]:
            users += 1
    if users == 1 and nu > 1:
        return LINE
    if users == nu - 1:
        return PLANE
    return WHOLE


@kernel
def normalize_generators(cell: Array, shape: int, R: Array) -> Array:
    """The cell's generators in the coordinates of Rᵀ M, as rows of length 1.

    There, a line's vector v becomes Rᵀv, and a plane's normal becomes R⁻¹v. The rows of `cell` are
    scaled in place by the same factors, which leaves the cone as it is.

    R weighs the rows of the loss matrix M for the worst case, and is I for the average loss.
    """
    transform = R if shape == LINE else transpose(inverse(R))
    generators = times(cell, transform)
    nu = len(generators)
    for a in range(nu):
        squared_length = 0.0
        for i in range(nu):
            squared_length += generators[a, i] ** 2
        for i in range(nu):
            generators[a, i] /= np.sqrt(squared_length)
            cell[a, i] /= np.sqrt(squared_length)
    return generators


@kernel
def fill_corners(g: Array, shape: int, X: Array) -> int:
    """Write the *corners* of the cell with the unit generators g into X, and return their number.

    The corners are semidefinite matrices, and each P in the cell lies below some mixture of them.
    For a unit v in the cell, v vᵀ is a mixture of the matrices

        (g_a g_bᵀ + g_b g_aᵀ) / (2 c) = (p pᵀ - q qᵀ) / (4 c),   with p, q = g_a ± g_b,

    where c is the cosine g_aᵀg_b. A line's corner leaves out q, which only raises it. A plane's is
    I - p pᵀ / ‖p‖² + q qᵀ / (4 c), as ‖p‖² = 2 + 2 c ≥ 4 c. A wide cell has the one corner I.
    """
    nu = len(g)
    count = 0
    for a in range(nu):
        for b in range(a + 1):
            cosine = 0.0
            for i in range(nu):
                cosine += g[a, i] * g[b, i]
            if shape == WHOLE or not cosine > MIN_COSINE_FOR_CORNERS:
                fill_projector(g[0], WHOLE, X[0])
                return 1
            for i in range(nu):
                for k in range(nu):
                    pp = (g[a, i] + g[b, i]) * (g[a, k] + g[b, k])
                    q_term = (g[a, i] - g[b, i]) * (g[a, k] - g[b, k]) / (4 * cosine)
                    of_plane = (1.0 if i == k else 0.0) - pp / (2 + 2 * cosine) + q_term
                    X[count, i, k] = pp / (4 * cosine) if shape == LINE else of_plane
            count += 1
    return count


@kernel
def fill_projector(v: Array, shape: int, P: Array) -> None:
    """P ← v vᵀ / ‖v‖² for a LINE, I - v vᵀ / ‖v‖² for a PLANE, and I for the WHOLE space."""
    squared_length = 0.0
    for i in range(len(v)):
        squared_length += v[i] ** 2
    I = identity(len(v))
    for i in range(len(v)):
        for k in range(len(v)):
            along = v[i] * v[k] / squared_length
            if shape == LINE:
                P[i, k] = along
            elif shape == PLANE:
                P[i, k] = I[i, k] - along
            else:
                P[i, k] = I[i, k]


def list_orthants(nu: int) -> list[Array]:
    """Cells that together hold every direction.

    They are the orthants with a positive first element, as v and -v are the same direction.
    """
    cells = []
    for is_negative in np.ndindex((2,) * (nu - 1)):
        signs = [-1.0 if negative else 1.0 for negative in is_negative]
        cells.append(np.diag([1.0, *signs]))
    return cells


def compute_valley_metrics(setting: Setting, state: Array) -> Array:
    """For each kind with a line, the Gram matrix of the other kinds' gains, in units of the noise.

    The other rows of H must not see the line's direction. Where their gains are nearly parallel,
    that pins the direction to a narrow valley. A cell across that valley gives a far looser bound
    than its width suggests. For a kind without a line, the matrix is 0.
    """
    kind, rows = setting.layout
    kind_count, nu = rows.shape
    gains = setting.plant.G * setting.info.gain[:, None]
    # Each of these masks has a row for each kind, and the first has a column for each measurement.
    is_of_other_kind = (kind != np.arange(kind_count)[:, None]) & (state != OUT)
    has_line = (rows.sum(axis=1, keepdims=True) == 1) & (nu > 1)
    is_counted = is_of_other_kind & has_line
    return np.ascontiguousarray((gains.T * is_counted[:, None]) @ gains)


@kernel
def find_edge_across_valley(valley_metrics: Array, cells: Array) -> Edge:
    """The first edge whose ends are nearly opposite in the metric of `compute_valley_metrics`.

    An edge that is already shorter than MIN_EDGE_ANGLE does not count.
    """
    max_squared_cosine = 1 - MIN_EDGE_ANGLE**2
    for k in range(len(cells)):
        # These are the products of the generators, in the valley's metric and in the plain one.
        valley = times(times(cells[k], valley_metrics[k]), transpose(cells[k]))
        plain = gram(cells[k])
        for a in range(len(valley)):
            for b in range(a):
                lengths = np.sqrt(valley[a, a] * valley[b, b])
                is_across = valley[a, b] < MAX_COSINE_ACROSS_VALLEY * lengths
                if is_across and plain[a, b] ** 2 < max_squared_cosine * plain[a, a] * plain[b, b]:
                    return Edge(k, a, b)
    return Edge(-1, 0, 0)  # The kind -1 stands for no edge.
