"""Good structured designs without a proof: descents from many starts, and swaps."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import NEGLIGIBLE
from ..compiled.dense import (
    assign,
    column_squares,
    cross,
    descending,
    generator,
    gram,
    inner,
    inverse,
    times,
    transposed,
    uniform,
    zeros,
)
from ..compiled.jit import entry, kernel
from ..shared.information import Factors
from ..shared.job import Setting
from ..shared.layout import Layout
from ..shared.limits import FREE, IN, OUT, holds, rounded, where
from ..shared.ranking import Ranking, offer
from .descent import WORK, descend
from .projection import onto_pattern

SWEEPS, STEPS = 30, 300  # the most for one descent
NEWCOMERS, LEAVERS = 4, 6  # the most promising measurements that a swap tries to add and to drop


@entry
def descend_from(setting: Setting, ranking: Ranking, subset: Array, W: Array) -> None:
    """Descend from the H nearest to W ≈ (H G̃)⁻¹ H."""
    improve(setting, ranking, subset, onto_pattern(W, setting.layout, subset, generator(1)), True)


@entry
def restarts(setting: Setting, ranking: Ranking, state: Array, count: int, seed: int) -> None:
    """Descend from some random starts within a state."""
    random = generator(seed)
    for _ in range(count):
        _restart(setting, ranking, state, random)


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


@kernel
def _restart(setting: Setting, ranking: Ranking, state: Array, random: np.ndarray) -> None:
    """Descend from the best design with some measurements and rows drawn afresh, then swap."""
    afresh, preference = uniform(random), np.empty(len(state))
    for j in range(len(state)):
        preference[j] = uniform(random) + (ranking.subsets[0, j] and uniform(random) > afresh**2)
    subset = rounded(setting.limits, state, preference)
    if len(subset):
        H = perturbed(setting, ranking.H[0], subset, np.sqrt(afresh), random)
        loss = improve(setting, ranking, subset, H, False)
        n = len(where(subset, IN))
        swaps = min(4 * NEWCOMERS * len(H), int(WORK / (200 * (len(H) * n) ** 2 + 500 * H.size)))
        for _ in range(swaps):
            if loss == math.inf or not _swap(setting, state, subset, H, loss, random):
                break
            loss = improve(setting, ranking, subset, H, True)


@kernel
def _swap(
    setting: Setting, state: Array, subset: Array, H: Array, loss: float, random: np.ndarray
) -> bool:
    """Make the first swap that lowers the loss, in place. False if there is none."""
    plant, layout, limits, worst = setting.plant, setting.layout, setting.limits, setting.worst
    promise, excess = _merits(plant, layout, H)
    newcomers = 0
    for j in descending(promise):
        if state[j] != FREE or subset[j] == IN or newcomers == NEWCOMERS:
            continue
        newcomers, tried = newcomers + 1, 0
        for k in descending(excess):
            if state[k] != FREE or subset[k] == OUT:
                continue
            subset[j], subset[k] = IN, OUT
            if tried < LEAVERS and holds(limits, subset):
                tried += 1
                moved = perturbed(setting, H, subset, 0.0, random)
                if (
                    descend(plant, layout, subset, moved, worst, 3, 20 * worst, loss)
                    < loss * 0.9999
                ):
                    assign(H, moved)
                    return True
            subset[j], subset[k] = OUT, IN
    return False


@kernel
def _merits(plant: Factors, layout: Layout, H: Array) -> tuple[Array, Array]:
    """Estimates of what adding each measurement would gain, and of how little it is needed."""
    G, F, noise = plant
    B = inverse(times(H, G))
    W = times(B, H)
    Md, Mn = times(W, F), W.copy()
    for i in range(len(H)):
        for j in range(len(noise)):
            Mn[i, j] *= noise[j]
    miss, noisy = cross(Md, transposed(G)), times(gram(Mn), transposed(G))
    for a in range(len(miss)):
        for j in range(len(noise)):
            miss[a, j] = F[j, a] - miss[a, j]
    toward, away = cross(B, times(Md, miss)), cross(B, noisy)
    spread, use, reach = column_squares(miss), column_squares(W), column_squares(B)
    promise = np.zeros(len(noise))
    for j in range(len(noise)):
        passed = 0.0
        for i in range(len(H)):
            passed += G[j, i] * noisy[i, j]
            promise[j] += (
                layout.rows[layout.kind[j], i] * (toward[i, j] - away[i, j]) ** 2 / reach[i]
            )
        spread[j] += noise[j] ** 2 + max(passed, 1e-100)
        promise[j], use[j] = promise[j] / spread[j], 1 / (use[j] * spread[j] + 1e-100)
    return promise, use
