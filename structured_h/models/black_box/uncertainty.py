"""The errors that finite differences leave in the local matrices, and so in a design's loss."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.loss import losses
from ...core.plant import Plant
from ...core.problem import Problem
from ..steady.optimum import Optimum

Matrices = Mapping[str, Array]

DRAWS = 20  # of the noise. The worst of them is about the 95th percentile.
# Of the change when the steps are doubled. Fourth order leaves 1/15, and a one-sided Hessian 1/7.
TRUNCATION = 0.25
RESOLVED = 3.0  # standard deviations by which a curvature must exceed 0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Likely errors of Gy, Gyd, Juu and Jud: one from the length of the steps, many from noise."""

    truncation: Matrices
    draws: list[Matrices]

    @classmethod
    def at(cls, optimum: Optimum, matrices: Callable[[Optimum], Matrices]) -> "Uncertainty | None":
        """By differentiating again, with longer steps and with noise added; None if it is exact."""
        if (coarser := optimum.model.coarser()) is None:
            return None
        twins = [coarser, *map(optimum.model.shaken, range(DRAWS))]
        own, (longer, *noisy) = (
            matrices(optimum),
            (matrices(replace(optimum, model=t)) for t in twins),
        )
        return cls(
            {name: TRUNCATION * np.nan_to_num(longer[name] - own[name]) for name in own},
            [{name: draw[name] - own[name] for name in own} for draw in noisy],
        )

    @property
    def errors(self) -> dict[str, Array]:
        """For each element: the truncation error, or two standard deviations if that is more."""
        return {
            name: np.maximum(np.abs(error), 2 * _size([draw[name] for draw in self.draws]))
            for name, error in self.truncation.items()
        }

    def unresolved(self, Juu: Array) -> Array | None:
        """A direction whose curvature cannot be told from 0, in inputs of equal curvature."""
        size = np.sqrt(np.abs(np.diag(Juu))) + 1e-150
        for value, vector in zip(
            *(p.T for p in np.linalg.eigh(Juu / size / size[:, None])), strict=True
        ):
            u = vector / size
            noise = _size([u @ draw["Juu"] @ u for draw in self.draws])
            if value <= max(RESOLVED * noise, abs(u @ self.truncation["Juu"] @ u)):
                return vector
        return None

    def loss_error(self, problem: Problem, H: Array) -> float:
        """The most that the loss of H changes, as a share of itself, under these errors."""
        own, worst = losses(problem.plant, H)[problem.objective], 0.0
        for k, draw in enumerate(self.draws):
            errors = {name: draw[name] + (-1) ** k * self.truncation[name] for name in draw}
            if (plant := _perturbed(problem, errors)) is None:
                return np.inf
            worst = max(worst, abs(losses(plant, H)[problem.objective] - own))
        return worst / own if own > 0 else np.inf if worst else 0.0


def _perturbed(problem: Problem, errors: Matrices) -> Plant | None:
    Gy, Gyd, Juu, Jud = (getattr(problem, k) + errors[k] for k in ("Gy", "Gyd", "Juu", "Jud"))
    if not np.linalg.eigvalsh(Juu := (Juu + Juu.T) / 2)[0] > 0:
        return None
    return replace(problem.plant, Gy=Gy, F=Gyd - Gy @ np.linalg.solve(Juu, Jud), Juu=Juu)


def _size(draws: list[Array]) -> Array:
    return np.sqrt(np.mean(np.square(draws), axis=0))
