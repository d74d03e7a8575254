"""The plant that is left once some loops are closed.

Let V be an orthonormal basis of the closed loops' gains, and V⊥ of the other directions. Whatever
the other loops are, N = V M is fixed by the closed ones. To the others, the plant then has the
gains G̃ V⊥ᵀ and the errors Y - G̃ Vᵀ N. The matrix `loops` holds [V, N] above [V⊥, 0].
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, transposed, zeros
from ..compiled.jit import entry, kernel
from .information import Factors
from .layout import Layout
from .limits import IN, OUT

DISTINCT = 1e-5  # the least share of a held measurement's gain that must be new


class Held(NamedTuple):
    """The rows of H that have one measurement left, and so hold it constant."""

    sensors: np.ndarray
    rows: np.ndarray  # 1 for each such row
    loops: Array
    distinct: float  # the least share of one of their gains that is new
    loss: float  # ½‖N‖²_F, less its rounding error


@kernel
def close_loops(loops: Array, closed: int) -> float:
    """Turn the first rows of `loops` from [H G̃, H Y] into [V, N], and fill in V⊥.

    Returns the least share of a row's gain that was new. If that is 0, the result is not finite.
    """
    nu, least = len(loops), 1.0
    unseen = np.ones(nu)
    for r in range(nu):
        if r >= closed:
            freest = 0
            for a in range(nu):
                freest = a if unseen[a] > unseen[freest] else freest
            loops[r, freest] = 1.0
        width, before, length = loops.shape[1] if r < closed else nu, 0.0, 0.0
        for a in range(nu):
            before += loops[r, a] ** 2
        for s in range(r):
            product = 0.0
            for a in range(nu):
                product += loops[r, a] * loops[s, a]
            for a in range(width):
                loops[r, a] -= product * loops[s, a]
        for a in range(nu):
            length += loops[r, a] ** 2
        if not length > 0:
            return 0.0
        least, scale = min(least, np.sqrt(length / before)) if r < closed else least, length**-0.5
        for a in range(width):
            loops[r, a] *= scale
        for a in range(nu):
            unseen[a] -= loops[r, a] ** 2
    return least


@kernel
def through(plant: Factors, loops: Array, closed: int, sensors: np.ndarray) -> tuple[Array, Array]:
    """A column for each measurement: its gains along V and V⊥, and its errors but its own noise."""
    (G, F, _), nu = plant, len(loops)
    gains, errors = zeros(nu, len(sensors)), zeros(loops.shape[1] - nu, len(sensors))
    for c in range(len(sensors)):
        for r in range(nu):
            product = 0.0
            for a in range(nu):
                product += G[sensors[c], a] * loops[r, a]
            gains[r, c] = product
        for a in range(F.shape[1]):
            errors[a, c] = F[sensors[c], a]
    for r in range(closed):
        for a in range(len(errors)):
            left = loops[r, nu + a]
            for c in range(len(sensors)):
                errors[a, c] -= left * gains[r, c]
    return gains, errors


@kernel
def held_in(plant: Factors, layout: Layout, state: Array, wanted: bool) -> Held:
    """Close the loops that have one measurement, as far as their gains are distinct.

    One loop at least stays open. Unless they are `wanted`, all do.
    """
    (G, F, noise), (kinds, nu) = plant, layout.rows.shape
    live, last = np.zeros(kinds, np.int64), np.zeros(kinds, np.int64)
    for j in range(len(state)):
        if state[j] != OUT:
            live[layout.kind[j]] += 1
            last[layout.kind[j]] = j
    sensors, rows, count = np.zeros(nu, np.int64), np.zeros(nu, np.int64), 0
    for i in range(nu):
        terms = 0
        for kind in range(kinds):
            if layout.rows[kind, i] and live[kind]:
                terms, sensors[count] = terms + live[kind], last[kind]
        if wanted and terms == 1 and state[sensors[count]] == IN and count < nu - 1:
            rows[i], count = 1, count + 1
    while True:
        loops = zeros(nu, nu + F.shape[1] + count)
        for r in range(count):
            for a in range(nu + F.shape[1]):
                loops[r, a] = G[sensors[r], a] if a < nu else F[sensors[r], a - nu]
            loops[r, nu + F.shape[1] + r] = noise[sensors[r]]
        share = close_loops(loops, count)
        if share > DISTINCT:
            break
        count -= 1
    loss, seen = 0.0, 0
    for i in range(nu):
        seen += rows[i]
        rows[i] *= seen <= count
        for a in range(nu, loops.shape[1]):
            loss += loops[i, a] ** 2 / 2
    return Held(sensors[:count].copy(), rows, loops, share, loss * (1 - ROUNDOFF / share**2))


@entry
def remaining(plant: Factors, layout: Layout, state: Array, wanted: bool) -> tuple[Held, Factors]:
    """The loops that are held, and the plant that the others see."""
    held = held_in(plant, layout, state, wanted)
    closed = len(held.sensors)
    gains, errors = through(plant, held.loops, closed, np.arange(len(state)))
    return held, Factors(transposed(gains[closed:]), transposed(errors), plant.noise)
