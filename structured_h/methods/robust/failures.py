"""A subset's loss after its gravest failure, with H redesigned on the sensors that are left."""

import math
from bisect import insort
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import InputError
from ...core.loss import losses
from ...core.status import Status
from ...running.task import Proposal, Task
from ...search.strategy import may_have_closed_form
from ..by_subset.judge import Entry, Judge
from ..findings import Candidate, bound_of
from ..integers import Integers
from .quick_fallbacks import QuickFallbacks

# The redesigns on one subset may take this share of the task's work.
REDESIGN_SHARE = 0.1

# With more loops than this, a search could prove no structured redesign, and would take long. The
# fallbacks are then worked out from one design on the whole subset.
MAX_LOOPS_FOR_SEARCHES = 12

# The fallbacks of a ranking may have this many elements of H in all. They are held twice.
MAX_FALLBACK_ELEMENTS = 40_000_000
# It takes this many seconds to make, check and show one fallback, and the second number for each of
# nu² ny multiplications. All of a design's fallbacks may end the third number after a stop.
SECONDS_PER_FALLBACK = 3e-3
SECONDS_PER_MULTIPLICATION = 3e-9
MAX_SECONDS_AFTER_STOP = 1.2

# The redesigns that no ranked design needs are forgotten once they have this many elements of H.
MAX_STORED_ELEMENTS = 15_000_000

SUBSETS_LEFT_OUT = "Larger subsets were left out, as their fallbacks would not fit in memory."


