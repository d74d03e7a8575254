"""A log in a text file. A long one is read in blocks, by pandas's parser.

The head of the file settles the separator, the header and the decimal mark. A block that pandas
cannot read row for row goes through the reader of short files, whose errors name the line.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...core.errors import InputError
from ...files.delimited import grids
from ...files.grid import Grid
from ...files.numerals import is_numeral, number_reader
from ...files.tables import AMBIGUOUS
from ...files.text import read_opened, read_text
from .cells import HEAD, columns_of, header_of, numerals, read_words, table_in
from .columns import Column, Growing, Indices, Table
from .roles import SUMMARY, Role, role_of

LONG = 2**19  # bytes, beyond which pandas saves more time than its import takes
BLOCK = 2**22  # characters
AHEAD = 2  # blocks that are parsed at once
FEW = 20  # words that a tag may hold in place of numbers, such as Bad and Shutdown
LITERAL = re.compile(r"(?m)^\s*([\w.]+\s*=\s*)?\[\s*([-+.\d]|$)")  # a matrix in MATLAB's brackets
Progress = Callable[[int, int], None]
"""Called with the bytes that are read, and their total."""


def read_text_log(path: Path, known: Collection[str], progress: Progress | None) -> Table:
    if path.is_file() and path.stat().st_size > LONG:
        table = read_opened(path, lambda stream: _long(stream, path, known, progress))
        if table:
            return table
    return table_in(_grid(read_text(path), path), known, str(path))


def _grid(text: str, path: Path) -> Grid:
    first, *others = grids(text, str(path), separator=_separator(text))
    if others:
        raise InputError(AMBIGUOUS, where=str(path))
    return first


def _separator(text: str) -> str:
    """The mark that splits the header and most rows alike, however many cells hold words."""
    lines = [line.rstrip("; ") for line in text.split("\n", HEAD)[:HEAD] if line.strip()]
    for mark in "\t;|,":
        try:
            rows = list(csv.reader(lines, delimiter=mark))
        except csv.Error:
            continue
        numeric = [row for row in rows if any(is_numeral(cell.strip()) for cell in row)]
        split = [len(row) for row in numeric if len(row) > 1]
        if 2 * len(split) > len(numeric) and 3 * len(split) > len(rows) - HEAD // 4:
            width = Counter(split).most_common(1)[0][0]
            if any(len(row) >= width and row not in numeric for row in rows):
                return mark
    return ""


def _long(
    stream: TextIO, path: Path, known: Collection[str], progress: Progress | None
) -> Table | None:
    head = "".join(islice(stream, HEAD))
    if LITERAL.search(head) or head.count("\n") < HEAD:
        return None
    grid = _grid(head, path)
    names, start = header_of(grid, known)
    body, size = grid.rows[start:], path.stat().st_size
    width = max(len(names), head.split("\n")[-2].count(grid.separator.strip(" ") or "\n") + 1)
    parser = _Parser(grid, str(path), names, numerals(body, names), width)
    first, parts = parser.by_cell(body)
    parser.stamps = {part.position for part in parts if role_of(part, (), False) is Role.TIME}
    lines, columns = [first], [Growing(part, 2 * HEAD * size // len(head)) for part in parts]
    for numbers, parts in parser.parsed(_blocks(stream)):
        lines.append(numbers)
        for column, part in zip(columns, parts, strict=True):
            column.add(part)
        if progress:
            progress(stream.buffer.tell(), size)
    whole = [column.column() for column in columns]
    return Table(whole, np.concatenate(lines), str(path), any(names), grid.place)


def _blocks(stream: TextIO) -> Iterator[tuple[str, Indices]]:
    """Whole rows and their lines. Blocks start short, so that a tag's words are learnt early."""
    size, first = BLOCK // 16, HEAD + 1
    while text := stream.read(size) + stream.readline():
        for _ in range(HEAD if '"' in text and text.count('"') % 2 else 0):  # a cell with lines
            text += (line := stream.readline())
            if line.count('"') % 2:
                break
        text = text if text.endswith("\n") else text.rstrip("\x1a") + "\n"
        count = text.count("\n")
        yield text, np.arange(first, first + count, dtype=np.int32)
        size, first = min(2 * size, BLOCK), first + count


