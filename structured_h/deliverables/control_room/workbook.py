"""The sheet for the control room, as a workbook."""

from typing import Any

from ...files.spreadsheets import write_sheets
from ...files.text import PathLike
from ...results.views.robust_text import LOSS
from .sheet import Line, Sheet

Rows = list[list[Any]]
NOTES = (
    "Every figure comes from the coefficients as they are written here. Change one, and the "
    "setpoint must change with it.",
    "A gain is the variable's change for a unit of its input, at steady state, with the other "
    "loops open. With them closed, it is that over the relative gain.",
    "A reverse-acting controller lowers its input when the variable rises.",
)


def write(sheet: Sheet, path: PathLike) -> None:
    pages = {"Loops": _loops(sheet), "Coefficients": _coefficients(sheet), "Gains": _gains(sheet)}
    if held := sheet.problem.held:
        rows = [[e.constraint, e.limit, e.back_off, e.multiplier, e.back_off_cost] for e in held]
        header = ["constraint", "limit", "back-off", "multiplier", "cost of the back-off"]
        pages["Constraints"] = [header, *([_short(cell) for cell in row] for row in rows)]
    pages = {title: _filled(rows) for title, rows in pages.items()}
    write_sheets(pages | sheet.robust | {"About": _about(sheet)}, path)


def _loops(sheet: Sheet) -> Rows:
    def cells(line: Line) -> dict[str, Any]:
        return {
            "loop": line.loop,
            "variable": line.variable,
            "setpoint": "missing" if line.setpoint is None else line.setpoint,
            "unit": line.unit,
            "input": line.input,
            "unit of the input": sheet.unit(line.input),
            "sign of the gain": "positive" if line.gain > 0 else "negative",
            "gain": _short(line.gain),
            "gain, others closed": _short(line.gain / line.relative_gain),
            "relative gain": _short(line.relative_gain),
            "controller action": line.action,
            "time constant": line.lag and _short(line.lag.time_constant),
            "effective delay": line.lag and _short(line.lag.delay),
        }

    rows = [cells(line) for line in sheet.lines]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _coefficients(sheet: Sheet) -> Rows:
    nominal = sheet.problem.nominal or {}
    rows = [
        [line.loop, tag, h, nominal.get(tag), sheet.unit(tag)]
        for line, row in zip(sheet.lines, sheet.H.tolist(), strict=False)
        for tag, h in zip(sheet.tags, row, strict=True)
        if h
    ]
    return [["loop", "tag", "coefficient", "nominal value", "unit"], *rows]


def _gains(sheet: Sheet) -> Rows:
    rows = zip(sheet.lines, sheet.gains.tolist(), strict=True)
    body = ([line.loop, *map(_short, row)] for line, row in rows)
    return [["gain to the variable of", *sheet.problem.all_inputs], *body]


def _about(sheet: Sheet) -> Rows:
    loss = LOSS[sheet.problem.objective]
    rows: Rows = [
        ["plant", sheet.title],
        ["significant digits", sheet.digits],
        [f"{loss}, as written", sheet.loss],
        [f"{loss}, before rounding", sheet.exact_loss],
    ]
    if held := sheet.problem.held:
        rows.append(["cost of the back-off", sum(entry.back_off_cost for entry in held)])
    rows += [*(["warning", text] for text in sheet.warnings), *(["note", text] for text in NOTES)]
    return [["item", "value"], *(row for row in rows if row[1] is not None)]


def _short(cell: Any) -> Any:
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell


def _filled(rows: Rows) -> Rows:
    """Without the columns that have nothing in them, such as units where none are given."""
    kept = [j for j in range(len(rows[0])) if any(row[j] not in ("", None) for row in rows[1:])]
    return [[None if row[j] == "" else row[j] for j in kept] for row in rows]
