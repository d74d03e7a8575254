"""Read a log from a text file. A long one is read in blocks, by pandas's parser.

The head of the file settles the separator, the header and the decimal mark. A block that pandas
cannot read row for row goes through the reader of short files, whose errors name the line.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from ...core.arrays import Mask
from ...core.errors import InputError
from ...files.delimited import split_into_grids
from ...files.grid import Grid, Row
from ...files.numerals import make_number_reader
from ...files.tables import AMBIGUOUS_COMMAS
from ...files.text import read_text, read_text_stream
from .cells import (
    NumberReader,
    collect_numerals,
    convert_numerals,
    empty_skipped_rows,
    make_table,
    read_columns,
    read_grid,
)
from .columns import NO_WORD, Column, ColumnBuilder, Indices, Table, count_distinct
from .header import HEAD_ROWS, Hints, find_header
from .quantities import holds_number
from .roles import MAX_QUALITY_CODES, SUMMARY_WORD, holds_stamps

# For a file of more bytes than this, pandas saves more time than its import takes.
MAX_SHORT_FILE_BYTES = 2**19
# A block has up to this many characters, and then the rest of its last row.
MAX_BLOCK_CHARACTERS = 2**22
# This many blocks are parsed at once.
PARSER_THREADS = 2
# A tag may hold this many different words in place of numbers, such as Bad and Shutdown.
MAX_GAP_WORDS = 20
# This many cells or words at the start of a block show what a column of the block holds.
SAMPLED_CELLS = 20
# This many values at the start of a block tell a tag from a column of codes.
SAMPLED_VALUES = 1000
# A quoted cell is followed over at most this many lines beyond the end of a block.
MAX_CELL_LINES = 200
# This many lines of the head may be titles and settings, which no separator need split.
MAX_PREAMBLE_LINES = HEAD_ROWS // 4

# A line that opens a matrix in MATLAB's brackets, which pandas cannot read.
MATLAB_LITERAL = re.compile(r"(?m)^\s*([\w.]+\s*=\s*)?\[\s*([-+.\d]|$)")
# Old DOS programs end a file with this character.
END_OF_FILE = "\x1a"

Progress = Callable[[int, int], None]
"""Called with the bytes that are read, and their total."""


class _Block(NamedTuple):
    """Whole rows of the file as text, and the number of each line."""

    text: str
    lines: Indices


class _ParsedBlock(NamedTuple):
    """The line of each row of a block, and the block's part of each column."""

    lines: Indices
    columns: list[Column]


def read_text_log(path: Path, hints: Hints, progress: Progress | None) -> Table:
    """The log in a text file."""
    if path.is_file() and path.stat().st_size > MAX_SHORT_FILE_BYTES:
        table = read_text_stream(path, lambda stream: _read_long(stream, path, hints, progress))
        if table is not None:
            return table
    return read_grid(_split_into_grid(read_text(path), path, hints), hints, str(path))


def _split_into_grid(text: str, path: Path, hints: Hints) -> Grid:
    """The cells of a text. It is an error if the text can be split in several ways."""
    if hints.header_line:
        # The lines above the header are emptied, so that they have no say in the separator.
        *above, rest = text.split("\n", hints.header_line - 1)
        text = "\n" * len(above) + rest
    grid, *alternatives = split_into_grids(text, str(path), separator=_find_separator(text))
    if alternatives:
        raise InputError(AMBIGUOUS_COMMAS, where=str(path))
    return grid


def _find_separator(text: str) -> str:
    """The mark that splits the header and most rows alike, or "" if there is none."""
    head = text.lstrip("\n").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    lines = [line.rstrip("; ") for line in head if line.strip()]
    for mark in "\t;|,":
        if _is_separator(mark, lines):
            return mark
    return ""


def _is_separator(mark: str, lines: list[str]) -> bool:
    """Whether a mark splits a header and most rows of numbers, however many cells hold words."""
    try:
        rows = list(csv.reader(lines, delimiter=mark))
    except csv.Error:
        return False
    numeric_rows = [row for row in rows if any(holds_number(cell.strip()) for cell in row)]
    split_widths = [len(row) for row in numeric_rows if len(row) > 1]

    # A row of numbers has at least one numeral. Those that the mark splits must be over half of
    # them, and over a third of all the rows, less an allowance for titles and settings.
    if 2 * len(split_widths) <= len(numeric_rows):
        return False
    if 3 * len(split_widths) <= len(rows) - MAX_PREAMBLE_LINES:
        return False
    # There must also be a header: a row with no numeral, at least as wide as the usual row.
    usual_width, _ = Counter(split_widths).most_common(1)[0]
    return any(len(row) >= usual_width and row not in numeric_rows for row in rows)


