"""Bounds on every subset at once, each from the multipliers Λ of one subset.

With scoreⱼ = ‖Λᵀzⱼ‖², the loss of a full H on any subset is at least

    tr(EᵀΛ)² / (‖prior Λ‖² + the sum of the subset's scores).

If a sensor may fail, the largest score is left out of the sum. Over several operating points, the
trace, the prior and the scores are means.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.plant import Plant
from ...core.tolerances import TINY
from ...search.shared.information import factors, information

LEAST_NOISE = 1e-4  # of a measurement's span: with less, Λ would lose its digits
RIDGE = 1e-13  # keeps the information of a blind subset invertible
CAP = 1e5  # times a cut's own sum. Scores are cut off there, and a sum so large bounds nothing.
SAFETY = 1 - 1e-10  # for the rounding in a sum of scores up to that cap


class Cut(NamedTuple):
    """Some cuts, one in each row, scaled so that a bound is 1 / (prior + the sum of scores)."""

    prior: Array
    scores: Array
    cap: Array

    def bounds(self, sums: Array) -> Array:
        """The last axis of the sums runs over the cuts."""
        total = self.prior + sums
        return SAFETY * (total < self.cap) / np.maximum(total, TINY)


class _Terms:
    """The information of one plant. Λ is found with a floor under the noise, and priced without."""

    def __init__(self, plant: Plant, candidates: Mask) -> None:
        exact = factors(plant, candidates)
        noise = np.maximum(exact.noise, LEAST_NOISE)
        self.info = information(exact._replace(noise=noise), candidates)
        self.sharpness = (noise / np.maximum(exact.noise, 1e-60)) ** 2
        self.error = np.sqrt(self.info.error)

    def multipliers(self, members: np.ndarray, failures: int, worst: bool) -> tuple[Array, Array]:
        """Λ and tr(EᵀΛ) for each subset, after its gravest failure if there is one."""
        E, Z, each = self.info.E, self.info.Z[members], np.arange(len(members))
        N = self.info.prior.T @ self.info.prior + Z.swapaxes(1, 2) @ Z
        P = np.linalg.inv(N + np.eye(len(E)) * (RIDGE * N + 1e-30))
        Lambda = P @ E
        if failures:
            pull, a = Z @ P, Z @ Lambda
            step = a / np.maximum(1 - np.sum(pull * Z, axis=2, keepdims=True), RIDGE)
            if worst:
                after = (E.T @ Lambda)[:, None] + a[..., None] * step[..., None, :]
                j = np.linalg.eigvalsh(after)[..., -1].argmax(axis=1)
            else:
                j = np.sum(a * step, axis=2).argmax(axis=1)
            Lambda = Lambda + pull[each, j, :, None] * step[each, j, None]
        if not worst:
            return Lambda, np.sum(E * Lambda, axis=(1, 2))
        Lambda = Lambda @ np.linalg.eigh(E.T @ Lambda)[1][:, :, -1:]
        return Lambda, np.linalg.norm(E.T @ Lambda, axis=(1, 2))

    def scores(self, Lambda: Array, rows: np.ndarray) -> Array:
        terms = np.abs(self.info.Z[rows] @ Lambda) + self.error[rows] @ np.abs(Lambda)
        return np.sum(terms**2, axis=2) * self.sharpness[rows]


class Cuts:
    """A subset is a row of `members`, which holds the indices of its measurements."""

    def __init__(self, instance: Instance) -> None:
        self.terms = [_Terms(plant, instance.selection.candidates) for plant in instance.plants]
        self.weights = np.array(instance.probabilities)
        self.failures, self.worst = instance.failures, instance.objective == "worst"
        self.ny = instance.plant.ny

    def at(self, members: np.ndarray) -> Cut:
        """The cut of each subset, with a score for every measurement."""
        return self._cut(members, np.arange(self.ny))

    def own_bounds(self, members: np.ndarray) -> Array:
        """Each subset's bound by its own cut: its loss with a full H, unless noise is absent."""
        cut = self._cut(members, members)
        return cut.bounds(cut.scores.sum(axis=1) - self.failures * cut.scores.max(axis=1))

    def _cut(self, members: np.ndarray, rows: np.ndarray) -> Cut:
        found = [terms.multipliers(members, self.failures, self.worst) for terms in self.terms]
        traces = np.array([trace for _, trace in found])
        weights = self.weights[:, None] * np.ones_like(traces)
        if self.worst:
            weights = 1.0 * (np.arange(len(traces))[:, None] == traces.argmax(axis=0))
        trace = np.maximum(np.abs(np.sum(weights * traces, axis=0)), 1e-100)
        prior, scores = np.zeros(len(members)), np.zeros((len(members), rows.shape[-1]))
        for terms, (Lambda, _), weight in zip(self.terms, found, weights, strict=True):
            Lambda = Lambda / trace[:, None, None]
            prior += weight * np.sum((terms.info.prior @ Lambda) ** 2, axis=(1, 2))
            scores += weight[:, None] * terms.scores(Lambda, rows)
        cap = np.where(trace > 1e-100, CAP / trace, 0.0)
        return Cut(prior, np.minimum(scores, cap[:, None]), cap)
