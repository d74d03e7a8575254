"""A subset's loss after its gravest failure, with H redesigned on the sensors that are left."""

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
    """Judges a subset by its gravest failure. `method` finds the best H on the working sensors."""

    def __init__(self, task: Task, method: Callable[[Task], list[Proposal]]) -> None:
        super().__init__(task)
        self.method = method
        self.without_failures = task.instance.with_plant(task.instance.plant)
        self.redesigns: dict[bytes, Entry] = {}
        # For each sensor, the bound after its failure in the latest subset that had it.
        self.latest_bounds = np.zeros(task.instance.plant.ny)

    def solve_subset(self, chosen: Mask, cutoff: float) -> Entry:
        """The largest loss and bound over the failures of each chosen sensor.

        Once one failure's bound reaches the cutoff, only that bound is returned.
        """
        working_after = _list_failures(chosen)

        def rate_promise(sensor: int) -> tuple[bool, float]:
            # A redesign that is known costs nothing, and a grave failure may end the loop early.
            return working_after[sensor].tobytes() in self.redesigns, self.latest_bounds[sensor]

        bound = 0.0
        loss = 0.0
        for sensor in sorted(working_after, key=rate_promise)[::-1]:
            redesign = self.redesign(working_after[sensor])
            self.latest_bounds[sensor] = redesign.bound
            bound = max(bound, redesign.bound)
            loss = max(loss, redesign.loss)
            if bound >= cutoff:
                return Entry(chosen, bound)
        return Entry(chosen, bound, loss)

    def propose(self, design: Candidate) -> Proposal:
        """A subset's H for when every sensor works, and its fallbacks.

        That H is the best on all the chosen sensors, and no worse than any fallback.
        """
        subsets = [design.chosen, *_list_failures(design.chosen).values()]
        best = min(map(self.redesign, subsets), key=lambda redesign: redesign.loss)
        return Proposal(best.H, design.chosen, fallbacks=self.find_fallbacks(design.chosen))

    def find_fallbacks(self, chosen: Mask) -> dict[int, Array]:
        """The best H after the failure of each chosen sensor, where there is one."""
        fallbacks = {}
        for sensor, working in _list_failures(chosen).items():
            H = self.redesign(working).H
            if H is not None:
                fallbacks[sensor] = H
        return fallbacks

    def redesign(self, working: Mask) -> Entry:
        """The best H on these sensors. They are installed, so `select` no longer applies."""
        key = working.tobytes()
        if key not in self.redesigns:
            self.redesigns[key] = self._solve_on(working)
        return self.redesigns[key]

    def _solve_on(self, working: Mask) -> Entry:
        """`redesign`, for sensors that have not been solved before."""
        instance = self.without_failures
        size = int(working.sum())
        every_row_has_a_sensor = (instance.pattern & working).any(axis=1).all()
        if size < instance.plant.nu or not every_row_has_a_sensor:
            return Entry(working, math.inf)
        # A full H has a closed form, and needs no search.
        if instance.rows_mix and instance.pattern[:, working].all():
            return self.solve_full_H(instance.plant, working, instance.objective)

        # A subset has about `size` failures, and their redesigns divide the share.
        work = self.task.share_of_work(REDESIGN_SHARE) / size
        part = self.task.part(instance.with_installed(working), work, top=1, threads=1)
        part.n = size
        part.executor = None
        best = self.method(part)[0]
        self.cut_short |= best.stop is Status.TIME_LIMIT
        loss = math.inf if best.H is None else losses(instance.plant, best.H)[instance.objective]
        return Entry(working, bound_of(best), loss, best.H if loss < math.inf else None)


def _list_failures(chosen: Mask) -> dict[int, Mask]:
    """For each chosen sensor, the sensors that still work when it has failed."""
    return {j: chosen & (np.arange(len(chosen)) != j) for j in np.flatnonzero(chosen).tolist()}
