"""Attempts to refute `optimal` and `infeasible`, by finding a design that they rule out."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Mask
from ..core.design import Design
from ..core.loss import estimate_loss_error, stack_losses
from ..core.problem import Problem
from ..core.status import Status
from ..core.tolerances import MAX_BOUND_OVERSHOOT
from .neighbours import Batch, Neighbours

# Designs are tried in batches. A problem gets one batch, and each of its sizes earns one more for
# so much of the method's work. That keeps the check to a few percent of the solve.
WORK_PER_BATCH = 0.03

# The most batches for all the claims about one problem. Once a claim has proved false, it gets
# that many.
MAX_BATCHES = 300

# A size for which the search has failed gets this many batches to find some design.
RESCUE_BATCHES = 40

Found = tuple[Array, Mask]  # an H, and its chosen measurements


class Refuter:
    """Tries the claims about one problem, for as long as its batches last.

    If some inputs stay constant, it tries the designs for one choice of those at a time.
    """

    def __init__(self, problem: Problem, work_by_size: Sequence[float]) -> None:
        self.problem = problem
        self.catalog = problem.catalog
        self.instance = problem.instance
        earned = sum(int(work / WORK_PER_BATCH) for work in work_by_size)
        self.batches_left = min(1 + earned, MAX_BATCHES)
        self.has_refuted = False

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.instance.with_plant(self.instance.expected_plants[0]))

    @property
    def is_spent(self) -> bool:
        return self.batches_left <= 0

    @property
    def _can_compare_designs(self) -> bool:
        """Without Juu there are no losses, and without a loop there is no H to vary."""
        return self.instance.plant.Juu is not None and self.instance.loop_count > 0

    def fit_fallbacks(self, H: Array, chosen: Mask) -> dict[int, Array]:
        """An H for the failure of each sensor, if the problem asks for those."""
        if not self.instance.failures:
            return {}
        with np.errstate(all="ignore"):
            refitted = self.neighbours.refit_without_each(H, chosen)
        return dict(zip(np.flatnonzero(chosen).tolist(), refitted, strict=True))

    def refute(self, n: int | None, top: int, ranking: Sequence[Design]) -> list[Found]:
        """A refuted ranking's designs and better ones, as one (H, chosen) for each subset.

        `ranking` has the results for the size n, where `top` ranks were asked for. An empty list
        proves nothing: no counterexample was found, the batches are used up, or Juu is missing.
        """
        if self.is_spent or not self._can_compare_designs:
            return []
        self._adopt_manual_inputs(ranking[0])
        designs = [
            (result.H, self.catalog.mask_exact_names(result.measurements))
            for result in ranking
            if result.H is not None
        ]
        with np.errstate(all="ignore"):
            counterexample = self._find_counterexample(n, top, ranking, designs)
            if counterexample is None:
                return []
            if not self.has_refuted:
                self.has_refuted = True
                self.batches_left = MAX_BATCHES
            designs += self._descend(n, counterexample)
        # The best design on each subset comes last, so it is the one that the dict keeps.
        designs.sort(key=lambda design: -self._loss(*design))
        return list({chosen.tobytes(): (H, chosen) for H, chosen in designs}.values())

    def find_any_design(self, failed: Design) -> Found | None:
        """A design for the size of a result whose method found none, if a random subset has one."""
        if not self._can_compare_designs:
            return None
        self._adopt_manual_inputs(failed)
        self.batches_left = max(self.batches_left, RESCUE_BATCHES)
        n = failed.n
        with np.errstate(all="ignore"):
            first = self._find_better(n, self.neighbours.draw_random(n), math.inf, set())
            # Each design of the descent is better than the one before.
            designs = list(self._descend(n, first))
        return designs[-1] if designs else None

    def _adopt_manual_inputs(self, best: Design) -> None:
        """Go on with the manual inputs of the best design, or without one with the first choice."""
        whole = self.problem.instance
        if whole.manual_inputs is None:
            return
        if best.manual:
            self.instance = self.problem.keep_manual(best.manual)
        else:
            self.instance = whole.with_manual(whole.manual_choices[0])
        self.neighbours = Neighbours(self.instance)

    def _find_counterexample(
        self, n: int | None, top: int, ranking: Sequence[Design], designs: list[Found]
    ) -> Found | None:
        """A design that disproves a rank's claim, which is on the subsets not ranked before it.

        `designs` has the H and the subset of each result that has an H. `top` is the number of
        ranks that were asked for.
        """
        ranked_before: set[bytes] = set()
        results = [result for result in ranking if result.H is not None]
        for k, (result, (H, chosen)) in enumerate(zip(results, designs, strict=True)):
            bound = result.lower_bound
            # No loss is below 0, so a bound of 0 cannot be beaten.
            if result.status is Status.OPTIMAL and bound:
                # The next rank's design is itself a counterexample, if it beats this rank's bound.
                next_is_lower = k + 1 < len(results) and (results[k + 1].loss or 0.0) < bound
                if next_is_lower and self._beats(designs[k + 1], bound):
                    return designs[k + 1]
                nearby = self.neighbours.list_exchanges(
                    H, chosen, n, bound * (1 - MAX_BOUND_OVERSHOOT)
                )
                if better := self._find_better(n, nearby, bound, ranked_before):
                    return better
            ranked_before.add(chosen.tobytes())

        # A ranking that ends early, with no reason, claims that no other subset has a design.
        ends_early = len(results) == len(ranking) < top
        if ranking[-1].status is Status.INFEASIBLE or ends_early:
            # That claim is an infinite bound, which any design beats.
            return self._find_better(n, self.neighbours.draw_random(n), math.inf, ranked_before)
        return None

    def _descend(self, n: int | None, design: Found | None) -> Iterator[Found]:
        """A design, and then ever better ones, each by an exchange from the one before."""
        while design:
            yield design
            loss = self._loss(*design)
            # The set of skipped subsets is empty, as a better design on any subset is welcome.
            design = self._find_better(
                n, self.neighbours.list_exchanges(*design, n, loss), loss, set()
            )

    def _find_better(
        self, n: int | None, batches: Iterator[Batch], bound: float, skipped: set[bytes]
    ) -> Found | None:
        """The best design of the first batch to have one that keeps the rules and beats a bound.

        The subsets in `skipped`, as the bytes of their masks, are passed over. Each batch that is
        asked for uses up one of `batches_left`.
        """
        while not self.is_spent:
            self.batches_left -= 1
            batch = next(batches, None)
            if batch is None:
                break
            all_H, all_chosen = batch
            working_losses = self._working_losses(all_H)
            for k in np.argsort(working_losses):
                if not working_losses[k] < bound * (1 - MAX_BOUND_OVERSHOOT):
                    break
                H = all_H[k]
                chosen = all_chosen[k]
                if chosen.tobytes() in skipped or self.instance.find_violations(H, chosen, n):
                    continue
                if self._beats((H, chosen), bound):
                    return H, chosen
        return None

    def _working_losses(self, all_H: Array) -> list[float]:
        """The loss of each of a stack of H, with every sensor working."""
        instance = self.instance
        by_plant = [
            [loss[instance.objective] for loss in stack_losses(plant, all_H)]
            for plant in instance.expected_plants
        ]
        return [instance.combine_losses(values) for values in zip(*by_plant, strict=True)]

    def _matrices_that_count(self, H: Array, chosen: Mask) -> Array:
        """The stack whose largest loss is that of the design: its fallbacks, or else H alone."""
        return np.array(list(self.fit_fallbacks(H, chosen).values()) or [H])

    def _loss(self, H: Array, chosen: Mask) -> float:
        return max(self._working_losses(self._matrices_that_count(H, chosen)))

    def _beats(self, design: Found, bound: float) -> bool:
        """Whether a design's loss is below a bound by more than rounding can explain."""
        all_H = self._matrices_that_count(*design)
        loss = max(self._working_losses(all_H))
        if not loss < bound:
            return False
        H, chosen = design
        rules = self.instance.rules
        if any(rules.find_broken(matrix, chosen) for matrix in all_H):
            return False
        if rules.forbids_as_idle(H[:, chosen]):
            return False
        error = max(
            estimate_loss_error(plant, matrix, loss)
            for plant in self.instance.expected_plants
            for matrix in all_H
        )
        return loss * (1 + MAX_BOUND_OVERSHOOT) + error < bound
