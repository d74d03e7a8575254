"""What a robust design adds to the usual printout: its fallbacks, its points and its spread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...core.arrays import Array
from ...core.design import Design
from ...core.formulas import format_formula
from ...core.loss import losses
from ...core.pairing import pair_design
from ...core.problem import Problem
from ...display.blocks import Block, Cell, Ditto, Number, Table
from .digits import count_needed_digits, format_setpoints, round_to_digits

LOSS_NAMES = {"average": "average loss", "worst": "worst-case loss"}

# A loss or a bound is shown with this many significant digits.
LOSS_DIGITS = 6

# The printed coefficients may change the loss by at most this share.
MAX_ROUNDING_COST = 1e-3

# A table shows at most this many failures or points. The JSON and the workbook have them all.
MAX_ROWS = 12

FALLBACK_HEADER = ("failed sensor", "loss", "switch to", "setpoint", "input")


def loss_name(problem: Problem) -> str:
    """What the `loss` of this problem's results is."""
    robustness = problem.robustness
    name = LOSS_NAMES[problem.objective] if robustness.errors is None else "expected loss"
    if robustness.failures:
        return f"{name} after a failure"
    return f"{name} over the operating points" if problem.instance.has_points else name


def faithful_digits(result: Design) -> int:
    """The fewest digits, from three up, at which the printed design has the printed loss."""
    return count_needed_digits(result, 3, MAX_ROUNDING_COST) or 6


def robust_tables(result: Design) -> list[Block]:
    """The fallbacks and the operating points, for a design that has them."""
    blocks: list[Block] = []
    if fallbacks := fallback_rows(result, MAX_ROWS):
        rows = _fallback_cells(fallbacks, result.problem.plant.nu)
        blocks.append(_table_without_empty_columns("fallbacks", FALLBACK_HEADER, rows))
    if points := point_rows(result)[:MAX_ROWS]:
        # The name, the probability and the loss come first, and then the setpoints.
        rows = [[*row[:3], *map(written_cell, row[3:])] for row in points]
        blocks.append(_table_without_empty_columns("operating_points", point_header(result), rows))
    total = len(result.fallbacks or result.point_losses or ())
    if total > MAX_ROWS:
        blocks.append(f"These are {MAX_ROWS} of {total}. Saved results have them all.")
    return blocks


def written_cell(written: str | None) -> Number | None:
    """A cell for a setpoint, which holds just the digits that are written."""
    return None if written is None else Number(float(written), written)


def _fallback_cells(rows: list[list[Any]], nu: int) -> list[list[Cell]]:
    """The table's cells for `fallback_rows`, which has nu rows for each fallback.

    Only the first of those rows shows the failed sensor and the loss.
    """
    cells = []
    for k, (sensor, loss, variable, setpoint, paired_input) in enumerate(rows):
        failure = [sensor, loss] if k % nu == 0 else [Ditto(sensor), Ditto(loss)]
        cells.append([*failure, variable, written_cell(setpoint), paired_input])
    return cells


def _table_without_empty_columns(name: str, header: Sequence[str], rows: list[list[Cell]]) -> Table:
    kept = [j for j in range(len(header)) if any(row[j] is not None for row in rows)]
    kept_rows = [[row[j] for j in kept] for row in rows]
    return Table([header[j] for j in kept], kept_rows, name=name, indented=True)


def fallback_rows(result: Design, most: int | None = None) -> list[list[Any]]:
    """A row for each loop of each fallback, the gravest failure first.

    The cells are those of FALLBACK_HEADER. `most` limits the number of failures, not of rows.
    """
    problem = result.problem
    rows: list[list[Any]] = []
    failures = sorted((result.fallbacks or {}).items(), key=lambda item: -item[1].loss)
    for sensor, fallback in failures[:most]:
        digits = _count_faithful_digits(result, fallback.H)
        H = round_to_digits(fallback.H, digits)
        setpoints = format_setpoints(problem, H)
        inputs = pair_design(problem, H).paired
        for i, row in enumerate(H):
            variable = f"c{i + 1} = {format_formula(row, problem.measurements, digits)}"
            rows.append([sensor, fallback.loss, variable, setpoints[i], inputs[i]])
    return rows


def point_header(result: Design) -> list[str]:
    setpoints = (f"setpoint of c{i + 1}" for i in range(result.problem.plant.nu))
    return ["operating point", "probability", "loss", *setpoints]


def point_rows(result: Design, digits: int | None = None) -> list[list[Any]]:
    """A row for each operating point, with the setpoints of H as it is written."""
    if result.H is None or not result.point_losses:
        return []
    problem = result.problem
    H = round_to_digits(result.H, digits or _count_faithful_digits(result, result.H))
    rows = []
    for k, point in enumerate(problem.robustness.points):
        loss = result.point_losses[point.name]
        rows.append([point.name, point.probability, loss, *format_setpoints(problem, H, k)])
    return rows


def _count_faithful_digits(result: Design, H: Array) -> int:
    """`faithful_digits` for another H on the result's problem, such as a fallback."""
    loss = losses(result.problem.plant, H)
    design = replace(result, H=H, average_loss=loss["average"], worst_loss=loss["worst"])
    return faithful_digits(design)
