"""Finite differences that stay within bounds, and off a kink, which is a jump in a slope.

Here f is the function from the variables w to a simulator's stacked outputs. It is NaN where a run
fails. `calibration` chooses the steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

Function = Callable[[Array], Array]

# A variable's size can be mostly an offset. It is taken to act on at most this many of its steps.
MAX_SCALE_OVER_STEP = 1e3


class Rule(NamedTuple):
    """Where a difference takes its points, in steps from the centre, and how it weighs them.

    `weights` has a row for the first derivative, and one for the second.
    """

    offsets: Array
    weights: Array


def _make_rules(point_count: int) -> dict[int, Rule]:
    """The rules with this many points, by side: 0 is central, 1 is forward and −1 is backward."""
    counts = np.arange(point_count, dtype=float)
    offsets_by_side = {0: counts - point_count // 2, 1: counts, -1: -counts}
    rules = {}
    for side, offsets in offsets_by_side.items():
        # Row k gives the coefficient of t^k in the polynomial through the points. The derivative
        # of the order k is k! times that. Rows 1 and 2 are kept, with 1! and 2!.
        coefficients = np.linalg.inv(np.vander(offsets, increasing=True))
        rules[side] = Rule(offsets, coefficients[1:3] * [[1], [2]])
    return rules


# The rules by order and by side. The central one is tried first, and the one-sided ones serve at
# the edge of where the function is defined.
RULES = {2: _make_rules(3), 4: _make_rules(5)}


class Derivatives(NamedTuple):
    """The outputs' first and second derivatives along a step, and the side of the rule used."""

    first: Array
    second: Array
    side: int


@dataclass(frozen=True, eq=False)
class Stencil:
    """The steps of the differences in each variable, where they may go, and the outputs' noise.

    Attributes
    ----------
    slope_steps, curvature_steps
        Each variable's step for first derivatives, and for second derivatives.
    lower, upper
        The variables' bounds.
    kinks, sides
        The value at which a variable has a kink, or NaN. No difference crosses it. From the kink
        itself, the differences go up if the side is 1, and down if it is −1.
    noise, reach
        The standard deviation of each output, and how far the inputs can move that output.
    accuracy
        The relative error of the slopes.
    """

    slope_steps: Array
    curvature_steps: Array
    lower: Array
    upper: Array
    kinks: Array
    sides: Array
    noise: Array
    reach: Array
    accuracy: float = 0.0

    @classmethod
    def assume_smooth(cls, steps: Array, limits: Array, output_count: int) -> "Stencil":
        """The stencil for a function that is taken to have neither kinks nor noise.

        `limits` has the variables' lower bounds in one row, and their upper bounds in another.
        """
        lower, upper = limits
        return cls(
            slope_steps=steps,
            curvature_steps=steps,
            lower=lower,
            upper=upper,
            kinks=np.full(len(steps), np.nan),
            sides=np.zeros(len(steps)),
            noise=np.zeros(output_count),
            reach=np.ones(output_count),
        )

    def find_limits(self, w: Array) -> tuple[Array, Array]:
        """The least and the most that the variables may take, in differences around w.

        These are the bounds, except that a variable with a kink must stay on its present side of
        it.
        """
        above_kink = (w > self.kinks) | ((w == self.kinks) & (self.sides > 0))
        below_kink = ~above_kink & ~np.isnan(self.kinks)
        lower = np.where(above_kink, self.kinks, self.lower)
        upper = np.where(below_kink, self.kinks, self.upper)
        return lower, upper

    def differentiate(self, f: Function, w: Array, step: Array, order: int = 4) -> Derivatives:
        """The derivatives of t → f(w + t·step) at 0; NaN if f is defined on neither side.

        `order` is the rule's order of accuracy, 2 or 4. The first rule whose points are all within
        the limits, and all defined, is used.
        """
        at_centre = f(w)
        if np.isfinite(at_centre).all():
            lower, upper = self.find_limits(w)
            for side, rule in RULES[order].items():
                points = w + np.outer(rule.offsets, step)
                # A variable that the step does not move is not held to the limits.
                is_allowed = ((lower <= points) & (points <= upper)) | (points == w)
                if not is_allowed.all():
                    continue
                changes = np.array([f(point) - at_centre for point in points])
                if np.isfinite(changes).all():
                    first, second = rule.weights @ changes
                    return Derivatives(first, second, side)
        return Derivatives(at_centre * np.nan, at_centre * np.nan, 0)

    def jacobian(self, f: Function, w: Array, n: int) -> Array:
        """The derivatives in the first n variables, to fourth order."""
        moves = np.diag(self.slope_steps)[:n]
        changes = np.column_stack([self.differentiate(f, w, move).first for move in moves])
        return changes / self.slope_steps[:n]

    def rough_jacobian(self, f: Function, w: Array, n: int) -> Array:
        """`jacobian` to second order, at half the step, from two runs for each variable."""
        moves = np.diag(self.slope_steps / 2)[:n]
        changes = np.column_stack([self.differentiate(f, w, move, order=2).first for move in moves])
        # The moves were half steps, hence the factor 2.
        return changes * 2 / self.slope_steps[:n]

    def hessians(self, f: Function, w: Array, n: int, rough: bool = False) -> Array:
        """The Hessian W[k] of each output k, in the first n variables.

        Rough ones take half the runs, and share the runs on the axes with `rough_jacobian`.
        """
        if rough:
            steps: Array = self.slope_steps / 2
            order = 2
        else:
            steps = self.curvature_steps
            order = 4
        moves = np.diag(steps)[:n]
        on_axes = [self.differentiate(f, w, move, order) for move in moves]
        W = np.zeros((len(self.noise), n, n))
        W[:, range(n), range(n)] = np.column_stack([axis.second for axis in on_axes])

        # A mixed term follows from the curvature along a diagonal. The first diagonal to be tried
        # goes to the sides on which the two axes had room, where a central one counts as forward.
        directions = [-1 if axis.side < 0 else 1 for axis in on_axes]
        for i, j in combinations(range(n), 2):
            first_sign = directions[i] * directions[j]
            for sign in (first_sign, -first_sign):
                on_diagonal = self.differentiate(f, w, moves[i] + sign * moves[j], order).second
                # The curvature along a diagonal is Wii + Wjj + 2 · sign · Wij.
                mixed = sign * (on_diagonal - W[:, i, i] - W[:, j, j]) / 2
                W[:, i, j] = mixed
                W[:, j, i] = mixed
                if np.isfinite(on_diagonal).all():
                    break
        # So far the derivatives are per step, and this makes them per unit of each variable.
        return W / steps[:n] / steps[:n, None]
