"""The choice of measurements for a full H: its relaxation, which gives a bound, and swaps.

The symbols are those of `shared.information`, and the bound is that of `subsets.relaxation`.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import EQUAL_LOSS_TOLERANCE, TINY
from ...running.task import Task
from ..shared.information import Factors, compute_information
from .subsets import SubsetLimits

# Each noise is taken as at least this share of its span. With less, N loses its digits.
MIN_NOISE = 1e-4
# This is added to N's diagonal, so that a subset which misses an input can still be improved.
RIDGE = 1e-10

# The relaxation takes at least the first number of steps, and at most the second. Between them, it
# may take this share of the task's work.
MIN_STEPS = 2
MAX_STEPS = 100
RELAXATION_SHARE = 0.2
# After each step, the weights are scaled to the size and cut to 1 this many times.
CLIPPING_PASSES = 8

# A swap brings in one of this many measurements: those that would add most.
SHORTLIST_LENGTH = 100
# This many of the best swaps are tried against the limits.
MAX_TRIED_SWAPS = 2000
# A swap must lower the objective by more than this share of it.
MIN_RELATIVE_GAIN = 1e-7
# A swap must leave more than this share of N's determinant, or N would be as good as singular.
MIN_DETERMINANT_RATIO = 1e-9
# The worst case descends on tr (level - C)⁻¹, with the level this many times the present loss.
LEVEL_OVER_LOSS = 1.1

# The work of one step or one swap has a fixed part, and a part for each of ny m² multiplications.
WORK_PER_STEP = 1e-3
WORK_PER_MULTIPLICATION = 2e-10


class FullChoice:
    """Judges subsets by the loss of a full H, as if each noise were independent and not tiny.

    `is_exact` says that the plant's own noise is like that. Only then are the bounds valid.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        plant = task.instance.plant
        self.candidates = task.instance.selection.candidates
        is_independent = plant.Wn.ndim == 1
        noise = (plant.Wn if is_independent else np.linalg.norm(plant.Wn, axis=1)) / plant.span
        self.is_exact = is_independent and bool((noise[self.candidates] >= MIN_NOISE).all())
        span = plant.span[:, None]
        factors = Factors(plant.G / span, plant.Fd / span, np.maximum(noise, MIN_NOISE))
        self.info = compute_information(factors, self.candidates)
        self.prior_information = self.info.prior.T @ self.info.prior
        self.prior_information += RIDGE * np.eye(len(self.info.E))
        multiplications = self.info.Z.size * len(self.info.E)
        self.work_per_step = WORK_PER_STEP + WORK_PER_MULTIPLICATION * multiplications

    def relax(self, size: int) -> tuple[Array, float]:
        """Each measurement's weight in the relaxed choice of `size`, and a bound on the loss.

        The bound is on the average loss, and is 0 unless `is_exact`.
        """
        task = self.task
        Z = self.info.Z
        weights = _scale_weights(self.candidates.astype(float), size)
        last_work = task.work + task.share_of_work(RELAXATION_SHARE)
        for step in range(MAX_STEPS):
            task.spend(self.work_per_step)
            weighted = Z * np.sqrt(weights)[:, None]
            Lambda = np.linalg.solve(self.prior_information + weighted.T @ weighted, self.info.E)
            weights = _scale_weights(weights * np.linalg.norm(Z @ Lambda, axis=1), size)
            if step + 1 >= MIN_STEPS and (task.stop or task.work > last_work):
                break
        return weights, self._price(Lambda, size) if self.is_exact else 0.0

    def _price(self, Lambda: Array, size: int) -> float:
        """The pricing bound for any Λ. Each score is rounded up by its possible error."""
        info = self.info
        terms = np.abs(info.Z @ Lambda) + np.sqrt(info.error) @ np.abs(Lambda)
        scores = np.sum(terms**2, axis=1)
        total = np.sum((info.prior @ Lambda) ** 2) + np.sort(scores)[-size:].sum()
        return float(np.sum(info.E * Lambda) ** 2 / (total + TINY)) * (1 - EQUAL_LOSS_TOLERANCE)

    def swap(self, limits: SubsetLimits, chosen: Mask, share: float) -> Iterator[Mask]:
        """Yield the subset after each swap, until none gains or that share of the work is spent."""
        last_work = self.task.work + self.task.share_of_work(share)
        seen = {chosen.tobytes()}
        while not self.task.stop and self.task.work < last_work:
            self.task.spend(self.work_per_step)
            sums = limits.A @ chosen
            swaps = (pair for pair in self._list_swaps(chosen) if limits.allows_change(sums, *pair))
            best = next(swaps, None)
            if best is None:
                return
            chosen = chosen.copy()
            chosen[list(best)] ^= True
            # The level of the worst case moves with each swap, so the swaps may go in a circle.
            if chosen.tobytes() in seen:
                return
            seen.add(chosen.tobytes())
            yield chosen

    def _list_swaps(self, chosen: Mask) -> list[tuple[int, int]]:
        """The leaving and the entering measurement of the swaps that gain, the best first.

        The gain is that of `subsets.relaxation.pair_terms`, for the whole weight.
        """
        Z = self.info.Z
        E = self.info.E
        N = self.prior_information + Z[chosen].T @ Z[chosen]
        if self.task.instance.objective == "worst":
            worst_loss = np.linalg.eigvalsh(E.T @ np.linalg.solve(N, E))[-1]
            N = N - E @ E.T / (LEVEL_OVER_LOSS * worst_loss + TINY)
        V = Z @ np.linalg.inv(N)
        A = V @ E
        leverages = np.sum(V * Z, axis=1)
        scores = np.sum(A**2, axis=1)

        inside = np.flatnonzero(chosen & ~self.task.instance.selection.required)
        outside = np.flatnonzero(self.candidates & ~chosen)
        gains_of_entering = scores[outside] / (1 + leverages[outside])
        entering = outside[np.argsort(-gains_of_entering)[:SHORTLIST_LENGTH]]
        cross_leverages = V[inside] @ Z[entering].T
        cross_scores = A[inside] @ A[entering].T

        # Each matrix has a row for each leaving measurement, and a column for each entering one.
        staying = 1 - leverages[inside, None]
        arriving = 1 + leverages[entering]
        ratios = staying * arriving + cross_leverages**2
        gains = staying * scores[entering] - arriving * scores[inside, None]
        gains += 2 * cross_leverages * cross_scores
        gains = np.where(ratios > MIN_DETERMINANT_RATIO, gains, 0.0) / np.maximum(ratios, TINY)

        objective = np.sum(E * np.linalg.solve(N, E))
        rows, columns = np.nonzero(gains > MIN_RELATIVE_GAIN * objective)
        order = np.argsort(-gains[rows, columns])[:MAX_TRIED_SWAPS]
        return list(zip(inside[rows[order]], entering[columns[order]], strict=True))


def _scale_weights(weights: Array, size: int) -> Array:
    """The weights scaled so that they sum to about `size`, with none above 1."""
    weights = weights * size / (weights.sum() + TINY)
    for _ in range(CLIPPING_PASSES):
        is_whole = weights >= 1
        factor = max(size - is_whole.sum(), 0) / (weights[~is_whole].sum() + TINY)
        weights = np.where(is_whole, 1.0, weights * factor)
    return np.minimum(weights, 1.0)
