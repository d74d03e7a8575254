"""The one assessment of an H: its losses, the rules that it breaks, and its robust figures.

A solve's verdict, `evaluate` and the loading of saved results all take their figures from here, so
the same H has the same figures by every route.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.loss import estimate_loss_error, is_nearly_singular, stack_losses_and_floors
from ..core.miqp_solution import MiqpSolution
from ..core.problem import Problem
from ..core.status import Status
from .result import Result
from .robust import RobustFigures, compute_robust_figures

NEARLY_SINGULAR = (
    "H Gy is close to singular: the controlled variables are nearly the same, so their loops "
    "cannot be tuned. Let the rows share fewer measurements, or accept a larger gap."
)
NO_ROBUST_FIGURES = RobustFigures()


class Draft(NamedTuple):
    """An H on its chosen measurements, for the size n, before anything is known about it.

    If a sensor may fail, `fallbacks` has an H for the failure of each, by its index. `manual` names
    the inputs that stay constant.
    """

    H: Array
    chosen: Mask
    n: int | None
    fallbacks: Mapping[int, Array] = {}
    manual: tuple[str, ...] = ()


class Assessment(NamedTuple):
    """What an H is worth on a problem. Every figure is recomputed from H itself.

    The average and the worst-case loss are those of the nominal plant, and are infinite if H Gy is
    singular there. A loss below `negligible_loss` cannot be told from 0, and is given as 0.
    """

    problem: Problem
    H: Array
    chosen: Mask
    average_loss: float
    worst_loss: float
    negligible_loss: float
    broken_rules: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    robust: RobustFigures = NO_ROBUST_FIGURES
    manual: tuple[str, ...] = ()

    @property
    def is_singular(self) -> bool:
        return not math.isfinite(self.average_loss)

    @property
    def loss(self) -> float:
        """What the problem minimizes. If only this one is infinite, the last warning says why."""
        if self.problem.instance.is_robust:
            return self.robust.loss
        return self.worst_loss if self.problem.objective == "worst" else self.average_loss

    def estimate_error(self) -> float:
        """The rounding error that `loss` may have, on the plant where that is largest."""
        plants = self.problem.keep_manual(self.manual).expected_plants
        return max(estimate_loss_error(plant, self.H, self.loss) for plant in plants)

    def to_result(
        self,
        *,
        status: Status,
        method: str,
        warnings: tuple[str, ...],
        lower_bound: float | None = None,
        rank: int = 1,
        seconds: float = 0.0,
        miqp: MiqpSolution | None = None,
    ) -> Result:
        """The design with these figures. Without Juu they mean nothing, and are left out."""
        names = self.problem.catalog.list_names(self.chosen)
        has_losses = self.problem.plant.Juu is not None
        return Result(
            problem=self.problem,
            n=len(names),
            rank=rank,
            status=status,
            method=method,
            measurements=names,
            manual=self.manual,
            H=self.H,
            seconds=seconds,
            warnings=warnings,
            miqp=miqp if has_losses else None,
            lower_bound=lower_bound if has_losses else None,
            average_loss=self.average_loss if has_losses else None,
            worst_loss=self.worst_loss if has_losses else None,
            robust_loss=self.robust.loss if math.isfinite(self.robust.loss) else None,
            fallbacks=self.robust.fallbacks,
            spread=self.robust.spread,
            point_losses=self.robust.point_losses,
        )


def assess(problem: Problem, draft: Draft) -> Assessment:
    """The figures of one H."""
    return assess_all(problem, [draft])[0]


def assess_all(problem: Problem, drafts: Sequence[Draft]) -> list[Assessment]:
    """`assess` for many drafts, which is much quicker than for one after the other."""
    assessments = []
    # Drafts with the same inputs in manual have the same plant, and are worked out together.
    for manual, group in groupby(drafts, key=lambda draft: draft.manual):
        alike = list(group)
        instance = problem.keep_manual(manual)
        all_H = np.array([draft.H for draft in alike])
        all_losses, floors = stack_losses_and_floors(instance.plant, all_H)
        for draft, losses, floor in zip(alike, all_losses, floors, strict=True):
            assessments.append(_assess_with_losses(problem, instance, draft, losses, floor))
    return assessments


def _assess_with_losses(
    problem: Problem,
    instance: Instance,
    draft: Draft,
    losses: dict[str, float],
    negligible_loss: float,
) -> Assessment:
    """The assessment of a draft whose losses on the nominal plant are already known.

    `losses` has the "average" and the "worst" loss. A loss up to `negligible_loss` becomes 0.
    `instance` is the problem's, for the draft's inputs in manual.
    """
    H, chosen, n, fallbacks, manual = draft
    if not math.isfinite(losses["average"]):
        # H Gy is singular. Both losses are infinite, and the negligible loss is 0.
        return Assessment(problem, H, chosen, math.inf, math.inf, 0.0)

    warnings: tuple[str, ...] = ()
    if not instance.is_full and is_nearly_singular(instance.plant, H):
        warnings = (NEARLY_SINGULAR,)
    robust = NO_ROBUST_FIGURES
    if instance.is_robust:
        robust = compute_robust_figures(problem, H, chosen, fallbacks)
    assessment = Assessment(
        problem,
        H,
        chosen,
        losses["average"],
        losses["worst"],
        negligible_loss,
        broken_rules=tuple(instance.find_violations(H, chosen, n)),
        warnings=warnings + robust.warnings,
        robust=robust,
        manual=manual,
    )
    if assessment.loss > negligible_loss:
        return assessment
    if instance.is_robust:
        robust = replace(robust, loss=0.0)
    return assessment._replace(average_loss=0.0, worst_loss=0.0, robust=robust)
