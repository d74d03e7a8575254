"""What passes between the caller and a method: a task goes in, and proposals come out."""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from threading import Event

from ..core.arrays import Array, Mask, number, whole
from ..core.errors import InputError
from ..core.problem import Problem
from ..core.status import Status


@dataclass(frozen=True)
class Options:
    method: str = "exact"
    polish: bool = False
    solver: str = "scip"
    formulation: str | None = None
    top: int = 1
    gap: float = 1e-4
    time_limit: float | None = 60.0
    threads: int = 1

    def __post_init__(self) -> None:
        for name in ("top", "threads"):
            object.__setattr__(self, name, whole(getattr(self, name), (name,), least=1))
        if not 0 <= number(self.gap, ("gap",)) < 1:
            raise InputError(f"gap must be at least 0 and below 1, not {self.gap!r}")
        if self.time_limit not in (None, math.inf):
            number(self.time_limit, ("time_limit",), least=0)


@dataclass(frozen=True)
class Progress:
    """How far the work on one size has come.

    Attributes
    ----------
    n : int or None
        The size; None if it is free.
    loss : float
        That of the best design so far. It is infinite until there is one.
    lower_bound : float
        The bound so far.
    done : bool
        True once this size has ended. That report has no loss or bound.
    note : str
        A notice for the user, such as that the search is being compiled. Such a report has no loss
        or bound either.
    """

    n: int | None
    loss: float = math.inf
    lower_bound: float = 0.0
    done: bool = False
    note: str = ""


@dataclass(eq=False)
class Task:
    """One size of one problem. A size of None is free. Ctrl-C sets `interrupt`.

    `starts` are designs from other sizes. `executor` is where parts of the search may be sent.
    """

    problem: Problem
    n: int | None
    options: Options = field(default_factory=Options)
    interrupt: Event = field(default_factory=Event)
    progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=time.perf_counter)
    starts: tuple[Array, ...] = ()
    executor: Executor | None = None

    @property
    def seconds(self) -> float:
        """The time on the task's clock."""
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        limit = math.inf if self.options.time_limit is None else self.options.time_limit
        return max(0.0, limit - self.seconds)

    @property
    def stop(self) -> Status | None:
        """The reason to stop now, if there is one."""
        if self.interrupt.is_set():
            return Status.INTERRUPTED
        return None if self.seconds_left > 0 else Status.TIME_LIMIT

    def excuse(self, seconds: float) -> None:
        """Take time that went on start-up or compilation off the clock."""
        self.started += seconds

    def report(self, loss: float, lower_bound: float) -> None:
        if self.progress:
            self.progress(Progress(self.n, loss, min(loss, lower_bound)))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A method's answer, before it is checked.

    `lower_bound` must hold for the exact problem. `stop` says why the method ended, and is never
    OPTIMAL: only the recomputed loss against the bound decides that. If a sensor may fail,
    `fallbacks` has an H for the failure of each, by its index.
    """

    H: Array | None = None
    chosen: Mask | None = None
    lower_bound: float | None = None
    stop: Status = Status.FEASIBLE
    warnings: tuple[str, ...] = ()
    fallbacks: Mapping[int, Array] = field(default_factory=dict)
