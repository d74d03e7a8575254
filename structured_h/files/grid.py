"""Find the matrix in a grid of cells: below any title, and beside any labels.

Texts, sheets and MATLAB's cell arrays and tables all become a `Grid` first. `known_names` are the
problem's names, in the form that `fold_name` gives them. They help to tell labels from titles and
numbers. The corner is the header's cell above the rows' labels. The `body` is the rows of numbers,
and `width` is the usual count of cells in such a row, with any label.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.labels import Labelled, Labels, fold_name, is_numbered_from
from .notes import find_note_columns
from .numerals import (
    ERROR_VALUE,
    UNCALCULATED,
    UNCALCULATED_ADVICE,
    is_numeral,
    is_other_value,
    make_number_reader,
)

Cell = str | float
# A row is its line number and its cells.
Row = tuple[int, list[Cell]]

# People write these words, or nothing, above a column of labels, which may look like numbers.
CORNER = re.compile(r"|(name|tag|id|label|sensor|measurement|variable|input|disturbance)s?")
# Beneath such a heading, dates and times are labels.
TIME_HEADING = re.compile(r"date|day|(date.?)?time(.?stamp)?")
# Programs write these words for a missing number. One alone may be a name, as NA is of a flow.
MISSING_WORD = re.compile(r"na|none|null|missing", re.IGNORECASE)
# A last row with such a label may only sum up the others.
TOTAL = re.compile(r"(grand ?)?totals?:?|sum(me)?:?|average:?|mean:?")
COMMENT = re.compile(r"^(#|%|//)\s*")
# A cell beneath a header may be empty, a unit in brackets, or a rule such as `---`.
BRACKETED_UNIT_OR_RULE = re.compile(r"|\[.*\]|\(.*\)|:?[-–—_=]+:?")
# These are the symbols of units, but for those that are usual names too, such as L, V and F.
UNIT_SYMBOL = (
    r"([kMm]?(mol|g|W|Wh|J|Pa|bar[ag]?|m[23²³]?)|Nm3|°.|deg ?[CFK]|[K%$€sh-]|min|hr|psi[ag]?"
    r"|ppm|rpm|lb|gpm|mA|wt ?%|mol ?%)"
)
# In a compound unit, such as L/min or 1/s, a few further symbols are safe to accept.
UNIT_FACTOR = rf"\(?({UNIT_SYMBOL}|[1tlLC])\)?"
COMPOUND_UNIT = rf"(?=.*{UNIT_SYMBOL}){UNIT_FACTOR}( ?[/*·] ?{UNIT_FACTOR}){{1,3}}"
ANY_UNIT = re.compile(rf"{BRACKETED_UNIT_OR_RULE.pattern}|{UNIT_SYMBOL}|{COMPOUND_UNIT}")
# MATLAB's display puts a common factor, such as `1.0e+03 *`, above the numbers.
MATLAB_SCALE_FACTOR = re.compile(r"\d\.\d+e[-+]\d+ *\*")
# That factor is looked for in this many rows from the top.
MAX_ROWS_TO_SCALE_FACTOR = 10


@dataclass(frozen=True)
class Grid:
    """Rows that hold something, each without its trailing empty cells.

    For messages, `place` names the cell at a line and a column, and `if_empty` is the advice about
    an empty cell. `separator` stood between the cells, if they come from a text.
    """

    rows: list[Row]
    place: Callable[[int, int], str]
    separator: str = ""
    if_empty: str = "every element needs a number"

    @property
    def first_line(self) -> int:
        return self.rows[0][0] if self.rows else 1

    def error(self, message: str, line: int, column: int = 0) -> InputError:
        return InputError(message, where=self.place(line, column))


def tidy_rows(lines: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    """The rows of a `Grid`, from numbered rows of any values. Empty rows are dropped."""
    rows = []
    for line, values in lines:
        cells = [to_grid_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def format_grid_cell(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def to_grid_cell(value: Any) -> Cell:
    """A number as it is, and anything else as text without spaces or invisible marks around it."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if value is None:
        return ""
    if isinstance(value, timedelta):
        return _format_duration(value)
    return str(value).strip().strip("\u200b\ufeff")


