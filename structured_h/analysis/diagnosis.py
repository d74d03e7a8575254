"""A problem's sizes, ranks and conditioning, and what stands in the way of a design."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT
from ..core.errors import listing
from ..core.held import HeldConstraint
from ..core.infeasibility import obstacle
from ..core.problem import Problem, check_problem
from ..display.blocks import Block, Caution, Figures, Section, figure
from ..display.view import View
from ..results.views.printout import list_briefly
from ..results.views.robust_text import loss_name
from ..results.views.structure import adaptation, back_offs, holding, unmeasured
from .dynamic.sections import unstable
from .dynamic.system import growing

ILL_CONDITIONED = 1e8  # beyond it, matrices typed to a few digits say little about the loss
ALIKE_DIGITS = 10  # to which two rows must agree, to count as the same measurement


@dataclass(frozen=True)
class Diagnosis(View):
    """A problem's sizes, ranks and conditioning, from `~structured_h.check`.

    Ranks and condition numbers are taken after scaling, so units do not change them. ``print`` and
    notebooks show it as the command does.

    Attributes
    ----------
    name, objective : str
        The problem's own.
    ny, nu, nd : int
        The numbers of measurements, inputs and disturbances.
    inputs, disturbances, measurements : list of str
        Their names.
    structure : list of list of str, or None
        The measurements that each controlled variable may use. None for a full H.
    candidates : int
        How many measurements may be chosen.
    sizes : list of int or None
        The problem's own sizes. None stands for a free size.
    rank_Gy, rank_F : int
        A design needs Gy to have the rank nu.
    condition_Gy, condition_Juu : float or None
        None if the rank of Gy is below nu, or Juu is not given.
    feasible : bool
        False if the ranks or the ``select`` rules leave no design at any of the sizes. The test is
        quick, so True does not prove that there is one.
    warnings : list of str
        Why a size has no design; a condition number of Juu above 10⁸; an unstable plant.
    notes : list of str
        Measurements that no input moves, that have no noise, or whose gains are a multiple of
        another's. Also what robustness and held constraints change.
    held : tuple of `HeldConstraint`
        The active constraints.
    tables : dict of Table
        ``held``, if there are held constraints.

    Methods
    -------
    to_dict
    """

    name: str
    ny: int
    nu: int
    nd: int
    inputs: list[str]
    disturbances: list[str]
    measurements: list[str]
    objective: str
    structure: list[list[str]] | None
    candidates: int
    sizes: list[int | None]
    rank_Gy: int
    rank_F: int
    condition_Gy: float | None
    condition_Juu: float | None
    feasible: bool
    warnings: list[str]
    notes: list[str]
    held: tuple[HeldConstraint, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of ``check``.

        Returns
        -------
        dict
            ``format``, and the attributes. An entry of ``held`` has ``constraint``, ``multiplier``,
            ``back_off``, ``back_off_cost``, ``variable`` and ``setpoint``.
        """
        return {"format": FORMAT, **asdict(self), "held": [e.summary() for e in self.held]}

    def sections(self) -> list[Section]:
        blocks: list[Block] = [self._figures()]
        if self.held:
            blocks.append(back_offs(self.held, indented=True))
        blocks += [Caution(warning) for warning in self.warnings]
        blocks += [f"Note: {note}" for note in self.notes]
        return [Section("", blocks)]

    def _figures(self) -> Figures:
        sizes = "free"
        if None not in self.sizes:
            sizes = list_briefly([str(n) for n in self.sizes])
        structure = "; ".join(
            f"c{i} from {list_briefly(names)}" for i, names in enumerate(self.structure or [], 1)
        )
        Juu = "not given"
        if self.condition_Juu:
            Juu = f"positive definite, scaled condition number {figure(self.condition_Juu, 3)}"
        rows = [
            ("inputs", f"{self.nu}: {list_briefly(self.inputs)}"),
            ("disturbances", f"{self.nd}: {list_briefly(self.disturbances)}"),
            ("measurements", f"{self.ny}: {list_briefly(self.measurements)}"),
            ("structure", structure or "a full H"),
            ("size", f"{sizes}, of {self.candidates} candidates"),
            ("objective", self.objective),
            ("Gy", f"rank {self.rank_Gy}, scaled condition number {figure(self.condition_Gy, 3)}"),
            ("Juu", Juu),
            ("F", f"rank {self.rank_F}"),
        ]
        rows += [("held", holding(entry)) for entry in self.held]
        return Figures(rows, caption=self.name or "The problem")


