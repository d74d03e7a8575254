"""The last step of the screening: replace a log's rows by the means of its steady periods."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, read_whole_number
from ...core.errors import InputError
from . import steady
from .account import Account, Period
from .arranging import ArrangedLog
from .choices import stack_tags
from .columns import Column, Indices, Table
from .settings import Log
from .times import parse_duration

# The rows are sorted by time if more than this share of the steps go back in time.
MAX_BACKWARD_SHARE = 0.1


class Samples(NamedTuple):
    """The rows of a log that are used, and the samples `y` that they give.

    Each row is a sample, unless there are steady `periods`. Those are ranges within `rows`, and `y`
    then has the mean of each.
    """

    rows: Indices
    y: Array
    periods: Sequence[steady.Span] = ()


def average_steady_periods(
    arranged: ArrangedLog, tags: Sequence[Column], samples: Samples, log: Log, account: Account
) -> Samples:
    """A sample for each steady period. The account gets the periods and each tag's noise.

    `samples` has the sound rows, with a column for each of the `tags`. `log` has the user's
    settings.
    """
    table = arranged.table
    time = arranged.read_times()
    rows = order_by_time(time, samples.rows)
    y = samples.y if rows is samples.rows else stack_tags(tags, rows)

    window = _count_window_rows(log.window, time, rows)
    account.window = window
    if len(rows) < 2 * window:
        raise table.error(
            f"{len(rows)} rows are too few for steady periods of {window}; give a shorter "
            "--window, or leave out --steady if the rows are steady states already"
        )
    if "outliers" not in log.keep:
        is_spike = steady.find_spikes(y)
        if is_spike.any():
            account.leave_out_rows("spike", table.lines[rows[is_spike]])
            rows = rows[~is_spike]
            y = stack_tags(tags, rows)

    # Leaving out the spikes may have left fewer rows than one window.
    spans, means, noise = steady.find_steady_periods(y, min(window, len(y)))
    if not spans:
        raise table.error(
            f"the tags are never all steady for {window} rows; give a shorter --window, or "
            "--ignore the tags that never settle"
        )
    account.noise = dict(zip(account.columns, noise.tolist(), strict=True))
    rows_by_period = [rows[start:end] for start, end in spans]
    for period_rows in rows_by_period:
        account.periods.append(_describe_period(table, time, period_rows))
    steady_rows = np.concatenate(rows_by_period)
    unsteady_rows = np.setdiff1d(rows, steady_rows, assume_unique=True)
    account.leave_out_rows("unsteady", table.lines[unsteady_rows])

    # Among the steady rows, each period starts where the last one ends.
    edges = np.cumsum([0, *map(len, rows_by_period)]).tolist()
    return Samples(steady_rows, means, list(pairwise(edges)))


def order_by_time(time: Column | None, rows: Indices) -> Indices:
    """The rows in the order of time. If they mostly are so already, they stay as they are."""
    if time is None or len(rows) < 2:
        return rows
    if np.mean(np.diff(time.values[rows]) < 0) > MAX_BACKWARD_SHARE:
        return rows[np.argsort(time.values[rows], kind="stable")]
    return rows


def _describe_period(table: Table, time: Column | None, rows: Indices) -> Period:
    """The period of these rows. Without times, its line numbers serve as its start and its end."""
    first_line = int(table.lines[rows[0]])
    last_line = int(table.lines[rows[-1]])
    if time is None:
        return Period(str(first_line), str(last_line), first_line, last_line, len(rows))
    return Period(time.text(rows[0]), time.text(rows[-1]), first_line, last_line, len(rows))


def _count_window_rows(window: int | str | None, time: Column | None, rows: Indices) -> int:
    """The rows in the user's window, which is a count, a time such as "30min", or not given."""
    if window is None:
        return steady.choose_window(len(rows))
    if isinstance(window, str):
        window = int(window) if window.isdecimal() else _convert_duration(window, time, rows)
    return read_whole_number(window, ("window",), steady.MIN_WINDOW)


def _convert_duration(text: str, time: Column | None, rows: Indices) -> int:
    """The number of rows in a time such as "30min", at the log's usual interval."""
    seconds = parse_duration(text)
    # Stamps are words. A column of plain numbers has no known unit of time.
    if time is None or not time.words or time.is_ordinal:
        raise InputError("the log has no time stamps, so give the window as a number of rows")
    intervals = np.abs(np.diff(time.values[rows]))
    intervals = intervals[intervals > 0]
    row_count = round(seconds / np.median(intervals)) if len(intervals) else 0
    if row_count < steady.MIN_WINDOW:
        raise InputError(f"the window is only {row_count} rows, but {steady.MIN_WINDOW} are needed")
    return row_count
