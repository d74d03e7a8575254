"""Finite differences of fourth order, with steps that suit the function and its noise."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

Function = Callable[[Array], Array]

LADDER = 2.0 ** -np.arange(4, 22)  # the relative steps to choose from: 6e-2 down to 5e-7
# Central first. The one-sided stencils serve at the edge of where the function is defined.
OFFSETS = {0: np.arange(-2, 3), 1: np.arange(5), -1: -np.arange(5)}
WEIGHTS = {
    side: np.linalg.inv(np.vander(offsets, increasing=True))[1:3] * [[1], [2]]
    for side, offsets in OFFSETS.items()
}


class Along(NamedTuple):
    """The first and second derivatives along a step, and the side on which they were taken."""

    first: Array
    second: Array
    side: int


def along(f: Function, w: Array, step: Array) -> Along:
    """Derivatives of t → f(w + t·step) at 0; NaN if f is defined on neither side."""
    centre = f(w)
    for side, offsets in OFFSETS.items() if np.isfinite(centre).all() else ():
        changes = np.array([f(w + k * step) - centre for k in offsets])
        if np.isfinite(changes).all():
            first, second = WEIGHTS[side] @ changes
            return Along(first, second, side)
    return Along(centre * np.nan, centre * np.nan, 0)


def jacobian(f: Function, w: Array, steps: Array) -> Array:
    """The derivatives in the first len(steps) variables."""
    moves = np.eye(len(steps), len(w)) * steps[:, None]
    return np.column_stack([along(f, w, move).first for move in moves]) / steps


def hessian(f: Function, w: Array, steps: Array, weights: Array) -> Array:
    """The Hessian of weights·f. A mixed term follows from the curvature along a diagonal."""
    moves = np.eye(len(steps), len(w)) * steps[:, None]
    axes = [along(f, w, move) for move in moves]
    W = np.diag([weights @ axis.second for axis in axes])
    for i, j in combinations(range(len(steps)), 2):
        sign = (axes[i].side or 1) * (axes[j].side or 1)
        both = weights @ along(f, w, moves[i] + sign * moves[j]).second
        W[i, j] = W[j, i] = sign * (both - W[i, i] - W[j, j]) / 2
    return W / steps / steps[:, None]


def calibrate(f: Function, w: Array, sizes: Array) -> tuple[Array, float]:
    """For each variable, the step at which neighbouring steps agree best.

    Above that step the truncation error grows, and below it the function's own noise does. The
    second value is the relative error that is left in the first derivatives.
    """
    ladders = np.array([[along(f, w, h * move)[:2] for h in LADDER] for move in np.diag(sizes)])
    spread = np.abs(f(w)) + np.nan_to_num(np.abs(ladders)).max(axis=(0, 1, 2)) + 1e-300
    slopes = ladders / spread / (LADDER[:, None] ** [1, 2])[:, :, None]
    misfit = np.abs(np.diff(slopes, axis=1)).max(axis=(2, 3))
    misfit = np.maximum(misfit[:, :-1], misfit[:, 1:])
    # An output printed to a few digits stops moving at small steps, which only looks smooth.
    moving = np.abs(ladders).max(axis=2) > 0
    stalled = (moving[:, :1] & ~moving[:, 2:]).any(axis=2)
    misfit = np.nan_to_num(misfit, nan=np.inf) + 1e6 * stalled
    best = LADDER[1 + misfit.argmin(axis=1)]
    return sizes * best, float((best * misfit.min(axis=1)).max())
