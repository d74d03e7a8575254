"""Tags with times of their own, brought to the same times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import listing
from .account import Account
from .columns import Column, Flaw, Growing, Table

NEAR = 0.1  # of a tag's usual interval: a value so near to a time is the value at that time
REACH = 5  # usual intervals, beyond which nothing is interpolated


class Series(NamedTuple):
    """A tag, with its lines, and its time in each of them."""

    tag: Column
    time: Column


def matched(table: Table, series: Sequence[Series], account: Account) -> tuple[Table, Column]:
    """A row for each time of a typical tag, and those times.

    A tag that has most of them gives its values as they are. Any other is interpolated.
    """
    series = [_ordered(one, account) for one in series]
    counts = sorted(range(len(series)), key=lambda i: len(series[i].time.values))
    lengths = np.array([len(series[i].time.values) for i in counts])
    counts = [i for i, n in zip(counts, lengths, strict=True) if 10 * n >= lengths[-1]]
    base = series[counts[len(counts) // 2]]
    exact = [2 * _shared(one, base).sum() >= len(one.time.values) for one in series]
    if all(exact):
        base = _with_every_time(base, series)
    times, lines = base.time.values, base.tag.lines
    assert lines is not None
    columns, between = [], []
    for one, same in zip(series, exact, strict=True):
        column, interpolated = _at(one, times, interpolate=not same)
        assert column.lines is not None
        column.lines = np.where(column.flaws == Flaw.ABSENT, lines, column.lines)
        columns.append(column)
        between += [column.name] * interpolated
    if between:
        account.cautions.append(
            f"The tags were not sampled together, so {listing(between)} had to be interpolated "
            f"at the times of {base.tag.name}."
        )
    return Table(columns, lines, table.where, True, table.place), base.time


def _ordered(series: Series, account: Account) -> Series:
    """In the order of time, with each time once."""
    tag, time = series
    assert tag.lines is not None
    timed = np.flatnonzero(np.isfinite(time.values))
    rows = timed[np.unique(time.values[timed], return_index=True)[1]]
    if len(rows) < len(time.values):
        account.leave_rows("no_time", np.delete(tag.lines, timed))
        account.leave_rows("repeated", tag.lines[np.setdiff1d(timed, rows)])
    return Series(tag.take(rows), time.take(rows))


def _shared(series: Series, base: Series) -> np.ndarray:
    if np.array_equal(series.time.values, base.time.values):
        return np.ones(len(base.time.values), dtype=bool)
    return np.isin(series.time.values, base.time.values, assume_unique=True)


def _with_every_time(base: Series, series: Sequence[Series]) -> Series:
    """The times that only other tags have are rows too, so that their loss is reported."""
    for one in series:
        if (extra := ~_shared(one, base)).any():
            assert base.tag.lines is not None and one.tag.lines is not None
            (times := Growing(base.time)).add(one.time.take(extra))
            time = times.column()
            lines = np.concatenate([base.tag.lines, one.tag.lines[extra]])
            order = np.argsort(time.values)
            tag = Column(base.tag.name, time.values, lines=lines)
            base = Series(tag.take(order), time.take(order))
    return base


def _at(series: Series, times: Array, interpolate: bool) -> tuple[Column, bool]:
    """The tag at these times, and whether any value is interpolated."""
    tag, own = series.tag, series.time.values
    if not len(own):
        return Column(tag.name, times * np.nan, lines=np.zeros(len(times), dtype=int)), False
    after = np.minimum(np.searchsorted(own, times), len(own) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(times - own[before] < own[after] - times, before, after)
    interval = np.median(np.diff(own)) if len(own) > 1 and interpolate else 0.0
    column, near = tag.take(nearest), np.abs(own[nearest] - times) <= NEAR * interval
    between = ~near & (own[before] < times) & (times < own[after])
    between &= own[after] - own[before] <= REACH * interval
    if between.any():
        column.values[between] = np.interp(times[between], own, tag.values)
        column.flaws[between] = np.maximum(tag.flaws[before], tag.flaws[after])[between]
    column.flaws[~near & ~between] = Flaw.ABSENT
    return column, bool(between.any())
