"""Columns of notes beside a matrix."""

import re
import warnings
from collections.abc import Sequence

from ..core.labels import fold
from .numerals import is_numeral

HEADING = re.compile(
    r"(note|comment|remark|description|desc|unit|uom|source|ref(erence)?|info|location|status)s?\W*"
    r"|kommentar|bemerkung(en)?|beschreibung|einheit"
)
PHRASE = re.compile(r"[^\W\d]{2}.*\s|\s.*[^\W\d]{2}")  # more than a label such as "T 1"


def note_columns(rows: Sequence[Sequence[str | float]], known: set[str], where: str) -> set[int]:
    """The columns of words, other than the labels. `known` names head columns of numbers."""
    numeric = [i for i, cells in enumerate(rows) if any(map(is_numeral, cells))]
    if not numeric:
        return set()
    width = max(map(len, rows))
    padded = [[*cells, *[""] * (width - len(cells))] for cells in rows]
    above, body = padded[: numeric[0]], [padded[i] for i in numeric]
    first = min(j for cells in body for j, cell in enumerate(cells) if cell != "")
    labelled = not all(is_numeral(cells[first]) for cells in body)
    found = set()
    for j in range(first + 1, width):
        heads = [str(cells[j]) for cells in above if cells[j] != ""]
        filled = [cells[j] for cells in body if cells[j] != ""]
        if known & set(map(fold, heads)):
            continue
        if any(HEADING.fullmatch(fold(head)) for head in heads):
            found.add(j)
        elif filled and not any(map(is_numeral, filled)):
            phrases = any(PHRASE.search(str(cell)) for cell in filled)
            if phrases or labelled or len(set(filled)) < len(body):
                found.add(j)
                if heads and not phrases:
                    warnings.warn(f"{where}: {heads[0]!r} is taken for notes", stacklevel=2)
    return found
