"""What a robust design adds to the usual printout: its fallbacks, its points and its spread."""

from dataclasses import replace

from ...core.arrays import Array
from ...core.design import Design
from ...core.formulas import formula
from ...core.loss import losses
from ...core.pairing import pairing
from ...core.problem import Problem
from ...display.blocks import Block, Cell, Table, figure
from .digits import enough_digits, to_digits, written_setpoints

LOSS = {"average": "average loss", "worst": "worst-case loss"}
FAITHFUL = 1e-3  # the most that the printed coefficients may change the loss, relatively
MOST_ROWS = 12  # failures or points in a table; the JSON and the workbook have them all
FALLBACK = ("failed sensor", "loss", "switch to", "setpoint", "input")


def loss_name(problem: Problem) -> str:
    """What the `loss` of this problem's results is."""
    robustness = problem.robustness
    name = LOSS[problem.objective] if robustness.errors is None else "expected loss"
    if robustness.failures:
        return f"{name} after a failure"
    return f"{name} over the operating points" if robustness.has_points else name


def beside_loss(result: Design) -> dict[str, str]:
    """The figures to set beside the loss."""
    figures = {}
    if result.problem.robustness and result.H is not None:
        figures["nominal loss"] = figure(result.nominal_loss, 6)
    if spread := result.spread:
        figures["on sampled plants"] = (
            f"median {figure(spread.median)}, 95th percentile {figure(spread.p95)}"
        )
    return figures


def robust_tables(result: Design) -> list[Block]:
    blocks, nu = list[Block](), result.problem.plant.nu
    for header, rows, each in (
        (FALLBACK, fallback_rows(result, MOST_ROWS), nu),
        (point_header(result), point_rows(result)[:MOST_ROWS], 1),
    ):
        cells = [[*row] if k % each == 0 else ["", "", *row[2:]] for k, row in enumerate(rows)]
        kept = [j for j in range(len(header)) if any(row[j] is not None for row in cells)]
        if rows:
            blocks.append(Table([header[j] for j in kept], [[r[j] for j in kept] for r in cells]))
    if (total := len(result.fallbacks or result.point_losses or ())) > MOST_ROWS:
        blocks.append(f"These are {MOST_ROWS} of {total}. Saved results have them all.")
    return blocks


def fallback_rows(result: Design, most: int | None = None) -> list[list[Cell]]:
    """A row for each loop of each fallback, the gravest failure first."""
    problem, rows = result.problem, list[list[Cell]]()
    failures = sorted((result.fallbacks or {}).items(), key=lambda item: -item[1].loss)
    for sensor, fallback in failures[:most]:
        digits = _digits(result, fallback.H)
        H = to_digits(fallback.H, digits)
        loops = zip(H, written_setpoints(problem, H), pairing(problem, H).paired, strict=False)
        rows += [
            [sensor, fallback.loss, f"c{i} = {formula(h, problem.measurements, digits)}", *rest]
            for i, (h, *rest) in enumerate(loops, start=1)
        ]
    return rows


def point_header(result: Design) -> list[str]:
    setpoints = (f"setpoint of c{i + 1}" for i in range(result.problem.plant.nu))
    return ["operating point", "probability", "loss", *setpoints]


def point_rows(result: Design, digits: int | None = None) -> list[list[Cell]]:
    """A row for each operating point, with the setpoints of H as it is written."""
    if result.H is None or not result.point_losses:
        return []
    problem, H = result.problem, to_digits(result.H, digits or _digits(result, result.H))
    return [
        [p.name, p.probability, result.point_losses[p.name], *written_setpoints(problem, H, k)]
        for k, p in enumerate(problem.robustness.points)
    ]


def _digits(result: Design, H: Array) -> int:
    loss = losses(result.problem.plant, H)
    design = replace(result, H=H, average_loss=loss["average"], worst_loss=loss["worst"])
    return enough_digits(design, 3, FAITHFUL) or 6
