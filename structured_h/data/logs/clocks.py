"""The clocks of a log. A clock is one column of times, or several that are parts of one time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...core.arrays import Array
from .columns import Column, combine_ids, count_distinct, make_word_column, spread_indices
from .roles import Role, Roles, holds_stamps
from .times import parse_stamps, split_stamp

Clock = list[Column]

# This many rows show how often a clock repeats itself.
SAMPLED_ROWS = 200


def find_clocks(roles: Roles) -> list[list[Clock]]:
    """The clocks in groups. Those with no tag between them are in the same group.

    Times that mostly repeat, such as the start of a query, are no clock if others do not.
    """
    groups: list[list[Column]] = [[]]
    for column, role in roles.items():
        if role is Role.TAG:
            groups.append([])
        elif role is Role.TIME:
            groups[-1].append(column)
    clock_groups = [join_dates_and_times(group) for group in groups]
    shares = {clock[0]: measure_variety(clock) for group in clock_groups for clock in group}
    min_share = max(shares.values(), default=0) / 2
    clock_groups = [
        [clock for clock in group if shares[clock[0]] >= min_share] for group in clock_groups
    ]
    return [group for group in clock_groups if group]


def join_dates_and_times(columns: Sequence[Column]) -> list[Clock]:
    """A clock for each column, but one for a date and a time of day that follow each other."""
    clocks: list[Clock] = []
    for column in columns:
        if clocks and len(clocks[-1]) == 1 and _are_date_and_time(clocks[-1][0], column):
            clocks[-1].append(column)
        else:
            clocks.append([column])
    return clocks


def measure_variety(clock: Clock) -> float:
    """The share of a clock's entries that differ from each other, in a sample of its rows."""
    filled_rows = np.flatnonzero(clock[0].is_filled)
    rows = filled_rows[spread_indices(len(filled_rows), SAMPLED_ROWS)]
    entries = {tuple(column.text(row) for column in clock) for row in rows.tolist()}
    return len(entries) / max(len(rows), 1)


def read_clock(clock: Sequence[Column]) -> Column:
    """A clock as one column. Its values are the times, and its words are the stamps as spelled.

    Stamps become seconds, and numbers stay as they are. Any other times can only be told apart,
    so they are numbered, and the column `is_ordinal`.
    """
    first = clock[0]
    if len(clock) == 1:
        if holds_stamps(first):
            return replace(first, values=first.map_words(parse_stamps(first.words), np.nan))
        if first.sound.sum() >= first.has_word.sum():
            return first
        return replace(first, values=first.identify(), is_ordinal=True)

    parts = [read_clock([column]).values for column in clock]
    rows = range(len(first.values))
    stamps = [" ".join(column.text(row) for column in clock).strip() for row in rows]
    time = make_word_column(first.name, stamps)
    if len(clock) == 2 and _are_date_and_time(*clock):
        return replace(time, values=parts[0] + parts[1])
    ranks = np.where(np.isnan(sum(parts)), np.nan, reduce(combine_ids, parts))
    return replace(time, values=ranks, is_ordinal=True)


def number_alike(times: Sequence[Column]) -> None:
    """Number ordinal times anew, in place, so that the same spelling has one number in all.

    The numbers follow the order of the longest column.
    """
    number_by_word: dict[str, float] = {}
    for time in sorted(times, key=lambda time: -time.has_word.sum()):
        texts = [time.text(row) for row in range(len(time.values))]
        numbers = [number_by_word.setdefault(text, len(number_by_word)) for text in texts]
        time.values = np.where(np.isnan(time.values), np.nan, numbers)


def measure_interval(times: Array) -> float:
    """The usual step from one time to the next, or 0 if there is only one time."""
    if count_distinct(times) < 2:
        return 0.0
    return float(np.median(np.diff(np.unique(times[~np.isnan(times)]))))


def _are_date_and_time(first: Column, second: Column) -> bool:
    """Whether one of two columns holds only a date, and the other only a time of day."""
    rows = np.flatnonzero(first.has_word & second.has_word)
    if not len(rows):
        return False
    row = int(rows[len(rows) // 2])
    first_date, first_time = split_stamp(first.text(row))
    second_date, second_time = split_stamp(second.text(row))
    # A sheet gives a date the time 00:00:00.
    is_date_first = first_date and not second_date and second_time and not first_time.strip("0:")
    is_time_first = second_date and not first_date and first_time and not second_time.strip("0:")
    return bool(is_date_first or is_time_first)
