"""Solves that answer a side question, and so must not keep the user waiting."""

import math

from ...core.arrays import number
from ...core.problem import Problem
from ...core.status import Status
from ...results.result import Results
from ...solving.solve import sweep

# However little is left, a solve gets this much work, and as many seconds, for a first design.
MIN_EFFORT = 0.05


class Budget:
    """Shares a time limit among some solves, by counted work.

    A solve that ends within its share leaves that share to those after it. The clock only holds
    them all to the time limit.
    """

    def __init__(self, seconds: float | None, solves: int) -> None:
        self.seconds_left = checked(seconds)
        self.work_left = self.seconds_left
        self.solves_left = solves

    def solve(self, problem: Problem, n: int | None = None, top: int = 1) -> Results:
        share = self.work_left / max(self.solves_left, 1)
        results = sweep(
            problem,
            n,
            top=top,
            time_limit=max(self.seconds_left, MIN_EFFORT),
            work_limit=max(share, MIN_EFFORT),
        )
        statuses = {result.status for result in results}
        if Status.INTERRUPTED in statuses:
            # `sweep` caught the Ctrl-C, but it was meant for the whole job.
            raise KeyboardInterrupt
        if Status.TIME_LIMIT in statuses and share < math.inf:
            self.work_left -= share
        self.seconds_left -= results[0].seconds
        self.solves_left -= 1
        return results


def checked(seconds: float | None) -> float:
    """A time limit as a number, which is infinite if there is none."""
    return math.inf if seconds in (None, math.inf) else number(seconds, ("time_limit",), least=0)
