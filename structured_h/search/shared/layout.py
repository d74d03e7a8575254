"""The zero pattern of H in the kernels' form, and what follows from it for one subset.

The measurements that the same rows of H may use are of one *kind*. This module sorts them into
kinds, gives each row a measurement of its own, and condenses each kind to a few combinations.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import MAX_PRECISE_NOISE_SHARE
from ..compiled.dense import times, zeros
from ..compiled.jit import entry, kernel
from .information import Factors
from .limits import IN, OUT, Limits, indices_in_state

# A vector depends on the earlier ones if at most this share of its length is outside their span.
DEPENDENCE_TOLERANCE = 1e-13


class Layout(NamedTuple):
    """`kind[j]` is measurement j's kind. `rows[kind, i]` says whether row i of H may use a kind."""

    kind: np.ndarray
    rows: Mask


def make_layout(pattern: Mask, candidates: Mask) -> Layout:
    """Number the kinds in order of their first candidates. A non-candidate gets kind 0."""
    kind_by_column: dict[bytes, int] = {}
    kind = np.zeros(len(candidates), dtype=np.int64)
    for j in np.flatnonzero(candidates).tolist():
        column = pattern[:, j].tobytes()
        if column not in kind_by_column:
            kind_by_column[column] = len(kind_by_column)
        kind[j] = kind_by_column[column]
    rows = np.array([np.frombuffer(column, dtype=bool) for column in kind_by_column])
    return Layout(kind, rows)


def add_row_limits(limits: Limits, layout: Layout, state: Array) -> Limits:
    """The limits, and further ones which say that each row of H needs a measurement of its own.

    Each new limit counts the measurements chosen from the set that some row may use. Every design
    keeps these limits, but a subset that keeps them need not have a design.
    """
    usable = state != OUT
    pattern = layout.rows[layout.kind].T & usable
    sets, rows_per_set = np.unique(pattern, axis=0, return_counts=True)
    # A set of all the usable measurements needs no limit beyond that on the size.
    is_partial = sets.sum(axis=1) < usable.sum()
    sets = sets[is_partial]
    rows_per_set = rows_per_set[is_partial]

    # Element [a, b] says whether set a contains set b, and whether the two are disjoint.
    contains = ~(~sets @ sets.T)
    is_disjoint = ~(sets @ sets.T)
    # A set must serve the rows confined to it, and leave room for the rows that cannot use it.
    rows_inside = contains @ rows_per_set
    rows_outside = is_disjoint @ rows_per_set
    # The first limit is on the subset's size.
    max_chosen = np.minimum(sets.sum(axis=1), limits.upper[0] - rows_outside)
    return limits._replace(
        A=np.vstack([limits.A, sets]),
        lower=np.append(limits.lower, rows_inside),
        upper=np.append(limits.upper, max_chosen),
    )


@kernel
def match_rows(layout: Layout, subset: Array) -> Array:
    """An H of zeros and ones that gives each row its own measurement of the subset.

    The result is empty if the pattern allows no such H. This is a bipartite matching, in which each
    row in turn looks for an augmenting path, breadth first. A *column* is a position in `chosen`,
    and -1 stands for no row or no column.
    """
    chosen = indices_in_state(subset, IN)
    nu = layout.rows.shape[1]
    row_of_column = np.full(len(chosen), -1)
    column_of_row = np.full(nu, -1)
    for new_row in range(nu):
        # Look for an unmatched column. The row of each matched column on the way joins the queue.
        reached_from = np.full(len(chosen), -1)
        queue = np.full(nu + 1, new_row)
        head = 0
        tail = 1
        column = -1
        while head < tail and column < 0:
            row = queue[head]
            for c in range(len(chosen)):
                if reached_from[c] < 0 and layout.rows[layout.kind[chosen[c]], row]:
                    reached_from[c] = row
                    if row_of_column[c] < 0:
                        column = c
                        break
                    queue[tail] = row_of_column[c]
                    tail += 1
            head += 1
        if column < 0:
            return zeros(0, 0)

        # Walk the path back. Each row on it takes the column that it reached, and frees its own.
        while column >= 0:
            row = reached_from[column]
            freed_column = column_of_row[row]
            row_of_column[column] = row
            column_of_row[row] = column
            column = freed_column

    H = zeros(nu, len(subset))
    for i in range(nu):
        H[i, chosen[column_of_row[i]]] = 1.0
    return H


@entry
def find_assignment(layout: Layout, subset: Array) -> Array:
    """Call `match_rows` from Python."""
    return match_rows(layout, subset)


class Condensed(NamedTuple):
    """A plant whose measurements are the combinations `mix` y of the real ones.

    It has the gains G, the errors Y and the pattern `allowed`. Its design H' is the real design
    H = H' `mix`. The way back is H' = H `back`ᵀ, which drops the part of H that only adds noise.
    """

    G: Array
    Y: Array
    allowed: Array
    mix: Array
    back: Array


