"""Turn a grid of cells, from a text file or a sheet, into a log: its header and its columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.labels import fold_name
from ...files.grid import (
    BRACKETED_UNIT_OR_RULE,
    Cell,
    Grid,
    Row,
    format_grid_cell,
    is_numeric_header,
    read_commented_header,
)
from ...files.numerals import MISSING_VALUE_PATTERN, is_numeral, make_number_reader
from .columns import NO_WORD, Column, Indices, Table, encode_words, spread_indices
from .roles import LABEL_NAME, is_comment
from .times import DATE, is_time

# The header is looked for in this many rows at the top of a log.
HEAD_ROWS = 200
# A column with more words than this is judged to hold time stamps, or not, by a sample of them.
MAX_WORDS_WITHOUT_SAMPLING = 200
# That sample has this many words.
SAMPLED_WORDS = 20

# These spellings, such as NaN, stand in a number's place but have no value.
MISSING_NUMBER = re.compile(rf"[-+]?({MISSING_VALUE_PATTERN})", re.IGNORECASE)

NumberReader = Callable[[str], float]


class Header(NamedTuple):
    """A name for each column, and the index of the first row below the names.

    If the log has no header, all the names are empty.
    """

    names: list[str]
    start: int


def read_grid(grid: Grid, known_names: Collection[str], where: str) -> Table:
    """The log in a grid. `known_names` help to tell the header from a title."""
    header = find_header(grid, known_names)
    body = grid.rows[header.start :]
    read_number = make_number_reader(collect_numerals(body, header.names), grid.separator)
    lines = np.array([line for line, _ in body])
    columns = read_columns(grid, body, header.names, read_number)
    return Table(columns, lines, where, has_header=any(header.names), place=grid.place)


def find_header(grid: Grid, known_names: Collection[str]) -> Header:
    """The fullest row of words above the numbers, which may follow titles and settings.

    Among several such rows, the one with the most `known_names` is preferred.
    """
    folded_names = set(map(fold_name, known_names))
    # Each row is a pair of its line number and its cells.
    rows = grid.rows[:HEAD_ROWS]
    data_indices = [i for i, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not data_indices:
        # `if_empty` is the advice that suits this kind of file.
        line = rows[0][0] if rows else 1
        raise grid.error(f"no numbers were found; {grid.if_empty}", line)

    # The samples start at the first row of the usual width. Shorter rows above it hold settings.
    width_counts = Counter(len(rows[i][1]) for i in data_indices)
    width = max(width_counts, key=lambda width: (width_counts[width], width))
    start = next(i for i in data_indices if len(rows[i][1]) >= width)
    if _starts_with_numeric_header(rows[start:], folded_names):
        return Header(_to_texts(rows[start][1]), start + 1)

    word_indices = _find_word_rows(rows, data_indices)
    min_width = width - 1 if _has_row_labels(rows, data_indices) else width
    candidates = _find_header_candidates(rows, word_indices, min_width, start)
    if not candidates:
        names = _find_header_in_comments(rows[: data_indices[0]], width, folded_names)
        if not names:
            names = [""] * max(width_counts)
        return Header(names, data_indices[0])

    best = max(candidates, key=lambda i: _score_header(rows[i][1], folded_names))
    header_cells = rows[best][1]
    # A header that is one cell short lacks the name of the first column, of row labels.
    names = [""] * (width - len(header_cells)) + _to_texts(header_cells)
    neighbours = [rows[i][1] for i in (best - 1, best + 1) if i in word_indices]
    return Header(_name_value_columns(names, neighbours), best + 1)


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
        if len(cells) > len(names) and _is_data(cells):
            message = f"the row has {len(cells)} cells, but the others have {len(names)}"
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
    converted = column.map_words(number_by_code, np.nan)
    column.values = np.where(np.isnan(converted), column.values, converted)

    # The words that are no numbers stay, and are numbered anew.
    stays_word = np.isnan(number_by_code)
    new_codes = np.where(stays_word, np.cumsum(stays_word) - 1, NO_WORD)
    # The appended entry is for the cells that are NO_WORD already, which is the index −1.
    column.codes = np.append(new_codes, NO_WORD).astype(np.int32)[codes]
    column.words = [word for word, stays in zip(words, stays_word, strict=True) if stays]
    column.reset_flaws()


def _are_many_stamps(words: Sequence[str]) -> bool:
    """Whether a column has many words, and a sample shows them to be time stamps."""
    if len(words) <= MAX_WORDS_WITHOUT_SAMPLING:
        return False
    # The first and the last word are passed over, as they may be a unit or a summary.
    sampled = spread_indices(len(words), SAMPLED_WORDS)[1:-1]
    return all(is_time(words[i]) for i in sampled)


def _to_texts(cells: Iterable[Cell]) -> list[str]:
    return [format_grid_cell(cell) for cell in cells]


def _fold_cells(cells: Iterable[Cell]) -> set[str]:
    return {fold_name(format_grid_cell(cell)) for cell in cells}


def _has_number(cells: Iterable[Cell]) -> bool:
    return any(is_numeral(cell) and not DATE.fullmatch(format_grid_cell(cell)) for cell in cells)


def _is_comment_row(cells: list[Cell]) -> bool:
    return is_comment(format_grid_cell(cells[0]))


def _is_data(cells: list[Cell]) -> bool:
    return _has_number(cells) and not _is_comment_row(cells)


def _starts_with_numeric_header(rows: list[Row], folded_names: set[str]) -> bool:
    """Whether the first of these rows is a header despite its numerals, as `Time,101,102` is.

    `folded_names` are the names that the user has given, in lower case.
    """
    if is_numeric_header(rows, folded_names):
        return True
    first_cells = [format_grid_cell(cells[0]) for _, cells in rows[:2]]
    corner = fold_name(first_cells[0])
    has_time_below = len(first_cells) > 1 and is_time(first_cells[1])
    return bool(corner and has_time_below and LABEL_NAME.fullmatch(corner))


def _has_row_labels(rows: list[Row], data_indices: list[int]) -> bool:
    """Whether the rows of data start with labels.

    The language R writes the header of such a table one cell short.
    """
    first_cells = [format_grid_cell(rows[i][1][0]) for i in data_indices]
    return not _has_number(first_cells)


def _find_word_rows(rows: list[Row], data_indices: list[int]) -> list[int]:
    """The indices of the rows above the middle of the data that have no numeral and no comment.

    Each row is a pair of its line and its cells. `data_indices` are those of the rows with numbers.
    """
    middle = data_indices[len(data_indices) // 2]
    indices = []
    for i, (_, cells) in enumerate(rows[:middle]):
        if not _is_comment_row(cells) and not any(map(is_numeral, cells)):
            indices.append(i)
    return indices


def _find_header_candidates(
    rows: list[Row], word_indices: list[int], min_width: int, start: int
) -> list[int]:
    """The indices of the rows of words that are wide enough, above the first sample at `start`.

    If there is none above, the only candidate is the first one below that starts with no time.
    Each row is a pair of its line and its cells, and `word_indices` are those of the rows of words.
    """
    wide_enough = [i for i in word_indices if len(rows[i][1]) >= min_width]
    above = [i for i in wide_enough if i < start]
    if above:
        return above
    for i in wide_enough:
        _, cells = rows[i]
        if not is_time(format_grid_cell(cells[0])):
            return [i]
    return []


def _score_header(cells: list[Cell], folded_names: set[str]) -> tuple[bool, int, int]:
    """A key that is largest for the header: not units, the most known names, the most cells.

    `folded_names` are the known names, which the user has given, in lower case.
    """
    texts = _to_texts(cells)
    # The first cell of a row of units may be anything, such as "Unit".
    unit_texts = texts[1:] if len(texts) > 1 else texts
    holds_units = all(map(BRACKETED_UNIT_OR_RULE.fullmatch, unit_texts))
    known_count = len(folded_names & _fold_cells(texts))
    filled_count = sum(text != "" for text in texts)
    return not holds_units, known_count, filled_count


def _find_header_in_comments(rows: list[Row], width: int, folded_names: set[str]) -> list[str]:
    """The names in a comment with `width` cells, as `numpy.savetxt` writes them, or no names.

    `rows` are those above the data, and `folded_names` are the user's names in lower case.
    """
    comments = [cells for _, cells in reversed(rows) if _is_comment_row(cells)]
    candidates = [read_commented_header(cells, folded_names) for cells in comments]
    # A lone "#" may also be the name of a column of row numbers.
    candidates += [cells for cells in comments if cells[0] == "#"]
    # The last resort is a comment in which only some of the names are known.
    for cells in comments:
        if folded_names & _fold_cells(cells):
            candidates.append(read_commented_header(cells, set()))
    for cells in candidates:
        if len(cells) == width:
            return _to_texts(cells)
    return []


def _name_value_columns(names: list[str], neighbours: list[list[Cell]]) -> list[str]:
    """The header's `names`, with a tag's name for each "Value" in `Time,Value,Time,Value`.

    The tags' names come from one of the `neighbours`, the rows of words above and below the header.
    """
    value_positions = [j for j, name in enumerate(names) if fold_name(name) == "value"]
    if len(value_positions) < 2:
        return names
    for cells in neighbours:
        tags = list(dict.fromkeys(format_grid_cell(cell) for cell in cells if cell != ""))
        if len(tags) == len(value_positions):
            tag_at = dict(zip(value_positions, tags, strict=True))
            return [tag_at.get(j, name) for j, name in enumerate(names)]
    return names
