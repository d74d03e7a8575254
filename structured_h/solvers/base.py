"""What passes between a method and a back end: a `Request` goes in, and a `Solution` comes out."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Event

from formulations import Model

from ..core.arrays import Array
from ..core.status import Status

# A back end closes the relative gap between its point and its bound to this before it says OPTIMAL.
OPTIMALITY_GAP = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """How a back end is to solve a model. Each parameter is also an attribute.

    Parameters
    ----------
    start : ndarray, optional
        A feasible point, for a warm start.
    time_limit : float, optional
        Seconds from `started`; by default no limit.
    threads : int, default 1
        How many the solver may use.
    plain : bool, default False
        Whether to leave the solver's search settings as they come.
    interrupt : threading.Event, optional
        Ctrl-C sets it.
    started : float, optional
        A reading of ``time.perf_counter``; by default now.
    node_limit : int, optional
        How many nodes the search may take, before it stops with ``TIME_LIMIT``. A back end that
        ignores it is still correct, but may take all the time.

    Attributes
    ----------
    seconds_left : float
        Of the time limit. It may be infinite.
    stop : Status or None
        ``INTERRUPTED`` or ``TIME_LIMIT`` once it is time to stop. A back end should poll it.
    """

    start: Array | None = None
    time_limit: float = math.inf
    threads: int = 1
    plain: bool = False
    interrupt: Event = field(default_factory=Event)
    started: float = field(default_factory=time.perf_counter)
    node_limit: int | None = None

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.time_limit - (time.perf_counter() - self.started))

    @property
    def stop(self) -> Status | None:
        """The reason to stop now, if there is one."""
        if self.interrupt.is_set():
            return Status.INTERRUPTED
        if self.seconds_left > 0 and self.node_limit != 0:
            return None
        return Status.TIME_LIMIT

    def after_nodes(self, nodes: int) -> "Request":
        """The request for what remains of a search that has taken some nodes."""
        if self.node_limit is None:
            return self
        return replace(self, node_limit=max(0, self.node_limit - nodes))


@dataclass(frozen=True, eq=False)
class Solution:
    """Three separate facts: why a solver stopped, its best point, and its lower bound.

    Parameters
    ----------
    stop : Status
        ``OPTIMAL`` means a relative gap of at most 10⁻⁷.
    x : ndarray, optional
        The best point, with a value for each of the model's variables.
    bound : float, optional
        A lower bound on the objective. Without it, nothing is proven about the choice of binaries.
    nodes : int, default 0
        The size of the search.
    message : str, optional
        The reason for a failure, which the user sees.
    """

    stop: Status
    x: Array | None = None
    bound: float | None = None
    nodes: int = 0
    message: str = ""


Solve = Callable[[Model, Request], Solution]
