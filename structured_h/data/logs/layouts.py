"""Split a log whose tags do not share their rows into a series for each tag.

There are two such layouts. In the *long* one, each row holds a time, a tag's name and one value.
In the other, each tag has a column of values and *times of its own*. `matching.py` then brings the
series to the same times.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, Mask
from .account import Account
from .clocks import (
    Clock,
    find_clocks,
    join_dates_and_times,
    measure_interval,
    measure_variety,
    number_alike,
    read_clock,
)
from .columns import Column, Flaw, Table, combine_ids, spread_indices
from .keys import SAMPLED_ROWS, are_one_value, read_rows
from .matching import Series
from .naming import list_readings, spell_columns
from .roles import Role, Roles, holds_stamps, is_ordered, select_columns
from .shape import LongColumns

# Two tags are written apart if they share less than this part of the sparser one's rows.
MAX_SHARED_ROW_SHARE = 0.1
# A tag that fills this share of the rows, or more, is not written only when it changes.
MAX_FILLED_SHARE = 0.9
# This share of a clock's entries differ from each other. A part, such as the day, repeats.
MIN_CLOCK_VARIETY = 0.9
# Two clocks of equal length have the same interval to within this share. Two sweeps do not.
INTERVAL_TOLERANCE = 1e-4


def split_long_log(table: Table, columns: LongColumns, account: Account) -> list[Series]:
    """Group a long log's rows by tag. Without a clock, each tag's times are 1, 2 and so on."""
    tag_ids = reduce(combine_ids, (column.identify() for column in columns.names))
    is_named = np.any([column.is_filled for column in columns.names], axis=0)
    if not is_named.any():
        raise table.error(f"{spell_columns(columns.names)} is empty; give --tag another column")
    account.leave_out_rows("no_tag", table.lines[~is_named])
    named_rows = np.flatnonzero(is_named)
    order = named_rows[np.argsort(tag_ids[named_rows], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(tag_ids[order])) + 1)
    # Tags with names come in the order of the file, and those with numbers in rising order.
    if any(column.words for column in columns.names):
        groups.sort(key=lambda rows: rows[0])
    values = [_merge_values(columns.values)] if are_one_value(columns.values) else columns.values

    series = []
    for rows in groups:
        parts = [column.text(rows[0]) for column in columns.names]
        for value in values:
            tag = value.take(rows)
            tag.name = ".".join(filter(None, [*parts, value.name if len(values) > 1 else ""]))
            tag.lines = table.lines[rows]
            if columns.time is None:
                series.append(Series(tag, Column("", np.arange(1.0, len(rows) + 1))))
            else:
                series.append(Series(tag, columns.time.take(rows)))
    if len(columns.clock) == 1 and series[0].time.is_ordinal:
        number_alike([time for _, time in series])
    return series


def _merge_values(values: Sequence[Column]) -> Column:
    """One column for several, of which each row fills at most one."""
    merged = values[0]
    for other in values[1:]:
        has_number = ~np.isnan(other.values)
        flaws = np.where(has_number, other.flaws, merged.flaws)
        numbers = np.where(has_number, other.values, merged.values)
        merged = replace(merged, values=numbers, read_error=merged.read_error or other.read_error)
        merged.flaws = flaws
    return merged


def find_unnamed_clocks(roles: Roles) -> list[Column]:
    """The columns that only their cells show to be each tag's own times.

    Each fills the same rows as the tag to its right, and covers much the same times as the first.
    """
    pairs = [
        (column, tag)
        for column, tag in pairwise(roles)
        if roles[tag] is Role.TAG
        and roles[column] in (Role.TAG, Role.COUNTER, Role.TEXT, Role.TIME)
    ]
    clocks = [column for column, tag in pairs if _may_time(column, tag)]
    if len(clocks) < 2:
        return []
    rows = slice(SAMPLED_ROWS)
    first, *others = [clock.take(rows) for clock in clocks]
    return clocks if all(_are_other_times(first, other) for other in others) else []


def _may_time(column: Column, tag: Column) -> bool:
    column = column.take(slice(SAMPLED_ROWS))
    tag = tag.take(slice(SAMPLED_ROWS))
    if holds_stamps(column) or (tag.is_filled & ~column.is_filled).any() or is_ordered(tag.numbers):
        return False
    if column.sound.any() and not is_ordered(column.numbers):
        return False
    return measure_variety([column]) >= MIN_CLOCK_VARIETY


def _are_other_times(first: Column, second: Column) -> bool:
    """Whether two columns cover much the same times, but not row for row."""
    if not first.sound.any() or not second.sound.any():
        texts = [
            [column.text(row) for row in range(len(first.values))] for column in (first, second)
        ]
        shared = set(texts[0]) & set(texts[1])
        return texts[0] != texts[1] and 2 * len(shared) > min(map(len, map(set, texts)))
    a, b = first.numbers, second.numbers
    overlap = min(a.max(), b.max()) - max(a.min(), b.min())
    if np.array_equal(a, b) or 2 * overlap < max(np.ptp(a), np.ptp(b)):
        return False
    if len(a) != len(b):
        return True
    interval = measure_interval(a)
    # Two tags that are swept together keep their distance, and hardly ever share their values.
    if np.ptp(a - b) < interval / 2 and 2 * np.isin(a, b).sum() < len(a):
        return bool(np.abs(a - b).max() < interval / 2)
    return bool(np.isclose(interval, measure_interval(b), rtol=INTERVAL_TOLERANCE, atol=0))


def choose_clock(roles: Roles, is_given: bool) -> Clock:
    """The clock of a log whose tags share their rows. `is_given` says that the user named it."""
    times = select_columns(roles, Role.TIME)
    if is_given and _are_parts(times):
        return times
    groups = find_clocks(roles)
    return groups[0][0] if groups else []


def _are_parts(times: Sequence[Column]) -> bool:
    """Whether the user's columns of times are the parts of one time, such as a day and an hour."""
    return any(measure_variety(clock) < MIN_CLOCK_VARIETY for clock in join_dates_and_times(times))


