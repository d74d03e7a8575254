"""What is left of a node's plant for a certificate, and what a bound on that plant is worth.

The loops that have one measurement are held, and eliminated as in `shared.elimination`. That makes
the semidefinite program smaller, at the price of some rounding error.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import LOSS_ROUNDOFF
from ..compiled.jit import run
from ..shared.elimination import Held, eliminate_held_loops
from ..shared.information import Factors
from ..shared.job import Job
from ..shared.layout import Layout
from ..shared.limits import OUT

# No loop is eliminated if the rounding error of that, in units of the noise, may reach this.
MAX_ELIMINATION_ERROR = 1e-8


class Reduced(NamedTuple):
    """A node's problem without its held loops."""

    held: Held
    plant: Factors  # This is the plant that the open loops see.
    layout: Layout  # This has a column for each open loop.
    state: Array  # The held measurements are OUT here.
    error: float  # This bounds the rounding error in `plant`, as `trusted_share` measures it.


def reduce_problem(job: Job, state: Array, goal: float) -> Reduced:
    """The problem that is left for the open loops. `goal` is the loss that is to be proven.

    No loop is eliminated for the worst case, or where the rounding error would be too large.
    """
    setting = job.setting
    layout = setting.layout
    # The last argument says whether any loop may be eliminated.
    held, plant = run(
        job.task, eliminate_held_loops, setting.plant, layout, state, not setting.worst
    )
    error = 0.0
    if len(held.sensors):
        error = _elimination_error(setting.plant, held, state, goal)
        if not error < MAX_ELIMINATION_ERROR:
            # Start again, with False for no loop closed.
            held, plant = run(job.task, eliminate_held_loops, setting.plant, layout, state, False)
            error = 0.0

    open_rows = np.ascontiguousarray(layout.rows[:, held.rows == 0])
    open_state = state.copy()
    open_state[held.sensors] = OUT
    return Reduced(held, plant, Layout(layout.kind, open_rows), open_state, error)


def _elimination_error(plant: Factors, held: Held, state: Array, goal: float) -> float:
    """The error that the elimination may leave in the rows of [√(2 goal) G̃, F] / noise not OUT.

    `goal` is the loss that is to be proven. The error is not finite if a measurement that is not
    OUT has no noise.
    """
    G, F, noise = plant
    with np.errstate(all="ignore"):
        squares = (2 * goal * np.sum(G**2, axis=1) + np.sum(F**2, axis=1)) / noise**2
    return LOSS_ROUNDOFF / held.least_new_share * math.sqrt(squares[state != OUT].sum())


def trusted_share(error: float) -> float:
    """The share ((1 - ε) / (1 + ε))² of a bound that survives an error ε in the plant.

    ε is the norm of the error in [√(2 goal) G̃, F] / noise, and the bound may be up to the goal. See
    "The certificate with counts" in docs/method/proofs.md.
    """
    return (max(0.0, 1 - error) / (1 + error)) ** 2
