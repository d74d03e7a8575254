"""A log in a grid of cells: its header, and the columns below it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.labels import fold
from ...files.grid import (
    UNIT,
    Cell,
    Grid,
    Row,
    is_numeric_header,
    text_of,
    uncommented,
)
from ...files.numerals import MISSING, is_numeral, number_reader
from .columns import Column, Indices, Table, coded, spaced
from .roles import LABEL, is_comment
from .times import DATE, is_time

HEAD = 200  # rows in which to look for the header
NO_NUMBER = re.compile(rf"[-+]?({MISSING})", re.IGNORECASE)
Reader = Callable[[str], float]


class Header(NamedTuple):
    """A name for each column, and the first row below. Without names, they are all empty."""

    names: list[str]
    start: int


def table_in(grid: Grid, known: Collection[str], where: str) -> Table:
    header = header_of(grid, known)
    body = grid.rows[header.start :]
    read = number_reader(numerals(body, header.names), grid.separator)
    lines = np.array([line for line, _ in body])
    columns = columns_of(grid, body, header.names, read)
    return Table(columns, lines, where, any(header.names), grid.place)


def header_of(grid: Grid, known: Collection[str]) -> Header:
    """The fullest row of words above the numbers, which may follow titles and settings."""
    known = set(map(fold, known))
    rows = grid.rows[:HEAD]
    data = [i for i, (_, cells) in enumerate(rows) if _has_number(cells) and not _is_comment(cells)]
    if not data:
        line = rows[0][0] if rows else 1
        raise grid.error(f"no numbers were found; {grid.if_empty}", line)
    widths = Counter(len(rows[i][1]) for i in data)
    width = max(widths, key=lambda width: (widths[width], width))
    start = next(i for i in data if len(rows[i][1]) >= width)
    if _labels_with_numbers(rows[start:], known):
        return Header(list(map(text_of, rows[start][1])), start + 1)
    middle = data[len(data) // 2]
    worded = [i for i in range(middle) if i not in data and not _is_comment(rows[i][1])]
    worded = [i for i in worded if not any(is_numeral(cell) for cell in rows[i][1])]
    fitting = [i for i in worded if len(rows[i][1]) >= width - _lacks_corner(rows, data)]
    fitting = [i for i in fitting if i < start or not is_time(text_of(rows[i][1][0]))]
    if not fitting:
        comments = [cells for _, cells in rows[: data[0]] if _is_comment(cells)][::-1]
        above = [uncommented(cells, known) for cells in comments]
        above += [cells for cells in comments if cells[0] == "#"]  # a column of row numbers
        above += [uncommented(cells, set()) for cells in comments if known & _folded(cells)]
        names = next((list(map(text_of, cells)) for cells in above if len(cells) == width), None)
        return Header(names or [""] * max(widths), data[0])

    def merit(i: int) -> tuple[bool, int, int]:
        cells = [text_of(cell) for cell in rows[i][1]]
        units = all(map(UNIT.fullmatch, cells[1:] or cells))
        return not units, len(known & _folded(cells)), sum(map(bool, cells))

    best = max([i for i in fitting if i < start] or fitting[:1], key=merit)
    names = [""] * (width - len(rows[best][1])) + list(map(text_of, rows[best][1]))
    neighbours = [rows[i][1] for i in (best - 1, best + 1) if i in worded]
    return Header(_told_apart(names, neighbours), best + 1)


def numerals(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """The texts that show which decimal mark the log has."""
    labels = {j for j, name in enumerate(names) if name and LABEL.fullmatch(fold(name))}
    return [
        cell
        for _, cells in rows
        for j, cell in enumerate(cells)
        if isinstance(cell, str) and j not in labels and is_numeral(cell)
        if not DATE.fullmatch(cell)
    ]


def columns_of(grid: Grid, rows: Sequence[Row], names: Sequence[str], read: Reader) -> list[Column]:
    for line, cells in rows:
        if len(cells) > len(names) and _has_number(cells) and not _is_comment(cells):
            message = f"the row has {len(cells)} cells, but the others have {len(names)}"
            raise grid.error(message, line, len(names))
    lines, columns = np.array([line for line, _ in rows], dtype=int), []
    for j, name in enumerate(names):
        cells = [row[j] if j < len(row) else "" for _, row in rows]
        column = of_cells(name, cells, j)
        read_words(column, read, lines, grid.place)
        columns.append(column)
    return columns


def of_cells(name: str, cells: Sequence[Cell], position: int) -> Column:
    values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=float)
    codes, words = coded(cell if isinstance(cell, str) else "" for cell in cells)
    return Column(name, values, codes, words, position=position)


def read_words(
    column: Column, read: Reader, lines: Indices, place: Callable[[int, int], str]
) -> None:
    """Turn those of a column's words that are numbers into values."""
    words, codes = column.words, column.codes
    stamps = len(words) > HEAD and all(is_time(words[i]) for i in spaced(len(words), 20)[1:-1])
    if codes is None or stamps:
        return
    numbers = np.full(len(words), np.nan)
    for i, word in enumerate(words):
        if is_numeral(word) and not NO_NUMBER.fullmatch(word) and not DATE.fullmatch(word):
            try:
                numbers[i] = read(word)
            except ValueError as error:
                if not column.fault:
                    where = place(int(lines[np.argmax(codes == i)]), column.position)
                    column.fault = InputError(str(error), where=where)
    found = np.append(numbers, np.nan)[codes]
    column.values = np.where(np.isnan(found), column.values, found)
    left = np.isnan(numbers)
    column.codes = np.append(np.where(left, np.cumsum(left) - 1, -1), -1).astype(np.int32)[codes]
    column.words = [word for word, kept in zip(words, left, strict=True) if kept]
    column.__post_init__()


def _folded(cells: Iterable[Cell]) -> set[str]:
    return {fold(text_of(cell)) for cell in cells}


def _has_number(cells: Iterable[Cell]) -> bool:
    return any(is_numeral(cell) and not DATE.fullmatch(text_of(cell)) for cell in cells)


def _is_comment(cells: list[Cell]) -> bool:
    return is_comment(text_of(cells[0]))


def _labels_with_numbers(rows: list[Row], known: set[str]) -> bool:
    """Whether the first row with numerals is a header, such as `Time,101,102`."""
    first = fold(text_of(rows[0][1][0]))
    timed = len(rows) > 1 and is_time(text_of(rows[1][1][0]))
    return is_numeric_header(rows, known) or bool(first and timed and LABEL.fullmatch(first))


def _lacks_corner(rows: list[Row], data: list[int]) -> bool:
    """Whether the rows start with labels, above which R writes nothing."""
    first = [text_of(rows[i][1][0]) for i in data]
    return not _has_number(first)


def _told_apart(names: list[str], neighbours: list[list[Cell]]) -> list[str]:
    """A header such as `Time,Value,Time,Value` takes the tags from the row above or below."""
    values = [j for j, name in enumerate(names) if fold(name) == "value"]
    for cells in neighbours if len(values) > 1 else ():
        tags = [text_of(cell) for cell in cells if cell != ""]
        if len(set(tags)) == len(values):
            named = dict(zip(values, dict.fromkeys(tags), strict=True))
            return [named.get(j, name) for j, name in enumerate(names)]
    return names
