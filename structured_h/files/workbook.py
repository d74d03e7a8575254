"""Read a sheet, a range of cells or a named range of an Excel workbook as a `Grid`."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from .archives import Entries, read_zip
from .formulas import (
    Calculation,
    find_xlsx_formulas,
    read_calculation,
    warn_if_all_zero,
    warn_of_stale_values,
)
from .grid import Grid, tidy_rows
from .numerals import UNCALCULATED
from .text import check_size

# This matches `Gains!B2:C9`, `B:C` or `Gains!B2`. The groups are the sheet and the cells.
RANGE = re.compile(
    r"(?:(.*)!)?(\$?[A-Z]{1,3}\$?\d*:\$?[A-Z]{1,3}\$?\d*|(?<=!)\$?[A-Z]+\$?\d+)", re.I
)
EMPTY_CELL_ADVICE = "every element needs a number in a cell of its own"
# A time that is fewer days than this after the calendar's start, near 1900, is an elapsed time.
MAX_ELAPSED_DAYS = 3650
# Strict Open XML differs from the usual kind in little but the names of its namespaces.
STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
# A row and each of its cells count as this many bytes against the limit on a file's size.
BYTES_PER_ROW = 64
BYTES_PER_CELL = 8


class Bounds(NamedTuple):
    """The outer columns and rows of a range, counted from 1. None stands for the sheet's end."""

    left: int = 1
    top: int = 1
    right: int | None = None
    bottom: int | None = None


RowReader = Callable[[Bounds], Iterable[Sequence[Any]]]
"""A function that gives the rows of one sheet within some bounds."""


class NamedRange(NamedTuple):
    """A name for `cells` on the sheet `title`.

    `scope` is the sheet that the name belongs to, or "" for a name of the whole workbook.
    """

    name: str
    scope: str
    title: str
    cells: str


def open_xlsx(path: Path) -> Entries:
    from openpyxl import load_workbook

    content = _convert_if_strict(read_zip(path))
    book = load_workbook(content, read_only=True, data_only=True, keep_links=False)
    owners = {"": book} | {sheet.title: sheet for sheet in book.worksheets}
    names = []
    for scope, owner in owners.items():
        for name, definition in getattr(owner, "defined_names", {}).items():
            title, cells = split_range(definition.value or "")
            names.append(NamedRange(name, scope, title, cells))
    archive = zipfile.ZipFile(content)
    read_rows = partial(_read_xlsx_rows, path, archive, read_calculation(archive))
    sheets = {sheet.title: partial(read_rows, sheet) for sheet in book.worksheets}
    return list_book_entries(path, sheets, names)


def list_book_entries(
    path: Path, sheets: Mapping[str, RowReader], names: Iterable[NamedRange]
) -> Entries:
    """Each sheet and each named range. A sheet's entry takes a range of cells, such as "B2:C9".

    A name that belongs to one sheet is entered as `Sheet!Name`.
    """
    sheet_entries: Entries = {}
    for title, read_rows in sheets.items():
        sheet_entries[title] = partial(_read_grid, path, title, read_rows)
    range_entries: Entries = {}
    for name, scope, title, cells in names:
        # A name may also stand for a constant or a formula, which gives no entry.
        if cells and title in sheet_entries:
            full_name = f"{scope}!{name}" if scope else name
            range_entries[full_name] = partial(sheet_entries[title], cells)
    # A sheet wins over a range of the same name.
    return range_entries | sheet_entries


def split_range(reference: str) -> tuple[str, str]:
    """The sheet and the cells of `Gains!B2:C42`. Either may be empty."""
    title = reference
    cells = ""
    if match := RANGE.fullmatch(reference):
        title, cells = match.groups(default="")
    is_quoted = len(title) > 1 and title[0] == title[-1] == "'"
    if is_quoted:
        title = title[1:-1].replace("''", "'")
    return title, cells


def crop_rows(rows: list[list[Any]], bounds: Bounds) -> list[list[Any]]:
    return [row[bounds.left - 1 : bounds.right] for row in rows[bounds.top - 1 : bounds.bottom]]


def _convert_if_strict(content: io.BytesIO) -> io.BytesIO:
    """A Strict Open XML workbook as one of the usual kind; any other as it is."""
    archive = zipfile.ZipFile(content)
    if "_rels/.rels" not in archive.namelist():
        return content
    if not STRICT_NAMESPACE.search(archive.read("_rels/.rels")):
        return content
    converted = io.BytesIO()
    with zipfile.ZipFile(converted, "w") as copy:
        for member in archive.namelist():
            copy.writestr(member, STRICT_NAMESPACE.sub(USUAL_NAMESPACE, archive.read(member)))
    return converted


def _read_xlsx_rows(
    path: Path, archive: zipfile.ZipFile, calculation: Calculation, sheet: Any, bounds: Bounds
) -> Iterator[Sequence[Any]]:
    """A sheet's rows, in which a formula without a calculated value is `UNCALCULATED`."""
    from openpyxl.utils import get_column_letter

    # openpyxl gives a cell's formula or its value, but not both.
    xml = archive.read(sheet._worksheet_path)
    formulas = find_xlsx_formulas(xml, bounds.bottom, calculation, path)
    values_used = {}
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut the sheet short.
    rows = sheet.iter_rows(bounds.top, bounds.bottom, bounds.left, bounds.right, values_only=True)
    for line, row in enumerate(rows, start=bounds.top):
        values = list(row)
        for j, value in enumerate(row):
            column = bounds.left + j
            if isinstance(value, datetime):
                values[j] = _convert_if_elapsed(value, sheet.parent.epoch)
            if (line, column) not in formulas:
                continue
            if not formulas[line, column]:
                values[j] = UNCALCULATED
            else:
                values_used[line, column] = value
        yield values
    if values_used:
        line, column = min(values_used)
        where = f"{path}#{sheet.title}!{get_column_letter(column)}{line}"
        warn_of_stale_values(calculation, where)
        warn_if_all_zero(values_used.values(), where)


def _convert_if_elapsed(moment: datetime, epoch: datetime) -> datetime | timedelta:
    """A date as it is. In a format such as h:mm, openpyxl gives 25 hours as a date in 1900."""
    from openpyxl.utils.datetime import to_excel

    if (moment - epoch).days >= MAX_ELAPSED_DAYS:
        return moment
    return timedelta(days=to_excel(moment, epoch))


def _read_grid(
    path: Path, title: str, read_rows: RowReader, cells: str = "", second_range: str = ""
) -> Grid:
    """The grid of a sheet, or of a range of its cells.

    `title` is the sheet's name, and `cells` a range such as "B2:C9". A reference such as
    `Name!B2:C9`, whose Name is itself a range, arrives with a `second_range` and is refused.
    """
    from openpyxl.utils import get_column_letter, range_boundaries

    if second_range:
        raise InputError("a range of cells needs the name of a sheet before it", where=str(path))
    bounds = Bounds()
    if cells:
        left, top, right, bottom = range_boundaries(cells.upper())
        bounds = Bounds(left or 1, top or 1, right, bottom)  # A range such as B:C has no top.

    lines = []
    size = 0
    for line, values in enumerate(read_rows(bounds), start=bounds.top):
        size += BYTES_PER_ROW + BYTES_PER_CELL * len(values)
        check_size(size, path)
        if values.count(None) < len(values):
            lines.append((line, values))

    def place(line: int, column: int) -> str:
        return f"{path}#{title}!{get_column_letter(bounds.left + column)}{line}"

    return Grid(tidy_rows(lines), place, if_empty=EMPTY_CELL_ADVICE)
