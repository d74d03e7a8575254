"""Find the matrix in a grid of cells: below any title, and beside any labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.labels import Labelled, Labels, counts_from, fold
from .notes import note_columns
from .numerals import is_numeral, number_reader

Cell = str | float
Row = tuple[int, list[Cell]]  # its line number, and its cells

# What people write above a column of labels. It marks labels that look like numbers.
CORNER = re.compile(r"|(name|tag|id|label|sensor|measurement|variable|input|disturbance)s?")
COMMENT = re.compile(r"^(#|%|//)\s*")
UNIT = re.compile(r"|\[.*\]|\(.*\)|:?[-–—_=]+:?")
SYMBOL = (  # of a unit, but for those that are usual names too, such as L, V and F
    r"([kMm]?(mol|g|W|Wh|J|Pa|bar[ag]?|m[23²³]?)|Nm3|°.|deg ?[CFK]|[K%$€sh-]|min|hr|psi[ag]?"
    r"|ppm|rpm|lb|gpm|mA|wt ?%|mol ?%)"
)
PER = rf"\(?({SYMBOL}|[1tlLC])\)?"
BARE_UNIT = re.compile(rf"{UNIT.pattern}|{SYMBOL}|(?=.*{SYMBOL}){PER}( ?[/*·] ?{PER}){{1,3}}")
FACTOR = re.compile(r"\d\.\d+e[-+]\d+ *\*")  # above the numbers, in MATLAB's display


@dataclass(frozen=True)
class Grid:
    """Rows that hold something, each without its trailing empty cells."""

    rows: list[Row]
    place: Callable[[int, int], str]  # of a line and a column, for a message
    separator: str = ""
    if_empty: str = "every element needs a number"

    def error(self, message: str, line: int, column: int = 0) -> InputError:
        return InputError(message, where=self.place(line, column))


def tidy(lines: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    """The rows of a `Grid`, from numbered rows of any values."""
    rows = []
    for line, values in lines:
        cells = [cell_of(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def matrix_in(grid: Grid, known: Collection[str] = ()) -> Labelled:
    """The grid's matrix. `known` names help to tell a header from a title, or `101` from 101."""
    known = set(map(fold, known))
    try:
        return _matrix(grid, known)
    except InputError:
        where = grid.place(grid.rows[0][0] if grid.rows else 1, 0)
        if not (notes := note_columns([cells for _, cells in grid.rows], known, where)):
            raise
    rows = tidy(
        (line, ["" if j in notes else cell for j, cell in enumerate(cells)])
        for line, cells in grid.rows
    )
    return _matrix(replace(grid, rows=rows), known)


