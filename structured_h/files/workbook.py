"""Excel workbooks: a sheet, a range of cells, or a range with a name."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .archives import Entries, zipped
from .grid import Grid, tidy
from .text import check_size

RANGE = re.compile(
    r"(?:(.*)!)?(\$?[A-Z]{1,3}\$?\d*:\$?[A-Z]{1,3}\$?\d*|(?<=!)\$?[A-Z]+\$?\d+)", re.I
)
UNCALCULATED = "a formula has a value only once a spreadsheet program has saved the workbook"


def xlsx(path: Path) -> Entries:
    """Each sheet and each named range. A sheet's entry takes a range of cells, such as "B2:C9"."""
    from openpyxl import load_workbook

    book = load_workbook(zipped(path), read_only=True, data_only=True, keep_links=False)
    sheets: Entries = {sheet.title: partial(_grid, path, sheet) for sheet in book.worksheets}
    named: Entries = {}
    for name, definition in book.defined_names.items():
        title, cells = split_range(definition.value or "")
        if cells and title in sheets:
            named[name] = partial(sheets[title], cells)
    return named | sheets


def split_range(reference: str) -> tuple[str, str]:
    """The sheet and the cells of `Gains!B2:C42`. Either may be empty."""
    match = RANGE.fullmatch(reference)
    title, cells = (match[1] or "", match[2]) if match else (reference, "")
    if len(title) > 1 and title[0] == title[-1] == "'":
        title = title[1:-1].replace("''", "'")
    return title, cells


def _grid(path: Path, sheet: Any, cells: str = "", within: str = "") -> Grid:
    from openpyxl.utils import get_column_letter, range_boundaries

    if within:
        raise InputError("a range of cells needs the name of a sheet before it", where=str(path))
    left, top, right, bottom = range_boundaries(cells.upper()) if cells else (1, 1, None, None)
    left, top = left or 1, top or 1
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the sheet short
    lines, size = [], 0
    for line, values in enumerate(sheet.iter_rows(top, bottom, left, right, True), start=top):
        size += 64 + 8 * len(values)
        check_size(size, path)
        if values.count(None) < len(values):
            lines.append((line, values))

    def place(line: int, column: int) -> str:
        return f"{path}#{sheet.title}!{get_column_letter(left + column)}{line}"

    return Grid(tidy(lines), place, if_empty=UNCALCULATED)
