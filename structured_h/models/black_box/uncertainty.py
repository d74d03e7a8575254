"""The errors that finite differences leave in the local matrices, and so in a design's loss."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.loss import losses
from ...core.manual_inputs import Choice, ManualInputs
from ...core.plant import Plant
from ...core.problem import Problem
from ..steady.optimum import Optimum

Matrices = Mapping[str, Array]
"""Gy, Gyd, Juu and Jud, or their errors, by name."""

# The noise is drawn this many times. The worst of the draws is about the 95th percentile.
DRAW_COUNT = 20

# The truncation error is taken as this share of the change when the steps are doubled. A rule of
# the fourth order leaves 1/15 of that change, and a one-sided Hessian 1/7.
TRUNCATION_SHARE = 0.25

# A curvature is told from 0 only if it exceeds this many standard deviations.
MIN_CURVATURE_OVER_NOISE = 3.0

# This keeps 0/0 out of the scaling of Juu, even where it is squared.
MIN_ROOT_OF_CURVATURE = 1e-150


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Likely errors of Gy, Gyd, Juu and Jud: one from the length of the steps, many from noise."""

    truncation: Matrices
    draws: list[Matrices]

    @classmethod
    def estimate(
        cls, optimum: Optimum, matrices: Callable[[Optimum], Matrices]
    ) -> "Uncertainty | None":
        """Estimate the errors of `matrices(optimum)`; None if the plant's derivatives are exact.

        The matrices are worked out again, once with longer steps and many times with added noise.
        """
        coarser_plant = optimum.model.coarser()
        if coarser_plant is None:
            return None
        nominal = matrices(optimum)

        coarse = matrices(replace(optimum, model=coarser_plant))
        truncation = {
            name: TRUNCATION_SHARE * np.nan_to_num(coarse[name] - nominal[name]) for name in nominal
        }

        draws: list[Matrices] = []
        for seed in range(DRAW_COUNT):
            noisy = matrices(replace(optimum, model=optimum.model.with_added_noise(seed)))
            draws.append({name: noisy[name] - nominal[name] for name in nominal})
        return cls(truncation, draws)

    @property
    def errors(self) -> dict[str, Array]:
        """For each element: the truncation error, or two standard deviations if that is more."""
        errors = {}
        for name, truncation in self.truncation.items():
            deviation = _root_mean_square([draw[name] for draw in self.draws])
            errors[name] = np.maximum(np.abs(truncation), 2 * deviation)
        return errors

    def find_flat_direction(self, Juu: Array) -> Array | None:
        """A direction in which the curvature of the cost is within its error of 0, or None.

        The direction is in inputs that are scaled to give Juu a diagonal of 1.
        """
        scale = np.sqrt(np.abs(np.diag(Juu))) + MIN_ROOT_OF_CURVATURE
        curvatures, directions = np.linalg.eigh(Juu / scale / scale[:, None])
        for curvature, direction in zip(curvatures, directions.T, strict=True):
            u = direction / scale
            noise = _root_mean_square([u @ draw["Juu"] @ u for draw in self.draws])
            truncation = abs(u @ self.truncation["Juu"] @ u)
            if curvature <= max(MIN_CURVATURE_OVER_NOISE * noise, truncation):
                return direction
        return None

    def loss_error(self, problem: Problem, H: Array) -> float:
        """The largest relative change in the loss of H, over the draws of the matrices' errors."""
        manual = problem.instance.choose_manual(H)
        nominal_loss = losses(problem.instance.with_manual(manual).plant, H)[problem.objective]
        worst_change = 0.0
        for k, draw in enumerate(self.draws):
            # The truncation error is added to every other draw, and taken from the rest.
            sign = (-1) ** k
            errors = {name: draw[name] + sign * self.truncation[name] for name in draw}
            plant = _perturb_plant(problem, errors, manual)
            if plant is None:
                return np.inf
            loss = losses(plant, H)[problem.objective]
            worst_change = max(worst_change, abs(loss - nominal_loss))
        if nominal_loss > 0:
            return worst_change / nominal_loss
        # Beside a loss of 0, any change at all is infinitely large.
        return np.inf if worst_change else 0.0


def _perturb_plant(problem: Problem, errors: Matrices, manual: Choice) -> Plant | None:
    """The loops' plant with the errors added; None if Juu is then not positive definite.

    `manual` has the indices of the inputs that stay constant.
    """
    Gy, Gyd, Juu, Jud = (
        getattr(problem, name) + errors[name] for name in ("Gy", "Gyd", "Juu", "Jud")
    )
    # `eigvalsh` reads only one triangle, so Juu is made exactly symmetric.
    Juu = (Juu + Juu.T) / 2
    # The eigenvalues ascend, so the first is the least.
    if not np.linalg.eigvalsh(Juu)[0] > 0:
        return None
    F = Gyd - Gy @ np.linalg.solve(Juu, Jud)
    plant = replace(problem.plant, Gy=Gy, F=F, Juu=Juu)
    if not manual:
        return plant
    return ManualInputs(len(manual), manual, Gyd, Jud).make_loop_plant(plant, manual)


def _root_mean_square(draws: list[Array]) -> Array:
    return np.sqrt(np.mean(np.square(draws), axis=0))