@kernel
def condense_plant(plant: Factors, layout: Layout, state: Array) -> Condensed:
    """The measurements that are not OUT, with the noisy ones of each kind cut to nu + nd.

    In units of their noise, a combination outside the span of [G̃, F] adds noise and nothing
    else. So an orthonormal basis of that span loses no design that could be the best.
    """
    ny, nu = plant.G.shape
    nd = plant.F.shape[1]

    # Count each kind's combinable measurements, and the most rows that the result can need.
    combinable = _mark_combinable(plant, layout, state)
    kind_sizes = np.zeros(len(layout.rows))
    max_count = 0
    for j in range(ny):
        kind_sizes[layout.kind[j]] += combinable[j]
        if state[j] != OUT and (not combinable[j] or kind_sizes[layout.kind[j]] <= nu + nd):
            max_count += 1
    mix = zeros(max_count, ny)
    back = zeros(max_count, ny)
    noise = np.ones(max_count)
    kinds = np.zeros(max_count)

    # A kind with more than nu + nd combinable measurements is replaced by a basis, built in `back`.
    count = 0
    for kind in range(len(kind_sizes)):
        first = count
        if kind_sizes[kind] <= nu + nd:
            continue
        for a in range(nu + nd):
            for j in range(ny):
                if layout.kind[j] == kind and combinable[j]:
                    gain = plant.G[j, a] if a < nu else plant.F[j, a - nu]
                    back[count, j] = gain / plant.noise[j]
            kinds[count] = kind
            if orthonormalize(back, first, count, DEPENDENCE_TOLERANCE) > 0:
                count += 1
        # Go back from units of the noise to units of the spans.
        for k in range(first, count):
            for j in range(ny):
                mix[k, j] = back[k, j] / plant.noise[j] if back[k, j] else 0.0
                back[k, j] *= plant.noise[j]

    # Every other usable measurement stays as it is.
    for j in range(ny):
        if state[j] != OUT and (not combinable[j] or kind_sizes[layout.kind[j]] <= nu + nd):
            mix[count, j] = back[count, j] = 1.0
            noise[count] = plant.noise[j]
            kinds[count] = layout.kind[j]
            count += 1

    # Build Y = [mix F, diag(noise)] and the pattern for the new measurements.
    mix = mix[:count].copy()
    back = back[:count].copy()
    F = times(mix, plant.F)
    Y = zeros(count, nd + count)
    allowed = zeros(nu, count)
    for k in range(count):
        for a in range(nd):
            Y[k, a] = F[k, a]
        Y[k, nd + k] = noise[k]
        for i in range(nu):
            allowed[i, k] = layout.rows[int(kinds[k]), i]
    return Condensed(times(mix, plant.G), Y, allowed, mix, back)


@kernel
def _mark_combinable(plant: Factors, layout: Layout, state: Array) -> Array:
    """1 for each measurement that is not OUT, unless it is so precise as to swamp its kind."""
    largest_noise = np.zeros(len(layout.rows))
    combinable = np.zeros(len(state))
    for j in range(len(state)):
        if state[j] != OUT:
            kind = layout.kind[j]
            largest_noise[kind] = max(largest_noise[kind], plant.noise[j])
    for j in range(len(state)):
        if (
            state[j] != OUT
            and plant.noise[j] > MAX_PRECISE_NOISE_SHARE * largest_noise[layout.kind[j]]
        ):
            combinable[j] = 1.0
    return combinable


@kernel
def orthonormalize(Q: Array, first: int, last: int, least: float) -> float:
    """Make row `last` of Q orthonormal to the rows from `first` up to it, which already are.

    Returns the share of the row's length that was outside their span. If that share is not above
    `least`, the row is cleared and the result is 0.
    """
    square_before = 0.0
    for j in range(Q.shape[1]):
        square_before += Q[last, j] ** 2
    # The second pass of Gram-Schmidt removes what rounding leaves of the first.
    for _ in range(2):
        for k in range(first, last):
            product = 0.0
            for j in range(Q.shape[1]):
                product += Q[k, j] * Q[last, j]
            for j in range(Q.shape[1]):
                Q[last, j] -= product * Q[k, j]
    square_after = 0.0
    for j in range(Q.shape[1]):
        square_after += Q[last, j] ** 2

    is_independent = square_after > least**2 * square_before
    for j in range(Q.shape[1]):
        Q[last, j] = Q[last, j] / np.sqrt(square_after) if is_independent else 0.0
    return np.sqrt(square_after / square_before) if is_independent else 0.0


@entry
def condense(plant: Factors, layout: Layout, state: Array) -> Condensed:
    """Call `condense_plant` from Python."""
    return condense_plant(plant, layout, state)