def check(problem: Problem) -> Diagnosis:
    """Describe a problem without solving it.

    Parameters
    ----------
    problem : Problem
        From `load`, `example` or `Problem`.

    Returns
    -------
    Diagnosis
        Its sizes, ranks and conditioning, and what stands in the way of a design.

    Raises
    ------
    InputError
        If it is given anything but a problem.

    Examples
    --------
    >>> import structured_h as sh
    >>> found = sh.check(sh.example("column"))
    >>> found.feasible, found.rank_Gy, found.notes
    (True, 2, ["The gains of T41 are a multiple of an earlier measurement's."])
    """
    check_problem(problem)
    plant, catalog, sizes = problem.plant, problem.catalog, problem.selection.sizes
    gains = _singular_values(plant.Gy / plant.span[:, None])
    rank = _rank(gains, plant.ny)
    condition = None
    if plant.Juu is not None:
        scale = np.sqrt(np.diag(plant.Juu))
        condition = float(np.linalg.cond(plant.Juu / scale / scale[:, None]))
    obstacles = [obstacle(problem.instance, n) for n in sizes]
    warnings = list(dict.fromkeys(filter(None, obstacles)))
    if condition and condition > ILL_CONDITIONED:
        warnings.append("Juu is ill-conditioned, so give the matrices with all their digits.")
    if problem.dynamics is not None and len(poles := growing(problem.dynamics)):
        warnings.append(unstable(poles))
    robust = [f"Designs minimize the {loss_name(problem)}."] if problem.robustness else []
    return Diagnosis(
        name=problem.name,
        ny=plant.ny,
        nu=plant.nu,
        nd=plant.nd,
        inputs=list(problem.inputs),
        disturbances=list(problem.disturbances),
        measurements=list(problem.measurements),
        objective=problem.objective,
        structure=None if problem.is_full else [list(catalog.of(row)) for row in problem.pattern],
        candidates=int(problem.selection.candidates.sum()),
        sizes=list(sizes),
        rank_Gy=rank,
        rank_F=_rank(_singular_values(plant.F / plant.span[:, None]), plant.ny),
        condition_Gy=float(gains[0] / gains[-1]) if rank == plant.nu else None,
        condition_Juu=condition,
        feasible=not all(obstacles),
        warnings=warnings,
        notes=[*robust, *_notes(problem), *unmeasured(problem), *adaptation(problem)],
        held=problem.held,
    )


def _singular_values(matrix: Array) -> Array:
    """Those of the matrix with each column scaled to unit length."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), compute_uv=False)


def _rank(values: Array, rows: int) -> int:
    return int((values > values.max(initial=0) * rows * math.ulp(1)).sum())


def _notes(problem: Problem) -> list[str]:
    plant, catalog = problem.plant, problem.catalog
    exact = np.count_nonzero(plant.Wn.reshape(plant.ny, -1), axis=1) == 0
    found = {
        "No input moves {}": catalog.of(np.count_nonzero(plant.Gy, axis=1) == 0),
        "There is no noise on {}, so the loss may come out as 0": catalog.of(exact),
        "The gains of {} are a multiple of an earlier measurement's": _repeats(problem),
    }
    return [f"{text.format(listing(names))}." for text, names in found.items() if names]


def _repeats(problem: Problem) -> tuple[str, ...]:
    """Measurements whose gains are a multiple of an earlier one's."""
    rows = np.hstack([problem.plant.G, problem.plant.Fd])
    lead = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    unit = (rows / np.where(lead == 0, 1, lead)[:, None]).round(ALIKE_DIGITS) + 0.0
    repeated = lead != 0
    repeated[np.unique(unit, axis=0, return_index=True)[1]] = False
    return problem.catalog.of(repeated)
