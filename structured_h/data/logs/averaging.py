"""A log's rows, replaced by the means of its steady periods."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, whole
from ...core.errors import InputError
from . import steady
from .account import Account, Period
from .arranging import Arranged
from .choices import matrix
from .columns import Column, Indices
from .settings import Log
from .times import duration

SHUFFLED = 0.1  # of a log's steps may go back in time before its rows are sorted


def averaged(
    found: Arranged, tags: Sequence[Column], rows: Indices, y: Array, log: Log, account: Account
) -> tuple[Indices, Array, list[tuple[int, int]]]:
    """The rows of the steady periods, the mean of each period, and where each is in those rows."""
    table, time = found.table, found.times()
    if time is not None and np.mean(np.diff(time.values[rows]) < 0) > SHUFFLED:
        rows = rows[np.argsort(time.values[rows], kind="stable")]
        y = matrix(tags, rows)
    account.window = window = _window(log.window, time, rows)
    if len(rows) < 2 * window:
        raise table.error(
            f"{len(rows)} rows are too few for steady periods of {window}; give a shorter "
            "--window, or leave out --steady if the rows are steady states already"
        )
    if "outliers" not in log.keep and (spikes := steady.spikes(y)).any():
        account.leave_rows("spike", table.lines[rows[spikes]])
        rows = rows[~spikes]
        y = matrix(tags, rows)
    periods, means, noise = steady.steady_periods(y, min(window, len(y)))
    if not periods:
        raise table.error(
            f"the tags are never all steady for {window} rows; give a shorter --window, or "
            "--ignore the tags that never settle"
        )
    kept = np.concatenate([rows[start:end] for start, end in periods])
    account.leave_rows("unsteady", table.lines[np.setdiff1d(rows, kept, assume_unique=True)])
    for start, end in periods:
        ends = rows[start], rows[end - 1]
        first, last = (int(table.lines[row]) for row in ends)
        times = [time.text(row) for row in ends] if time else [str(first), str(last)]
        account.periods.append(Period(times[0], times[1], first, last, end - start))
    account.noise = dict(zip(account.columns, noise.tolist(), strict=True))
    edges = np.cumsum([0, *(end - start for start, end in periods)]).tolist()
    return kept, means, list(pairwise(edges))


def _window(given: int | str | None, time: Column | None, rows: Indices) -> int:
    if given is None:
        return steady.default_window(len(rows))
    if isinstance(given, str) and not given.isdecimal():
        length = duration(given)
        if time is None or not time.words:
            raise InputError("the log has no time stamps, so give the window as a number of rows")
        steps = np.abs(np.diff(time.values[rows]))
        given = round(length / np.median(steps[steps > 0])) if np.any(steps > 0) else 0
        if given < steady.SHORTEST:
            raise InputError(f"the window is only {given} rows, but {steady.SHORTEST} are needed")
    return whole(int(given) if isinstance(given, str) else given, ("window",), steady.SHORTEST)
