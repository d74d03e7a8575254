"""Writing spreadsheets, in which a name is never taken for a formula."""

from typing import Any

from ..core.labels import AXES
from ..core.problem import Problem
from ..display.terminal import printable
from .text import PathLike, replacing

LONGEST_CELL = 32_767  # characters: Excel's limit


def write_plant(problem: Problem, path: PathLike) -> None:
    """A workbook that `load` reads, with a labelled sheet for each of the plant's matrices."""
    sheets: dict[str, list[list[Any]]] = {}
    for key in ("Gy", "Gyd", "F", "Juu", "Jud", "Wd", "Wn"):
        if (values := getattr(problem, key)) is not None:
            rows, columns = (getattr(problem, kind) for kind in AXES[key])
            body = zip(rows, values.reshape(len(rows), -1).tolist(), strict=True)
            header = ["name", *(columns if values.ndim == 2 else ["size"])]
            sheets[key] = [header, *([name, *row] for name, row in body)]
    if problem.nominal:
        sheets["nominal"] = [["name", "value"], *map(list, problem.nominal.items())]
    write_sheets(sheets, path)


def write_sheets(sheets: dict[str, list[list[Any]]], path: PathLike) -> None:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    with replacing(path) as scratch:
        book.save(scratch)


def inert(text: str) -> str:
    """CSV has no types, so an apostrophe marks text that a spreadsheet would calculate."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + printable(text)


def _fill(sheet: Any, rows: list[list[Any]]) -> None:
    from openpyxl.styles import Font

    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            if isinstance(value, str):
                text = printable(value)
                text = text if len(text) <= LONGEST_CELL else text[: LONGEST_CELL - 3] + "..."
                cell = sheet.cell(i, j, text)
                cell.data_type, cell.quotePrefix = "s", text.startswith(("=", "+", "-", "@"))
            else:
                sheet.cell(i, j, value)
    sheet.freeze_panes = "A2"
    for column in sheet.columns:
        column[0].font = Font(bold=True)
        width = max(len(str(cell.value or "")) for cell in column[:200])
        sheet.column_dimensions[column[0].column_letter].width = min(width + 2, 50)
