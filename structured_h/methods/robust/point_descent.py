"""Levenberg-Marquardt steps on the loss of one H over several plants, from many starts at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import TINY

MAX_STEPS = 40

# A start has converged once a step changes its value by less than this share.
CONVERGENCE_TOLERANCE = 1e-8

# The descent does not wait for a start whose value is above this multiple of the best one.
MAX_RATIO_TO_BEST = 3

# The damping starts at this times the power. It falls after a good step, and rises after a bad one.
FIRST_DAMPING = 1e-3
MIN_DAMPING = 1e-10
DAMPING_FALL = 5
DAMPING_RISE = 8

# The scale of a row does not change the loss, so the curvature is singular. Each element is damped
# as if it had at least this share of the largest curvature.
MIN_CURVATURE_SHARE = 1e-9


class _Expansion(NamedTuple):
    """For each start: the objective, and its gradient and Gauss-Newton matrix in the free elements.

    The last two share a factor, which a step does not depend on.
    """

    value: Array
    gradient: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class PointDescent:
    """Minimizes (Σ weight · tr Cᵖ)^(1/p) over the `free` elements of H, with p the `power`.

    The sum is over the plants. Each has its gain G̃ in `G`, and Y Yᵀ in `S`. Its inputs' errors have
    the covariance C = W S Wᵀ, with W = A H and A = (H G̃)⁻¹.
    """

    free: Mask
    G: Array
    S: Array
    weights: Array
    power: int

    def run(self, starts: Array, must_stop: Callable[[], bool] = lambda: False) -> Array:
        """The best H that the descent makes of a stack of starts, until it `must_stop`."""
        all_H = starts / (np.linalg.norm(starts, axis=2, keepdims=True) + TINY)
        current = self._expand(all_H)
        damping = np.full(len(all_H), FIRST_DAMPING * self.power)
        for _ in range(MAX_STEPS):
            if must_stop():
                break
            trial_H = self._step(all_H, current, damping)
            trial = self._expand(trial_H)
            is_better = trial.value < current.value
            change = np.abs(trial.value - current.value)
            has_converged = change <= CONVERGENCE_TOLERANCE * current.value

            # Each start takes its step only if that lowers its value.
            all_H[is_better] = trial_H[is_better]
            for current_part, trial_part in zip(current, trial, strict=True):
                current_part[is_better] = trial_part[is_better]
            damping = np.where(is_better, damping / DAMPING_FALL, damping * DAMPING_RISE)
            damping = damping.clip(min=MIN_DAMPING)

            is_hopeless = current.value > MAX_RATIO_TO_BEST * current.value.min()
            if (has_converged | is_hopeless).all() and has_converged[current.value.argmin()]:
                break
        return all_H[current.value.argmin()]

    def _step(self, all_H: Array, expansion: _Expansion, damping: Array) -> Array:
        """Each H after one damped Gauss-Newton step."""
        free_elements = np.flatnonzero(self.free)
        diagonal = np.einsum("bii->bi", expansion.curvature)
        diagonal = diagonal + MIN_CURVATURE_SHARE * diagonal.max(axis=1, keepdims=True) + TINY
        added = (damping[:, None] * diagonal)[:, None] * np.eye(len(free_elements))
        steps = np.linalg.solve(expansion.curvature + added, expansion.gradient[..., None])[..., 0]
        flat_H = all_H.reshape(len(all_H), -1).copy()
        flat_H[:, free_elements] -= steps
        return np.nan_to_num(flat_H.reshape(all_H.shape))

    def _expand(self, all_H: Array) -> _Expansion:
        """The objective around each H. The arrays' axes are the start, the plant, and a matrix.

        A change dH changes W by A dH (I - G̃ W), which gives the gradient and the curvature.
        """
        nu, size = self.free.shape
        gain = all_H[:, None] @ self.G
        # This form counts a NaN as singular too. The identity stands in for a singular gain, which
        # would make numpy refuse the whole stack.
        is_singular = ~(np.abs(np.linalg.det(gain)) > 0)
        A = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(nu), gain))
        W = A @ all_H[:, None]

        # The eigenvalues of C are taken as shares of the largest, so that no power overflows.
        eigenvalues, V = np.linalg.eigh(W @ self.S @ _transpose(W))
        largest = eigenvalues.max(axis=(1, 2), keepdims=True) + TINY
        shares = eigenvalues.clip(min=0) / largest
        emphasis = self.weights[:, None] * shares ** (self.power - 1)
        value = largest[:, 0, 0] * np.sum(emphasis * shares, axis=(1, 2)) ** (1 / self.power)

        # Each plant contributes left · dH · right, where left = Aᵀ Cᵖ⁻¹ times its weight.
        left = _transpose(A) @ (V * emphasis[..., None, :]) @ _transpose(V)
        right = np.eye(size) - self.G @ W
        gradient = np.sum(left @ W @ self.S @ _transpose(right), axis=1).reshape(len(all_H), -1)
        # The curvature between two free elements is a product: of a factor for their rows of H, and
        # one for their measurements.
        rows, columns = np.nonzero(self.free)
        by_rows = left @ A
        by_columns = right @ self.S @ _transpose(right)
        curvature = np.zeros((len(all_H), len(rows), len(rows)))
        for k in range(len(self.G)):
            row_factors = by_rows[:, k][:, rows][:, :, rows]
            curvature += row_factors * by_columns[:, k][:, columns][:, :, columns]
        value = np.where(is_singular.any(axis=1), np.inf, value)
        return _Expansion(value, gradient[:, np.flatnonzero(self.free)], curvature)


def _transpose(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
