"""A subset's loss after its gravest failure, with H redesigned on the rest."""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import losses
from ...core.status import Status
from ...running.subtask import subtask
from ...running.task import Proposal, Task
from ...search import search
from ..patterns import bound_of
from .findings import Entry, Judge, with_full_H

SHARE = 0.1  # of the time that is left, for the redesigns on one subset


class Failures(Judge):
    """`with_integers` is the method for a redesign in whole numbers."""

    def __init__(self, task: Task, with_integers: Callable[[Task], list[Proposal]]) -> None:
        super().__init__(task)
        self.working = task.problem.for_plant(task.problem.plants[0])
        self.method = with_integers if task.problem.row_rules.wholes else search
        self.redesigns: dict[bytes, Entry] = {}
        self.gravity = np.zeros(task.problem.plant.ny)  # each sensor's latest bound, once it fails

    def entry(self, chosen: Mask, cutoff: float) -> Entry:
        """The failures that are known come first, and then those that were gravest before."""
        rests = _without_each(chosen)
        order = sorted(rests, key=lambda j: (rests[j].tobytes() in self.redesigns, self.gravity[j]))
        bound = loss = 0.0
        for j in reversed(order):
            redesign = self.redesign(rests[j])
            self.gravity[j] = redesign.bound
            bound, loss = max(bound, redesign.bound), max(loss, redesign.loss)
            if bound >= cutoff:
                return Entry(chosen, bound)
        return Entry(chosen, bound, loss)

    def proposal(self, entry: Entry) -> Proposal:
        """While every sensor works, H is the best on them all, and no worse than a fallback."""
        subsets = [entry.chosen, *_without_each(entry.chosen).values()]
        H = min(map(self.redesign, subsets), key=lambda redesign: redesign.loss).H
        return Proposal(H, entry.chosen, fallbacks=self.fallbacks(entry.chosen))

    def fallbacks(self, chosen: Mask) -> dict[int, Array]:
        after = {j: self.redesign(rest).H for j, rest in _without_each(chosen).items()}
        return {j: H for j, H in after.items() if H is not None}

    def redesign(self, chosen: Mask) -> Entry:
        """The best H on these sensors. They are installed, so `select` no longer applies."""
        if (key := chosen.tobytes()) not in self.redesigns:
            self.redesigns[key] = self._solved(chosen)
        return self.redesigns[key]

    def _solved(self, chosen: Mask) -> Entry:
        problem, size = self.working, int(chosen.sum())
        if size < problem.plant.nu or not (problem.pattern & chosen).any(axis=1).all():
            return Entry(chosen, math.inf)
        if problem.rows_mix and problem.pattern[:, chosen].all():
            return with_full_H(problem.plant, chosen, problem.objective)
        seconds = SHARE * self.task.seconds_left / size
        part = subtask(self.task, problem.on(chosen), seconds, top=1, threads=1)
        part.n, part.executor = size, None
        found = self.method(part)[0]
        self.cut_short |= found.stop is Status.TIME_LIMIT
        loss = math.inf if found.H is None else losses(problem.plant, found.H)[problem.objective]
        return Entry(chosen, bound_of(found), loss, found.H if loss < math.inf else None)


def _without_each(chosen: Mask) -> dict[int, Mask]:
    return {j: chosen & (np.arange(len(chosen)) != j) for j in np.flatnonzero(chosen).tolist()}
