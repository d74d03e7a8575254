"""Solves that answer a side question, and so must not keep the user waiting."""

import math
from typing import NamedTuple

from ...core.arrays import read_finite_number
from ...core.problem import Problem
from ...core.status import Status
from ...results.result import Result, Results
from ...running.stages import show_search
from ...solving.solve import sweep

# While any time is left, a solve gets this much work, and as many seconds, for a first design.
MIN_EFFORT = 0.05


class Effort(NamedTuple):
    """The seconds and the counted work that some solves may take together."""

    seconds: float
    work: float

    def share(self, fraction: float) -> "Effort":
        return Effort(fraction * self.seconds, fraction * self.work)


def read_effort(time_limit: float | None, work_limit: float | None) -> Effort:
    """Check the user's limits. Without a work limit, the work is that of the time limit."""
    seconds = _read_limit(time_limit, "time_limit")
    if work_limit is None:
        return Effort(seconds, seconds)
    return Effort(seconds, _read_limit(work_limit, "work_limit"))


def _read_limit(limit: float | None, name: str) -> float:
    """The checked value of the limit that is called `name`. None stands for no limit."""
    if limit in (None, math.inf):
        return math.inf
    return read_finite_number(limit, (name,), least=0)


class Budget:
    """Shares an effort among some solves, by counted work.

    A solve that ends within its share leaves the whole share to those after it, as most such solves
    take next to nothing. So the work is a guide, and only the time limit is a firm total.

    The caller must be `interruptible`, so that one Ctrl-C ends all the solves.
    """

    def __init__(self, effort: Effort, solves: int) -> None:
        self.seconds_left = effort.seconds
        self.work_left = effort.work
        self.solves_left = solves

    def solve(self, problem: Problem, n: int | None = None, top: int = 1) -> Results:
        """The `top` best designs of size n, within an equal share of the work that is left."""
        if self.seconds_left <= 0:
            return Results([Result(problem=problem, n=n, status=Status.TIME_LIMIT, method="exact")])
        share = self.work_left / max(self.solves_left, 1)
        results = sweep(
            problem,
            n,
            top=top,
            time_limit=max(self.seconds_left, MIN_EFFORT),
            work_limit=max(share, MIN_EFFORT),
            progress=show_search,
        )
        statuses = {result.status for result in results}
        # Only a solve that hit a limit is charged. An infinite share would leave inf − inf.
        if Status.TIME_LIMIT in statuses and share < math.inf:
            self.work_left -= share
        self.seconds_left -= results[0].seconds
        self.solves_left -= 1
        return results
