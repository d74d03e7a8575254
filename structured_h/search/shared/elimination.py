"""The plant that is left once some loops are closed.

Let V be an orthonormal basis of the closed loops' gains, and V⊥ of the other directions. M is the
loss matrix. Whatever the other loops are, N = V M is fixed by the closed ones. To the others, the
plant then has the gains G̃ V⊥ᵀ and the errors Y - G̃ Vᵀ N. The matrix `loops` holds [V, N] above
[V⊥, 0]. See "Loops on one measurement" in docs/method/proofs.md.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, transpose, zeros
from ..compiled.jit import entry, kernel
from .information import Factors
from .layout import Layout
from .limits import IN, OUT

# A loop is closed only if more than this share of its gain is new, which means that it lies outside
# the span of the earlier loops' gains.
MIN_NEW_GAIN_SHARE = 1e-5


class Held(NamedTuple):
    """The rows of H that have one measurement left, and so hold that measurement constant."""

    sensors: np.ndarray  # These are the indices of the held measurements.
    rows: np.ndarray  # This has 1 for each row of H that holds one of them, and else 0.
    loops: Array  # This is [V, N] above [V⊥, 0].
    least_new_share: float  # At least this share of each held measurement's gain is new.
    loss: float  # This is ½‖N‖²_F, less its rounding error.


@kernel
def close_loops(loops: Array, closed: int) -> float:
    """Turn the first `closed` rows of `loops` from [H G̃, H Y] into [V, N], and fill in V⊥ below.

    This is Gram-Schmidt on the first nu columns, with the same row operations on the others. The
    rows below must be 0 on entry. Returns the least share of a closed row's gain that was new. If
    that is 0, `loops` is left unfinished and must not be used.
    """
    nu = len(loops)
    least_share = 1.0
    # This is the squared length of the part of each unit vector that the rows so far do not span.
    unspanned = np.ones(nu)
    for r in range(nu):
        if r >= closed:
            # A row of V⊥ starts from the unit vector that is furthest from the rows so far.
            furthest = 0
            for a in range(nu):
                if unspanned[a] > unspanned[furthest]:
                    furthest = a
            loops[r, furthest] = 1.0
        width = loops.shape[1] if r < closed else nu

        # Subtract the row's parts along the earlier rows.
        square_before = 0.0
        for a in range(nu):
            square_before += loops[r, a] ** 2
        for s in range(r):
            product = 0.0
            for a in range(nu):
                product += loops[r, a] * loops[s, a]
            for a in range(width):
                loops[r, a] -= product * loops[s, a]
        square_after = 0.0
        for a in range(nu):
            square_after += loops[r, a] ** 2
        if not square_after > 0:
            return 0.0

        if r < closed:
            least_share = min(least_share, np.sqrt(square_after / square_before))
        scale = square_after**-0.5
        for a in range(width):
            loops[r, a] *= scale
        for a in range(nu):
            unspanned[a] -= loops[r, a] ** 2
    return least_share


@kernel
def view_through_loops(
    plant: Factors, loops: Array, closed: int, sensors: np.ndarray
) -> tuple[Array, Array]:
    """The gains and the errors of `sensors` once the first `closed` loops are closed.

    Both have a column for each sensor. The gains are [V; V⊥] G̃ᵀ. The errors are (Y - G̃ Vᵀ N)ᵀ,
    without the sensor's own noise.

    `sensors` holds indices of measurements, and `loops` comes from `close_loops`.
    """
    G = plant.G
    F = plant.F
    nu = len(loops)
    gains = zeros(nu, len(sensors))
    errors = zeros(loops.shape[1] - nu, len(sensors))
    for c in range(len(sensors)):
        for r in range(nu):
            product = 0.0
            for a in range(nu):
                product += G[sensors[c], a] * loops[r, a]
            gains[r, c] = product
        for a in range(F.shape[1]):
            errors[a, c] = F[sensors[c], a]

    # The closed loops move the inputs, and so pass their own errors N on to every sensor.
    for r in range(closed):
        for a in range(len(errors)):
            loop_error = loops[r, nu + a]
            for c in range(len(sensors)):
                errors[a, c] -= loop_error * gains[r, c]
    return gains, errors


@kernel
def close_held_loops(plant: Factors, layout: Layout, state: Array, wanted: bool) -> Held:
    """Close the loops that have one measurement in this state, as far as their gains are distinct.

    At least one loop stays open. If `wanted` is False, no loop is closed at all.
    """
    G, F, noise = plant
    kind_count, nu = layout.rows.shape
    nd = F.shape[1]

    # Count the usable measurements of each kind, and note the last of them.
    usable_count = np.zeros(kind_count, np.int64)
    last_usable = np.zeros(kind_count, np.int64)
    for j in range(len(state)):
        if state[j] != OUT:
            usable_count[layout.kind[j]] += 1
            last_usable[layout.kind[j]] = j

    # Find the rows of H that can use just one measurement, which must be IN.
    sensors = np.zeros(nu, np.int64)
    rows = np.zeros(nu, np.int64)
    held_count = 0
    for i in range(nu):
        terms = 0
        for kind in range(kind_count):
            if layout.rows[kind, i] and usable_count[kind]:
                terms += usable_count[kind]
                sensors[held_count] = last_usable[kind]
        if wanted and terms == 1 and state[sensors[held_count]] == IN and held_count < nu - 1:
            rows[i] = 1
            held_count += 1

    # Close those loops. While their gains are nearly dependent, leave the last one open.
    while True:
        # The columns are the inputs, the disturbances, and the noise of each held measurement.
        loops = zeros(nu, nu + nd + held_count)
        for r in range(held_count):
            for a in range(nu + nd):
                loops[r, a] = G[sensors[r], a] if a < nu else F[sensors[r], a - nu]
            loops[r, nu + nd + r] = noise[sensors[r]]
        new_share = close_loops(loops, held_count)
        if new_share > MIN_NEW_GAIN_SHARE:
            break
        held_count -= 1

    # Unmark the rows that were left open, and sum the loss of the closed loops.
    loss = 0.0
    marked_count = 0
    for i in range(nu):
        marked_count += rows[i]
        if marked_count > held_count:
            rows[i] = 0
        for a in range(nu, loops.shape[1]):
            loss += loops[i, a] ** 2 / 2
    safe_loss = loss * (1 - ROUNDOFF / new_share**2)
    return Held(sensors[:held_count].copy(), rows, loops, new_share, safe_loss)


@entry
def eliminate_held_loops(
    plant: Factors, layout: Layout, state: Array, wanted: bool
) -> tuple[Held, Factors]:
    """The loops that `close_held_loops` closes, and the plant that the other loops then see."""
    held = close_held_loops(plant, layout, state, wanted)
    closed = len(held.sensors)
    gains, errors = view_through_loops(plant, held.loops, closed, np.arange(len(state)))
    # The rows of `gains` after those of the closed loops are along V⊥.
    return held, Factors(transpose(gains[closed:]), transpose(errors), plant.noise)