def split_own_times(table: Table, roles: Roles, is_given: bool, account: Account) -> list[Series]:
    """A series for each tag, if the tags have times of their own or are never in the same row.

    Otherwise the list is empty. `is_given` says that the user has named the columns of times.
    """
    groups = find_clocks(roles)
    tags = select_columns(roles, Role.TAG)
    if not groups or not tags:
        return []
    if is_given and _are_parts(select_columns(roles, Role.TIME)):
        groups = [[choose_clock(roles, is_given)]]
    clocks = [group[0] for group in groups]
    clock_indices = _assign_clocks(clocks, tags)
    has_clock_per_tag = len(groups) == 1 and len(groups[0]) == len(tags) > 1
    if has_clock_per_tag and (is_given or _are_own_clocks(table, groups[0], account)):
        clocks = groups[0]
        clock_indices = list(range(len(tags)))
    # Tags that share one clock and fill the same rows are an ordinary table already.
    if len(set(clock_indices)) == 1 and not _are_staggered(tags):
        return []

    times = {i: read_clock(clocks[i]) for i in set(clock_indices)}
    # Stamps and elapsed time cannot be matched. A log that has both has the same clock twice.
    if len({(bool(time.words) and not clocks[i][0].sound.any()) for i, time in times.items()}) > 1:
        return []
    if len(times) > 1 and all(time.is_ordinal for time in times.values()):
        number_alike(list(times.values()))

    series = []
    for tag, i in zip(tags, clock_indices, strict=True):
        filled_rows = np.flatnonzero((tag.flaws != Flaw.GAP) | tag.has_word)
        filled = tag.take(filled_rows)
        filled.lines = table.lines[filled_rows]
        series.append(Series(filled, times[i].take(filled_rows)))
    return series


def _assign_clocks(clocks: Sequence[Clock], tags: Sequence[Column]) -> list[int]:
    """The index of each tag's clock: the one to its left, unless the clocks follow their tags."""
    positions = [clock[0].position for clock in clocks]
    clocks_follow_tags = tags[0].position < positions[0] and tags[-1].position < positions[-1]
    indices = []
    for tag in tags:
        next_clock = int(np.searchsorted(positions, tag.position))
        if clocks_follow_tags:
            indices.append(next_clock)
        else:
            # A tag to the left of every clock takes the first clock.
            indices.append(max(0, next_clock - 1))
    return indices


def _are_own_clocks(table: Table, clocks: Sequence[Clock], account: Account) -> bool:
    """Whether as many adjacent clocks as there are tags belong to one tag each.

    They might instead be a start and an end, or the same time in two zones.
    """
    if len({holds_stamps(clock[0]) for clock in clocks}) > 1:
        return False
    times = np.array([_read_head(clock) for clock in clocks])
    is_timed: Mask = np.isfinite(times)
    if (is_timed != is_timed[0]).any():
        return True
    times = times[:, is_timed[0]]
    intervals = np.array([measure_interval(row) for row in times])
    # The same time in other units, such as seconds and hours, has quite another interval.
    if not times.size or intervals.max() > 2 * intervals.min():
        return False
    if len(set(np.sign(times[:, -1] - times[:, 0]))) > 1:
        return True

    own = f"--time {spell_columns(column for clock in clocks for column in clock)}"
    offsets = times - times[0]
    if np.ptp(offsets, axis=1).max() > intervals[0] / 2:
        options = list_readings([own, f"--time {spell_columns(clocks[0])}"])
        raise table.error(f"each tag may have its own times, or all may share the first; {options}")
    if np.abs(offsets).max() > intervals[0] / 2:
        account.cautions.append(f"The tags are paired row by row; {own} gives each its own times.")
    return False


def _read_head(clock: Clock) -> Array:
    """The times of the first rows and the last, where one column may end before another."""
    count = len(clock[0].values)
    rows = np.unique([*range(min(count, SAMPLED_ROWS)), count - 1])
    return read_rows(clock, rows)


def _are_staggered(tags: Sequence[Column]) -> bool:
    """Whether each tag was written only when it changed, so that few rows hold two tags."""
    rows = spread_indices(len(tags[0].values), SAMPLED_ROWS)
    filled_by_tag = [tag.flaws[rows] != Flaw.GAP for tag in tags]
    are_apart = []
    for left, right in pairwise(filled_by_tag):
        shared_count = np.sum(left & right)
        are_apart.append(shared_count < MAX_SHARED_ROW_SHARE * min(left.sum(), right.sum()))
    most_are_apart = 2 * sum(are_apart) > len(are_apart)
    return most_are_apart and all(filled.mean() < MAX_FILLED_SHARE for filled in filled_by_tag)


def refuse_unequal_lengths(table: Table, tags: Sequence[Column]) -> None:
    """Refuse columns that end in different rows, in a log in which nothing ties a row together."""
    if all(tag.take([-1]).is_filled[0] for tag in tags):
        return
    counts = {tag: int(tag.is_filled.sum()) for tag in tags}
    longest = max(counts, key=counts.__getitem__)
    for tag, count in counts.items():
        if count < counts[longest] and tag.is_filled[:count].all():
            raise table.error(
                f"{tag.name} has {count} values and {longest.name} has {counts[longest]}, and no "
                "time shows which belong together; if each row is one sample, give --layout wide"
            )
