"""The minimum singular value rule, for choosing individual measurements."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ..core.errors import InputError, suggest_name
from ..core.problem import Problem
from ..results.result import Result
from ..running.options import RunningOptions
from ..solving.solve import sweep
from .plain_problem import judge_design, strip_to_plant

SCALINGS = ("diagonal", "full")


@dataclass(frozen=True)
class Ranked:
    """One set of measurements in the ranking of `minimum_singular_value`.

    Attributes
    ----------
    singular_value : float
        σ, the least singular value of its scaled gain.
    estimated_loss : float
        The rule's own estimate of the worst-case loss, 1/(2σ²).
    result : Result
        The set, with its exact loss.
    """

    singular_value: float
    result: Result

    @property
    def estimated_loss(self) -> float:
        """The rule's own estimate of the worst-case loss."""
        return 0.5 / self.singular_value**2 if self.singular_value else np.inf


def minimum_singular_value(
    problem: Problem, top: int = 1, *, scaling: str = "diagonal", **options: Unpack[RunningOptions]
) -> list[Ranked]:
    """Rank sets of nu single measurements by the least singular value of Dc⁻¹ Gy Du.

    Parameters
    ----------
    problem : Problem
        Only its plant and its candidates are used.
    top : int, default 1
        How many sets to rank. The exact search finds them.
    scaling : {"diagonal", "full"}, default "diagonal"
        Du is diag(Juu)^-½, or Juu^-½ with "full".
    **options
        Those of `~structured_h.solve`.

    Returns
    -------
    list of Ranked
        The largest singular value first.

    Raises
    ------
    InputError
        If Juu is missing, or an option is unknown or has a bad value.

    Notes
    -----
    The default scaling is that of Halvorsen, Skogestad, Morud and Alstad (2003). Dc is diagonal.
    For each measurement it holds the optimal variation, which is the 1-norm of its row of F Wd,
    plus the noise. The rule takes these variations to be independent, and the example ``halvorsen``
    shows how it misleads where they are not.

    Examples
    --------
    >>> import structured_h as sh
    >>> best, second = sh.classic.minimum_singular_value(sh.example("toy"), top=2)
    >>> best.result.measurements, round(best.estimated_loss, 2), round(best.result.loss, 2)
    (('y3',), 0.36, 0.26)
    """
    if scaling not in SCALINGS:
        raise InputError(f"unknown scaling {scaling!r}; {suggest_name(scaling, SCALINGS)}")
    equivalent = _build_equivalent_problem(problem, scaling)
    ranking = []
    for subset in sweep(equivalent, problem.plant.nu, top=top, **options):
        if subset.H is None or subset.loss is None:
            continue
        # The loss in the equivalent problem is 1 / (2σ²).
        singular_value = (2 * subset.loss) ** -0.5 if subset.loss else np.inf
        chosen = problem.catalog.mask(subset.measurements, ("measurements",))
        result = judge_design(problem, "minimum singular value", subset.H, chosen)
        ranking.append(Ranked(singular_value, result))
    return ranking


def _build_equivalent_problem(problem: Problem, scaling: str) -> Problem:
    """A problem that the exact search ranks as the rule does, by the least singular value σ.

    It has no disturbances, and each measurement's optimal variation is added to its noise. The
    worst-case loss of nu measurements is then 1 / (2σ²).
    """
    plant = problem.plant
    if plant.Juu is None:
        raise InputError("Juu is missing: the minimum singular value rule scales the inputs by it")
    # A diagonal Wn is stored as a vector. In a full one, a row's norm is that sensor's noise.
    noise = plant.Wn if plant.Wn.ndim == 1 else np.linalg.norm(plant.Wn, axis=1)
    # Fd is F Wd, so the 1-norm of a row is the most that the measurement's optimal value moves.
    optimal_variation = np.abs(plant.Fd).sum(axis=1)
    return strip_to_plant(problem).replace(
        Gyd=None,
        Jud=None,
        F=np.zeros_like(plant.F),
        Juu=plant.Juu if scaling == "full" else np.diag(np.diag(plant.Juu)),
        Wn=optimal_variation + noise,
        select={"exclude": problem.catalog.list_names(~problem.selection.candidates)},
        objective="worst",
    )
