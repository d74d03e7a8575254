"""From a rough H on one subset to a ranked design.

The rough H comes from a relaxation, from a walk of the local search, or from random numbers.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import NEGLIGIBLE_LOSS_SHARE
from ..compiled.dense import (
    column_squares,
    draw_uniform,
    inner,
    inverse,
    make_generator,
    times,
    transpose,
    zeros,
)
from ..compiled.jit import entry, kernel
from ..shared.job import Setting
from ..shared.limits import OUT
from ..shared.ranking import Ranking, offer
from .descent import descend
from .projection import project_onto_pattern

# One descent sweeps over the rows of H at most this many times.
MAX_SWEEPS = 30
# One descent takes at most this many quasi-Newton steps.
MAX_STEPS = 300
# The random change in an element of H spans this range. It makes every allowed element nonzero, and
# hardly changes the loss of a good design.
PERTURBATION = 1e-7


@entry
def descend_from(setting: Setting, ranking: Ranking, subset: Array, W: Array) -> None:
    """Descend from the structured H that is nearest to W ≈ (H G̃)⁻¹ H, and rank the result.

    A row of the result may use only the measurements that are IN in `subset`.
    """
    H = project_onto_pattern(W, setting.layout, subset, make_generator(1))
    # True says that H is already near an optimum.
    descend_and_rank(setting, ranking, subset, H, True)


@kernel
def descend_and_rank(
    setting: Setting, ranking: Ranking, subset: Array, H: Array, is_near_optimum: bool
) -> float:
    """Improve H in place on a subset, offer the result to the ranking, and return its loss.

    A loss that is only rounding error, next to the size of W = (H G̃)⁻¹ H, counts as 0.
    """
    plant = setting.plant
    worst = setting.worst
    # The sweeps lower the average loss, so they would spoil an H near a worst-case optimum.
    sweeps = 0 if worst and is_near_optimum else MAX_SWEEPS
    loss = descend(plant, setting.layout, subset, H, worst, sweeps, MAX_STEPS, ranking.losses[-1])
    W = times(inverse(times(H, plant.G)), H)
    if loss < math.inf and loss <= NEGLIGIBLE_LOSS_SHARE * inner(W, W):
        loss = 0.0
    offer(ranking, loss, subset, H)
    return loss


@kernel
def perturb(
    setting: Setting, H: Array, subset: Array, redraw_chance: float, random: np.ndarray
) -> Array:
    """A copy of H with a small random change in each element that the pattern and subset allow.

    All other elements are 0. With the probability `redraw_chance`, a row forgets its values in H,
    and is only the random change.
    """
    layout = setting.layout
    perturbed = zeros(H.shape[0], H.shape[1])
    squared_gains = column_squares(transpose(setting.plant.G))
    least_squared_gain = math.inf
    for squared_gain in squared_gains:
        if squared_gain > 0:
            least_squared_gain = min(least_squared_gain, squared_gain)

    for i in range(len(H)):
        keeps_row = draw_uniform(random) >= redraw_chance
        for j in range(len(subset)):
            if subset[j] != OUT and layout.rows[layout.kind[j], i]:
                # A measurement with a large gain gets a small change, lest it dominate H G̃.
                relative_gain = np.sqrt(1 + squared_gains[j] / least_squared_gain)
                start = H[i, j] if keeps_row else 0.0
                perturbed[i, j] = (
                    start + PERTURBATION * (draw_uniform(random) - 0.5) / relative_gain
                )
    return perturbed