def _format_duration(duration: timedelta) -> str:
    """A duration as 25:05:00, which is a time of day whose hours go on beyond 24."""
    # A sheet stores days, whose rounding shows in the microseconds.
    milliseconds = round(1000 * duration.total_seconds())
    seconds, fraction = divmod(abs(milliseconds), 1000)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    text = f"{hours:02}:{minutes:02}:{seconds:02}"
    if fraction:
        text += f".{fraction:03}"
    return f"-{text}" if milliseconds < 0 else text


def find_matrix(grid: Grid, names: Collection[str] = ()) -> Labelled:
    """The grid's matrix with its labels.

    The problem's `names` help to tell a header from a title, and a sensor called 101 from a number.
    """
    known_names = set(map(fold_name, names))
    try:
        return _read_matrix(grid, known_names)
    except InputError:
        # Columns of notes may be to blame. If there are any, try again without them.
        where = grid.place(grid.first_line, 0)
        notes = find_note_columns([cells for _, cells in grid.rows], known_names, where)
        if not notes:
            raise
    rows = []
    for line, cells in grid.rows:
        rows.append((line, ["" if j in notes else cell for j, cell in enumerate(cells)]))
    return _read_matrix(replace(grid, rows=tidy_rows(rows)), known_names)


def _read_matrix(grid: Grid, known_names: set[str]) -> Labelled:
    """The matrix and its labels, from a grid that has no columns of notes."""
    above, body = _split_at_numbers(grid, known_names)

    # Drop the empty columns on the left. Messages add their count to a column's index again.
    dropped_columns = min(_count_leading_blanks(cells) for _, cells in body)
    above = [
        (line, cells[dropped_columns:]) for line, cells in above if len(cells) > dropped_columns
    ]
    body = [(line, cells[dropped_columns:]) for line, cells in body]
    if is_numeric_header(body, known_names):
        above = body[:1]
        body = body[1:]

    width = _find_usual_width(body)
    first_column = [cells[0] for _, cells in body]
    header = _choose_header([cells for _, cells in above], width, known_names)
    # A lone column must hold the numbers, so it cannot be one of labels.
    has_row_labels = width > 1 and _is_label_column(first_column, header, width, known_names)
    if header and len(header) < width:
        # A short header lacks only its corner, or else it is a title.
        header = ["", *header] if has_row_labels else []

    value_columns = _find_value_columns(grid, body, header, has_row_labels, width, dropped_columns)
    values = _read_values(grid, body, value_columns, dropped_columns)
    columns_in_grid = [dropped_columns + j for j in value_columns]
    _check_rows_beside(grid, body, columns_in_grid, has_row_labels)
    if has_row_labels:
        _check_row_labels(grid, body, header, dropped_columns)
        _warn_of_bare_labels(grid, body, header, dropped_columns)
    row_labels = _to_labels(first_column) if has_row_labels else ()
    if len(row_labels) > 1 and TOTAL.fullmatch(fold_name(row_labels[-1])):
        message = f"{row_labels[-1]!r} is read as a row of the matrix; delete it if it is none"
        warnings.warn(f"{grid.place(body[-1][0], dropped_columns)}: {message}", stacklevel=2)
    column_labels = _pick_column_labels(grid, above, header, value_columns, dropped_columns)
    return Labelled(values, row_labels, column_labels)


def _find_value_columns(
    grid: Grid,
    body: list[Row],
    header: list[Cell],
    has_row_labels: bool,
    width: int,
    dropped_columns: int,
) -> list[int]:
    """The indices of the columns that hold values, which are neither labels nor empty.

    An empty column that has a heading is refused, and so is a row that lacks its label.
    `dropped_columns` counts the empty columns that were cut from the left of `body` and `header`.
    `grid` only places an error, and gives the advice about an empty cell.
    """
    start = 1 if has_row_labels else 0
    columns = []
    for j in range(start, width):
        if any(_get_cell(cells, j) != "" for _, cells in body):
            columns.append(j)

    first_line = body[0][0]  # A row is its line number and its cells.
    for j in range(start, len(header)):
        if header[j] != "" and j not in columns:
            raise grid.error(f"the cell is empty; {grid.if_empty}", first_line, dropped_columns + j)
    if has_row_labels:
        for line, cells in body:
            if cells[0] == "":
                raise grid.error("the row has no label", line, dropped_columns)
    return columns