def _matrix(grid: Grid, known: set[str]) -> Labelled:
    above, body = _split(grid, known)
    margin = min(_indent(cells) for _, cells in body)
    above = [(line, cells[margin:]) for line, cells in above if len(cells) > margin]
    body = [(line, cells[margin:]) for line, cells in body]
    if is_numeric_header(body, known):
        above, body = body[:1], body[1:]
    width = _usual_width(body)
    first = [cells[0] for _, cells in body]
    header = _header([cells for _, cells in above], width, known)
    skip = int(width > 1 and _are_labels(first, header, width, known))
    if len(header) < width:
        header = ["", *header] if skip and header else []
    used = [j for j in range(skip, width) if any(j < len(c) and c[j] != "" for _, c in body)]
    for j in range(skip, len(header)):
        if header[j] != "" and j not in used:
            raise grid.error(f"the cell is empty; {grid.if_empty}", body[0][0], margin + j)
    if skip and "" in first:
        raise grid.error("the row has no label", body[first.index("")][0], margin)
    values = _values(grid, body, used, margin)
    columns = [header[j] for j in used] if header else []
    if "" in columns and len(columns) > 1:
        message = "the header has no label here, or a title is taken for the header"
        raise grid.error(message, above[-1][0], margin + used[columns.index("")])
    return Labelled(values, _labels(first) if skip else (), _labels(columns))


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def cell_of(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip().strip("\u200b\ufeff")


def _indent(cells: list[Cell]) -> int:
    return next(j for j, cell in enumerate(cells) if cell != "")


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _split(grid: Grid, known: set[str]) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers and the rows of numbers, without comments and footnotes."""
    numeric = [row for row in grid.rows if any(map(is_numeral, row[1]))]
    if not numeric:
        line = grid.rows[0][0] if grid.rows else 1
        raise grid.error(f"no numbers were found; {grid.if_empty}", line)
    width = _usual_width(numeric)

    def is_data(cells: list[Cell]) -> bool:
        return len(cells) >= width and any(map(is_numeral, cells))

    def is_comment(cells: list[Cell]) -> bool:
        labelled = is_data(cells) and all(map(is_numeral, cells[1:]))  # such as "#1,0.5,2"
        return bool(COMMENT.match(text_of(cells[0]))) and not labelled and not is_numeral(cells[0])

    for line, cells in grid.rows[:10]:
        if FACTOR.fullmatch(" ".join(map(text_of, cells)).strip()):
            raise grid.error("this is MATLAB's rounded display; paste mat2str(G, 17) instead", line)
    rows = [(line, uncommented(c, known) if is_comment(c) else c) for line, c in grid.rows]
    rows = [row for row in rows if row[1]] or grid.rows
    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), 0)
    while start and any(map(is_numeral, rows[start - 1][1])):
        start -= 1  # a short row of numbers is an error, never a title
    end = len(rows)
    while end > start + 1 and _is_note(rows[end - 1][1]):
        end -= 1
    return rows[:start], rows[start:end]


def uncommented(cells: list[Cell], known: set[str]) -> list[Cell]:
    """The header in a comment, where `numpy.savetxt` puts it; nothing, for any other comment."""
    first = COMMENT.sub("", text_of(cells[0]))
    labels = [first, *cells[1:]] if first else cells[1:]
    words = first and cells[1:] and all(text_of(label).isidentifier() for label in labels)
    return labels if _all_known(labels[1:] or labels, known) or (words and not known) else []


def _is_note(cells: list[Cell]) -> bool:
    words = text_of(cells[_indent(cells)])
    return not any(map(is_numeral, cells)) and " " in words and not cells[_indent(cells) + 1 :]


def _all_known(cells: Sequence[Cell], known: set[str]) -> bool:
    names = {fold(text_of(cell)) for cell in cells}
    return 0 < len(names) == len(cells) and names <= known


def is_numeric_header(body: list[Row], known: set[str]) -> bool:
    """Whether the first row that holds numerals holds labels."""
    if len(body) < 2 or len(body[0][1]) < 2:
        return False
    (corner, *rest), below = body[0][1], body[1][1]
    if _all_known([corner, *rest], known):
        return True
    if not CORNER.fullmatch(fold(text_of(corner))) or fold(text_of(corner)) in known:
        return False
    whole = all(text_of(cell).isdigit() or not is_numeral(cell) for cell in rest)
    return (
        _all_known(rest, known)
        or counts_from(0, _labels(rest))
        or (whole and not is_numeral(below[0]))
    )


def _header(above: list[list[Cell]], width: int, known: set[str]) -> list[Cell]:
    """The row above the numbers that labels them. It may lack the corner cell."""
    above = [
        cells for cells in above if not all(UNIT.fullmatch(text_of(c)) for c in cells[1:] or cells)
    ]
    fitting = [cells for cells in above if len(cells) >= width - 1]
    named = [cells for cells in fitting if _all_known(cells[1:] or cells, known)]
    if len(fitting) > 1 and len(fitting[-2]) >= max(width, 2) and are_units(fitting[-1]):
        fitting.pop()
    return (named or [cells for cells in fitting if len(cells) >= width] or fitting or [[]])[-1]


def are_units(cells: list[Cell]) -> bool:
    """Whether a row reads like the units beneath a header."""
    corner, *rest = map(text_of, cells)
    said = fold(corner).strip("[]():") in ("unit", "units", "uom")
    return said or (bool(rest) and all(map(BARE_UNIT.fullmatch, rest)))


def _are_labels(first: list[Cell], header: list[Cell], width: int, known: set[str]) -> bool:
    corner = fold(text_of(header[0])) if len(header) >= width else None
    if corner is not None and corner not in known and CORNER.fullmatch(corner):
        return True
    words = sum(cell != "" and not is_numeral(cell) for cell in first)
    return 2 * words > len(first) or (corner not in known and _all_known(first, known))


def _labels(cells: list[Cell]) -> Labels:
    return () if cells == [""] else tuple(map(text_of, cells))


def _values(grid: Grid, body: list[Row], used: list[int], margin: int) -> np.ndarray:
    width = used[-1] + 1
    texts = (cell for _, cells in body for cell in cells[used[0] :] if isinstance(cell, str))
    read = number_reader(texts, grid.separator)
    values = np.empty((len(body), len(used)))
    for i, (line, cells) in enumerate(body):
        if len(cells) > width:
            message = f"the row has {len(cells)} cells, but the others have {width}"
            raise grid.error(message, line, margin + width)
        row = []
        for j in used:
            cell = cells[j] if j < len(cells) else ""
            try:
                if cell == "":
                    raise ValueError(f"the cell is empty; {grid.if_empty}")
                row.append(read(cell) if isinstance(cell, str) else float(cell))
                if not math.isfinite(row[-1]):
                    raise ValueError(f"{cell!r} is not a finite number")
            except (ValueError, OverflowError) as error:
                words = cell and not any(is_numeral(c[j]) for _, c in body if j < len(c))
                hint = (
                    "; labels go in the first column, and notes under the heading Notes"
                    if words
                    else ""
                )
                raise grid.error(f"{error}{hint}", line, margin + j) from None
        values[i] = row
    return values
