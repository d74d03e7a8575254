"""The best designs found so far, with at most one for each subset."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError
from ...running.task import Task
from ..compiled.dense import assign
from ..compiled.jit import entry, kernel, run
from .limits import IN

# One ranking holds at most this many elements of H, which keeps it under half a gigabyte.
MAX_RANKING_ELEMENTS = 50_000_000


class Ranking(NamedTuple):
    """A fixed number of places, sorted by loss. Each has a loss, a subset and an H.

    An unused place has no measurement, and its loss is the one that a design must beat. Each H is
    in units of the spans. The last two arrays hold one number each, so that kernels can change it:

    `unsettled[0]` is a lower bound on the designs in the nodes that were set aside without a proof.
    `work[0]` estimates the seconds of search so far, from counts that are the same in every run.
    """

    losses: Array
    subsets: Mask
    H: Array
    unsettled: Array
    work: Array

    def share_designs(self) -> "Ranking":
        """A ranking on the same places, but with its own account of work and of unsettled nodes."""
        return self._replace(unsettled=np.array([math.inf]), work=np.zeros(1))

    def copy(self) -> "Ranking":
        """A ranking with a copy of the places, no work so far, and no unsettled nodes."""
        return Ranking(
            self.losses.copy(),
            self.subsets.copy(),
            self.H.copy(),
            unsettled=np.array([math.inf]),
            work=np.zeros(1),
        )

    def set_aside(self, bound: float) -> None:
        """Note the lower bound of a node that the search gives up without a proof."""
        self.unsettled[0] = min(self.unsettled[0], bound)


def check_ranking_fits(task: Task, top: int) -> int:
    """The number of places that a ranking of the `top` designs needs. Too many are refused."""
    plant = task.instance.plant
    if top > 1:
        # There is no need for more places than there are subsets.
        candidate_count = int(task.instance.selection.candidates.sum())
        subset_count = 2**candidate_count if task.n is None else math.comb(candidate_count, task.n)
        # One place is always kept, as the last place holds the loss to beat.
        top = max(1, min(top, subset_count))
    if top * plant.nu * plant.ny > MAX_RANKING_ELEMENTS:
        max_top = MAX_RANKING_ELEMENTS // (plant.nu * plant.ny)
        raise InputError(
            f"so long a ranking does not fit in memory; ask for the top {max_top} at most"
        )
    return top


def make_empty_ranking(task: Task, top: int, ceiling: float = math.inf) -> Ranking:
    """A ranking with up to `top` places, for designs whose loss is below `ceiling`."""
    plant = task.instance.plant
    top = check_ranking_fits(task, top)
    losses = np.array([ceiling] * top)
    subsets = np.zeros((top, plant.ny), dtype=bool)
    H = np.zeros((top, plant.nu, plant.ny))
    unsettled = np.array([math.inf])
    work = np.zeros(1)
    return Ranking(losses, subsets, H, unsettled, work)


@kernel
def find_place(ranking: Ranking, subset: Array) -> int:
    """The place that a design on this subset has to win: the subset's own, or else the last one."""
    last = len(ranking.losses) - 1
    for k in range(last):
        # Advance j to the first measurement in which the two subsets differ.
        j = 0
        while j < len(subset) and ranking.subsets[k, j] == (subset[j] == IN):
            j += 1
        if j == len(subset):
            return k
    return last


def merge_rankings(task: Task, target: Ranking, source: Ranking) -> None:
    """Give `target` the designs, the unsettled bound and the work of `source`."""
    run(task, _offer_all, target, source.losses, source.subsets.astype(float), source.H)
    target.set_aside(source.unsettled[0])
    target.work[0] += source.work[0]


def add_design(task: Task, ranking: Ranking, loss: float, subset: Array, H: Array) -> None:
    """Call `offer` from Python."""
    run(task, _offer_all, ranking, np.array([loss]), np.array([subset]), np.array([H]))


@entry
def _offer_all(ranking: Ranking, losses: Array, subsets: Array, H: Array) -> None:
    for k in range(len(losses)):
        offer(ranking, losses[k], subsets[k], H[k])


@kernel
def offer(ranking: Ranking, loss: float, subset: Array, H: Array) -> bool:
    """Rank a design, if it beats the last one and any earlier design on the same subset.

    Returns whether it was ranked.
    """
    losses = ranking.losses
    subsets = ranking.subsets
    if not loss < losses[-1]:
        return False
    k = find_place(ranking, subset)
    if not loss < losses[k]:
        return False

    # The design in place k is dropped. Earlier designs with a higher loss move down one place.
    while k > 0 and losses[k - 1] > loss:
        losses[k] = losses[k - 1]
        # A place with an infinite loss has no design to move.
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
