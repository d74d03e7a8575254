"""Solves that answer a side question, and so must not keep the user waiting."""

import math

from ...core.arrays import number
from ...core.problem import Problem
from ...core.status import Status
from ...results.result import Results
from ...solving.solve import sweep

SHORTEST = 0.05  # seconds for a solve, however little is left: enough for a first design


class Budget:
    """Shares a time limit among some solves. What one leaves goes to those after it."""

    def __init__(self, seconds: float | None, solves: int) -> None:
        self.seconds, self.solves = checked(seconds), solves

    def solve(self, problem: Problem, n: int | None = None, top: int = 1) -> Results:
        share = self.seconds / max(self.solves, 1)
        results = sweep(problem, n, top=top, time_limit=max(share, SHORTEST))
        if any(result.status is Status.INTERRUPTED for result in results):
            raise KeyboardInterrupt  # `sweep` caught it, but it was meant for the whole job
        self.seconds -= results[0].seconds
        self.solves -= 1
        return results


def checked(seconds: float | None) -> float:
    """A time limit as a number, which is infinite if there is none."""
    return math.inf if seconds in (None, math.inf) else number(seconds, ("time_limit",), least=0)
