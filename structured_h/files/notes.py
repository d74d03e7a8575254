"""Find the columns of notes beside a matrix, which `grid.py` then leaves out."""

import re
import warnings
from collections.abc import Sequence

from ..core.labels import fold_name
from .numerals import is_numeral, is_other_value

# These are the usual headings of a column of notes, in English and German.
NOTES_HEADING = re.compile(
    r"(note|comment|remark|description|desc|unit|uom|source|ref(erence)?|info|location|status)s?\W*"
    r"|kommentar|bemerkung(en)?|beschreibung|einheit"
)
# A phrase has a space and two letters in a row, so it is more than a label such as "T 1".
PHRASE = re.compile(r"[^\W\d]{2}.*\s|\s.*[^\W\d]{2}")


def find_note_columns(
    rows: Sequence[Sequence[str | float]], known_names: set[str], where: str
) -> set[int]:
    """The indices of the columns that hold notes. The first filled column never does.

    A column that has one of `known_names` above it belongs to the matrix. `where` is the table's
    place, for a warning.
    """
    numeric_rows = [i for i, cells in enumerate(rows) if any(map(is_numeral, cells))]
    if not numeric_rows:
        return set()
    width = max(map(len, rows))
    padded = [list(cells) + [""] * (width - len(cells)) for cells in rows]
    above = padded[: numeric_rows[0]]
    body = [padded[i] for i in numeric_rows]
    columns = list(zip(*body, strict=True))
    first = next(j for j, column in enumerate(columns) if column.count("") < len(column))
    has_row_labels = not all(map(is_numeral, columns[first]))

    notes = set()
    for j in range(first + 1, width):
        headings = [str(cells[j]) for cells in above if cells[j] != ""]
        if known_names & set(map(fold_name, headings)):
            continue
        if _is_note_column(headings, columns[j], has_row_labels, where):
            notes.add(j)
    return notes


def _is_note_column(
    headings: list[str], column: Sequence[str | float], has_row_labels: bool, where: str
) -> bool:
    """Whether a column holds notes. A guess from single words under a heading gives a warning.

    `headings` are the filled cells above the numbers, and `column` the cells beside the numbers.
    """
    if any(NOTES_HEADING.fullmatch(fold_name(heading)) for heading in headings):
        return True
    filled = [cell for cell in column if cell != ""]
    if not filled or any(map(is_numeral, filled)):
        return False
    if not headings and len(filled) == len(column) and any(map(is_other_value, filled)):
        return False
    if any(PHRASE.search(str(cell)) for cell in filled):
        return True

    # A different word in each row may be the rows' labels, in the wrong place.
    if not has_row_labels and len(set(filled)) == len(column):
        return False
    if headings:
        warnings.warn(f"{where}: {headings[0]!r} is taken for notes", stacklevel=3)
    return True
