"""The clocks of a log. A clock is a group of time columns, such as a date and a time of day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .columns import Column, make_word_column
from .roles import Role, Roles
from .times import parse_stamps, split_stamp


def find_clocks(roles: Roles) -> list[list[Column]]:
    """The time columns in groups. Columns with no tag between them are in the same group."""
    clocks: list[list[Column]] = []
    starts_new_clock = True
    for column, role in roles.items():
        if role is Role.TAG:
            starts_new_clock = True
        elif role is Role.TIME:
            if starts_new_clock:
                clocks.append([])
            clocks[-1].append(column)
            starts_new_clock = False
    return clocks


def read_clock(clock: Sequence[Column]) -> Column:
    """A clock as one column. Its values are seconds, and its words are the stamps as spelled.

    If the clock's first column holds numbers, such as the elapsed time, that column is the result.
    """
    first = clock[0]
    if first.sound.sum() >= first.has_word.sum():
        return first
    seconds = _read_seconds(first)
    first_timed_row = int(np.argmax(np.isfinite(seconds)))
    if len(clock) == 1 or not _are_date_and_time(first, clock[1], first_timed_row):
        return replace(first, values=seconds)

    second = clock[1]
    stamps = [f"{first.text(row)} {second.text(row)}".strip() for row in range(len(seconds))]
    return replace(make_word_column(first.name, stamps), values=seconds + _read_seconds(second))


def _read_seconds(column: Column) -> np.ndarray:
    """Each cell's stamp in seconds, or NaN."""
    return column.map_words(parse_stamps(column.words), np.nan)


def _are_date_and_time(first: Column, second: Column, row: int) -> bool:
    """Whether the two columns' cells in this row hold two parts of a stamp between them.

    The parts of a stamp are its date and its time of day.
    """
    parts = split_stamp(first.text(row)) + split_stamp(second.text(row))
    return sum(part != "" for part in parts) == 2
