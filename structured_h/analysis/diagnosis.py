"""A problem's sizes, ranks and conditioning, and what stands in the way of a design.

This is what the command ``check`` prints. Nothing here searches for a design.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT_VERSION
from ..core.errors import join_names
from ..core.held import HeldConstraint
from ..core.infeasibility import find_infeasibility_reason
from ..core.problem import Problem, check_problem
from ..display.blocks import Block, Caution, Figures, Section, format_number
from ..display.view import View
from ..results.views.printout import list_briefly
from ..results.views.robust_text import loss_name
from ..results.views.structure import (
    describe_adaptation,
    describe_held,
    describe_loop_count,
    tabulate_back_offs,
    warn_of_unmeasured_limits,
)
from .dynamic.sections import describe_unstable_plant
from .dynamic.system import find_unstable_poles

# Beyond this condition number, matrices that are typed to a few digits say little about the loss.
MAX_JUU_CONDITION = 1e8

# Two measurements count as the same if their scaled gains agree to this many decimals.
SAME_GAIN_DECIMALS = 10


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
        A design needs Gy to have the rank nu, or that of ``closed_loops``.
    condition_Gy, condition_Juu : float or None
        None if the rank of Gy is below nu, or Juu is not given.
    feasible : bool
        False if the ranks or the ``select`` rules leave no design at any of the sizes. The test is
        quick, so True does not prove that there is one.
    warnings : list of str
        Why a size has no design; a condition number of Juu above 10⁸; an unstable plant.
    notes : list of str
        Measurements that no input moves, that have no noise, or whose gains are a multiple of
        another's. Also what robustness, held constraints and ``closed_loops`` change.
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
        held = [entry.summary() for entry in self.held]
        return {"format": FORMAT_VERSION, **asdict(self), "held": held}

    def sections(self) -> list[Section]:
        blocks: list[Block] = [self._list_figures()]
        if self.held:
            blocks.append(tabulate_back_offs(self.held, indented=True))
        blocks += [Caution(warning) for warning in self.warnings]
        blocks += [f"Note: {note}" for note in self.notes]
        return [Section("", blocks)]

    def _list_figures(self) -> Figures:
        """The names, sizes, ranks and held constraints, a labelled line each."""
        sizes = "free"
        if None not in self.sizes:
            sizes = list_briefly([str(n) for n in self.sizes])
        structure = "a full H"
        if self.structure:
            entries = enumerate(self.structure, start=1)
            structure = "; ".join(f"c{i} from {list_briefly(names)}" for i, names in entries)
        Juu = "not given"
        if self.condition_Juu:
            condition = format_number(self.condition_Juu, 3)
            Juu = f"positive definite, scaled condition number {condition}"
        rows = [
            ("inputs", f"{self.nu}: {list_briefly(self.inputs)}"),
            ("disturbances", f"{self.nd}: {list_briefly(self.disturbances)}"),
            ("measurements", f"{self.ny}: {list_briefly(self.measurements)}"),
            ("structure", structure),
            ("size", f"{sizes}, of {self.candidates} candidates"),
            ("objective", self.objective),
            (
                "Gy",
                f"rank {self.rank_Gy}, "
                f"scaled condition number {format_number(self.condition_Gy, 3)}",
            ),
            ("Juu", Juu),
            ("F", f"rank {self.rank_F}"),
        ]
        rows += [("held", describe_held(entry)) for entry in self.held]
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
    plant = problem.plant
    sizes = problem.selection.sizes

    # Dividing each row by its measurement's span takes out the units.
    Gy_singular_values = _compute_singular_values(plant.Gy / plant.span[:, None])
    F_singular_values = _compute_singular_values(plant.F / plant.span[:, None])
    rank_Gy = _count_rank(Gy_singular_values, plant.ny)
    condition_Gy = None
    if rank_Gy == plant.nu:
        condition_Gy = float(Gy_singular_values[0] / Gy_singular_values[-1])
    condition_Juu = None
    if plant.Juu is not None:
        # Scaling Juu to a diagonal of 1 takes out the inputs' units.
        scale = np.sqrt(np.diag(plant.Juu))
        condition_Juu = float(np.linalg.cond(plant.Juu / scale / scale[:, None]))

    structure = None
    if not problem.is_full:
        structure = [list(problem.catalog.list_names(row)) for row in problem.pattern]
    # For each size, this is the reason why it has no design, or None.
    obstacles = [find_infeasibility_reason(problem.instance, n) for n in sizes]
    return Diagnosis(
        name=problem.name,
        ny=plant.ny,
        nu=plant.nu,
        nd=plant.nd,
        inputs=list(problem.inputs),
        disturbances=list(problem.disturbances),
        measurements=list(problem.measurements),
        objective=problem.objective,
        structure=structure,
        candidates=int(problem.selection.candidates.sum()),
        sizes=list(sizes),
        rank_Gy=rank_Gy,
        rank_F=_count_rank(F_singular_values, plant.ny),
        condition_Gy=condition_Gy,
        condition_Juu=condition_Juu,
        feasible=not all(obstacles),
        warnings=_list_warnings(problem, obstacles, condition_Juu),
        notes=_list_notes(problem),
        held=problem.held,
    )


def _compute_singular_values(matrix: Array) -> Array:
    """The singular values of the matrix, with each column scaled to unit length."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), compute_uv=False)


