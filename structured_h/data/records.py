"""A log of records as plants export it: with times, notes, units, totals and gaps."""

import os
import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import InputError, listing
from ..core.labels import Labelled, fold
from ..files.grid import Cell, Grid, Row, text_of
from ..files.numerals import MISSING, is_numeral
from ..files.tables import AMBIGUOUS, Source, split_reference
from ..files.text import PathLike

LABEL = re.compile(r"|date ?/?(time)?|time ?(stamp)?|index|sample|run|name|case|scenario|id|no\.?")
SUMMARY = re.compile(r"(grand )?total|sum|mean|average")


def read_records(path: PathLike, known: Collection[str], gaps: bool) -> Labelled:
    """The columns of numbers. With `gaps`, a row that lacks one is left out, with a warning."""
    file, entry = split_reference(os.fspath(path))
    source = Source(Path(file))

    def cleaned(read: Any, *cells: str) -> Any:
        value = read(*cells)
        if not isinstance(value, Grid | list):
            return value
        grids = value if isinstance(value, list) else [value]
        return [_cleaned(grid, set(map(fold, known)), gaps) for grid in grids]

    source.entries = {name: partial(cleaned, read) for name, read in source.entries.items()}
    first, *others = source.readings(entry, known)
    if others:
        raise InputError(AMBIGUOUS, where=file)
    return first


def _cleaned(grid: Grid, known: set[str], gaps: bool) -> Grid:
    """One header, one column of labels, and the columns of numbers."""
    numeric = [i for i, (_, cells) in enumerate(grid.rows) if any(map(is_numeral, cells))]
    if not numeric or numeric[0] == 0:
        return grid
    body = grid.rows[numeric[0] : numeric[-1] + 1]
    body = [row for row in body if not _is_comment(row)]
    above = [row for row in grid.rows[: numeric[0]] if not _is_comment(row)]
    width = max((len(cells) for _, cells in body), default=0)
    line, header = max(above, key=lambda row: _filled(row[1]), default=(0, []))
    if len(header) < width or not body:
        return grid
    body = [(at, cells + [""] * (len(header) - len(cells))) for at, cells in body]
    names = [fold(text_of(cell)) for cell in header]
    used = [
        j
        for j, name in enumerate(names)
        if name in known or (not LABEL.fullmatch(name) and any(_is_number(c[j]) for _, c in body))
    ]
    spare = [j for j in range(len(header)) if j not in used and body[0][1][j] != ""]
    rows = [
        (at, [text_of(cells[spare[0]] if spare else "") or f"{i}", *(cells[j] for j in used)])
        for i, (at, cells) in enumerate(body, start=1)
    ]
    top: Row = (line, ["name", *(header[j] for j in used)])
    places = [*(spare[:1] or [0]), *used]
    return replace(
        grid,
        rows=[top, *_records(grid, rows, gaps)],
        place=lambda at, j: grid.place(at, places[min(j, len(used))]),
    )


def _records(grid: Grid, rows: list[Row], gaps: bool) -> list[Row]:
    """The rows without a last one that sums them up, and without those that have gaps."""
    if SUMMARY.fullmatch(fold(label := text_of(rows[-1][1][0]))):
        warnings.warn(f"{grid.place(rows[-1][0], 0)}: the row {label!r} is left out", stacklevel=2)
        rows = rows[:-1]
    lacking = [at for at, cells in rows if not all(map(_is_number, cells[1:]))]
    if not gaps or not lacking or 2 * len(lacking) > len(rows):
        return rows
    lines = listing(map(str, lacking), 5)
    message = f"{len(lacking)} of {len(rows)} rows lack a number and are left out: lines {lines}"
    warnings.warn(f"{grid.place(lacking[0], 0)}: {message}", stacklevel=2)
    return [(at, cells) for at, cells in rows if all(map(_is_number, cells[1:]))]


def _is_number(cell: Cell) -> bool:
    return is_numeral(cell) and not re.search(MISSING, text_of(cell).lower())


def _is_comment(row: Row) -> bool:
    """A spreadsheet's error, such as #N/A, starts as a comment does, but stands for a number."""
    first = row[1][0]
    return text_of(first).startswith("#") and not is_numeral(first)


def _filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)
