"""For indirect control: how far the primary variables move while the design's loops are closed."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import join_names
from ...display.blocks import Block, Cell, Section, Table, format_count, format_number
from ...results.result import Result

# The table has a row for at most this many primary variables, and a column for at most this many
# causes. The JSON output has them all.
MAX_VARIABLES = 10
MAX_CAUSES = 6

# A gain below this share of the terms that make it up is rounding error.
MIN_GAIN_OVER_TERMS = 1e-12


@dataclass(frozen=True, eq=False)
class Drift:
    """How far the primary variables of indirect control move from their setpoints.

    With the loops closed, they move by Δy₁ = Pd d + Pn n, for disturbances d and errors n in the
    chosen sensors. Each matrix has a row for each primary variable.

    Attributes
    ----------
    primary, disturbances, sensors : tuple of str
        The names of the rows, and of the columns of `Pd` and of `Pn`.
    Pc : ndarray
        The gain from each controlled variable's setpoint, G1 (H Gy)⁻¹. G1 and Gy have only the
        columns of the inputs that the loops move.
    Pd : ndarray
        The gain from each disturbance, Gd1 − Pc H Gyd.
    Pn : ndarray
        The gain from each chosen sensor's error, −Pc H.
    Pd_unavoidable : ndarray
        What `Pd` would be if every input were set optimally, Gd1 − G1 Juu⁻¹ Jud.
    total, unavoidable : ndarray
        Each variable's standard deviation with this design, and with those optimal inputs, if Wd
        and Wn are standard deviations.
    cost, unavoidable_cost : float
        Half the sum of the squares of each. They differ by the average loss.
    """

    primary: tuple[str, ...]
    disturbances: tuple[str, ...]
    sensors: tuple[str, ...]
    Pc: Array
    Pd: Array
    Pn: Array
    Pd_unavoidable: Array
    total: Array
    unavoidable: Array
    cost: float
    unavoidable_cost: float


def compute_drift(result: Result) -> Drift:
    """The drift of a design for a problem that has G1 and Gd1."""
    problem = result.problem
    H = result.H
    assert H is not None and problem.primary is not None
    moved = [name not in result.manual for name in problem.inputs]
    Pc = problem.G1[:, moved] @ np.linalg.inv(H @ problem.Gy[:, moved])
    from_readings = Pc @ H
    Pd = _subtract_product(problem.Gd1, from_readings, problem.Gyd)
    shift = np.linalg.solve(problem.Juu, problem.Jud)
    Pd_unavoidable = _subtract_product(problem.Gd1, problem.G1, shift)

    plant = problem.plant
    # The columns of Y after the first nd are those of the noise.
    from_noise = plant.times_Y(from_readings)[:, plant.nd :]
    total = np.linalg.norm(np.hstack([Pd @ plant.Wd_matrix, from_noise]), axis=1)
    unavoidable = np.linalg.norm(Pd_unavoidable @ plant.Wd_matrix, axis=1)
    columns = [problem.catalog.index[name] for name in result.measurements]
    return Drift(
        primary=tuple(problem.primary),
        disturbances=tuple(problem.disturbances),
        sensors=result.measurements,
        Pc=Pc,
        Pd=Pd,
        # Subtracting from 0.0 avoids −0.
        Pn=0.0 - from_readings[:, columns],
        Pd_unavoidable=Pd_unavoidable,
        total=total,
        unavoidable=unavoidable,
        cost=float(total @ total) / 2,
        unavoidable_cost=float(unavoidable @ unavoidable) / 2,
    )


def _subtract_product(direct: Array, left: Array, right: Array) -> Array:
    """direct − left right, with an exact 0 wherever the terms cancel."""
    difference = direct - left @ right
    terms = np.abs(direct) + np.abs(left) @ np.abs(right)
    return np.where(np.abs(difference) > MIN_GAIN_OVER_TERMS * terms, difference, 0.0)


def describe_drift(result: Result, drift: Drift | None) -> Section | None:
    """The move of each primary variable for each cause. None if the problem has no G1."""
    if drift is None:
        return None
    causes, moves = _scale_moves(result, drift)
    shown_causes = _pick_largest(np.linalg.norm(moves, axis=0), MAX_CAUSES)
    shown_variables = _pick_largest(drift.total, MAX_VARIABLES)
    values = np.column_stack([moves[:, shown_causes], drift.total, drift.unavoidable])
    rows: list[list[Cell]] = [[drift.primary[i], *values[i].tolist()] for i in shown_variables]

    words = (
        "How far each primary variable moves when one disturbance, or one sensor's error, rises by "
        "its size. The total is the standard deviation from all causes. The unavoidable part "
        "would remain if every input were set optimally."
    )
    count = len(drift.primary)
    if len(shown_variables) < count:
        words += f" These are the {len(shown_variables)} of the {count:,} that move most."
    if count > 1:
        rows.append([f"all {count:,}", *np.linalg.norm(values, axis=0).tolist()])
        words += " The last row is the root of the sum of squares."
    if len(shown_causes) < len(causes):
        minor = [cause for j, cause in enumerate(causes) if j not in shown_causes]
        words += f" The table leaves out {format_count(len(minor), 'smaller cause')}: "
        words += f"{join_names(minor, 4)}."

    header = ["variable", *(causes[j] for j in shown_causes), "total", "unavoidable"]
    blocks: list[Block] = [words, Table(header, rows, name="drift")]
    blocks.append(
        f"The average cost, half the sum of the squared totals, is {format_number(drift.cost)}. Of "
        f"that, {format_number(drift.unavoidable_cost)} is unavoidable, and "
        f"{format_number(result.average_loss)} is this design's average loss."
    )
    return Section("How far the primary variables move", blocks)


def _scale_moves(result: Result, drift: Drift) -> tuple[list[str], Array]:
    """The name of each cause, and a column with the moves when that cause has its own size."""
    plant = result.problem.plant
    disturbance_sizes = np.linalg.norm(plant.Wd_matrix, axis=1)
    rows = [result.problem.catalog.index[name] for name in drift.sensors]
    # Wn is a vector or a matrix. Either way, this gives a row for each measurement.
    error_sizes = np.linalg.norm(plant.Wn.reshape(plant.ny, -1)[rows], axis=1)
    causes = [*drift.disturbances, *(f"error in {name}" for name in drift.sensors)]
    return causes, np.hstack([drift.Pd * disturbance_sizes, drift.Pn * error_sizes]) + 0.0


def _pick_largest(sizes: Array, most: int) -> list[int]:
    """The indices of the `most` largest sizes, in their own order."""
    return sorted(np.argsort(-sizes, kind="stable")[:most].tolist())
