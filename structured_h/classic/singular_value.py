"""The minimum singular value rule, for choosing individual measurements."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ..core.errors import InputError, suggestion
from ..core.problem import Problem
from ..options import RunningOptions
from ..results.result import Result
from ..solving import sweep
from .null_spaces import judged, unruled

SCALINGS = ("diagonal", "full")


@dataclass(frozen=True)
class Ranked:
    """A set of measurements: the least singular value of its scaled gain, and its exact result."""

    singular_value: float
    result: Result

    @property
    def estimated_loss(self) -> float:
        """The rule's own estimate of the worst-case loss."""
        return 0.5 / self.singular_value**2 if self.singular_value else np.inf


def minimum_singular_value(
    problem: Problem, top: int = 1, *, scaling: str = "diagonal", **options: Unpack[RunningOptions]
) -> list[Ranked]:
    """The `top` sets of nu candidates with the largest least singular value of Dc⁻¹ Gy Du.

    Dc holds each measurement's optimal variation plus its noise. Du is diag(Juu)^-½, as Halvorsen
    has it, or Juu^-½ with the `full` scaling. `options` are those of `solve`.
    """
    if scaling not in SCALINGS:
        raise InputError(f"unknown scaling {scaling!r}; {suggestion(scaling, SCALINGS)}")
    plant = problem.plant
    if plant.Juu is None:
        raise InputError("Juu is missing: the minimum singular value rule scales the inputs by it")
    noise = plant.Wn if plant.Wn.ndim == 1 else np.linalg.norm(plant.Wn, axis=1)
    # With no disturbances and Dc as the noise, the worst-case loss is 1 / (2σ²), so the exact
    # search ranks the sets.
    scaled = unruled(problem).replace(
        Gyd=None,
        Jud=None,
        F=np.zeros_like(plant.F),
        Juu=plant.Juu if scaling == "full" else np.diag(np.diag(plant.Juu)),
        Wn=np.abs(plant.Fd).sum(axis=1) + noise,
        select={"exclude": problem.catalog.of(~problem.selection.candidates)},
        objective="worst",
    )
    ranking = []
    for found in sweep(scaled, plant.nu, top=top, **options):
        if found.H is not None and found.loss is not None:
            chosen = problem.catalog.mask(found.measurements, ("measurements",))
            result = judged(problem, "minimum singular value", found.H, chosen)
            ranking.append(Ranked((2 * found.loss) ** -0.5 if found.loss else np.inf, result))
    return ranking
