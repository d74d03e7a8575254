"""A subset's loss after its gravest failure, with H redesigned on the rest."""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Mask
from ...core.loss import losses
from ...core.status import Status
from ...running.task import Proposal, Task
from ..by_subset.judge import Entry, Judge
from ..findings import Candidate, bound_of

# The redesigns on one subset may take this share of the task's work.
REDESIGN_SHARE = 0.1


class Failures(Judge):
    """`method` finds the best H on the sensors that are left."""

    def __init__(self, task: Task, method: Callable[[Task], list[Proposal]]) -> None:
        super().__init__(task)
        self.working = task.instance.for_plant(task.instance.plants[0])
        self.method = method
        self.redesigns: dict[bytes, Entry] = {}
        self.gravity = np.zeros(task.instance.plant.ny)  # each sensor's latest bound, once it fails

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

    def proposal(self, design: Candidate) -> Proposal:
        """While every sensor works, H is the best on them all, and no worse than a fallback."""
        subsets = [design.chosen, *_without_each(design.chosen).values()]
        H = min(map(self.redesign, subsets), key=lambda redesign: redesign.loss).H
        return Proposal(H, design.chosen, fallbacks=self.fallbacks(design.chosen))

    def fallbacks(self, chosen: Mask) -> dict[int, Array]:
        after = {j: self.redesign(rest).H for j, rest in _without_each(chosen).items()}
        return {j: H for j, H in after.items() if H is not None}

    def redesign(self, chosen: Mask) -> Entry:
        """The best H on these sensors. They are installed, so `select` no longer applies."""
        if (key := chosen.tobytes()) not in self.redesigns:
            self.redesigns[key] = self._solved(chosen)
        return self.redesigns[key]

    def _solved(self, chosen: Mask) -> Entry:
        instance, size = self.working, int(chosen.sum())
        if size < instance.plant.nu or not (instance.pattern & chosen).any(axis=1).all():
            return Entry(chosen, math.inf)
        if instance.rows_mix and instance.pattern[:, chosen].all():
            return self.solve_full_H(instance.plant, chosen, instance.objective)
        work = self.task.share_of_work(REDESIGN_SHARE) / size
        part = self.task.part(instance.on(chosen), work, top=1, threads=1)
        part.n = size
        part.executor = None
        found = self.method(part)[0]
        self.cut_short |= found.stop is Status.TIME_LIMIT
        loss = math.inf if found.H is None else losses(instance.plant, found.H)[instance.objective]
        return Entry(chosen, bound_of(found), loss, found.H if loss < math.inf else None)


def _without_each(chosen: Mask) -> dict[int, Mask]:
    return {j: chosen & (np.arange(len(chosen)) != j) for j in np.flatnonzero(chosen).tolist()}