def _count_rank(singular_values: Array, row_count: int) -> int:
    """How many singular values of a matrix with so many rows are above its rounding error."""
    rounding_error = singular_values.max(initial=0) * row_count * math.ulp(1)
    return int((singular_values > rounding_error).sum())


def _list_warnings(
    problem: Problem, obstacles: list[str | None], condition_Juu: float | None
) -> list[str]:
    """The warnings. `obstacles` has for each size the reason why it has no design, if any."""
    warnings = []
    for reason in obstacles:
        if reason and reason not in warnings:
            warnings.append(reason)
    if condition_Juu is not None and condition_Juu > MAX_JUU_CONDITION:
        warnings.append("Juu is ill-conditioned, so give the matrices with all their digits.")
    if problem.dynamics is not None:
        poles = find_unstable_poles(problem.dynamics)
        if len(poles):
            warnings.append(describe_unstable_plant(poles))
    return warnings


def _list_notes(problem: Problem) -> list[str]:
    """Remarks on robustness, on measurements that are odd, and on the held constraints."""
    plant = problem.plant
    notes = describe_loop_count(problem)
    if problem.robustness:
        notes.append(f"Designs minimize the {loss_name(problem)}.")

    unmoved = problem.catalog.list_names(np.count_nonzero(plant.Gy, axis=1) == 0)
    if unmoved:
        notes.append(f"No input moves {join_names(unmoved)}.")
    # Wn is a vector or a matrix. Either way, this gives a row for each measurement.
    noise_rows = plant.Wn.reshape(plant.ny, -1)
    noiseless = problem.catalog.list_names(np.count_nonzero(noise_rows, axis=1) == 0)
    if noiseless:
        notes.append(
            f"There is no noise on {join_names(noiseless)}, so the loss may come out as 0."
        )
    repeated = _find_repeated_measurements(problem)
    if repeated:
        names = join_names(repeated)
        notes.append(f"The gains of {names} are a multiple of an earlier measurement's.")
    return [*notes, *warn_of_unmeasured_limits(problem), *describe_adaptation(problem)]


def _find_repeated_measurements(problem: Problem) -> tuple[str, ...]:
    """The measurements whose gains are a multiple of an earlier one's, and are not all 0."""
    # G and Fd are Gy and F, with the inputs and the disturbances scaled.
    gains = np.hstack([problem.plant.G, problem.plant.Fd])
    # Rows that are multiples of each other become equal when each is divided by its largest entry.
    largest = gains[np.arange(len(gains)), np.abs(gains).argmax(axis=1)]
    divisors = np.where(largest == 0, 1, largest)
    # Adding 0.0 turns each −0.0 into 0.0.
    normalized = (gains / divisors[:, None]).round(SAME_GAIN_DECIMALS) + 0.0
    _, first_occurrences = np.unique(normalized, axis=0, return_index=True)
    # Every row that is not 0 is a repeat, unless it is the first of its kind.
    is_repeated = largest != 0
    is_repeated[first_occurrences] = False
    return problem.catalog.list_names(is_repeated)
