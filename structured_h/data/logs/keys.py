"""Measures of how a *key*, a column that may name tags, divides a log's times and values."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .clocks import Clock, read_clock
from .columns import Column, Indices, are_whole, combine_ids, count_distinct

# The shape of a log is judged by about this many rows.
SAMPLED_ROWS = 10_000
# The tags share their times if there are this many tags at each time, on average.
MIN_TAGS_PER_TIME = 1.5
# If over this share of a tag's rows repeat a time, it may be several tags. Two would give a half.
MAX_REPEATED_SHARE = 1 / 3
# A key separates the values if they jump this many times as far between tags as within one.
MIN_JUMP_RATIO = 3
# Tags take turns if, in the order of time, this share of a key's runs are a single row.
MIN_SINGLE_ROW_RUNS = 0.4
# Times have a steady pace if this share of their steps are the usual one, to within a tolerance.
MIN_PACED_SHARE = 0.8
PACE_TOLERANCE = 0.25


class Timing(NamedTuple):
    """A clock that is on trial, with its earliest rows and their times. `time` may be unread."""

    clock: Clock
    time: Column | None
    rows: Indices
    times: Array


def count_repeated_times(tags: Array, times: Array) -> int:
    """The rows that repeat a time of their tag, in the tags in which many rows do."""
    tag_ranks = np.unique(tags, return_inverse=True)[1]
    first_rows = np.unique(combine_ids(tags, times), return_index=True)[1]
    row_counts = np.bincount(tag_ranks)
    repeats = row_counts - np.bincount(tag_ranks[first_rows])
    return int(repeats[repeats > MAX_REPEATED_SHARE * row_counts].sum())


def have_steady_pace(series: Sequence[Array]) -> bool:
    """Whether nearly all the steps in these series of times are close to their usual one."""
    is_even = []
    for times in series:
        steps = np.diff(np.sort(times))
        if len(steps) < 2:
            return False
        is_even.append(np.abs(steps - np.median(steps)) <= PACE_TOLERANCE * np.median(steps))
    return bool(np.concatenate(is_even).mean() >= MIN_PACED_SHARE)


def read_rows(clock: Clock, rows: Indices) -> Array:
    """The times of some rows. Only their own stamps are parsed."""
    return read_clock([column.take(rows).drop_unused_words() for column in clock]).values


def identify_tags(names: Sequence[Column], rows: Indices) -> Array:
    """For each of these rows, a number that stands for its tag."""
    return reduce(combine_ids, (key.identify(rows) for key in names), np.zeros(len(rows)))


def split_times(names: Sequence[Column], timing: Timing) -> list[Array]:
    """Each tag's times, in the order of the file."""
    tags = identify_tags(names, timing.rows)
    order = np.argsort(tags, kind="stable")
    return np.split(timing.times[order], np.flatnonzero(np.diff(tags[order])) + 1)


def count_rows_by_tag(names: Sequence[Column]) -> tuple[Indices, Indices]:
    """Each tag's first row, and its number of rows."""
    rows = np.flatnonzero(np.any([key.is_filled for key in names], axis=0))
    _, firsts, counts = np.unique(identify_tags(names, rows), return_index=True, return_counts=True)
    return rows[firsts], counts


def have_other_counts(names: Sequence[Column]) -> bool:
    return len(set(count_rows_by_tag(names)[1])) > 1


def separates_values(tags: Array, timing: Timing, values: Sequence[Column]) -> bool:
    """Whether the values jump far more from one tag to another than within a tag."""
    columns = [value.values[timing.rows] for value in values]
    if are_one_value(values):
        columns = [reduce(np.fmax, columns)]
    by_time = np.argsort(timing.times, kind="stable")
    by_tag = np.lexsort((timing.times, tags))
    for x in columns:
        across = np.abs(np.diff(x[by_time]))[np.diff(tags[by_time]) != 0]
        within = np.abs(np.diff(x[by_tag]))[np.diff(tags[by_tag]) == 0]
        across = across[np.isfinite(across)]
        within = within[np.isfinite(within)]
        if len(across) and len(within) and np.median(across) > MIN_JUMP_RATIO * np.median(within):
            return True
    return False


def _find_changes(tags: Array, times: Array) -> np.ndarray:
    """For each step in the order of time, whether the tag changes."""
    return np.diff(tags[np.argsort(times, kind="stable")]) != 0


def measure_changes(tags: Array, times: Array) -> float:
    return float(_find_changes(tags, times).sum() / max(len(tags) - 1, 1))


def take_turns(tags: Array, times: Array) -> bool:
    """Whether the tags' rows are mixed in time. A crew or a mode lasts for many rows."""
    edges = np.flatnonzero(np.concatenate([[True], _find_changes(tags, times), [True]]))
    return bool(np.mean(np.diff(edges) == 1) >= MIN_SINGLE_ROW_RUNS)


def runs_one_way(times: Array) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_set_by(groups: Array, x: Array) -> bool:
    """Whether rows share their groups, and x has one value in each group."""
    group_count = count_distinct(groups)
    is_shared = len(groups) >= MIN_TAGS_PER_TIME * group_count
    return is_shared and count_distinct(combine_ids(groups, x)) == group_count


def numbers_rows(column: Column) -> bool:
    """Whether a column counts up by ones, apart from a few rows that are missing."""
    steps = np.diff(column.values[:SAMPLED_ROWS])
    return len(steps) > 1 and bool((steps > 0).all() and np.median(steps) == 1)


def counts_up(column: Column, names: Sequence[Column], timing: Timing) -> bool:
    """Whether a column holds whole numbers that rise throughout each tag, as a sample's do."""
    numbers = column.values[timing.rows]
    by_tag = split_times(names, timing._replace(times=numbers))
    return are_whole(numbers) and all((np.diff(x) > 0).all() for x in by_tag)


def are_one_value(values: Sequence[Column]) -> bool:
    """Whether there are columns of values, and no row has two, as with integers and floats."""
    return bool(values) and np.sum([value.sound for value in values], axis=0).max() <= 1