def _list_rows_beside(grid: Grid, body: list[Row]) -> list[Row]:
    """The rows that touch the numbers from above and from below, with no empty row between."""
    lines = (body[0][0] - 1, body[-1][0] + 1)
    return [(line, cells) for line, cells in grid.rows if line in lines]


def _check_rows_beside(grid: Grid, body: list[Row], columns: list[int], has_labels: bool) -> None:
    """Refuse a first or last row of dates, truth values or NA, which would pass for words."""
    for line, cells in _list_rows_beside(grid, body):
        if any(_get_cell(cells, j) == "" for j in columns):
            continue
        # A row of the matrix would have a label like the others, so this one is the header.
        if has_labels and line < body[0][0] and _is_corner(cells[columns[0] - 1], set()):
            continue
        is_missing = all(MISSING_WORD.fullmatch(str(cells[j])) for j in columns)
        for j in columns:
            if is_missing or is_other_value(cells[j]):
                advice = "if the row is no part of the matrix, put an empty row between them"
                raise grid.error(f"{cells[j]!r} is not a finite number; {advice}", line, j)


def _check_row_labels(grid: Grid, body: list[Row], header: list[Cell], column: int) -> None:
    """Refuse errors as labels, and dates or truth values unless the corner calls them labels."""
    is_declared = False
    if header:
        heading = fold_name(format_grid_cell(header[0]))
        is_declared = bool(CORNER.fullmatch(heading) or TIME_HEADING.fullmatch(heading))
    for line, cells in body:
        label = format_grid_cell(cells[0])
        if label == UNCALCULATED:
            raise grid.error(UNCALCULATED_ADVICE, line, column)
        if ERROR_VALUE.fullmatch(label) or (is_other_value(label) and not is_declared):
            raise grid.error(f"{label!r} is neither a finite number nor a label", line, column)


def _warn_of_bare_labels(grid: Grid, body: list[Row], header: list[Cell], column: int) -> None:
    """Warn of a first or last row with a label but no numbers, which passes for a remark."""
    longest_label = max(len(format_grid_cell(cells[0]).split()) for _, cells in body)
    for line, cells in _list_rows_beside(grid, body):
        label = format_grid_cell(_get_cell(cells, column))
        is_bare = all(cell in ("", "-", "–") for cell in cells[column + 1 :])
        is_like_labels = len(label.split()) <= max(longest_label, 2) and ":" not in label
        if not is_bare or not is_like_labels or not label[:1].isalnum():
            continue
        is_title = line < body[0][0] and (not header or header[-1] in cells)
        if not is_title and not _is_corner(label, set()) and not _is_units([label]):
            message = f"{label!r} has no numbers, so its row is left out"
            warnings.warn(f"{grid.place(line, column)}: {message}", stacklevel=2)


def _pick_column_labels(
    grid: Grid, above: list[Row], header: list[Cell], columns: list[int], dropped_columns: int
) -> Labels:
    """The header's labels of `columns`. Only a matrix of one column may lack a label.

    `above` are the rows above the numbers. `dropped_columns` counts the empty columns that were cut
    from the left, so that an error names the cell as it is in the file.
    """
    if not header:
        return ()
    for j in columns:
        if header[j] == "" and len(columns) > 1:
            message = "the header has no label here, or a title is taken for the header"
            raise grid.error(message, above[-1][0], dropped_columns + j)
    return _to_labels([header[j] for j in columns])