class Failures(Judge):
    """Judges a subset by its gravest failure. `method` finds the best H on the working sensors."""

    def __init__(self, task: Task, method: Callable[[Task], list[Proposal]]) -> None:
        super().__init__(task)
        self.method = method
        self.without_failures = task.instance.with_plant(task.instance.plant)
        self.redesigns: dict[bytes, Entry] = {}
        # For each sensor, the bound after its failure in the latest subset that had it.
        self.latest_bounds = np.zeros(task.instance.plant.ny)
        # These are the loss and the subset of the best designs so far, as many as are ranked.
        self.leaders: list[tuple[float, Mask]] = []
        self.quick: QuickFallbacks | None = None
        self._check_fallbacks_fit(task.n or task.instance.plant.nu + 1)

    def _do_fallbacks_fit(self, size: int) -> bool:
        return size * self.instance.pattern.size * self.task.options.top <= MAX_FALLBACK_ELEMENTS

    def _check_fallbacks_fit(self, size: int) -> None:
        """Refuse a subset of this size, if the fallbacks of the ranking would not fit in memory."""
        nu, ny = self.instance.pattern.shape
        if not self._do_fallbacks_fit(size):
            raise InputError(
                f"failures needs an H of {nu} by {ny:,} for each of {size:,} sensors in each "
                "design, and these do not fit in 1 GB of memory. Take fewer sensors or ranks, or "
                "design the plant's units apart",
                ("failures",),
            )

    def solve_subset(self, chosen: Mask, cutoff: float) -> Entry:
        """The largest loss and bound over the failures of each chosen sensor.

        Once one failure's bound reaches the cutoff, only that bound is returned. So it is at a
        stop, unless there is no design yet.
        """
        if not self.leaders:
            self._check_fallbacks_fit(int(chosen.sum()))
        elif not self._do_fallbacks_fit(int(chosen.sum())):
            self.warnings = (SUBSETS_LEFT_OUT,)
            return Entry(chosen, 0.0)
        self._forget_poor_redesigns()
        nu, ny = self.instance.pattern.shape
        seconds = chosen.sum() * (SECONDS_PER_FALLBACK + SECONDS_PER_MULTIPLICATION * nu**2 * ny)
        self._stop_in_time_for(seconds)
        if self.task.stop and seconds > MAX_SECONDS_AFTER_STOP:
            self.warnings = (
                f"The fallbacks of one design take about {math.ceil(seconds)} s, and there was "
                "not that much time left.",
            )
            return Entry(chosen, 0.0)
        working_after = _list_failures(chosen)

        def rate_promise(sensor: int) -> tuple[bool, float]:
            # A redesign that is known costs nothing, and a grave failure may end the loop early.
            return working_after[sensor].tobytes() in self.redesigns, self.latest_bounds[sensor]

        bound = 0.0
        loss = 0.0
        for sensor in sorted(working_after, key=rate_promise)[::-1]:
            self._stop_in_time_for(seconds)
            if self.leaders and self.task.stop:
                return Entry(chosen, bound)
            redesign = self._redesign_after(chosen, sensor)
            self.latest_bounds[sensor] = redesign.bound
            bound = max(bound, redesign.bound)
            loss = max(loss, redesign.loss)
            if bound >= cutoff:
                return Entry(chosen, bound)
        if loss < math.inf:
            insort(self.leaders, (loss, chosen), key=lambda leader: leader[0])
            del self.leaders[self.task.options.top :]
        return Entry(chosen, bound, loss)

    def _stop_in_time_for(self, seconds: float) -> None:
        """End the search at its time limit now, if what follows it needs the rest of the time."""
        if seconds > self.task.seconds_left + MAX_SECONDS_AFTER_STOP:
            self.task.clock.has_run_out = True

    def _forget_poor_redesigns(self) -> None:
        """If the redesigns take too much memory, keep only those of the best designs."""
        needed_count = sum(int(chosen.sum()) for _, chosen in self.leaders)
        if (len(self.redesigns) - needed_count) * self.instance.pattern.size <= MAX_STORED_ELEMENTS:
            return
        needed = set()
        for _, chosen in self.leaders:
            needed |= {working.tobytes() for working in _list_failures(chosen).values()}
        self.redesigns = {key: entry for key, entry in self.redesigns.items() if key in needed}

    def propose(self, design: Candidate) -> Proposal:
        """A subset's H for when every sensor works, and its fallbacks.

        That H is the best on all the chosen sensors, and no worse than any fallback.
        """
        fallbacks = self.find_fallbacks(design.chosen)
        subsets = [design.chosen, *_list_failures(design.chosen).values()]
        best = min(map(self.redesign, subsets), key=lambda redesign: redesign.loss)
        return Proposal(best.H, design.chosen, fallbacks=fallbacks)

    def find_fallbacks(self, chosen: Mask) -> dict[int, Array]:
        """The best H after the failure of each chosen sensor, where there is one."""
        fallbacks = {}
        for sensor in np.flatnonzero(chosen).tolist():
            H = self._redesign_after(chosen, sensor).H
            if H is not None:
                fallbacks[sensor] = H
        return fallbacks

    def _redesign_after(self, chosen: Mask, sensor: int) -> Entry:
        """`redesign` after one sensor fails, in the quick way where a search would take long."""
        working = chosen.copy()
        working[sensor] = False
        key = working.tobytes()
        if key not in self.redesigns and self._needs_quick_way(working):
            self.redesigns[key] = self._update_design(chosen, working, sensor)
        return self.redesign(working)

    def _needs_quick_way(self, working: Mask) -> bool:
        if self.instance.rules.wholes or not self._has_enough(working):
            return False
        if self.task.stop:
            return True
        has_many_loops = self.instance.plant.nu > MAX_LOOPS_FOR_SEARCHES
        return has_many_loops and not may_have_closed_form(self._make_part(working))

    def _update_design(self, chosen: Mask, working: Mask, sensor: int) -> Entry:
        """A fallback from the design on all the chosen sensors, whose bound holds for it too."""
        whole = self.redesign(chosen)
        if whole.H is None:
            return replace(whole, chosen=working)
        if self.quick is None or self.quick.H is not whole.H:
            self.quick = QuickFallbacks(self.task.part(self.without_failures), whole.H, chosen)
        H = self.quick.design_without(sensor)
        loss = losses(self.instance.plant, H)[self.instance.objective]
        return Entry(working, whole.bound, loss, H if loss < math.inf else None)

    def _has_enough(self, working: Mask) -> bool:
        """Whether there are as many sensors as inputs, and one that each row may use."""
        every_row_has_a_sensor = (self.instance.pattern & working).any(axis=1).all()
        return bool(working.sum() >= self.instance.plant.nu and every_row_has_a_sensor)

    def _make_part(self, working: Mask) -> Task:
        """The task of one redesign. A subset has many, and they divide its share of the work."""
        size = int(working.sum())
        work = self.task.share_of_work(REDESIGN_SHARE) / size
        instance = self.without_failures.with_installed(working)
        part = self.task.part(instance, work, top=1, threads=1)
        part.n = size
        part.executor = None
        return part

    def redesign(self, working: Mask) -> Entry:
        """The best H on these sensors. They are installed, so `select` no longer applies."""
        key = working.tobytes()
        if key not in self.redesigns:
            self.redesigns[key] = self._solve_on(working)
        return self.redesigns[key]

    def _solve_on(self, working: Mask) -> Entry:
        """`redesign`, for sensors that have not been solved before."""
        instance = self.without_failures
        if not self._has_enough(working):
            return Entry(working, math.inf)
        # A full H has a closed form, and needs no search.
        if instance.rows_mix and instance.pattern[:, working].all():
            return self.solve_full_H(instance.plant, working, instance.objective)

        part = self._make_part(working)
        if instance.rules.wholes and self.task.stop:
            # This skips the search for a start and a bound, for which there is no time.
            return Integers(part).solve_subset(working, math.inf)
        best = self.method(part)[0]
        self.cut_short |= best.stop is Status.TIME_LIMIT
        loss = math.inf if best.H is None else losses(instance.plant, best.H)[instance.objective]
        return Entry(working, bound_of(best), loss, best.H if loss < math.inf else None)


def _list_failures(chosen: Mask) -> dict[int, Mask]:
    """For each chosen sensor, the sensors that still work when it has failed."""
    return {j: chosen & (np.arange(len(chosen)) != j) for j in np.flatnonzero(chosen).tolist()}
