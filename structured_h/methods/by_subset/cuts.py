"""Bounds on every subset at once, each from the multipliers Λ of one subset.

Measurement j has the row zⱼ of information, and the score ‖Λᵀzⱼ‖². For any Λ, the loss of a full H
on any subset is at least

    tr(EᵀΛ)² / (‖prior Λ‖² + the sum of the subset's scores).

This is the pricing bound of docs/method/proofs.md. E picks out the inputs, and the prior is what is
known of the disturbances without measuring, as in the search's `Information`. If a sensor may fail,
the largest score is left out of the sum. Over several operating points, the trace, the prior and
the scores are means, or for the worst case those of the worst point.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.plant import Plant
from ...core.tolerances import TINY
from ...search.shared.information import compute_information, factor_plant

# Λ is found as if each noise were at least this share of its span. With less, Λ loses its digits.
MIN_NOISE_FOR_MULTIPLIERS = 1e-4

# A noise-free measurement is scored as if it had this noise, which keeps its score finite.
MIN_NOISE_FOR_SCORES = 1e-60

# These keep the information invertible for a subset that cannot see every input.
RELATIVE_RIDGE = 1e-13
ABSOLUTE_RIDGE = 1e-30

# A subset whose trace is no more than this gives no cut.
MIN_TRACE = 1e-100

# Scores are capped at this multiple of the sum at the cut's own subset, and a sum that large bounds
# nothing. The bounds give this share away, for the rounding in a sum up to that cap.
MAX_SUM_RATIO = 1e5
SUM_TOLERANCE = 1e-10


class Cut(NamedTuple):
    """Some cuts, one in each row, scaled so that a bound is 1 / (prior + the sum of scores)."""

    prior: Array
    scores: Array
    cap: Array

    def bounds(self, sums: Array) -> Array:
        """The bounds for these sums of scores. The last axis of the sums runs over the cuts."""
        total = self.prior + sums
        # A total at the cap may hold a score that was cut down to it, so it gives the bound 0.
        return np.where(total < self.cap, 1 - SUM_TOLERANCE, 0.0) / np.maximum(total, TINY)


class _PlantInformation:
    """The information of one plant. Λ is found with a floor under the noise, and scored without."""

    def __init__(self, plant: Plant, candidates: Mask) -> None:
        exact = factor_plant(plant, candidates)
        floored_noise = np.maximum(exact.noise, MIN_NOISE_FOR_MULTIPLIERS)
        self.info = compute_information(exact._replace(noise=floored_noise), candidates)
        self.undo_floor = (floored_noise / np.maximum(exact.noise, MIN_NOISE_FOR_SCORES)) ** 2
        self.rounding_error = np.sqrt(self.info.error)

    def find_multipliers(
        self, members: np.ndarray, failures: int, is_worst_case: bool
    ) -> tuple[Array, Array]:
        """Λ and tr(EᵀΛ) for each subset, after its gravest failure if there is one.

        The best Λ for a subset is N⁻¹ E, where N is the sum of its information.

        Each row of `members` has the measurements of one subset. `failures` is 0 or 1.
        """
        E = self.info.E
        Z = self.info.Z[members]
        N = self.info.prior.T @ self.info.prior + Z.swapaxes(1, 2) @ Z
        inverse = np.linalg.inv(N + np.eye(len(E)) * (RELATIVE_RIDGE * N + ABSOLUTE_RIDGE))
        Lambda = inverse @ E
        if failures:
            Lambda = self._remove_gravest(Z, inverse, Lambda, is_worst_case)
        if not is_worst_case:
            return Lambda, np.sum(E * Lambda, axis=(1, 2))
        # The worst case keeps only the direction with the largest loss.
        # The eigenvalues rise, so that is the last eigenvector.
        worst_direction = np.linalg.eigh(E.T @ Lambda)[1][:, :, -1:]
        Lambda = Lambda @ worst_direction
        return Lambda, np.linalg.norm(E.T @ Lambda, axis=(1, 2))

    def _remove_gravest(
        self, Z: Array, inverse: Array, Lambda: Array, is_worst_case: bool
    ) -> Array:
        """Each subset's Λ without the member whose failure raises its loss most.

        By Sherman and Morrison, removing the row z adds N⁻¹z (zᵀΛ) / (1 - zᵀN⁻¹z) to Λ.

        For each subset, Z has the rows z of its members, and `inverse` is N⁻¹, where N is the sum
        of its information.
        """
        directions = Z @ inverse
        projections = Z @ Lambda
        leverages = np.sum(directions * Z, axis=2, keepdims=True)
        steps = projections / np.maximum(1 - leverages, RELATIVE_RIDGE)
        if is_worst_case:
            added = projections[..., None] * steps[..., None, :]
            after_failure = (self.info.E.T @ Lambda)[:, None] + added
            gravest = np.linalg.eigvalsh(after_failure)[..., -1].argmax(axis=1)
        else:
            gravest = np.sum(projections * steps, axis=2).argmax(axis=1)
        subsets = np.arange(len(Z))
        return Lambda + directions[subsets, gravest, :, None] * steps[subsets, gravest, None]

    def score(self, Lambda: Array, measurements: np.ndarray) -> Array:
        """‖Λᵀz‖² for each Λ and each of these measurements, rounded up by its possible error."""
        terms = np.abs(self.info.Z[measurements] @ Lambda)
        terms = terms + self.rounding_error[measurements] @ np.abs(Lambda)
        return np.sum(terms**2, axis=2) * self.undo_floor[measurements]


class Cuts:
    """Makes the cuts of an instance. A subset is a row of `members`: its measurements' indices."""

    def __init__(self, instance: Instance) -> None:
        candidates = instance.selection.candidates
        self.plants = [_PlantInformation(plant, candidates) for plant in instance.plants]
        self.probabilities = np.array(instance.probabilities)
        self.failures = instance.failures
        self.is_worst_case = instance.objective == "worst"
        self.ny = instance.plant.ny

    def count_multiplications(self, size: int) -> int:
        """About what the cut of one subset of this size takes, for each plant."""
        m, nu = self.plants[0].info.E.shape
        count = m**2 * (m + 2 * size)
        if self.failures and self.is_worst_case:
            # Each failure has an eigenvalue problem of its own.
            count += 4 * size * nu**3
        return count + 1

    def at(self, members: np.ndarray) -> Cut:
        """The cut of each subset, with a score for every measurement."""
        return self._make_cut(members, np.arange(self.ny))

    def bound_each(self, members: np.ndarray) -> Array:
        """Each subset's bound by its own cut: its loss with a full H, unless noise is absent."""
        cut = self._make_cut(members, members)
        # `failures` is 0 or 1, and a failure takes away the largest score.
        return cut.bounds(cut.scores.sum(axis=1) - self.failures * cut.scores.max(axis=1))

    def _make_cut(self, members: np.ndarray, scored: np.ndarray) -> Cut:
        """The cut of each subset, with scores for the measurements that `scored` lists."""
        multipliers = [
            plant.find_multipliers(members, self.failures, self.is_worst_case)
            for plant in self.plants
        ]
        # The traces and the weights have a row for each plant, and a column for each subset.
        traces = np.array([trace for _, trace in multipliers])
        if self.is_worst_case:
            is_worst_plant = np.arange(len(traces))[:, None] == traces.argmax(axis=0)
            weights = is_worst_plant.astype(float)
        else:
            weights = self.probabilities[:, None] * np.ones_like(traces)
        trace = np.maximum(np.abs(np.sum(weights * traces, axis=0)), MIN_TRACE)

        prior = np.zeros(len(members))
        scores = np.zeros((len(members), scored.shape[-1]))
        for plant, (Lambda, _), weight in zip(self.plants, multipliers, weights, strict=True):
            # This makes the trace 1, and so the numerator of the bound.
            Lambda = Lambda / trace[:, None, None]
            prior += weight * np.sum((plant.info.prior @ Lambda) ** 2, axis=(1, 2))
            scores += weight[:, None] * plant.score(Lambda, scored)
        cap = np.where(trace > MIN_TRACE, MAX_SUM_RATIO / trace, 0.0)
        return Cut(prior, np.minimum(scores, cap[:, None]), cap)
