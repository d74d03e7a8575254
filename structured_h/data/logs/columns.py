"""A log as it was read, before anything is judged: columns that hold numbers and words."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array, Mask
from ...core.errors import InputError

Indices = NDArray[np.integer[Any]]


class Flaw(IntEnum):
    """Why a cell cannot be used."""

    NONE = 0
    QUALITY = 1
    NULL = 2
    FROZEN = 3
    GAP = 4
    ABSENT = 5


@dataclass(eq=False)
class Column:
    """`values` is NaN where a cell holds no number. `codes` points into `words`, or is -1.

    `fault` is the error of the first number that could not be read; it matters only if the column
    is used. A column has `lines` of its own once it has been matched to others by time.
    """

    name: str
    values: Array
    codes: Indices | None = None
    words: Sequence[str] = ()
    fault: InputError | None = None
    position: int = 0
    lines: Indices | None = None
    flaws: Indices = field(init=False)

    def __post_init__(self) -> None:
        self.flaws = (~np.isfinite(self.values)).view(np.int8) * np.int8(Flaw.GAP)

    @property
    def sound(self) -> Mask:
        return self.flaws == 0

    @property
    def numbers(self) -> Array:
        return self.values[self.sound] if self.flaws.any() else self.values

    @property
    def worded(self) -> Mask:
        return np.zeros(len(self.values), dtype=bool) if self.codes is None else self.codes >= 0

    def says(self, test: Callable[[str], Any]) -> Mask:
        """The cells whose word passes a test, which is made once for each word."""
        return self.lookup([bool(test(word)) for word in self.words], False)

    def remarks(self, test: Callable[[str], Any]) -> Mask:
        """The same, but for words that start as a time does, of which a long log has very many."""
        passed = np.zeros(len(self.words), dtype=bool)
        passed[self._unlike_times] = [bool(test(self.words[i])) for i in self._unlike_times]
        return self.lookup(passed, False)

    @cached_property
    def _unlike_times(self) -> list[int]:
        starts = np.array(self.words, dtype="U4").view(np.uint32).reshape(-1, 4)
        timely = (starts[:, 0] >= ord("0")) & (starts[:, 0] <= ord("9")) & (starts[:, 3] > 0)
        return np.flatnonzero(~timely).tolist()

    def lookup(self, by_word: Any, otherwise: Any) -> Any:
        """For each cell, the entry for its word."""
        if self.codes is None:
            return np.full(len(self.values), otherwise)
        return np.append(np.asarray(by_word, type(otherwise)), otherwise)[self.codes]

    def text(self, row: int) -> str:
        if self.codes is not None and self.codes[row] >= 0:
            return self.words[self.codes[row]]
        return "" if np.isnan(self.values[row]) else f"{self.values[row]:.15g}"

    def mark(self, cells: Mask, flaw: Flaw) -> None:
        if cells.any():
            self.flaws[cells & self.sound] = flaw

    def take(self, rows: Any) -> "Column":
        codes, lines = (None if a is None else a[rows] for a in (self.codes, self.lines))
        taken = replace(self, values=self.values[rows], codes=codes, lines=lines)
        taken.flaws = self.flaws[rows]
        return taken


@dataclass(eq=False)
class Table:
    """The columns, and the line of each row. `place` names a line and a column in a message."""

    columns: list[Column]
    lines: Indices
    where: str = ""
    named: bool = True
    place: Callable[[int, int], str] | None = None

    @property
    def unit(self) -> str:
        """What `lines` counts."""
        return "line" if self.place else "row"

    def at(self, line: int, column: int = 0) -> str:
        return self.place(line, column) if self.place else f"{self.where or 'data'}, row {line}"

    def keep(self, rows: Any) -> None:
        """Keep only some rows. It goes column by column, so a long log is never held twice."""
        self.lines = self.lines[rows]
        for column in self.columns:
            vars(column).update(vars(column.take(rows)))

    def error(self, message: str) -> InputError:
        return InputError(message, where=self.where)


def coded(texts: Iterable[str]) -> tuple[Indices, list[str]]:
    """The codes and the words of a column's texts, of which "" is no word."""
    seen = {"": -1}
    codes = np.array([seen.setdefault(text, len(seen) - 1) for text in texts], dtype=np.int32)
    return codes, list(seen)[1:]


def of_words(name: str, texts: Sequence[str]) -> Column:
    return Column(name, np.full(len(texts), np.nan), *coded(texts))


class Growing:
    """A column to which parts are added. Room that is never written to takes no memory."""

    def __init__(self, first: Column, room: int = 0) -> None:
        self.first, self.fault, self.count = first, first.fault, 0
        self.values: Array = np.empty(room)
        self.codes: list[tuple[int, Indices]] = []
        self.words: list[str] = []
        self.add(first)

    def add(self, part: Column) -> None:
        end = self.count + len(part.values)
        if end > len(self.values):
            self.values, old = np.empty(2 * end), self.values
            self.values[: self.count] = old[: self.count]
        self.values[self.count : end] = part.values
        if part.words and part.codes is not None:
            shifted = np.where(part.codes < 0, -1, part.codes + len(self.words))
            self.codes.append((self.count, shifted))
            self.words += part.words
        self.count, self.fault = end, self.fault or part.fault

    def column(self) -> Column:
        codes = np.full(self.count, -1, np.int32) if self.codes else None
        for start, part in self.codes:
            assert codes is not None
            codes[start : start + len(part)] = part
        values = self.values[: self.count]
        return replace(self.first, values=values, codes=codes, words=self.words, fault=self.fault)


def spaced(count: int, most: int) -> Indices:
    """At most so many of a long log's rows, spread over all of it."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
