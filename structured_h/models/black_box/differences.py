"""Finite differences that stay within bounds, and off a kink."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

Function = Callable[[Array], Array]


def _rules(points: int) -> dict[int, tuple[Array, Array]]:
    """By side: the offsets, and the weights of the first and the second derivative."""
    steps = np.arange(points, dtype=float)
    return {
        side: (offsets, np.linalg.inv(np.vander(offsets, increasing=True))[1:3] * [[1], [2]])
        for side, offsets in {0: steps - points // 2, 1: steps, -1: -steps}.items()
    }


# By order, central first. The one-sided rules serve at the edge of where the function is defined.
RULES = {2: _rules(3), 4: _rules(5)}


class Along(NamedTuple):
    """The first and second derivatives along a step, and the side on which they were taken."""

    first: Array
    second: Array
    side: int


@dataclass(frozen=True, eq=False)
class Stencil:
    """Each variable's `steps` for slopes and `strides` for curvatures, and where they may go.

    They never cross `kinks`, which is NaN for a smooth variable. From a kink they go to `sides`.
    `noise` is the standard deviation of each output, and `reach` how far the inputs can move it.
    `accuracy` is the relative error of the slopes.
    """

    steps: Array
    strides: Array
    lower: Array
    upper: Array
    kinks: Array
    sides: Array
    noise: Array
    reach: Array
    accuracy: float = 0.0

    @classmethod
    def plain(cls, steps: Array, limits: Array, outputs: int) -> "Stencil":
        """For a function that is taken to be smooth and exact."""
        kinks, sides = np.full(len(steps), np.nan), np.zeros(len(steps))
        (lower, upper), noise = limits, np.zeros(outputs)
        return cls(steps, steps, lower, upper, kinks, sides, noise, reach=np.ones(outputs))

    def room(self, w: Array) -> tuple[Array, Array]:
        """The least and the most that the variables may take, in differences around w."""
        above = (w > self.kinks) | ((w == self.kinks) & (self.sides > 0))
        below = ~above & ~np.isnan(self.kinks)
        return np.where(above, self.kinks, self.lower), np.where(below, self.kinks, self.upper)

    def along(self, f: Function, w: Array, step: Array, order: int = 4) -> Along:
        """Derivatives of t → f(w + t·step) at 0; NaN if f is defined on neither side."""
        centre, (lower, upper) = f(w), self.room(w)
        for side, (offsets, weights) in RULES[order].items() if np.isfinite(centre).all() else ():
            points = w + np.outer(offsets, step)
            if (((lower <= points) & (points <= upper)) | (points == w)).all():
                changes = np.array([f(point) - centre for point in points])
                if np.isfinite(changes).all():
                    first, second = weights @ changes
                    return Along(first, second, side)
        return Along(centre * np.nan, centre * np.nan, 0)

    def jacobian(self, f: Function, w: Array, n: int) -> Array:
        """The derivatives in the first n variables."""
        moves = np.diag(self.steps)[:n]
        return np.column_stack([self.along(f, w, move).first for move in moves]) / self.steps[:n]

    def hessians(self, f: Function, w: Array, n: int, rough: bool = False) -> Array:
        """One for each output. A mixed term follows from the curvature along a diagonal.

        Rough ones take half the runs, and share those on the axes with `sketch`.
        """
        steps, order = (self.steps / 2, 2) if rough else (self.strides, 4)
        moves, steps = np.diag(steps)[:n], steps[:n]
        axes = [self.along(f, w, move, order) for move in moves]
        W = np.zeros((len(self.noise), n, n))
        W[:, range(n), range(n)] = np.column_stack([axis.second for axis in axes])
        for i, j in combinations(range(n), 2):
            usual = (axes[i].side or 1) * (axes[j].side or 1)
            for sign in (usual, -usual):
                both = self.along(f, w, moves[i] + sign * moves[j], order).second
                W[:, i, j] = W[:, j, i] = sign * (both - W[:, i, i] - W[:, j, j]) / 2
                if np.isfinite(both).all():
                    break
        return W / steps / steps[:, None]

    def sketch(self, f: Function, w: Array, n: int) -> Array:
        """`jacobian` to second order, from two runs for each variable."""
        moves = np.diag(self.steps / 2)[:n]
        return np.column_stack([self.along(f, w, m, 2).first for m in moves]) * 2 / self.steps[:n]