@dataclass
class _Parser:
    """`gaps` holds each tag's words so far: told of them, pandas keeps to its fast path."""

    head: Grid
    name: str
    names: list[str]
    numerals: list[str]
    width: int
    gaps: dict[int, set[str]] = field(default_factory=dict)
    stamps: set[int] = field(default_factory=set)

    def parsed(
        self, blocks: Iterator[tuple[str, Indices]]
    ) -> Iterator[tuple[Indices, list[Column]]]:
        """Each block's lines and columns. pandas releases the interpreter, so threads help."""
        waiting: deque[tuple[Future[Any], str, Indices]] = deque()
        with ThreadPoolExecutor(AHEAD) as pool:
            for text, lines in blocks:
                gaps = {j: ["", *self.gaps.get(j, ())] for j in range(self.width)}
                waiting.append((pool.submit(self._columns, text, len(lines), gaps), text, lines))
                if len(waiting) > AHEAD:
                    yield self._finish(*waiting.popleft())
            yield from (self._finish(*block) for block in waiting)

    def _finish(
        self, parsed: Future[Any], text: str, lines: Indices
    ) -> tuple[Indices, list[Column]]:
        if (columns := parsed.result()) is None:
            rows = grids(text, self.name, separator=self.head.separator)[0].rows
            return self.by_cell([(line + int(lines[0]) - 1, cells) for line, cells in rows])
        read = self._reader([word for column in columns for word in column.words[:FEW]])
        for column in (column for column in columns if column.words):
            read_words(column, read, lines, self.head.place)
            if column.sound.any() and len(column.words) <= FEW:
                words = (word for word in column.words if not SUMMARY.fullmatch(word))
                self.gaps.setdefault(column.position, set()).update(words)
        return lines, columns

    def by_cell(self, rows: list[Any]) -> tuple[Indices, list[Column]]:
        read = self._reader(numerals(rows, self.names))
        lines = np.array([line for line, _ in rows], dtype=np.int32)
        return lines, columns_of(self.head, rows, self.names, read)

    def _reader(self, texts: list[str]) -> Callable[[str], float]:
        marked = any("." in text or "," in text for text in self.numerals)
        return number_reader(self.numerals if marked else texts, self.head.separator)

    def _columns(self, text: str, count: int, gaps: dict[int, list[str]]) -> list[Column] | None:
        """The block, or None unless each line became one row, with no cell beyond the header."""
        import pandas as pd

        mark = self.head.separator
        commas = sum(("," in text) - ("." in text) for text in self.numerals) > 0
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{mark.join('0' * self.width)}\n{text}".encode()),  # sets the width
                sep=r"\s+" if mark == " " else mark,
                decimal="," if commas and mark != "," else ".",
                header=None,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=gaps,
                dtype=dict.fromkeys(self.stamps, object),
                low_memory=False,
            )
        except pd.errors.ParserError:
            return None
        cells = [series.to_numpy()[1:] for _, series in frame.items()]
        if len(frame) != 1 + count or not all(pd.isna(c).all() for c in cells[len(self.names) :]):
            return None
        return [_column(name, cells[j], j, j in self.stamps) for j, name in enumerate(self.names)]


def _column(name: str, cells: Any, position: int, stamps: bool) -> Column:
    """Time stamps hardly repeat, so each is a word of its own."""
    import pandas as pd

    if cells.dtype.kind in "iuf":
        return Column(name, cells.astype(float, copy=False), position=position)
    if stamps and len(set(cells[:FEW])) == FEW and not pd.isna(cells).any():
        codes, words = np.arange(len(cells)), list(map(str.strip, cells))
    else:
        codes, found = pd.factorize(cells)
        words = [str(word).strip() for word in found]
    if "" in words:
        codes = np.where(np.array([*map(bool, words), False])[codes], codes, -1)
    return Column(
        name, np.full(len(cells), np.nan), codes.astype(np.int32), words, position=position
    )
