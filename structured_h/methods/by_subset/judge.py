"""What one subset is worth, and the record of the subsets that have been judged."""

import math
from abc import ABC, abstractmethod
from bisect import insort
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import best_full_H, bound_from_loss, is_rank_deficient, losses
from ...core.plant import Plant
from ...core.tolerances import EQUAL_LOSS_TOLERANCE
from ...running.task import Proposal, Task
from ...search.shared.information import allow_for_faint_combinations, factor_plant
from ..findings import Candidate, Findings

# Once this many subsets for each rank have stayed unproven, a proof is out of reach. Subsets with
# higher bounds than theirs are then left to the exchanges.
MAX_UNPROVEN_SUBSETS = 200

# The work of the best full H on a subset, with its loss and its bound.
WORK_PER_FULL_H = 4e-4


@dataclass(frozen=True, eq=False)
class Entry:
    """No design on the subset has a loss below `bound`. Without a design, `loss` is infinite."""

    chosen: Mask
    bound: float
    loss: float = math.inf
    H: Array | None = None


class Judge(ABC):
    """Finds the best design on one subset. `cut_short` says that a limit stopped it on some.

    Its `warnings` say why there may be no design.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.instance = task.instance
        self.cut_short = False
        self.warnings: tuple[str, ...] = ()

    @abstractmethod
    def solve_subset(self, chosen: Mask, cutoff: float) -> Entry:
        """A subset's bound and design. The design may be left out if the bound is at the cutoff."""

    def propose(self, design: Candidate) -> Proposal:
        """One of the designs in the final ranking, with all that its result needs."""
        return Proposal(design.H, design.chosen)

    def solve_full_H(self, plant: Plant, chosen: Mask, objective: str) -> Entry:
        """The best full H on a subset, which bounds every other H.

        For a singular H Gy there is no design. The bound is then infinite if the subset is rank
        deficient beyond doubt, and else 0.
        """
        self.task.spend(WORK_PER_FULL_H)
        H = best_full_H(plant, chosen)
        loss = losses(plant, H)[objective]
        if loss < math.inf:
            bound = bound_from_loss(plant, H, loss)
            factors = factor_plant(plant, chosen)
            bound = allow_for_faint_combinations(bound, factors, chosen, objective)
            return Entry(chosen, bound, loss, H)
        if is_rank_deficient(plant, np.broadcast_to(chosen, H.shape)):
            return Entry(chosen, math.inf)
        return Entry(chosen, 0.0)


class JudgedSubsets(Findings):
    """Findings that a judge fills, one subset at a time.

    `is_too_large` says that the tree of subsets was left out, because of its size.
    """

    def __init__(self, task: Task, judge: Judge) -> None:
        super().__init__(task)
        self.judge = judge
        self.is_too_large = False
        self.unproven_bounds: list[float] = []  # in rising order

    @property
    def closing_bound(self) -> float:
        """A subset whose bound reaches this cannot enter the ranking."""
        return self.loss_to_beat * (1 - EQUAL_LOSS_TOLERANCE / 2)

    @property
    def cutoff(self) -> float:
        """A subset whose bound reaches this is not worth judging."""
        most_unproven = MAX_UNPROVEN_SUBSETS * self.task.options.top
        if self.best and len(self.unproven_bounds) > most_unproven:
            return min(self.closing_bound, self.unproven_bounds[most_unproven])
        return self.closing_bound

    def judge_subset(self, chosen: Mask, known_bound: float) -> float:
        """The loss of the best design found on a subset; infinite if there is none.

        `known_bound` is a lower bound on that loss, which the caller already has. The subset's
        bound and design are recorded, so that no subset is solved twice.
        """
        key = chosen.tobytes()
        if key in self.bounds:
            return self.designs[key].loss if key in self.designs else math.inf

        entry = self.judge.solve_subset(chosen, self.closing_bound)
        # Both bounds hold, so the higher one counts, but none may exceed the design's own loss.
        bound = min(max(entry.bound, known_bound), entry.loss)
        self.bounds[key] = bound
        proving_share = 1 - self.task.options.gap - EQUAL_LOSS_TOLERANCE
        proving_bound = min(entry.loss, self.closing_bound) * proving_share
        if bound < proving_bound:
            insort(self.unproven_bounds, bound)
        if entry.loss < math.inf:
            self.add(Candidate(chosen, entry.loss, entry.H))
            self.task.report(self.best[0].loss, self.floor)
        return entry.loss
