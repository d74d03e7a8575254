"""The options of `solve` as types, for the functions that pass them on.

A function that has one of these names as a parameter of its own takes a set without it.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    # The commands import this file for `--help`, which must not load numpy.
    from .task import Progress

Listener = Callable[["Progress"], None]


class MethodOptions(TypedDict, total=False):
    """How each design is found."""

    objective: str | None
    method: str
    polish: bool
    solver: str
    formulation: str | None
    gap: float
    time_limit: float | None
    threads: int
    work_limit: float | None
    Q: Any
    big_m: float | None


class RankingOptions(MethodOptions, total=False):
    """Also how many designs are ranked."""

    top: int


class RunningOptions(MethodOptions, total=False):
    """Also where the work runs, and who is told of it."""

    executor: Executor | None
    progress: Listener | None


class SolveOptions(RankingOptions, RunningOptions):
    """Every option of `solve`, `sweep` and `solve_many`."""


# The limits of a solve that the user gave no time limit for: the work of a default solve, and no
# clock, so that its result is the same on every machine.
WORK_LIMIT_ONLY: dict[str, Any] = {"time_limit": None, "work_limit": 60.0}
