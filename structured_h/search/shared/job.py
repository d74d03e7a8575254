"""The job that every engine is given, and the part of it that the kernels see."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.jit import kernel, run
from .information import Factors, Information
from .layout import Layout
from .limits import FREE, IN, Limits
from .ranking import Ranking, find_place

# A step that cannot be stopped may take at most this share of the task's work.
MAX_SHARE_OF_ONE_STEP = 0.5


class Setting(NamedTuple):
    """What stays the same throughout a search.

    `worst` is True for the worst-case loss, and False for the average. A node may be closed once
    its bound is within the relative `gap` of the last loss in the ranking.
    """

    plant: Factors
    info: Information
    layout: Layout
    limits: Limits
    worst: bool
    gap: float


@dataclass(frozen=True, eq=False)
class Job:
    """An order to fill the ranking with the best designs on the subsets within a state.

    The job ends early once its work reaches the `allowance`. Work is an estimate of seconds, made
    from counts that are the same in every run.
    """

    task: Task
    setting: Setting
    state: Array
    ranking: Ranking
    allowance: float = math.inf

    @property
    def work(self) -> float:
        """The work done so far. It is kept in the ranking, where the kernels can add to it."""
        return float(self.ranking.work[0])

    def spend(self, work: float) -> None:
        self.ranking.work[0] += work

    @property
    def is_stopped(self) -> bool:
        """Whether the allowance is used up, or the task has met a limit or been interrupted."""
        return self.work >= self.allowance or bool(self.task.stop)

    def can_afford(self, work: float) -> bool:
        """Whether to begin a long step, of `work` seconds, that cannot be stopped.

        If only the clock forbids the step, the search ends at its time limit now. To go on without
        it would make the result depend on the machine's speed.
        """
        if work > min(self.allowance, self.task.share_of_work(MAX_SHARE_OF_ONE_STEP)):
            return False
        if work > self.task.seconds_left:
            self.task.clock.has_run_out = True
            return False
        return True

    @property
    def cutoff(self) -> float:
        """A node is closed once its lower bound reaches this value."""
        return float(self.ranking.losses[-1]) * (1 - self.setting.gap)

    def cutoff_for(self, subset: Array) -> float:
        """The cutoff for one subset, which has only its own design to beat if it is ranked."""
        is_same_subset = (self.ranking.subsets == (subset == IN)).all(axis=1)
        # A subset that is not ranked has to win the last place.
        place = is_same_subset.argmax() if is_same_subset.any() else -1
        return float(self.ranking.losses[place]) * (1 - self.setting.gap)

    @property
    def has_design(self) -> bool:
        return bool(self.ranking.subsets[0].any())

    def run(self, entry: Any, *arguments: Any) -> Any:
        """Call `entry(setting, ranking, *arguments)`."""
        return run(self.task, entry, self.setting, self.ranking, *arguments)

    def report(self, bound: float) -> None:
        """Pass the best loss so far and a lower bound on to the task's progress report."""
        self.task.report(float(self.ranking.losses[0]), bound)


@kernel
def cutoff_for(setting: Setting, ranking: Ranking, state: Array) -> float:
    """The bound that closes a state. A subset that is ranked has only its own design to beat."""
    for value in state:
        if value == FREE:
            return ranking.losses[-1] * (1 - setting.gap)
    return ranking.losses[find_place(ranking, state)] * (1 - setting.gap)
