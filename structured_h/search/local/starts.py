"""From a rough H on one subset to a ranked design."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import NEGLIGIBLE
from ..compiled.dense import (
    column_squares,
    generator,
    inner,
    inverse,
    times,
    transposed,
    uniform,
    zeros,
)
from ..compiled.jit import entry, kernel
from ..shared.job import Setting
from ..shared.limits import OUT
from ..shared.ranking import Ranking, offer
from .descent import descend
from .projection import onto_pattern

SWEEPS, STEPS = 30, 300  # the most for one descent


@entry
def descend_from(setting: Setting, ranking: Ranking, subset: Array, W: Array) -> None:
    """Descend from the H nearest to W ≈ (H G̃)⁻¹ H."""
    improve(setting, ranking, subset, onto_pattern(W, setting.layout, subset, generator(1)), True)


@kernel
def improve(setting: Setting, ranking: Ranking, subset: Array, H: Array, near: bool) -> float:
    """Descend from H in place, offer it to the ranking, and return its loss.

    The sweeps lower the average loss, so they would spoil an H that is `near` a worst-case optimum.
    """
    plant, layout, worst = setting.plant, setting.layout, setting.worst
    sweeps = 0 if worst and near else SWEEPS
    loss = descend(plant, layout, subset, H, worst, sweeps, STEPS, ranking.losses[-1])
    W = times(inverse(times(H, plant.G)), H)
    if loss < math.inf and loss <= NEGLIGIBLE * inner(W, W):
        loss = 0.0
    offer(ranking, loss, subset, H)
    return loss


@kernel
def perturbed(
    setting: Setting, H: Array, subset: Array, afresh: float, random: np.ndarray
) -> Array:
    """H on another subset, with a random touch on every element. Each row may be drawn afresh."""
    G, layout, moved = setting.plant.G, setting.layout, zeros(H.shape[0], H.shape[1])
    gains, least = column_squares(transposed(G)), math.inf
    for gain in gains:
        least = min(least, gain) if gain > 0 else least
    for i in range(len(H)):
        keep = uniform(random) >= afresh
        for j in range(len(subset)):
            if subset[j] != OUT and layout.rows[layout.kind[j], i]:
                gain = np.sqrt(1 + gains[j] / least)  # so that none rules H G̃
                moved[i, j] = keep * H[i, j] + 1e-7 * (uniform(random) - 0.5) / gain
    return moved
