"""The options of `solve` as types, for the functions that pass them on.

A function that has one of these names as a parameter of its own takes a set without it.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypedDict

from .task import Progress

Listener = Callable[[Progress], None]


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


class RankingOptions(MethodOptions, total=False):
    """Also how many designs are ranked."""

    top: int


class RunningOptions(MethodOptions, total=False):
    """Also where the work runs, and who is told of it."""

    executor: Executor | None
    progress: Listener | None


class SolveOptions(RankingOptions, RunningOptions):
    """Every option of `solve`, `sweep` and `solve_many`."""
