"""A log as it was read, before anything is judged: columns that hold numbers and words.

A *word* is the text of a cell that holds no number, such as "Shutdown" or a time stamp.
"""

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

# This is the code of a cell that holds no word.
NO_WORD = -1


class Flaw(IntEnum):
    """Why a cell cannot be used."""

    NONE = 0
    QUALITY = 1  # A quality column flags the value as bad.
    NULL = 2  # The number stands for no value, as -9999 does.
    FROZEN = 3  # The sensor is stuck at its last value.
    UNIT = 4  # The cell has another unit than the rest of its tag.
    GAP = 5  # The cell holds no finite number.
    ABSENT = 6  # The tag was not sampled at the row's time.


@dataclass(eq=False)
class Column:
    """One column of a log.

    Attributes
    ----------
    values
        The number in each cell, or NaN.
    codes, words
        Each cell's index into `words`, or NO_WORD. A column without words may have no codes.
    read_error
        The error of the first number that could not be read. It matters only if the column is used.
    position
        The column's place in the log, from 0.
    lines
        Each cell's line in the file. It is set only for a tag that is matched to others by time.
    far_lines
        For an interpolated tag, the line of the farther of the two values that each cell is from.
    units
        A number for each cell's unit, if the cells spell their units.
    is_ordinal
        Whether the values are times that can be told apart, but not subtracted.
    flaws
        Each cell's `Flaw`.
    """

    name: str
    values: Array
    codes: Indices | None = None
    words: Sequence[str] = ()
    read_error: InputError | None = None
    position: int = 0
    lines: Indices | None = None
    far_lines: Indices | None = None
    units: Indices | None = None
    is_ordinal: bool = False
    flaws: Indices = field(init=False)

    def __post_init__(self) -> None:
        self.reset_flaws()

    def reset_flaws(self) -> None:
        """Mark the cells without a finite number as gaps, and all the others as sound."""
        is_gap = ~np.isfinite(self.values)
        self.flaws = is_gap.view(np.int8) * np.int8(Flaw.GAP)

    @property
    def sound(self) -> Mask:
        """The cells that have no flaw."""
        return self.flaws == 0

    @property
    def numbers(self) -> Array:
        """The values of the sound cells."""
        return self.values[self.sound] if self.flaws.any() else self.values

    @property
    def is_filled(self) -> Mask:
        """The cells that hold a word or a number."""
        return self.has_word | ~np.isnan(self.values)

    @property
    def has_word(self) -> Mask:
        """The cells that hold a word."""
        if self.codes is None:
            return np.zeros(len(self.values), dtype=bool)
        return self.codes != NO_WORD

    def match_words(self, test: Callable[[str], Any]) -> Mask:
        """The cells whose word passes a test, which is made once for each word."""
        return self.map_words([bool(test(word)) for word in self.words], False)

    def match_remarks(self, test: Callable[[str], Any]) -> Mask:
        """Like `match_words`, but a word that may be a time stamp fails without a test.

        A long log has too many stamps to test them all.
        """
        passed = np.zeros(len(self.words), dtype=bool)
        passed[self._remark_codes] = [bool(test(self.words[code])) for code in self._remark_codes]
        return self.map_words(passed, False)

    @cached_property
    def _remark_codes(self) -> list[int]:
        """The codes of all words but those of four or more characters that start with a digit."""
        # Each row has the first four code points of a word. A shorter word is padded with zeros.
        starts = np.array(self.words, dtype="U4").view(np.uint32).reshape(-1, 4)
        starts_with_digit = (starts[:, 0] >= ord("0")) & (starts[:, 0] <= ord("9"))
        may_be_stamp = starts_with_digit & (starts[:, 3] > 0)
        return np.flatnonzero(~may_be_stamp).tolist()

    def map_words(self, entries: Any, default: Any) -> Any:
        """For each cell, the entry for its word, or `default`. `entries` has one for each word."""
        if self.codes is None:
            return np.full(len(self.values), default)
        # The default comes last, where NO_WORD, which is -1, finds it.
        by_code = np.append(np.asarray(entries, type(default)), default)
        return by_code[self.codes]

    def text(self, row: int) -> str:
        """A cell's word, or its number as text, or "" if the cell is empty."""
        if self.codes is not None and self.codes[row] != NO_WORD:
            return self.words[self.codes[row]]
        if np.isnan(self.values[row]):
            return ""
        return f"{self.values[row]:.15g}"

    def replace_words(self, number_by_code: Array) -> None:
        """Put a number in the place of each word that has one. The others have NaN, and stay."""
        assert self.codes is not None
        converted = self.map_words(number_by_code, np.nan)
        self.values = np.where(np.isnan(converted), self.values, converted)

        # The words that stay are numbered anew.
        stays_word = np.isnan(number_by_code)
        new_codes = np.where(stays_word, np.cumsum(stays_word) - 1, NO_WORD)
        # The appended entry is for the cells that are NO_WORD already, which is the index −1.
        self.codes = np.append(new_codes, NO_WORD).astype(np.int32)[self.codes]
        self.words = [word for word, stays in zip(self.words, stays_word, strict=True) if stays]
        vars(self).pop("_remark_codes", None)
        self.reset_flaws()

    def identify(self, rows: Any = slice(None)) -> Array:
        """For each of these rows, a number that equal cells share, or NaN for an empty cell."""
        values = self.values[rows]
        if self.codes is None or not self.words:
            return values
        codes = self.codes[rows]
        has_word = codes != NO_WORD
        # The codes will not do as they are: each block of a large file lists the same word anew.
        is_present = np.zeros(len(self.words), dtype=bool)
        is_present[codes[has_word]] = True
        present = np.flatnonzero(is_present)
        id_by_code = np.zeros(len(self.words))
        id_by_code[present], _ = encode_words(self.words[code] for code in present.tolist())
        has_number = np.isfinite(values)
        ids = np.where(has_word, id_by_code[codes], np.nan)
        ids[has_number] = len(self.words) + np.unique(values[has_number], return_inverse=True)[1]
        return ids

    def drop_unused_words(self) -> "Column":
        """The column with only the words that its cells hold, as after taking a few of its rows."""
        if self.codes is None:
            return self
        codes, words = encode_words(
            "" if code == NO_WORD else self.words[code] for code in self.codes.tolist()
        )
        return replace(self, codes=codes, words=words)

    def mark(self, cells: Mask, flaw: Flaw) -> None:
        """Give these cells a flaw, unless they have one already."""
        if cells.any():
            self.flaws[cells & self.sound] = flaw

    def take(self, rows: Any) -> "Column":
        """A new column of these rows, which are given as indices or as a mask."""
        codes = None if self.codes is None else self.codes[rows]
        lines = None if self.lines is None else self.lines[rows]
        units = None if self.units is None else self.units[rows]
        taken = replace(self, values=self.values[rows], codes=codes, lines=lines, units=units)
        taken.flaws = self.flaws[rows]
        return taken


