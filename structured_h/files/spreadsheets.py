"""Write spreadsheets, in which a name is never taken for a formula."""

from typing import Any

from ..core.labels import AXES
from ..core.problem import Problem
from ..display.terminal import escape_control_characters
from .text import PathLike, replace_when_complete

# Excel allows this many characters in a cell.
MAX_CELL_CHARACTERS = 32_767
# A spreadsheet program calculates text that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@")
# A column is made to fit this many rows at its top.
MAX_ROWS_TO_FIT = 200
# A column is no wider than this many characters.
MAX_COLUMN_WIDTH = 50


def write_plant(problem: Problem, path: PathLike) -> None:
    """Write a workbook that `load` reads, with a labelled sheet for each matrix of the plant."""
    sheets: dict[str, list[list[Any]]] = {}
    for key in ("Gy", "Gyd", "F", "Juu", "Jud", "Wd", "Wn"):
        values = getattr(problem, key)
        if values is None:
            continue
        row_kind, column_kind = AXES[key]
        row_names = getattr(problem, row_kind)
        headings = getattr(problem, column_kind) if values.ndim == 2 else ["size"]
        rows = values.reshape(len(row_names), -1).tolist()
        sheets[key] = [["name", *headings]]
        for name, row in zip(row_names, rows, strict=True):
            sheets[key].append([name, *row])
    if problem.nominal:
        sheets["nominal"] = [["name", "value"]]
        sheets["nominal"] += [[name, value] for name, value in problem.nominal.items()]
    write_sheets(sheets, path)


def write_sheets(sheets: dict[str, list[list[Any]]], path: PathLike) -> None:
    """Write a workbook from each sheet's title and rows. A sheet's first row is its header."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        _fill_sheet(sheet, rows)
        _format_sheet(sheet)
    with replace_when_complete(path) as scratch:
        book.save(scratch)


def escape_formula(text: str) -> str:
    """Text for a CSV file. CSV has no types, so an apostrophe marks what looks like a formula."""
    if text.lstrip().startswith(FORMULA_STARTS):
        return "'" + escape_control_characters(text)
    return escape_control_characters(text)


def _fill_sheet(sheet: Any, rows: list[list[Any]]) -> None:
    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            if not isinstance(value, str):
                sheet.cell(i, j, value)
                continue
            text = escape_control_characters(value)
            if len(text) > MAX_CELL_CHARACTERS:
                text = text[: MAX_CELL_CHARACTERS - 3] + "..."
            # The type keeps the cell a text in the file, and the prefix does so when it is edited.
            cell = sheet.cell(i, j, text)
            cell.data_type = "s"
            cell.quotePrefix = text.startswith(FORMULA_STARTS)


def _format_sheet(sheet: Any) -> None:
    """Freeze the header and make it bold, and fit each column to its content."""
    from openpyxl.styles import Font

    sheet.freeze_panes = "A2"
    for column in sheet.columns:
        heading = column[0]
        heading.font = Font(bold=True)
        longest = max(len(str(cell.value or "")) for cell in column[:MAX_ROWS_TO_FIT])
        # The two further characters leave a gap to the next column.
        sheet.column_dimensions[heading.column_letter].width = min(longest + 2, MAX_COLUMN_WIDTH)
