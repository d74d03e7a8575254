"""A log's columns by what their cells may be in a long log: times, keys, values or codes."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, join_names
from ...core.labels import fold_name
from ...files.grid import ANY_UNIT
from .clocks import Clock, join_dates_and_times, measure_variety, read_clock
from .columns import Column, Table, are_whole, count_distinct, spread_indices
from .keys import (
    SAMPLED_ROWS,
    Timing,
    are_one_value,
    counts_up,
    identify_tags,
    is_set_by,
    numbers_rows,
    read_rows,
    runs_one_way,
)
from .naming import GivenColumns, list_readings, spell_columns
from .roles import CLEAR_QUALITY_WORD, MAX_QUALITY_CODES, Roles, holds_stamps
from .times import split_stamp

# Such a heading picks the values among Min, Max and the like. It never makes a log long by itself.
VALUE_HEADING = re.compile(
    r"_?(value|val|reading|result|pv|wert|valeur|avg|average|mean)( ?[\[(].*)?"
)
# A key's different entries are at most this share of its filled cells.
MAX_DISTINCT_SHARE = 0.75
# A column that holds one number in this share of its rows is a code, whatever its other numbers.
MIN_USUAL_CODE_SHARE = 0.5


class LongColumns(NamedTuple):
    """The columns of a long log, and the time of each row, if it has a clock."""

    names: list[Column]
    values: list[Column]
    clock: Clock
    time: Column | None


def select_headed_values(columns: Sequence[Column]) -> list[Column]:
    """The columns with a heading such as Value."""
    return [column for column in columns if VALUE_HEADING.fullmatch(fold_name(column.name))]


class Shape:
    """The columns of a log by what their cells may be: stamps, keys, numbers and other texts."""

    def __init__(
        self, table: Table, roles: Roles, given: GivenColumns, names: Collection[str]
    ) -> None:
        self.table = table
        self.roles = roles
        self.given = given
        self.wanted_names = set(map(fold_name, names))
        self.rows = spread_indices(len(table.lines), SAMPLED_ROWS)
        taken = {*given.time, *given.tag, *given.value, *given.quality}
        self.stamps = []
        self.numbers = []
        self.texts = []
        for column in roles:
            if column in taken:
                continue
            if holds_stamps(column):
                self.stamps.append(column)
            elif column.read_error or self._holds_numbers(column):
                self.numbers.append(column)
            elif column.words:
                self.texts.append(column)
        keys = filter(self._may_be_key, [*self.texts, *self.numbers])
        self.keys = list(given.tag) or sorted(keys, key=self._rank_as_name)

    def _holds_numbers(self, column: Column) -> bool:
        if not column.words:
            return bool(column.sound.any())
        sample = column.take(self.rows)
        is_mostly_numbers = sample.sound.sum() >= max(sample.has_word.sum(), 1)
        return is_mostly_numbers or count_distinct(sample.values) > MAX_QUALITY_CODES

    def _may_be_key(self, column: Column) -> bool:
        sample = column.take(self.rows)
        filled_count = sample.is_filled.sum()
        if 2 * filled_count <= len(self.rows) or not are_whole(sample.numbers):
            return False
        if not 1 < count_distinct(sample.identify()) <= MAX_DISTINCT_SHARE * filled_count:
            return False
        is_quality = sample.match_remarks(CLEAR_QUALITY_WORD.fullmatch)
        return bool(2 * is_quality.sum() <= filled_count)

    def _rank_as_name(self, key: Column) -> tuple[bool, bool, bool, bool]:
        """A key that is least for the tags' names, and not their ids, units or descriptions."""
        texts = {key.text(row) for row in self.rows[spread_indices(len(self.rows), 50)].tolist()}
        return (
            key not in self.texts,
            not self._has_wanted_name(key),
            any(map(ANY_UNIT.fullmatch, texts)),
            any(" " in text for text in texts),
        )

    def _has_wanted_name(self, key: Column) -> bool:
        return bool(self.wanted_names) and any(
            fold_name(word) in self.wanted_names for word in set(key.words)
        )

    def has_names_in_key(self) -> bool:
        return any(map(self._has_wanted_name, self.keys))

    def count_measurements(self) -> int:
        return sum(not self.is_code(column) for column in self.numbers)

    def is_code(self, column: Column) -> bool:
        """Whether a column holds a few whole numbers, or mostly one number."""
        numbers = column.take(self.rows).numbers
        if column.read_error or not len(numbers):
            return False
        counts = np.unique(numbers, return_counts=True)[1]
        is_few = len(counts) <= min(MAX_QUALITY_CODES, len(numbers) / 2) and are_whole(numbers)
        return bool(is_few or counts.max() > MIN_USUAL_CODE_SHARE * len(numbers))

    def list_timings(self) -> list[Timing]:
        """The user's clock, or the stamps that vary, or else whatever else may be a clock."""
        if self.given.time:
            return [self.time_rows(self.given.time)]
        clocks = join_dates_and_times(self.stamps)
        clocks = [clock for clock in clocks if any(self.varies(column) for column in clock)]
        if clocks:
            clocks.sort(key=measure_variety, reverse=True)
            clocks.sort(key=lambda clock: not self.has_time_of_day(clock))
        else:
            clocks = [[column] for column in (*self.numbers, *self.texts) if self.varies(column)]
        return [self.time_rows(clock) for clock in clocks]

    def time_rows(self, clock: Clock) -> Timing:
        """The clock with its earliest rows, so that the rows of one time are judged together."""
        if len(self.table.lines) > SAMPLED_ROWS and runs_one_way(read_rows(clock, self.rows)):
            # The first rows will do, and a wide log is spared the reading of all its stamps.
            time = None
            rows = np.arange(SAMPLED_ROWS)
            times = read_rows(clock, rows)
        else:
            time = read_clock(clock)
            rows = np.flatnonzero(np.isfinite(time.values))
            if len(rows) > SAMPLED_ROWS:
                last_time = np.partition(time.values[rows], SAMPLED_ROWS)[SAMPLED_ROWS]
                rows = rows[time.values[rows] <= last_time]
            times = time.values[rows]
        is_timed = np.isfinite(times)
        return Timing(clock, time, rows[is_timed], times[is_timed])

    def varies(self, column: Column) -> bool:
        return count_distinct(column.identify(self.rows)) > 1

    def is_trusted(self, timing: Timing) -> bool:
        """Whether a clock is certainly one, because it is given or holds stamps."""
        return bool(self.given.time) or any(column in self.stamps for column in timing.clock)

    def has_time_of_day(self, clock: Clock) -> bool:
        texts = [column.text(row) for column in clock for row in self.rows[:50].tolist()]
        return any(split_stamp(text)[1].strip("0:") for text in texts)

    def list_numbers(self, taken: Sequence[Column]) -> list[Column]:
        """The user's columns of values, or else the columns of numbers that are not `taken`."""
        return self.given.value or [column for column in self.numbers if column not in taken]

    def list_values(self, names: Sequence[Column], timing: Timing) -> list[Column]:
        """The columns that may hold the values. Each test is passed over if it would leave none."""
        values = self.list_numbers([*names, *timing.clock])
        if self.given.value:
            return values
        tags = identify_tags(names, self.rows)
        # An id or a limit is the same throughout a tag, and a second clock throughout a time.
        tests = [
            lambda column: is_set_by(tags, column.values[self.rows]),
            lambda column: is_set_by(timing.times, column.values[timing.rows]),
            numbers_rows,
            lambda column: counts_up(column, names, timing),
            self.is_code,
        ]
        for is_no_value in tests:
            values = [column for column in values if not is_no_value(column)] or values
        return values

    def settle(self, names: list[Column], values: list[Column], timing: Timing) -> LongColumns:
        """The columns of a log that is long. It is an error if its values are in doubt."""
        if not self.given.value and not are_one_value(values):
            headed = select_headed_values(values)
            if not headed:
                raise self.refuse(names, values, timing)
            values = headed[:1]
        time = timing.time
        if time is None and timing.clock:
            time = read_clock(timing.clock)
        return LongColumns(names, values, timing.clock, time)

    def refuse(self, names: list[Column], values: list[Column], timing: Timing) -> InputError:
        """The error for a log that may be long or wide, or whose values are in doubt."""
        tag = f"--tag {spell_columns(names)}"
        if timing.clock and not self.is_trusted(timing):
            tag = f"--time {spell_columns(timing.clock)} {tag}"
        if are_one_value(values):
            cause = f"each row may hold one value of the tag in {spell_columns(names)}, or a sample"
            options = [f"{tag} --value {spell_columns(values)}"]
        else:
            cause = (
                "a log with a row for each value needs one column of tags and one of values, but "
                f"the numbers are in {join_names(value.name for value in values) or 'none'}"
            )
            options = [f"{tag} --value {spell_columns([value])}" for value in values]
            if values:
                options.append(f"{tag} --value {spell_columns(values)}")
        return self.table.error(f"{cause}; {list_readings([*options, '--layout wide'])}")