def _read_long(stream: TextIO, path: Path, hints: Hints, progress: Progress | None) -> Table | None:
    """The log, read block by block. It is None for a MATLAB literal, or a file of few lines."""
    head_lines = HEAD_ROWS + (hints.header_line or 0)
    head = "".join(islice(stream, head_lines))
    if MATLAB_LITERAL.search(head) or head.count("\n") < head_lines:
        return None

    # The head is read cell by cell, and shows how to read the blocks.
    grid = _split_into_grid(head, path, hints)
    header = find_header(grid, hints)
    names = header.names
    head_rows = grid.rows[header.start :]
    file_bytes = path.stat().st_size
    width = max(len(names), _count_last_cells(head, grid.separator))
    parser = _Parser(grid, str(path), hints, names, collect_numerals(head_rows, names), width)
    first_block = parser.parse_by_cell(head_rows)
    for column in first_block.columns:
        if holds_stamps(column):
            parser.stamp_positions.add(column.position)

    # The columns get room for twice the rows that the length of the head's lines suggests.
    capacity = 2 * head_lines * file_bytes // len(head)
    builders = [ColumnBuilder(column, capacity) for column in first_block.columns]
    line_parts = [first_block.lines]
    for block in parser.parse(_read_blocks(stream, head_lines + 1)):
        line_parts.append(block.lines)
        for builder, part in zip(builders, block.columns, strict=True):
            builder.add(part)
        if progress:
            progress(stream.buffer.tell(), file_bytes)

    columns = [builder.build() for builder in builders]
    lines = np.concatenate(line_parts)
    return make_table(columns, lines, grid, header, str(path))


def _count_last_cells(head: str, separator: str) -> int:
    """The number of cells in the head's last line, counting empty ones at its end.

    The result is 1 if the separator is only spaces.
    """
    mark = separator.strip(" ")
    if not mark:
        return 1
    # The head ends in a line break, so the very last piece is empty.
    last_line = head.split("\n")[-2]
    return last_line.count(mark) + 1


def _read_blocks(stream: TextIO, first_line: int) -> Iterator[_Block]:
    """The file from `first_line`, at which the stream stands, in blocks of whole rows.

    The first blocks are short, so that a tag's words for gaps, such as Bad, are learnt early.
    """
    size = MAX_BLOCK_CHARACTERS // 16
    while text := stream.read(size) + stream.readline():
        ends_inside_quotes = '"' in text and text.count('"') % 2 == 1
        if ends_inside_quotes:
            text += _read_to_closing_quote(stream)
        if not text.endswith("\n"):
            text = text.rstrip(END_OF_FILE) + "\n"
        line_count = text.count("\n")
        yield _Block(text, np.arange(first_line, first_line + line_count, dtype=np.int32))
        size = min(2 * size, MAX_BLOCK_CHARACTERS)
        first_line += line_count


def _read_to_closing_quote(stream: TextIO) -> str:
    """The further lines of a quoted cell that has line breaks in it."""
    text = ""
    for _ in range(MAX_CELL_LINES):
        line = stream.readline()
        text += line
        if line.count('"') % 2 == 1:
            break
    return text