@dataclass(eq=False)
class Table:
    """The columns of a log, and the line of each row.

    `where` is the name of the file. `place` names a line and a column in a message. Data that does
    not come from lines of cells has no `place`, and its `lines` count the rows from 1. `separator`
    stood between the cells of a text, and `header_line` is 0 if no line is the header. `unread` has
    the name of each variable of the source that is no column, with a kind and a reason.
    """

    columns: list[Column]
    lines: Indices
    where: str = ""
    has_header: bool = True
    place: Callable[[int, int], str] | None = None
    separator: str = ""
    header_line: int = 0
    unread: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        """What `lines` counts."""
        return "line" if self.place else "row"

    def locate(self, line: int, column: int = 0) -> str:
        """The place of a cell, for a message."""
        if self.place:
            return self.place(line, column)
        return f"{self.where or 'data'}, row {line}"

    def drop_rows(self, dropped: Mask) -> None:
        """Remove rows in place. It goes column by column, so a long log is never held twice."""
        if not dropped.any():
            return
        kept = ~dropped
        self.lines = self.lines[kept]
        for column in self.columns:
            # The column stays the same object, because it is a key in the map of roles.
            shortened = column.take(kept)
            vars(column).update(vars(shortened))

    def error(self, message: str) -> InputError:
        """An error that names the log's file."""
        return InputError(message, where=self.where)


def encode_words(texts: Iterable[str]) -> tuple[Indices, list[str]]:
    """The `codes` and the `words` of a column with these texts. An empty text is no word."""
    code_of = {"": NO_WORD}
    # A new word gets the next code. The entry for the empty text does not count.
    codes = [code_of.setdefault(text, len(code_of) - 1) for text in texts]
    words = list(code_of)[1:]
    return np.array(codes, dtype=np.int32), words


def make_word_column(name: str, texts: Sequence[str]) -> Column:
    """A column that holds these texts as words, and no numbers."""
    codes, words = encode_words(texts)
    return Column(name, np.full(len(texts), np.nan), codes, words)


def count_distinct(ids: Array) -> int:
    """The number of different numbers, apart from NaN."""
    return len(np.unique(ids[~np.isnan(ids)]))


def combine_ids(first: Array, second: Array) -> Array:
    """A number for each different pair, in the order of the pairs. NaN counts as one more value."""
    first_ranks = np.unique(first, return_inverse=True)[1]
    second_values, second_ranks = np.unique(second, return_inverse=True)
    return (first_ranks * len(second_values) + second_ranks).astype(float)


def are_whole(numbers: Array) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


def raise_read_errors(columns: Iterable[Column]) -> None:
    """Raise the error of the first column that has a number which could not be read."""
    for column in columns:
        if column.read_error:
            raise column.read_error


class ColumnBuilder:
    """Joins the parts of a column, one below the other.

    The `capacity`, in rows, may be generous: room that is never written to takes no memory.
    """

    def __init__(self, first: Column, capacity: int = 0) -> None:
        self.first = first
        self.read_error = first.read_error
        self.row_count = 0
        self.values: Array = np.empty(capacity)
        # Each part that has words leaves its first row and its codes here.
        self.code_blocks: list[tuple[int, Indices]] = []
        self.words: list[str] = []
        self.add(first)

    def add(self, part: Column) -> None:
        """Append a part. Its words are appended too, even those that an earlier part has."""
        start = self.row_count
        end = start + len(part.values)
        if end > len(self.values):
            larger = np.empty(2 * end)
            larger[:start] = self.values[:start]
            self.values = larger
        self.values[start:end] = part.values

        if part.words and part.codes is not None:
            shifted_codes = np.where(part.codes == NO_WORD, NO_WORD, part.codes + len(self.words))
            self.code_blocks.append((start, shifted_codes))
            self.words += part.words
        self.row_count = end
        if self.read_error is None:
            self.read_error = part.read_error

    def build(self) -> Column:
        """The whole column, with the name and the position of its first part."""
        codes = None
        if self.code_blocks:
            codes = np.full(self.row_count, NO_WORD, np.int32)
            for start, block in self.code_blocks:
                codes[start : start + len(block)] = block
        values = self.values[: self.row_count]
        return replace(
            self.first, values=values, codes=codes, words=self.words, read_error=self.read_error
        )


def spread_indices(count: int, limit: int) -> Indices:
    """At most `limit` indices below `count`, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)
