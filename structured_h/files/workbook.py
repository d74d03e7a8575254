"""Excel workbooks: a sheet, a range of cells, or a range with a name."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from .archives import Entries, zipped
from .grid import Grid, tidy
from .text import check_size

RANGE = re.compile(
    r"(?:(.*)!)?(\$?[A-Z]{1,3}\$?\d*:\$?[A-Z]{1,3}\$?\d*|(?<=!)\$?[A-Z]+\$?\d+)", re.I
)
UNCALCULATED = "a formula has a value only once a spreadsheet program has saved the workbook"
# Strict Open XML differs from the usual kind in little but the names of its namespaces.
STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")

Bounds = tuple[int, int, int | None, int | None]  # left, top, right and bottom, counted from 1
Rows = Callable[[Bounds], Iterable[Sequence[Any]]]


class Name(NamedTuple):
    """A named range. `scope` is the sheet that the name belongs to, if it is not the workbook's."""

    name: str
    scope: str
    title: str
    cells: str


def xlsx(path: Path) -> Entries:
    from openpyxl import load_workbook

    book = load_workbook(_usual(zipped(path)), read_only=True, data_only=True, keep_links=False)
    scopes = {"": book, **{sheet.title: sheet for sheet in book.worksheets}}
    names = [
        Name(name, scope, *split_range(definition.value or ""))
        for scope, owner in scopes.items()
        for name, definition in getattr(owner, "defined_names", {}).items()
    ]
    return book_entries(path, {s.title: partial(_rows, s) for s in book.worksheets}, names)


def book_entries(path: Path, sheets: Mapping[str, Rows], names: Iterable[Name]) -> Entries:
    """Each sheet and each named range. A sheet's entry takes a range of cells, such as "B2:C9".

    A name that belongs to one sheet is entered as `Sheet!Name`.
    """
    grids: Entries = {title: partial(_grid, path, title, rows) for title, rows in sheets.items()}
    named: Entries = {
        f"{scope}!{name}" if scope else name: partial(grids[title], cells)
        for name, scope, title, cells in names
        if cells and title in grids
    }
    return named | grids


def split_range(reference: str) -> tuple[str, str]:
    """The sheet and the cells of `Gains!B2:C42`. Either may be empty."""
    match = RANGE.fullmatch(reference)
    title, cells = (match[1] or "", match[2]) if match else (reference, "")
    if len(title) > 1 and title[0] == title[-1] == "'":
        title = title[1:-1].replace("''", "'")
    return title, cells


def _usual(content: io.BytesIO) -> io.BytesIO:
    """A Strict Open XML workbook as one of the usual kind; any other as it is."""
    archive, usual = zipfile.ZipFile(content), io.BytesIO()
    if "_rels/.rels" not in archive.namelist() or not STRICT.search(archive.read("_rels/.rels")):
        return content
    with zipfile.ZipFile(usual, "w") as copy:
        for member in archive.namelist():
            renamed = rb"http://schemas.openxmlformats.org/\1/2006/"
            copy.writestr(member, STRICT.sub(renamed, archive.read(member)))
    return usual


def _rows(sheet: Any, bounds: Bounds) -> Iterable[Sequence[Any]]:
    left, top, right, bottom = bounds
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the sheet short
    return sheet.iter_rows(top, bottom, left, right, True)


def _grid(path: Path, title: str, rows: Rows, cells: str = "", within: str = "") -> Grid:
    from openpyxl.utils import get_column_letter, range_boundaries

    if within:
        raise InputError("a range of cells needs the name of a sheet before it", where=str(path))
    left, top, right, bottom = range_boundaries(cells.upper()) if cells else (1, 1, None, None)
    left, top = left or 1, top or 1
    lines, size = [], 0
    for line, values in enumerate(rows((left, top, right, bottom)), start=top):
        size += 64 + 8 * len(values)
        check_size(size, path)
        if values.count(None) < len(values):
            lines.append((line, values))

    def place(line: int, column: int) -> str:
        return f"{path}#{title}!{get_column_letter(left + column)}{line}"

    return Grid(tidy(lines), place, if_empty=UNCALCULATED)
