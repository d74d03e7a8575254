"""A zero pattern, sorted into kinds of measurement, and one subset of it in few coordinates."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import PRECISE
from ..compiled.dense import times, zeros
from ..compiled.jit import entry, kernel
from .information import Factors
from .limits import IN, OUT, Limits, where

DEPENDENT = 1e-13  # what is left of a column, relatively, when the earlier ones explain it


class Layout(NamedTuple):
    """Measurements of one kind may be used by the same rows of H: those that `rows[kind]` marks."""

    kind: np.ndarray
    rows: Mask


def layout_of(pattern: Mask, candidates: Mask) -> Layout:
    kinds: dict[bytes, int] = {}
    kind = np.zeros(len(candidates), dtype=np.int64)
    for j in np.flatnonzero(candidates).tolist():
        kind[j] = kinds.setdefault(pattern[:, j].tobytes(), len(kinds))
    return Layout(kind, np.array([np.frombuffer(rows, dtype=bool) for rows in kinds]))


def with_rows_served(limits: Limits, layout: Layout, state: Array) -> Limits:
    """Also a measurement for each row of H, as far as a count on each row's set can say so."""
    sets = np.unique(layout.rows[layout.kind].T & (state != OUT), axis=0, return_counts=True)
    partial = sets[0].sum(axis=1) < np.count_nonzero(state)
    A, rows = sets[0][partial], sets[1][partial]
    inside, apart = ~(~A @ A.T) @ rows, ~(A @ A.T) @ rows
    upper = np.minimum(A.sum(axis=1), limits.upper[0] - apart)
    lower, upper = np.append(limits.lower, inside), np.append(limits.upper, upper)
    return limits._replace(A=np.vstack([limits.A, A]), lower=lower, upper=upper)


@kernel
def one_for_each_row(layout: Layout, subset: Array) -> Array:
    """An H that gives each row its own measurement of the subset; empty if there is none.

    Each row in turn looks for an augmenting path, breadth first.
    """
    chosen, nu = where(subset, IN), layout.rows.shape[1]
    holder, held = np.full(len(chosen), -1), np.full(nu, -1)
    for row in range(nu):
        reached_from, queue = np.full(len(chosen), -1), np.full(nu + 1, row)
        head, tail, k = 0, 1, -1
        while head < tail and k < 0:
            for c in range(len(chosen)):
                if (
                    k < 0
                    and reached_from[c] < 0
                    and layout.rows[layout.kind[chosen[c]], queue[head]]
                ):
                    reached_from[c], queue[tail] = queue[head], holder[c]
                    k, tail = c if holder[c] < 0 else -1, tail + 1
            head += 1
        if k < 0:
            return zeros(0, 0)
        while k >= 0:
            i = reached_from[k]
            holder[k], given_up = i, held[i]
            held[i], k = k, given_up
    H = zeros(nu, len(subset))
    for i in range(nu):
        H[i, chosen[held[i]]] = 1.0
    return H


@entry
def assignment(layout: Layout, subset: Array) -> Array:
    """`one_for_each_row`, for Python."""
    return one_for_each_row(layout, subset)


class Condensed(NamedTuple):
    """A plant of combined measurements. H = H' `mix`, and H' = H `back`ᵀ drops what is useless."""

    G: Array
    Y: Array
    allowed: Array
    mix: Array
    back: Array


@kernel
def condensed(plant: Factors, layout: Layout, state: Array) -> Condensed:
    """The measurements that are not OUT, with the noisy ones of each kind cut to nu + nd.

    In units of their noise, a combination outside the span of [G̃, F] adds noise and nothing
    else. So an orthonormal basis of that span loses no design that could be the best.
    """
    (ny, nu), nd = plant.G.shape, plant.F.shape[1]
    combined = _combinable(plant, layout, state)
    sizes, most = np.zeros(len(layout.rows)), 0
    for j in range(ny):
        sizes[layout.kind[j]] += combined[j]
        most += state[j] != OUT and (not combined[j] or sizes[layout.kind[j]] <= nu + nd)
    mix, back, noise, kinds = zeros(most, ny), zeros(most, ny), np.ones(most), np.zeros(most)
    count = 0
    for kind in range(len(sizes)):
        first = count
        if sizes[kind] <= nu + nd:
            continue
        for a in range(nu + nd):
            for j in range(ny):
                if layout.kind[j] == kind and combined[j]:
                    gain = plant.G[j, a] if a < nu else plant.F[j, a - nu]
                    back[count, j] = gain / plant.noise[j]
            kinds[count] = kind
            count += orthonormalize(back, first, count, DEPENDENT) > 0
        for k in range(first, count):
            for j in range(ny):
                mix[k, j] = back[k, j] / plant.noise[j] if back[k, j] else 0.0
                back[k, j] *= plant.noise[j]
    for j in range(ny):
        if state[j] != OUT and (not combined[j] or sizes[layout.kind[j]] <= nu + nd):
            mix[count, j] = back[count, j] = 1.0
            noise[count], kinds[count] = plant.noise[j], layout.kind[j]
            count += 1
    mix, back = mix[:count].copy(), back[:count].copy()
    F, Y, allowed = times(mix, plant.F), zeros(count, nd + count), zeros(nu, count)
    for k in range(count):
        for a in range(nd):
            Y[k, a] = F[k, a]
        Y[k, nd + k] = noise[k]
        for i in range(nu):
            allowed[i, k] = layout.rows[int(kinds[k]), i]
    return Condensed(times(mix, plant.G), Y, allowed, mix, back)


@kernel
def _combinable(plant: Factors, layout: Layout, state: Array) -> Array:
    """1 for each measurement that is not OUT, unless it is so precise as to swamp its kind."""
    noisiest, combined = np.zeros(len(layout.rows)), np.zeros(len(state))
    for j in range(len(state)):
        if state[j] != OUT:
            noisiest[layout.kind[j]] = max(noisiest[layout.kind[j]], plant.noise[j])
    for j in range(len(state)):
        combined[j] = state[j] != OUT and plant.noise[j] > PRECISE * noisiest[layout.kind[j]]
    return combined


@kernel
def orthonormalize(Q: Array, first: int, last: int, least: float) -> float:
    """Make row `last` orthonormal to those from `first`, and return the share of it that was new.

    If that is below `least`, clear the row and return 0.
    """
    before = length = 0.0
    for j in range(Q.shape[1]):
        before += Q[last, j] ** 2
    for _ in range(2):  # a second pass removes what rounding leaves of the first
        for k in range(first, last):
            product = 0.0
            for j in range(Q.shape[1]):
                product += Q[k, j] * Q[last, j]
            for j in range(Q.shape[1]):
                Q[last, j] -= product * Q[k, j]
    for j in range(Q.shape[1]):
        length += Q[last, j] ** 2
    independent = length > least**2 * before
    for j in range(Q.shape[1]):
        Q[last, j] = Q[last, j] / np.sqrt(length) if independent else 0.0
    return np.sqrt(length / before) if independent else 0.0


@entry
def condense(plant: Factors, layout: Layout, state: Array) -> Condensed:
    """`condensed`, for Python."""
    return condensed(plant, layout, state)
