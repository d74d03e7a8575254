"""Bring tags that have times of their own to the same times, so that they form one table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import join_names
from .account import Account
from .clocks import measure_interval
from .columns import Column, ColumnBuilder, Flaw, Table

# A value within this share of its tag's usual interval from a time is the value at that time.
TIME_TOLERANCE = 0.1
# Nothing is interpolated between samples that are more than this many usual intervals apart.
MAX_INTERPOLATED_INTERVALS = 5
# A tag does not set the times of the table if another tag has over this many times its samples.
MAX_LENGTH_RATIO = 10


class Series(NamedTuple):
    """A tag, with its lines, and its time in each of them."""

    tag: Column
    time: Column


def match_times(table: Table, series: Sequence[Series], account: Account) -> tuple[Table, Column]:
    """A table with a row for each time of a typical tag, and the column of those times.

    A tag that has at least half of its samples at those times gives its values as they are. Any
    other tag is interpolated. The `table` is the log that the series come from.
    """
    series = [_sort_by_time(tag_series, account) for tag_series in series]
    base = _choose_base(series)
    is_aligned = [
        2 * _find_shared_times(tag_series, base).sum() >= len(tag_series.time.values)
        for tag_series in series
    ]
    if all(is_aligned):
        base = _add_missing_times(base, series)
    lines = base.tag.lines
    assert lines is not None

    columns = []
    interpolated_names = []
    for tag_series, aligned in zip(series, is_aligned, strict=True):
        column, is_interpolated = _resample(
            tag_series, base.time.values, may_interpolate=not aligned and not base.time.is_ordinal
        )
        # An absent value has no line of its own, so it is reported at the line of its row.
        assert column.lines is not None
        column.lines = np.where(column.flaws == Flaw.ABSENT, lines, column.lines)
        columns.append(column)
        if is_interpolated:
            interpolated_names.append(column.name)
    if interpolated_names:
        account.cautions.append(
            f"The tags were not sampled together, so {join_names(interpolated_names)} had to be "
            f"interpolated at the times of {base.tag.name}."
        )
    return Table(columns, lines, table.where, has_header=True, place=table.place), base.time


def _sort_by_time(series: Series, account: Account) -> Series:
    """The series in the order of time, without the rows that have no time or repeat one."""
    tag, time = series
    assert tag.lines is not None
    timed_rows = np.flatnonzero(np.isfinite(time.values))
    _, first_occurrences = np.unique(time.values[timed_rows], return_index=True)
    rows = timed_rows[first_occurrences]
    if len(rows) < len(time.values):
        account.leave_out_rows("no_time", np.delete(tag.lines, timed_rows))
        account.leave_out_rows("repeated", tag.lines[np.setdiff1d(timed_rows, rows)])
    return Series(tag.take(rows), time.take(rows))


def _choose_base(series: Sequence[Series]) -> Series:
    """The series whose times the table takes: that of median length, apart from very short ones."""
    by_length = sorted(series, key=lambda tag_series: len(tag_series.time.values))
    max_length = len(by_length[-1].time.values)
    long_enough = [
        tag_series
        for tag_series in by_length
        if MAX_LENGTH_RATIO * len(tag_series.time.values) >= max_length
    ]
    return long_enough[len(long_enough) // 2]


def _find_shared_times(series: Series, base: Series) -> Mask:
    """For each time of a series, whether the `base` series has that time too."""
    if np.array_equal(series.time.values, base.time.values):
        return np.ones(len(base.time.values), dtype=bool)
    return np.isin(series.time.values, base.time.values, assume_unique=True)


def _add_missing_times(base: Series, series: Sequence[Series]) -> Series:
    """The `base` series, which sets the table's times, with the times that only other tags have.

    The rows at those times are later left out, and reported. Only the times, the lines and the
    tag's name of the result have a meaning.
    """
    for tag_series in series:
        is_missing = ~_find_shared_times(tag_series, base)
        if not is_missing.any():
            continue
        assert base.tag.lines is not None and tag_series.tag.lines is not None
        builder = ColumnBuilder(base.time)
        builder.add(tag_series.time.take(is_missing))
        time = builder.build()
        lines = np.concatenate([base.tag.lines, tag_series.tag.lines[is_missing]])
        order = np.argsort(time.values)
        placeholder = Column(base.tag.name, time.values, lines=lines)
        base = Series(placeholder.take(order), time.take(order))
    return base


def _resample(series: Series, times: Array, may_interpolate: bool) -> tuple[Column, bool]:
    """The tag at these times, and whether any value is interpolated.

    The series must be sorted by time. A time that gets no value is marked as absent.
    """
    tag = series.tag
    tag_times = series.time.values
    if not len(tag_times):
        return Column(tag.name, times * np.nan, lines=np.zeros(len(times), dtype=int)), False

    # These are the tag's samples on both sides of each time, and the nearer of the two.
    after = np.minimum(np.searchsorted(tag_times, times), len(tag_times) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(times - tag_times[before] < tag_times[after] - times, before, after)
    column = tag.take(nearest)

    # With an interval of 0, only a sample at the very time counts, and nothing is interpolated.
    interval = measure_interval(tag_times) if may_interpolate else 0.0
    has_sample = np.abs(tag_times[nearest] - times) <= TIME_TOLERANCE * interval
    is_between = ~has_sample & (tag_times[before] < times) & (times < tag_times[after])
    is_between &= tag_times[after] - tag_times[before] <= MAX_INTERPOLATED_INTERVALS * interval
    if is_between.any():
        column.values[is_between] = np.interp(times[is_between], tag_times, tag.values)
        assert tag.lines is not None
        column.far_lines = tag.lines[np.where(is_between, before + after - nearest, nearest)]
        # An interpolated value is flawed if either of its neighbours is.
        column.flaws[is_between] = np.maximum(tag.flaws[before], tag.flaws[after])[is_between]
    column.flaws[~has_sample & ~is_between] = Flaw.ABSENT
    return column, bool(is_between.any())