def _get_cell(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""


def _count_leading_blanks(cells: list[Cell]) -> int:
    return next(j for j, cell in enumerate(cells) if cell != "")


def _find_usual_width(rows: list[Row]) -> int:
    """The most frequent length of a row, and the greatest of them in a tie."""
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _has_numeral(cells: list[Cell]) -> bool:
    return any(map(is_numeral, cells))


def _split_at_numbers(grid: Grid, known_names: set[str]) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers and the rows of numbers, without comments and footnotes."""
    numeric_rows = [(line, cells) for line, cells in grid.rows if _has_numeral(cells)]
    if not numeric_rows:
        raise grid.error(f"no numbers were found; {grid.if_empty}", grid.first_line)
    _refuse_matlab_display(grid)
    width = _find_usual_width(numeric_rows)
    rows = _drop_comments(grid.rows, width, known_names)
    if not rows:
        rows = grid.rows

    start = next((i for i, (_, cells) in enumerate(rows) if _is_data_row(cells, width)), 0)
    # A short row of numbers is an error, and never a title, so it is kept with the numbers.
    while start > 0 and _has_numeral(rows[start - 1][1]):
        start -= 1
    end = len(rows)
    while end > start + 1 and _is_footnote(rows[end - 1][1]):
        end -= 1
    return rows[:start], rows[start:end]


def _refuse_matlab_display(grid: Grid) -> None:
    for line, cells in grid.rows[:MAX_ROWS_TO_SCALE_FACTOR]:
        text = " ".join(map(format_grid_cell, cells)).strip()
        if MATLAB_SCALE_FACTOR.fullmatch(text):
            raise grid.error("this is MATLAB's rounded display; paste mat2str(G, 17) instead", line)


def _is_data_row(cells: list[Cell], width: int) -> bool:
    return len(cells) >= width and _has_numeral(cells)


def _drop_comments(rows: list[Row], width: int, known_names: set[str]) -> list[Row]:
    """The rows without comments. A header written as a comment stays, without its #, % or //."""
    kept = []
    for line, cells in rows:
        if _is_comment(cells, width):
            cells = read_commented_header(cells, known_names)
        if cells:
            kept.append((line, cells))
    return kept


def _is_comment(cells: list[Cell], width: int) -> bool:
    """Whether a row starts with a comment's mark, and is no data such as `#N/A,2` or `#1,0.5,2`."""
    if not COMMENT.match(format_grid_cell(cells[0])) or is_numeral(cells[0]):
        return False
    is_labelled_data = _is_data_row(cells, width) and all(map(is_numeral, cells[1:]))
    return not is_labelled_data


def read_commented_header(cells: list[Cell], known_names: set[str]) -> list[Cell]:
    """The header in a comment, where `numpy.savetxt` puts it; [] for any other comment."""
    first_label = COMMENT.sub("", format_grid_cell(cells[0]))
    labels = [first_label, *cells[1:]] if first_label else cells[1:]
    if _are_known_names(_drop_corner(labels), known_names):
        return labels

    # With no names to compare with, several single words are taken for a header.
    if known_names or not first_label or len(labels) < 2:
        return []
    are_words = all(format_grid_cell(label).isidentifier() for label in labels)
    return labels if are_words else []


def _drop_corner(cells: list[Cell]) -> list[Cell]:
    """A row without its first cell, which may be a corner. A row of one cell stays whole."""
    return cells[1:] if len(cells) > 1 else cells


def _is_footnote(cells: list[Cell]) -> bool:
    """Whether a row has only one filled cell, which holds several words."""
    filled = cells[_count_leading_blanks(cells) :]
    return len(filled) == 1 and not is_numeral(filled[0]) and " " in format_grid_cell(filled[0])


def _are_known_names(cells: Sequence[Cell], known_names: set[str]) -> bool:
    """Whether there are cells, and each holds a different one of the known names."""
    names = {fold_name(format_grid_cell(cell)) for cell in cells}
    return 0 < len(names) == len(cells) and names <= known_names


def is_numeric_header(body: list[Row], known_names: set[str]) -> bool:
    """Whether the first of the rows that hold numerals is in fact a header."""
    if len(body) < 2:
        return False
    first_row = body[0][1]
    second_row = body[1][1]
    if len(first_row) < 2:
        return False
    if _are_known_names(first_row, known_names):
        return True
    if not _is_corner(first_row[0], known_names):
        return False

    # After a corner come known names, or the 0, 1, 2 that pandas writes.
    labels = first_row[1:]
    if _are_known_names(labels, known_names) or is_numbered_from(0, _to_labels(labels)):
        return True
    # Whole numbers are labels too, if the next row has a label that is a word.
    has_only_whole_numbers = all(
        format_grid_cell(cell).isdigit() or not is_numeral(cell) for cell in labels
    )
    return has_only_whole_numbers and not is_numeral(second_row[0])


def _is_corner(cell: Cell, known_names: set[str]) -> bool:
    text = fold_name(format_grid_cell(cell))
    return text not in known_names and bool(CORNER.fullmatch(text))


def _choose_header(above: list[list[Cell]], width: int, known_names: set[str]) -> list[Cell]:
    """The row above the numbers that labels the columns, or []. It may lack the corner."""
    candidates = []
    for cells in above:
        is_units_or_rule = all(
            BRACKETED_UNIT_OR_RULE.fullmatch(format_grid_cell(cell)) for cell in _drop_corner(cells)
        )
        # A header without its corner is one cell short.
        if len(cells) >= width - 1 and not is_units_or_rule:
            candidates.append(cells)
    if not candidates:
        return []
    for cells in reversed(candidates):
        if _are_known_names(_drop_corner(cells), known_names):
            return cells

    # Without known names, take the lowest row of full width that is not a row of units.
    if len(candidates) > 1 and len(candidates[-2]) >= max(width, 2) and _is_units(candidates[-1]):
        candidates.pop()
    for cells in reversed(candidates):
        if len(cells) >= width:
            return cells
    return candidates[-1]


def _is_units(cells: list[Cell]) -> bool:
    """Whether a row reads like the units beneath a header."""
    corner, *units = map(format_grid_cell, cells)
    if fold_name(corner).strip("[]():") in ("unit", "units", "uom"):
        return True
    return bool(units) and all(map(ANY_UNIT.fullmatch, units))


def _is_label_column(
    first_column: list[Cell], header: list[Cell], width: int, known_names: set[str]
) -> bool:
    """Whether the first column labels the rows: by its heading, its words or its known names."""
    has_heading = len(header) >= width
    if has_heading and _is_corner(header[0], known_names):
        return True
    words = sum(cell != "" and not is_numeral(cell) for cell in first_column)
    # The column holds labels if more than half of its cells are words.
    if 2 * words > len(first_column):
        return True
    # A known name above the column is the label of a column of values.
    if has_heading and fold_name(format_grid_cell(header[0])) in known_names:
        return False
    return _are_known_names(first_column, known_names)


def _to_labels(cells: list[Cell]) -> Labels:
    # A lone empty cell is a matrix of one column that has no label.
    return () if cells == [""] else tuple(map(format_grid_cell, cells))


def _read_values(
    grid: Grid, body: list[Row], columns: list[int], dropped_columns: int
) -> np.ndarray:
    """The numbers in `columns`. A bad cell, or a row that is too long, is refused.

    `dropped_columns` counts the empty columns that were cut from the left, so that an error names
    the cell as it is in the file.
    """
    width = columns[-1] + 1
    texts = (cell for _, cells in body for cell in cells[columns[0] :] if isinstance(cell, str))
    read_number = make_number_reader(texts, grid.separator)
    values = np.empty((len(body), len(columns)))
    for i, (line, cells) in enumerate(body):
        if len(cells) > width:
            message = f"the row has {len(cells)} cells, but the others have {width}"
            raise grid.error(message, line, dropped_columns + width)
        row = []
        for j in columns:
            cell = cells[j] if j < len(cells) else ""
            if cell == "":
                raise grid.error(f"the cell is empty; {grid.if_empty}", line, dropped_columns + j)
            try:
                number = read_number(cell) if isinstance(cell, str) else float(cell)
                if not math.isfinite(number):
                    raise ValueError(f"{cell!r} is not a finite number")
            except (ValueError, OverflowError) as error:
                raise grid.error(
                    _explain_bad_cell(error, body, j), line, dropped_columns + j
                ) from None
            row.append(number)
        values[i] = row
    return values


def _explain_bad_cell(error: Exception, body: list[Row], column: int) -> str:
    """The error's text, with advice if the cell's whole column holds no number."""
    if any(is_numeral(_get_cell(cells, column)) for _, cells in body):
        return str(error)
    return f"{error}; labels go in the first column, and notes under the heading Notes"
