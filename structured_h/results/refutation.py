"""Attempts to refute `optimal` and `infeasible`, by finding a design that they rule out."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Mask
from ..core.design import Design
from ..core.loss import all_losses, independence, losses, negligible_loss
from ..core.problem import Problem
from ..core.status import Status
from ..core.task import Task
from ..core.tolerances import EPSILON, OVERSHOOT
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
        return Neighbours(self.problem)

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
        designs.sort(key=lambda design: -self._loss(design[0]))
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
                    if (later.loss or 0.0) < bound and self._beats(other[0], bound):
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
            loss = self._loss(found[0])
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
            values = [loss[problem.objective] for loss in all_losses(problem.plant, batch[0])]
            for k in np.argsort(values):
                H, chosen = batch[0][k], batch[1][k]
                if not values[k] < bound * (1 - OVERSHOOT):
                    break
                allowed = not (chosen.tobytes() in skipped or problem.violations(H, chosen, task.n))
                if allowed and self._beats(H, bound):
                    return H, chosen
        return None

    def _loss(self, H: Array) -> float:
        return losses(self.problem.plant, H)[self.problem.objective]

    def _beats(self, H: Array, bound: float) -> bool:
        """Whether the loss of H is below a bound by more than rounding can explain."""
        plant = self.problem.plant
        error = OVERSHOOT + DOUBT * EPSILON / independence(plant, H)
        return self._loss(H) * (1 + error) + negligible_loss(plant, H) < bound