@dataclass
class _Parser:
    """Turns the blocks of one file into columns.

    `width` is the number of cells in a line, which may be more than there are `names`.
    `gap_words` has the words that each tag has shown so far, by the tag's position: told of them,
    pandas keeps to its fast path. `stamp_positions` are those of the columns of time stamps.
    """

    head: Grid
    file_name: str
    hints: Hints
    names: list[str]
    head_numerals: list[str]
    width: int
    gap_words: dict[int, set[str]] = field(default_factory=dict)
    stamp_positions: set[int] = field(default_factory=set)

    @cached_property
    def _skipped_lines(self) -> Indices:
        return np.fromiter(self.hints.skipped_lines, dtype=int)

    def parse(self, blocks: Iterator[_Block]) -> Iterator[_ParsedBlock]:
        """Parse the blocks in order. pandas releases the interpreter, so threads help."""
        waiting: deque[tuple[Future[Any], _Block]] = deque()
        with ThreadPoolExecutor(PARSER_THREADS) as pool:
            for block in blocks:
                na_values = {j: ["", *self.gap_words.get(j, ())] for j in range(self.width)}
                future = pool.submit(self._parse_with_pandas, block, na_values)
                waiting.append((future, block))
                if len(waiting) > PARSER_THREADS:
                    yield self._finish(*waiting.popleft())
            for future, block in waiting:
                yield self._finish(future, block)

    def parse_by_cell(self, rows: list[Row]) -> _ParsedBlock:
        """Parse rows as those of a short file are, which is slow but names the line of an error."""
        rows = empty_skipped_rows(rows, self.hints)
        read_number = self._make_number_reader(collect_numerals(rows, self.names))
        lines = np.array([line for line, _ in rows], dtype=np.int32)
        return _ParsedBlock(lines, read_columns(self.head, rows, self.names, read_number))

    def _finish(self, future: Future[Any], block: _Block) -> _ParsedBlock:
        """Wait for pandas's columns of a block, and read the numbers that it left as words."""
        columns = future.result()
        if columns is None:
            # pandas could not read the block row for row, so it is read cell by cell.
            grid = split_into_grids(block.text, self.file_name, separator=self.head.separator)[0]
            lines_above = int(block.lines[0]) - 1
            return self.parse_by_cell([(lines_above + line, cells) for line, cells in grid.rows])

        is_skipped = np.isin(block.lines, self._skipped_lines)
        if is_skipped.any():
            columns = [_empty_cells(column, is_skipped) for column in columns]
        sampled_words = []
        for column in columns:
            sampled_words += column.words[:SAMPLED_CELLS]
        read_number = self._make_number_reader(sampled_words)
        for column in columns:
            if column.words:
                convert_numerals(column, read_number, block.lines, self.head.place)
                self._learn_gap_words(column)
        return _ParsedBlock(block.lines, columns)

    def _learn_gap_words(self, column: Column) -> None:
        """Let pandas read a tag's few words, such as Bad, as gaps in later blocks.

        Some words must stay: Mean marks a summary, a heading marks a second header, a word with
        digits may be a number, and a word among a few codes is a code too.
        """
        if len(column.words) > MAX_GAP_WORDS:
            return
        if count_distinct(column.values[:SAMPLED_VALUES]) <= MAX_QUALITY_CODES:
            return
        for word in column.words:
            if not (SUMMARY_WORD.fullmatch(word) or word in self.names or holds_number(word)):
                self.gap_words.setdefault(column.position, set()).add(word)

    def _make_number_reader(self, block_texts: list[str]) -> NumberReader:
        """A reader with the head's decimal mark, or with the block's if the head shows none."""
        if any("." in text or "," in text for text in self.head_numerals):
            return make_number_reader(self.head_numerals, self.head.separator)
        return make_number_reader(block_texts, self.head.separator)

    def _find_decimal_mark(self) -> str:
        """A comma if more of the head's numbers have a comma than a point, and else a point."""
        commas = sum("," in text for text in self.head_numerals)
        points = sum("." in text for text in self.head_numerals)
        return "," if commas > points and self.head.separator != "," else "."

    def _parse_with_pandas(
        self, block: _Block, na_values: dict[int, list[str]]
    ) -> list[Column] | None:
        """A block's columns, or None unless each line became a row that fits under the header.

        `na_values` has the texts that stand for a gap, by the column's position.
        """
        import pandas as pd

        separator = self.head.separator
        # A first row of zeros tells pandas the width. It is dropped again below.
        zero_row = separator.join("0" * self.width)
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{zero_row}\n{block.text}".encode()),
                sep=r"\s+" if separator == " " else separator,
                decimal=self._find_decimal_mark(),
                header=None,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=na_values,
                dtype=dict.fromkeys(self.stamp_positions, object),
                low_memory=False,
            )
        except pd.errors.ParserError:
            return None
        if len(frame) != 1 + len(block.lines):
            return None
        arrays = [series.to_numpy()[1:] for _, series in frame.items()]
        beyond_header = arrays[len(self.names) :]
        if not all(pd.isna(cells).all() for cells in beyond_header):
            return None
        return [
            _convert_pandas_column(name, arrays[j], j, j in self.stamp_positions)
            for j, name in enumerate(self.names)
        ]


def _empty_cells(column: Column, is_skipped: Mask) -> Column:
    """The column with nothing in the rows that are to be skipped, so that they cause no error."""
    values = np.where(is_skipped, np.nan, column.values)
    codes = None if column.codes is None else np.where(is_skipped, NO_WORD, column.codes)
    return replace(column, values=values, codes=codes).drop_unused_words()


def _convert_pandas_column(name: str, cells: Any, position: int, has_stamps: bool) -> Column:
    """The column for an array that pandas has parsed, either all as numbers or all as words.

    `position` is the column's place in the log. `has_stamps` says that the head of the file has
    time stamps there.
    """
    import pandas as pd

    if cells.dtype.kind in "iuf":
        return Column(name, cells.astype(float, copy=False), position=position)

    are_distinct_stamps = has_stamps and len(set(cells[:SAMPLED_CELLS])) == SAMPLED_CELLS
    if are_distinct_stamps and not pd.isna(cells).any():
        # Time stamps hardly repeat, so each is a word of its own, with no search for repeats.
        codes = np.arange(len(cells))
        words = list(map(str.strip, cells))
    else:
        codes, distinct_cells = pd.factorize(cells)
        words = [str(cell).strip() for cell in distinct_cells]
    if "" in words:
        # A cell of spaces is empty. The last entry is for the cells that are NO_WORD already.
        is_filled = np.array([*map(bool, words), False])
        codes = np.where(is_filled[codes], codes, NO_WORD)
    values = np.full(len(cells), np.nan)
    return Column(name, values, codes.astype(np.int32), words, position=position)
