"""Numbers that a cell spells with more than digits: "80.3 °C", and a spreadsheet's "'-2.00"."""

import re
from collections.abc import Collection

import numpy as np

from ...core.errors import InputError
from ...files.grid import ANY_UNIT, Cell
from ...files.numerals import EXPONENT, SIGN, is_numeral, make_number_reader
from .columns import NO_WORD, Column, Flaw, Table, spread_indices
from .times import DATE, is_time

# The groups are the numeral, the space after it, and the unit. An apostrophe or ="…" keeps a
# spreadsheet from taking the cell for a formula.
QUANTITY = re.compile(
    rf"""(?:'|=")?({SIGN}\d+(?:[.,]\d+)*{EXPONENT})(\s*)((?:[^\W\d]|[°%‰$€(\[])[^\s"]{{0,11}})?"?"""
)
# This many of a column's cells show whether it holds such numbers.
SAMPLED_CELLS = 200


def holds_number(cell: Cell) -> bool:
    """Whether a cell is meant as a number, with or without a unit."""
    if not isinstance(cell, str):
        return True
    if DATE.fullmatch(cell):
        return False
    return is_numeral(cell) or _split_quantity(cell) is not None


def _split_quantity(text: str, known_units: Collection[str] = ()) -> tuple[str, str] | None:
    """The numeral and the unit, which may be empty. It is None for a name, such as "21TI"."""
    match = QUANTITY.fullmatch(text)
    if not match:
        return None
    numeral, space, unit = match.groups("")
    # Any word is a unit if it stands apart from a number with decimals.
    is_measured = bool(space) and not numeral.isdigit()
    if is_measured or unit in known_units or ANY_UNIT.fullmatch(unit):
        return numeral, unit
    return None


def convert_quantities(column: Column, table: Table) -> bool:
    """Turn such cells into values, in place, if most of the column then holds numbers.

    Returns whether any cell had a unit. The column keeps them, for `mark_other_units`.
    """
    if not column.words or column.codes is None or not _is_mostly_numbers(column):
        return False
    known_units = {parts[1] for parts in map(_split_quantity, column.words) if parts}
    parts_by_code = {}
    for code, word in enumerate(column.words):
        if parts := _split_quantity(word, known_units):
            parts_by_code[code] = parts
    if not parts_by_code:
        return False

    numerals = [numeral for numeral, _ in parts_by_code.values()]
    read_number = make_number_reader(numerals, table.separator)
    units = sorted({"", *known_units})
    number_by_code = np.full(len(column.words), np.nan)
    unit_by_code = np.zeros(len(column.words), dtype=int)
    for code, (numeral, unit) in parts_by_code.items():
        unit_by_code[code] = units.index(unit)
        try:
            number_by_code[code] = read_number(numeral)
        except ValueError as error:
            if not column.read_error:
                line = int(table.lines[np.argmax(column.codes == code)])
                where = table.locate(line, column.position)
                column.read_error = InputError(str(error), where=where)
    if len(units) > 1:
        column.units = column.map_words(unit_by_code, 0)
    column.replace_words(number_by_code)
    return len(units) > 1


def _is_mostly_numbers(column: Column) -> bool:
    assert column.codes is not None
    filled_rows = np.flatnonzero((column.codes != NO_WORD) | column.sound)
    rows = filled_rows[spread_indices(len(filled_rows), SAMPLED_CELLS)]
    texts = [column.text(row) for row in rows]
    return 2 * sum(holds_number(text) and not is_time(text) for text in texts) > len(texts)


def mark_other_units(tag: Column) -> None:
    """Mark the cells that are not in the tag's commonest unit. Nothing is ever converted."""
    if tag.units is None or not tag.sound.any():
        return
    commonest = np.bincount(tag.units[tag.sound]).argmax()
    tag.mark(tag.units != commonest, Flaw.UNIT)
