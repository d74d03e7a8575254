"""What is left of a node's plant for a certificate, and what a bound on that is worth."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import EPSILON
from ..compiled.jit import run
from ..shared.elimination import Held, remaining
from ..shared.information import Factors
from ..shared.job import Job
from ..shared.layout import Layout
from ..shared.limits import OUT

TOLERATED = 1e-8  # the error of an elimination, in units of noise, above which none is made


class Reduced(NamedTuple):
    """The plant without its held loops. `error` bounds its rounding, as `kept` measures it."""

    held: Held
    plant: Factors
    layout: Layout
    state: Array
    error: float


def reduced(job: Job, state: Array, goal: float) -> Reduced:
    (G, F, noise), layout, live = job.setting.plant, job.setting.layout, state != OUT
    held, plant = run(job.task, remaining, job.setting.plant, layout, state, not job.setting.worst)
    error = 0.0
    if len(held.sensors):
        with np.errstate(all="ignore"):
            squares = (2 * goal * np.sum(G**2, axis=1) + np.sum(F**2, axis=1)) / noise**2
        error = EPSILON / held.distinct * math.sqrt(squares[live].sum())
        if not error < TOLERATED:
            (held, plant), error = (
                run(job.task, remaining, job.setting.plant, layout, state, False),
                0,
            )
    others, state = np.ascontiguousarray(layout.rows[:, held.rows == 0]), state.copy()
    state[held.sensors] = OUT
    return Reduced(held, plant, Layout(layout.kind, others), state, error)


def kept(error: float) -> float:
    """The share of a bound up to `goal` that survives an error in [√(2 goal) G̃, F] / noise."""
    return (max(0.0, 1 - error) / (1 + error)) ** 2
