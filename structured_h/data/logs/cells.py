"""Turn a grid of cells, from a text file or a sheet, into a log's columns."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ...core.errors import InputError
from ...core.labels import fold_name
from ...files.grid import Cell, Grid, Row
from ...files.numerals import MISSING_VALUE_PATTERN, is_numeral, make_number_reader
from .columns import Column, Indices, Table, encode_words, spread_indices
from .header import Header, Hints, find_header, is_data
from .roles import LABEL_NAME
from .times import DATE, is_time

# A column with more words than this is judged to hold time stamps, or not, by a sample of them.
MAX_WORDS_WITHOUT_SAMPLING = 200
# That sample has this many words.
SAMPLED_WORDS = 20

# These spellings, such as NaN, stand in a number's place but have no value.
MISSING_NUMBER = re.compile(rf"[-+]?({MISSING_VALUE_PATTERN})", re.IGNORECASE)

NumberReader = Callable[[str], float]


def read_grid(grid: Grid, hints: Hints, where: str) -> Table:
    """The log in a grid."""
    header = find_header(grid, hints)
    body = empty_skipped_rows(grid.rows[header.start :], hints)
    read_number = make_number_reader(collect_numerals(body, header.names), grid.separator)
    lines = np.array([line for line, _ in body])
    return make_table(
        read_columns(grid, body, header.names, read_number), lines, grid, header, where
    )


def make_table(
    columns: list[Column], lines: Indices, grid: Grid, header: Header, where: str
) -> Table:
    """The table of these columns, whose head is the `grid`."""
    return Table(columns, lines, where, any(header.names), grid.place, grid.separator, header.line)


def empty_skipped_rows(rows: Sequence[Row], hints: Hints) -> list[Row]:
    """The rows, in which those to be skipped have no cells, so that they cause no error."""
    skipped = set(hints.skipped_lines)
    return [(line, [] if line in skipped else cells) for line, cells in rows]


def collect_numerals(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """The texts that show which decimal mark the log has. Dates and labels do not show it."""
    label_positions = {
        j for j, name in enumerate(names) if name and LABEL_NAME.fullmatch(fold_name(name))
    }
    numerals = []
    for _, cells in rows:
        for j, cell in enumerate(cells):
            if j in label_positions or not isinstance(cell, str):
                continue
            if is_numeral(cell) and not DATE.fullmatch(cell):
                numerals.append(cell)
    return numerals


def read_columns(
    grid: Grid, rows: Sequence[Row], names: Sequence[str], read_number: NumberReader
) -> list[Column]:
    """A column of these rows for each name. The `grid` serves only to name places in errors."""
    for line, cells in rows:
        if len(cells) > len(names) and is_data(cells):
            message = (
                f"the row has {len(cells)} cells, but the others have {len(names)}; leave it out "
                f"with --skip {line}, or give the header's line with --header"
            )
            raise grid.error(message, line, len(names))

    lines = np.array([line for line, _ in rows], dtype=int)
    columns = []
    for j, name in enumerate(names):
        cells = [row[j] if j < len(row) else "" for _, row in rows]
        column = make_column(name, cells, j)
        convert_numerals(column, read_number, lines, grid.place)
        columns.append(column)
    return columns


def make_column(name: str, cells: Sequence[Cell], position: int) -> Column:
    """A column in which every text is still a word, even one that spells a number."""
    values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=float)
    codes, words = encode_words(cell if isinstance(cell, str) else "" for cell in cells)
    return Column(name, values, codes, words, position=position)


def convert_numerals(
    column: Column, read_number: NumberReader, lines: Indices, place: Callable[[int, int], str]
) -> None:
    """Turn the words that spell numbers into values, in place.

    The first numeral that cannot be read becomes the column's `read_error`. Its place comes from
    `lines`, which has the line of each cell, and from `place`, which names a line and a column.
    """
    words = column.words
    codes = column.codes
    # A column of stamps is passed over, to save testing each of its many words.
    if codes is None or _are_many_stamps(words):
        return

    number_by_code = np.full(len(words), np.nan)
    for code, word in enumerate(words):
        if not is_numeral(word) or MISSING_NUMBER.fullmatch(word) or DATE.fullmatch(word):
            continue
        try:
            number_by_code[code] = read_number(word)
        except ValueError as error:
            if not column.read_error:
                first_line = int(lines[np.argmax(codes == code)])
                column.read_error = InputError(str(error), where=place(first_line, column.position))
    column.replace_words(number_by_code)


def _are_many_stamps(words: Sequence[str]) -> bool:
    """Whether a column has many words, and a sample shows them to be time stamps."""
    if len(words) <= MAX_WORDS_WITHOUT_SAMPLING:
        return False
    # The first and the last word are passed over, as they may be a unit or a summary.
    sampled = spread_indices(len(words), SAMPLED_WORDS)[1:-1]
    return all(is_time(words[i]) for i in sampled)
