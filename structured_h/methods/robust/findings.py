"""What is known about the subsets that have been judged."""

import math
from bisect import insort
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import as_bound, best_full_H, is_blind, losses
from ...core.plant import Plant
from ...core.tolerances import ROUNDING
from ...running.task import Proposal, Task
from ...search.shared.information import factors, with_faint

PATIENCE = 200  # subsets that stay unproven; those with higher bounds are then left to exchanges


@dataclass(frozen=True, eq=False)
class Entry:
    """No design on the subset has a loss below `bound`. Without a design, `loss` is infinite."""

    chosen: Mask
    bound: float
    loss: float = math.inf
    H: Array | None = None


class Judge:
    """Finds the best design on one subset. `cut_short` says that its time ran out on some."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem, self.cut_short = task, task.problem, False

    def entry(self, chosen: Mask, cutoff: float) -> Entry:
        """It may give up on the design as soon as its bound reaches the cutoff."""
        raise NotImplementedError

    def proposal(self, entry: Entry) -> Proposal:
        return Proposal(entry.H, entry.chosen)


def with_full_H(plant: Plant, chosen: Mask, objective: str) -> Entry:
    """The best full H on a subset, which bounds every other H."""
    H = best_full_H(plant, chosen)
    if (loss := losses(plant, H)[objective]) < math.inf:
        bound = with_faint(as_bound(plant, H, loss), factors(plant, chosen), chosen, objective)
        return Entry(chosen, bound, loss, H)
    return Entry(chosen, math.inf if is_blind(plant, np.broadcast_to(chosen, H.shape)) else 0.0)


@dataclass
class Findings:
    task: Task
    judge: Judge
    floor: float = 0.0  # bounds every subset
    best: list[Entry] = field(default_factory=list)
    entries: dict[bytes, Entry] = field(default_factory=dict)
    unproven: list[float] = field(default_factory=list)  # the bounds of those, in rising order

    @property
    def to_beat(self) -> float:
        full = len(self.best) == self.task.options.top
        return self.best[-1].loss * (1 - ROUNDING / 2) if full else math.inf

    @property
    def cutoff(self) -> float:
        """A subset whose bound reaches this is not worth judging."""
        enough = PATIENCE * self.task.options.top
        if self.best and len(self.unproven) > enough:
            return min(self.to_beat, self.unproven[enough])
        return self.to_beat

    def judged(self, chosen: Mask, bound: float) -> Entry:
        """The entry of a subset that is known to have this bound."""
        if known := self.entries.get(chosen.tobytes()):
            return known
        entry = self.judge.entry(chosen, self.to_beat)
        entry = replace(entry, bound=min(max(entry.bound, bound), entry.loss))
        self.entries[chosen.tobytes()] = entry
        if entry.bound < min(entry.loss, self.to_beat) * (1 - self.task.options.gap - ROUNDING):
            insort(self.unproven, entry.bound)
        if entry.loss < math.inf:
            insort(self.best, entry, key=lambda e: (float(f"{e.loss:.9e}"), e.chosen.sum()))
            del self.best[self.task.options.top :]
            self.task.report(self.best[0].loss, self.floor)
        return entry

    def bound(self, rank: int, rest: float) -> float:
        """On every subset after the first `rank`, if `rest` bounds those that were not judged."""
        before = set(self.best[:rank])
        others = (entry.bound for entry in self.entries.values() if entry not in before)
        return max(self.floor, min(rest, min(others, default=math.inf)))
