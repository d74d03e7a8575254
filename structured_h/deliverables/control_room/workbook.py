"""Write the sheet for the control room as a workbook, with one table on each worksheet."""

from typing import Any

from ...files.spreadsheets import write_sheets
from ...files.text import PathLike
from ...results.views.robust_text import LOSS_NAMES
from .sheet import Line, Sheet

Rows = list[list[Any]]

# Gains and other derived figures are written with this many significant digits.
FIGURE_DIGITS = 6
NOTES = (
    "Every figure comes from the coefficients as they are written here. Change one, and the "
    "setpoint must change with it.",
    "A gain is the variable's change for a unit of its input, at steady state, with the other "
    "loops open. With them closed, it is that over the relative gain.",
    "A reverse-acting controller lowers its input when the variable rises.",
)


def write_workbook(sheet: Sheet, path: PathLike) -> None:
    tables = {}
    if sheet.lines:
        tables["Loops"] = _tabulate_loops(sheet)
        tables["Coefficients"] = _tabulate_coefficients(sheet)
        tables["Gains"] = _tabulate_gains(sheet)
    if sheet.manual:
        tables["Manual"] = _tabulate_manual_inputs(sheet)
    if sheet.problem.held:
        tables["Constraints"] = _tabulate_constraints(sheet)
    tables = {title: _drop_empty_columns(rows) for title, rows in tables.items()}
    tables |= sheet.robust
    tables["About"] = _tabulate_about(sheet)
    write_sheets(tables, path)


def _tabulate_loops(sheet: Sheet) -> Rows:
    loops = [_describe_loop(sheet, line) for line in sheet.lines]
    header = list(loops[0])
    return [header] + [list(loop.values()) for loop in loops]


def _describe_loop(sheet: Sheet, line: Line) -> dict[str, Any]:
    """One loop's cells, by the heading of their columns."""
    return {
        "loop": line.loop,
        "variable": line.variable,
        "setpoint": "missing" if line.setpoint is None else line.setpoint,
        "unit": line.unit,
        "input": line.input,
        "unit of the input": sheet.get_unit(line.input),
        "sign of the gain": "positive" if line.gain > 0 else "negative",
        "gain": _round_figure(line.gain),
        "gain, others closed": _round_figure(line.gain / line.relative_gain),
        "relative gain": _round_figure(line.relative_gain),
        "controller action": line.action,
        "time constant": _round_figure(line.lag.time_constant) if line.lag else None,
        "effective delay": _round_figure(line.lag.delay) if line.lag else None,
    }


def _tabulate_coefficients(sheet: Sheet) -> Rows:
    """A row for each element of H that is not 0. The held constraints' lines have none."""
    nominal = sheet.problem.nominal or {}
    rows: Rows = [["loop", "tag", "coefficient", "nominal value", "unit"]]
    for line, coefficients in zip(sheet.lines, sheet.H.tolist(), strict=False):
        for tag, coefficient in zip(sheet.tags, coefficients, strict=True):
            if coefficient != 0:
                rows.append([line.loop, tag, coefficient, nominal.get(tag), sheet.get_unit(tag)])
    return rows


def _tabulate_gains(sheet: Sheet) -> Rows:
    rows: Rows = [["gain to the variable of", *sheet.moved_inputs]]
    for line, gains in zip(sheet.lines, sheet.gains.tolist(), strict=True):
        rows.append([line.loop, *map(_round_figure, gains)])
    return rows


def _tabulate_manual_inputs(sheet: Sheet) -> Rows:
    rows: Rows = [["input to keep constant", "value", "unit"]]
    for name, value in sheet.manual.items():
        rows.append([name, value, sheet.get_unit(name)])
    return rows


def _tabulate_constraints(sheet: Sheet) -> Rows:
    rows: Rows = [["constraint", "limit", "back-off", "multiplier", "cost of the back-off"]]
    for held in sheet.problem.held:
        figures = (held.limit, held.back_off, held.multiplier, held.back_off_cost)
        rows.append([held.constraint, *map(_round_figure, figures)])
    return rows


def _tabulate_about(sheet: Sheet) -> Rows:
    """The digits, the losses that are known, the warnings, and notes on how to read the rest."""
    loss_name = LOSS_NAMES[sheet.problem.objective]
    rows: Rows = [["item", "value"], ["plant", sheet.title], ["significant digits", sheet.digits]]
    if sheet.loss is not None:
        rows.append([f"{loss_name}, as written", sheet.loss])
    if sheet.exact_loss is not None:
        rows.append([f"{loss_name}, before rounding", sheet.exact_loss])
    if sheet.problem.held:
        back_off_cost = sum(held.back_off_cost for held in sheet.problem.held)
        rows.append(["cost of the back-off", back_off_cost])
    rows += [["warning", text] for text in sheet.warnings]
    rows += [["note", text] for text in NOTES]
    return rows


def _round_figure(cell: Any) -> Any:
    """A float with `FIGURE_DIGITS` digits, and any other cell as it is."""
    return float(f"{cell:.{FIGURE_DIGITS}g}") if isinstance(cell, float) else cell


def _drop_empty_columns(rows: Rows) -> Rows:
    """The table without columns that have only a heading, such as units where none are given."""
    kept_columns = []
    for heading, *cells in zip(*rows, strict=True):
        # None leaves a cell blank, while "" would write an empty text into it.
        cells = [None if cell == "" else cell for cell in cells]
        if any(cell is not None for cell in cells):
            kept_columns.append([heading, *cells])
    return [list(row) for row in zip(*kept_columns, strict=True)]
