"""Attempts to refute `optimal` and `infeasible`, by finding a design that they rule out."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Mask
from ..core.design import Design
from ..core.loss import all_losses, independence, negligible_loss
from ..core.problem import Problem
from ..core.status import Status
from ..core.tolerances import EPSILON, OVERSHOOT
from ..running.task import Task
from .neighbours import Batch, Neighbours

SHARE = 0.03  # of the solve's time. The first batch of designs is tried in any case.
MOST_SECONDS = 0.25  # for all claims together; and all of it, once one has proved false
DOUBT = 10  # times the estimated rounding error: the best of many designs may owe its place to it

Found = tuple[Array, Mask]  # an H, and its chosen measurements


class Refuter:
    """Tries the claims about one problem, for as long as its share of the time lasts."""

    def __init__(self, problem: Problem, seconds: float) -> None:
        self.problem, self.tried = problem, False
        self.deadline = time.perf_counter() + min(SHARE * seconds, MOST_SECONDS)
        self.refuted = False

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.problem.for_plant(self.problem.plants[0]))

    def fallbacks(self, H: Array, chosen: Mask) -> dict[int, Array]:
        """An H for the failure of each sensor, if the problem asks for those."""
        if not self.problem.robustness.failures:
            return {}
        with np.errstate(all="ignore"):
            others = self.neighbours.without_each(H, chosen)
        return dict(zip(np.flatnonzero(chosen).tolist(), others, strict=True))

    @property
    def late(self) -> bool:
        return self.tried and time.perf_counter() > self.deadline

    def corrected(self, task: Task, ranking: Sequence[Design]) -> list[Found]:
        """Nothing if a task's ranking stands. Else its designs and better ones, one to a subset."""
        if self.late or self.problem.plant.Juu is None:
            return []
        index, designs = self.problem.catalog.index, list[Found]()
        for result in ranking:
            if result.H is not None:
                chosen = np.zeros(len(index), dtype=bool)
                chosen[[index[name] for name in result.measurements]] = True
                designs.append((result.H, chosen))
        with np.errstate(all="ignore"):
            if (found := self._counterexample(task, ranking, designs)) is None:
                return []
            if not self.refuted:
                self.refuted, self.deadline = True, time.perf_counter() + MOST_SECONDS
            designs += self._descent(task, found)
        designs.sort(key=lambda design: -self._loss(*design))
        return list({chosen.tobytes(): (H, chosen) for H, chosen in designs}.values())

    def _counterexample(
        self, task: Task, ranking: Sequence[Design], designs: list[Found]
    ) -> Found | None:
        """A claim at one rank is about every subset that is not ranked before it."""
        before: set[bytes] = set()
        own = [result for result in ranking if result.H is not None]
        for k, (result, design) in enumerate(zip(own, designs, strict=True)):
            if result.status is Status.OPTIMAL and (bound := result.lower_bound):
                for later, other in zip(own[k + 1 : k + 2], designs[k + 1 :], strict=False):
                    if (later.loss or 0.0) < bound and self._beats(other, bound):
                        return other
                nearby = self.neighbours.exchanges(*design, task.n, bound * (1 - OVERSHOOT))
                if found := self._first(task, nearby, bound, before):
                    return found
            before.add(design[1].tobytes())
        if ranking[-1].status is Status.INFEASIBLE or len(own) == len(ranking) < task.options.top:
            return self._first(task, self.neighbours.random(task.n), math.inf, before)
        return None

    def _descent(self, task: Task, found: Found | None) -> Iterator[Found]:
        """A design, and each that an exchange then improves it to."""
        while found:
            yield found
            loss = self._loss(*found)
            found = self._first(task, self.neighbours.exchanges(*found, task.n, loss), loss, set())

    def _first(
        self, task: Task, batches: Iterator[Batch], bound: float, skipped: set[bytes]
    ) -> Found | None:
        """The best design of the first batch to have one that keeps the rules and beats a bound."""
        problem = self.problem
        while not self.late:
            self.tried = True
            if (batch := next(batches, None)) is None:
                break
            values = self._working(batch[0])
            for k in np.argsort(values):
                H, chosen = batch[0][k], batch[1][k]
                if not values[k] < bound * (1 - OVERSHOOT):
                    break
                allowed = not (chosen.tobytes() in skipped or problem.violations(H, chosen, task.n))
                if allowed and self._beats((H, chosen), bound):
                    return H, chosen
        return None

    def _working(self, H: Array) -> list[float]:
        """The loss of each of a stack of H, with every sensor working."""
        problem = self.problem
        each = [[loss[problem.objective] for loss in all_losses(p, H)] for p in problem.plants]
        return [problem.combined(values) for values in zip(*each, strict=True)]

    def _in_service(self, H: Array, chosen: Mask) -> Array:
        """The H whose largest loss is that of the design."""
        return np.array([*self.fallbacks(H, chosen).values()] or [H])

    def _loss(self, H: Array, chosen: Mask) -> float:
        return max(self._working(self._in_service(H, chosen)))

    def _beats(self, design: Found, bound: float) -> bool:
        """Whether a design's loss is below a bound by more than rounding can explain."""
        stack = self._in_service(*design)
        if not (loss := max(self._working(stack))) < bound:
            return False
        pairs = [(plant, H) for plant in self.problem.plants for H in stack]
        if any(self.problem.row_rules.broken(H, design[1]) for H in stack):
            return False
        error = OVERSHOOT + DOUBT * EPSILON / min(independence(*pair) for pair in pairs)
        return loss * (1 + error) + max(negligible_loss(*pair) for pair in pairs) < bound
