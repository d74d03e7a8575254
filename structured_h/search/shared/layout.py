"""A zero pattern, sorted into kinds of measurement, and one subset of it in few coordinates."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ..compiled.dense import times, zeros
from ..compiled.jit import entry, kernel
from .information import Factors
from .limits import OUT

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
    noisy, most = np.zeros(len(layout.rows)), 0
    for j in range(ny):
        noisy[layout.kind[j]] += state[j] != OUT and plant.noise[j] > 0
        most += state[j] != OUT and (plant.noise[j] == 0 or noisy[layout.kind[j]] <= nu + nd)
    mix, back, noise, kinds = zeros(most, ny), zeros(most, ny), np.ones(most), np.zeros(most)
    count = 0
    for kind in range(len(noisy)):
        first = count
        if noisy[kind] <= nu + nd:
            continue
        for a in range(nu + nd):
            for j in range(ny):
                if layout.kind[j] == kind and state[j] != OUT and plant.noise[j] > 0:
                    back[count, j] = (
                        plant.G[j, a] if a < nu else plant.F[j, a - nu]
                    ) / plant.noise[j]
            kinds[count] = kind
            count += orthonormalize(back, first, count, DEPENDENT) > 0
        for k in range(first, count):
            for j in range(ny):
                mix[k, j] = back[k, j] / plant.noise[j] if back[k, j] else 0.0
                back[k, j] *= plant.noise[j]
    for j in range(ny):
        if state[j] != OUT and (plant.noise[j] == 0 or noisy[layout.kind[j]] <= nu + nd):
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
