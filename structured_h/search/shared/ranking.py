"""The best designs found so far, one for each subset."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError
from ...core.task import Task
from ..compiled.dense import assign
from ..compiled.jit import entry, kernel
from .limits import IN

LARGEST = 50_000_000  # elements of H in one ranking, which keeps it under half a gigabyte


class Ranking(NamedTuple):
    """Sorted by loss. An unused place has no measurement, and the loss that a design must beat."""

    losses: Array
    subsets: Mask
    H: Array

    def copy(self) -> "Ranking":
        return Ranking(self.losses.copy(), self.subsets.copy(), self.H.copy())


def empty_ranking(task: Task, top: int, ceiling: float = math.inf) -> Ranking:
    plant = task.problem.plant
    if top > 1:
        pool = int(task.problem.selection.candidates.sum())
        top = max(1, min(top, 2**pool if task.n is None else math.comb(pool, task.n)))
    if top * plant.nu * plant.ny > LARGEST:
        most = LARGEST // (plant.nu * plant.ny)
        raise InputError(
            f"so long a ranking does not fit in memory; ask for the top {most} at most"
        )
    subsets = np.zeros((top, plant.ny), dtype=bool)
    return Ranking(np.full(top, ceiling), subsets, np.zeros((top, plant.nu, plant.ny)))


@kernel
def place_of(ranking: Ranking, subset: Array) -> int:
    """The subset's own place, or else the last one: the place that it would have to win."""
    last = len(ranking.losses) - 1
    for k in range(last):
        j = 0
        while j < len(subset) and ranking.subsets[k, j] == (subset[j] == IN):
            j += 1
        if j == len(subset):
            return k
    return last


@entry
def merge(ranking: Ranking, other: Ranking) -> None:
    """Offer every design of the other ranking."""
    subset = np.empty(other.subsets.shape[1])
    for k in range(len(other.losses)):
        for j in range(len(subset)):
            subset[j] = other.subsets[k, j]
        offer(ranking, other.losses[k], subset, other.H[k])


@kernel
def offer(ranking: Ranking, loss: float, subset: Array, H: Array) -> bool:
    """Rank a design, if it beats the last one and any earlier design on the same subset."""
    losses, subsets = ranking.losses, ranking.subsets
    k = place_of(ranking, subset) if loss < losses[-1] else 0
    if not loss < losses[k]:
        return False
    while k and losses[k - 1] > loss:
        losses[k] = losses[k - 1]
        if losses[k] < math.inf:
            assign(ranking.H[k], ranking.H[k - 1])
            for j in range(len(subset)):
                subsets[k, j] = subsets[k - 1, j]
        k -= 1
    losses[k] = loss
    assign(ranking.H[k], H)
    for j in range(len(subset)):
        subsets[k, j] = subset[j] == IN
    return True
