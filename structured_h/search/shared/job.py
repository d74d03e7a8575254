"""The arguments that every engine shares."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.jit import kernel, run
from .information import Factors, Information
from .layout import Layout
from .limits import FREE, IN, Limits
from .ranking import Ranking, place_of

# A step that cannot be stopped may take at most this share of the task's work.
MAX_SHARE_OF_ONE_STEP = 0.5


class Setting(NamedTuple):
    """What stays the same throughout a search. A node may close within `gap` of the last loss."""

    plant: Factors
    info: Information
    layout: Layout
    limits: Limits
    worst: bool
    gap: float


@dataclass(frozen=True, eq=False)
class Job:
    """Fill the ranking with the best designs on the subsets within a state.

    It ends early once the ranking's work reaches the `allowance`.
    """

    task: Task
    setting: Setting
    state: Array
    ranking: Ranking
    allowance: float = math.inf

    @property
    def work(self) -> float:
        return float(self.ranking.work[0])

    def spend(self, work: float) -> None:
        self.ranking.work[0] += work

    @property
    def stopped(self) -> bool:
        return self.work >= self.allowance or bool(self.task.stop)

    def can_afford(self, work: float) -> bool:
        """Whether to begin a long step that cannot be stopped.

        If only the clock forbids it, the search ends at its time limit now. To go on without the
        step would make the result depend on the machine's speed.
        """
        if work > min(self.allowance, self.task.share_of_work(MAX_SHARE_OF_ONE_STEP)):
            return False
        if work > self.task.seconds_left:
            self.task.clock.has_run_out = True
            return False
        return True

    @property
    def cutoff(self) -> float:
        """A bound that reaches this closes its node."""
        return float(self.ranking.losses[-1]) * (1 - self.setting.gap)

    def cutoff_for(self, subset: Array) -> float:
        """The same for one subset, which has only its own design to beat if it is ranked."""
        same = (self.ranking.subsets == (subset == IN)).all(axis=1)
        return float(self.ranking.losses[same.argmax() if same.any() else -1]) * (
            1 - self.setting.gap
        )

    @property
    def has_design(self) -> bool:
        return bool(self.ranking.subsets[0].any())

    def run(self, entry: Any, *arguments: Any) -> Any:
        """Call `entry(setting, ranking, *arguments)`."""
        return run(self.task, entry, self.setting, self.ranking, *arguments)

    def report(self, bound: float) -> None:
        self.task.report(float(self.ranking.losses[0]), bound)


@kernel
def cutoff_for(setting: Setting, ranking: Ranking, state: Array) -> float:
    """The bound that closes a state. A subset that is ranked has only its own design to beat."""
    for value in state:
        if value == FREE:
            return ranking.losses[-1] * (1 - setting.gap)
    return ranking.losses[place_of(ranking, state)] * (1 - setting.gap)
