"""What passes between the caller and a method: a task goes in, and proposals come out.

A task has two limits. The time limit is the user's, and is the only thing that reads the clock.
Every other choice of how long to go on counts work: an estimate of the seconds that a step takes
on an ordinary machine, made from its sizes alone. So a busy machine gives the same result.
"""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

from ..core.arrays import Array, Mask, read_finite_number, read_whole_number
from ..core.errors import InputError
from ..core.instance import Instance
from ..core.miqp_solution import MiqpSolution
from ..core.status import Status

# However much work is counted, steps get their shares of at least this part of a task's limit.
MIN_SHARE_LEFT = 0.25


@dataclass(frozen=True, eq=False)
class Options:
    """How each design is found. `solve` describes these under the same names."""

    method: str = "exact"
    polish: bool = False
    solver: str = "scip"
    formulation: str | None = None
    top: int = 1
    gap: float = 1e-4
    time_limit: float | None = 60.0
    threads: int = 1
    work_limit: float | None = None
    Q: str | Array = "root"
    big_m: float | None = None

    def __post_init__(self) -> None:
        for name in ("top", "threads"):
            object.__setattr__(self, name, read_whole_number(getattr(self, name), (name,), least=1))
        if not 0 <= read_finite_number(self.gap, ("gap",)) < 1:
            raise InputError(f"gap must be at least 0 and below 1, not {self.gap!r}")
        for name in ("time_limit", "work_limit"):
            if getattr(self, name) not in (None, math.inf):
                read_finite_number(getattr(self, name), (name,), least=0)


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


class Clock:
    """The time that a task and all its parts have taken, without start-up and compilation."""

    def __init__(self) -> None:
        self.started = time.perf_counter()
        # So many seconds have been taken off.
        self.seconds_off = 0.0
        # This is set once too little time is left for the next step.
        self.has_run_out = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def take_off(self, seconds: float) -> None:
        """Do not count time that went on start-up or compilation."""
        self.started += seconds
        self.seconds_off += seconds


class MemoryWatch:
    """Whether memory has run out for a task. As a context, it notes a MemoryError and ends it."""

    has_run_out = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> bool:
        if isinstance(error, MemoryError):
            self.has_run_out = True
            return True
        return False


@dataclass(eq=False)
class Task:
    """One size of one instance. A size of None is free. Ctrl-C sets `interrupt`.

    `starts` are designs from other sizes. `executor` is where parts of the search may be sent.
    `work` is what has been spent so far, and `parent` is the task that this one is a part of.
    `memory` is shared with all the parts, which stop once it has run out.
    """

    instance: Instance
    n: int | None
    options: Options = field(default_factory=Options)
    interrupt: Event = field(default_factory=Event)
    progress: Callable[[Progress], None] | None = None
    clock: Clock = field(default_factory=Clock)
    starts: tuple[Array, ...] = ()
    executor: Executor | None = None
    work: float = 0.0
    parent: "Task | None" = None
    memory: MemoryWatch = field(default_factory=MemoryWatch)

    @property
    def seconds_left(self) -> float:
        if self.options.time_limit is None:
            return math.inf
        if self.clock.has_run_out:
            return 0.0
        return max(0.0, self.options.time_limit - self.clock.seconds)

    @property
    def work_left(self) -> float:
        if self.options.work_limit is None:
            return math.inf
        return max(0.0, self.options.work_limit - self.work)

    @property
    def stop(self) -> Status | None:
        """The reason to stop now, if there is one."""
        if self.interrupt.is_set():
            return Status.INTERRUPTED
        if self.memory.has_run_out:
            # The verdict turns this into FEASIBLE if there is a design.
            return Status.FAILED
        if self.seconds_left > 0 and self.work_left > 0:
            return None
        return Status.TIME_LIMIT

    def stop_if_out_of_memory(self) -> MemoryWatch:
        """A context that turns a MemoryError into a stop, so that the designs so far are kept.

        The code after the block may rely only on the bounds that were complete before the error.
        """
        return self.memory

    def spend(self, work: float) -> None:
        """Count some work. Only the task's own thread may, or the count would vary between runs."""
        self.work += work
        if self.parent:
            self.parent.spend(work)

    def share_of_work(self, share: float) -> float:
        """The work for a step that gets a share of what is left of this task's tighter limit.

        A time limit is taken as that much work. The work is only an estimate, so some of the limit
        is taken to be left for as long as the task has not stopped.
        """
        limits = (self.options.work_limit, self.options.time_limit)
        limit = min((value for value in limits if value is not None), default=math.inf)
        return share * max(limit - self.work, MIN_SHARE_LEFT * limit)

    def part(self, instance: Instance, most_work: float = math.inf, **options: Any) -> "Task":
        """A task within this one, on the same clock, with its own instance and options.

        The part may spend `most_work`, or what this task has left if that is less. Its losses and
        bounds are not this task's, so of its progress only the notes are passed on.
        """
        work_limit = min(most_work, self.work_left)
        options["work_limit"] = None if work_limit == math.inf else work_limit
        return Task(
            instance,
            self.n,
            replace(self.options, **options),
            self.interrupt,
            self._pass_on_note,
            self.clock,
            executor=self.executor,
            parent=self,
            memory=self.memory,
        )

    def report(self, loss: float, lower_bound: float) -> None:
        if self.progress:
            self.progress(Progress(self.n, loss, min(loss, lower_bound)))

    def _pass_on_note(self, progress: Progress) -> None:
        if progress.note and self.progress:
            self.progress(progress)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A method's answer, before it is checked.

    `lower_bound` must hold for the exact problem. `stop` says why the method ended, and is never
    OPTIMAL: only the recomputed loss against the bound decides that. If a sensor may fail,
    `fallbacks` has an H for the failure of each, by its index. Only the MIQP methods set `miqp`.
    """

    H: Array | None = None
    chosen: Mask | None = None
    lower_bound: float | None = None
    stop: Status = Status.FEASIBLE
    warnings: tuple[str, ...] = ()
    fallbacks: Mapping[int, Array] = field(default_factory=dict)
    miqp: MiqpSolution | None = None
