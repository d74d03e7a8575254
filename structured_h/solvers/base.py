"""What passes between a method and a back end."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from formulations import Model

from ..core.arrays import Array
from ..core.status import Status

GAP = 1e-7  # the relative gap that a back end closes before it says OPTIMAL


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """How to solve a model. `start` is a feasible point. Ctrl-C sets `interrupt`."""

    start: Array | None = None
    time_limit: float = math.inf
    threads: int = 1
    plain: bool = False  # leave the solver's search settings as they come
    interrupt: Event = field(default_factory=Event)
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.time_limit - (time.perf_counter() - self.started))

    @property
    def stop(self) -> Status | None:
        """The reason to stop now, if there is one."""
        if self.interrupt.is_set():
            return Status.INTERRUPTED
        return None if self.seconds_left > 0 else Status.TIME_LIMIT


@dataclass(frozen=True, eq=False)
class Solution:
    """Three separate facts: why the solver stopped, its best point, and its lower bound."""

    stop: Status
    x: Array | None = None
    bound: float | None = None
    nodes: int = 0
    message: str = ""


Solve = Callable[[Model, Request], Solution]
