"""The best designs found so far, one for each subset."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError
from ...running.task import Task
from ..compiled.dense import assign
from ..compiled.jit import entry, kernel, run
from .limits import IN

LARGEST = 50_000_000  # elements of H in one ranking, which keeps it under half a gigabyte


class Ranking(NamedTuple):
    """Sorted by loss. An unused place has no measurement, and the loss that a design must beat.

    `unsettled[0]` bounds the designs in the nodes that were set aside without a proof.
    `work[0]` estimates the seconds that went into it, from counts that are the same in every run.
    """

    losses: Array
    subsets: Mask
    H: Array
    unsettled: Array
    work: Array

    def apart(self) -> "Ranking":
        """The same places, for a search with its own account of work and of unsettled nodes."""
        return self._replace(unsettled=np.array([math.inf]), work=np.zeros(1))

    def copy(self) -> "Ranking":
        """`apart`, with places of its own too."""
        places = self.losses.copy(), self.subsets.copy(), self.H.copy()
        return Ranking(*places, np.array([math.inf]), np.zeros(1))

    def set_aside(self, bound: float) -> None:
        self.unsettled[0] = min(self.unsettled[0], bound)


def empty_ranking(task: Task, top: int, ceiling: float = math.inf) -> Ranking:
    plant = task.instance.plant
    if top > 1:
        pool = int(task.instance.selection.candidates.sum())
        top = max(1, min(top, 2**pool if task.n is None else math.comb(pool, task.n)))
    if top * plant.nu * plant.ny > LARGEST:
        most = LARGEST // (plant.nu * plant.ny)
        raise InputError(
            f"so long a ranking does not fit in memory; ask for the top {most} at most"
        )
    subsets = np.zeros((top, plant.ny), dtype=bool)
    H = np.zeros((top, plant.nu, plant.ny))
    return Ranking(np.array([ceiling] * top), subsets, H, np.array([math.inf]), np.zeros(1))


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


def merge(task: Task, ranking: Ranking, other: Ranking) -> None:
    """Take in all that the other ranking holds."""
    run(task, _offer_all, ranking, other.losses, other.subsets.astype(float), other.H)
    ranking.set_aside(other.unsettled[0])
    ranking.work[0] += other.work[0]


def add_design(task: Task, ranking: Ranking, loss: float, subset: Array, H: Array) -> None:
    """`offer`, for Python."""
    run(task, _offer_all, ranking, np.array([loss]), np.array([subset]), np.array([H]))


@entry
def _offer_all(ranking: Ranking, losses: Array, subsets: Array, H: Array) -> None:
    for k in range(len(losses)):
        offer(ranking, losses[k], subsets[k], H[k])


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
