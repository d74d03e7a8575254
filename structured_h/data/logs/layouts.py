"""Split a log whose tags do not share their rows into a series for each tag.

There are two such layouts. In the *long* one, each row holds a time, a tag's name and one value.
In the other, each tag has a column of values and *times of its own*. `matching.py` then brings the
series to the same times.
"""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import join_names
from ...core.labels import fold_name
from .clocks import find_clocks, read_clock
from .columns import Column, Flaw, Table, spread_indices
from .matching import Series
from .roles import LABEL_NAME, Role, Roles, select_columns

# In a long log, these headings stand above the tags' names and above their values.
TAG_HEADING = re.compile(
    r"((tag|item|point|signal|variable|var|sensor|channel|parameter|metric|measurement|attribute)"
    r"[ _]?(name|id|path)?|name|path|key|_field|messstelle)"
)
VALUE_HEADING = re.compile(
    r"_?(value|val|reading|result|pv|wert|valeur|avg|average|mean)\b.*|.*value"
)

# A column repeats itself if its different entries are at most this share of its filled cells.
MAX_DISTINCT_SHARE = 0.75
# This many rows show whether the tags are written in different rows.
SAMPLED_ROWS = 10_000
# Two tags are written apart if they share less than this part of the sparser one's rows.
MAX_SHARED_ROW_SHARE = 0.1
# A tag that fills this share of the rows, or more, is not written only when it changes.
MAX_FILLED_SHARE = 0.9


class LongLog(NamedTuple):
    """A log with a row for each value: each tag's series, and the two columns they come from."""

    series: list[Series]
    name_column: Column
    value_column: Column


class _LongClues(NamedTuple):
    """The columns that may play each part of a long log.

    The tags' names are in one of `headed_names`, under a heading such as "Tag", or else in one of
    the `repeated_texts`. The `values` are the first of `headed_values`, under a heading such as
    "Value", or else all the columns of numbers.
    """

    headed_names: list[Column]
    repeated_texts: list[Column]
    headed_values: list[Column]
    values: list[Column]
    clock: list[Column]

    def has_repeated_times(self) -> bool:
        return bool(self.clock) and _has_repeats(self.clock[-1])


def split_long_log(
    table: Table, roles: Roles, layout: str | None, known_names: Collection[str]
) -> LongLog | None:
    """A series for each tag if each row holds one value, and else None.

    It is an error if the log is clearly long but has no single column of values.

    `layout` is the user's choice, or None to detect it. A column with one of the `known_names`
    shows that the log is not long.
    """
    has_known_tag = any(tag.name in known_names for tag in select_columns(roles, Role.TAG))
    if layout == "wide" or (layout is None and has_known_tag):
        return None

    clues = _collect_long_clues(roles)
    name_column = _choose_name_column(clues, layout)
    if name_column and len(clues.values) == 1:
        return _split_by_name(table, name_column, clues.values[0], clues.clock)
    if layout == "long" or _is_clearly_long(clues):
        places = join_names(column.name for column in clues.values) or "none"
        raise table.error(
            "a log with a row for each value needs one column of tags and one of values, but the "
            f"numbers are in {places}; --ignore the others, or give --layout wide"
        )
    return None


def _collect_long_clues(roles: Roles) -> _LongClues:
    """The columns that may hold a long log's tag names, its values and its times."""
    headed_names = []
    for column in roles:
        if TAG_HEADING.fullmatch(fold_name(column.name)) and _has_repeats(column):
            headed_names.append(column)
    repeated_texts = list(filter(_has_repeats, select_columns(roles, Role.TEXT)))
    # Role.TAG marks a column of numbers. One under a heading such as "Tag" holds the tags' ids, so
    # it cannot hold their values.
    numeric = [column for column in select_columns(roles, Role.TAG) if column not in headed_names]
    headed_values = [
        column for column in numeric if VALUE_HEADING.fullmatch(fold_name(column.name))
    ]
    values = headed_values[:1] if headed_values else numeric
    clock = _find_long_clock(roles, headed_names)
    return _LongClues(headed_names, repeated_texts, headed_values, values, clock)


def _choose_name_column(clues: _LongClues, layout: str | None) -> Column | None:
    """The column of a long log that holds the tags' names, or None if none is likely.

    `layout` is the user's choice, or None if the layout is to be detected.
    """
    if clues.headed_names:
        # Names are preferred to numbers that stand for tags.
        with_words = [column for column in clues.headed_names if column.words]
        return with_words[0] if with_words else clues.headed_names[0]
    if not clues.repeated_texts or len(clues.headed_values) > 1:
        return None
    # Without a heading, text that repeats may be anything, so there must be a further sign.
    if layout is not None or clues.headed_values or clues.has_repeated_times():
        return clues.repeated_texts[0]
    return None


def _is_clearly_long(clues: _LongClues) -> bool:
    """Whether the times repeat beside a heading such as "Tag". "Name" may just label cases."""
    if not clues.headed_names or LABEL_NAME.fullmatch(fold_name(clues.headed_names[0].name)):
        return False
    return clues.has_repeated_times()


def _find_long_clock(roles: Roles, name_columns: Sequence[Column]) -> list[Column]:
    """The first clock that holds no tags' names, or []. Without any times, a counter will do."""
    clocks = find_clocks(roles)
    if not clocks:
        clocks = [[counter] for counter in select_columns(roles, Role.COUNTER)]
    for clock in clocks:
        if clock[0] not in name_columns:
            return clock
    return []


def _has_repeats(column: Column) -> bool:
    """Whether a column holds several different entries, and a fair share of repeats among them."""
    if column.has_word.any():
        distinct_count = len(set(column.words))
        filled_count = int(column.has_word.sum())
    else:
        distinct_count = len(np.unique(column.numbers))
        filled_count = len(column.numbers)
    return 1 < distinct_count <= MAX_DISTINCT_SHARE * filled_count


def _split_by_name(
    table: Table, name_column: Column, value_column: Column, clock: Sequence[Column]
) -> LongLog:
    """Group a long log's rows by tag. Without a clock, each tag's times are 1, 2 and so on."""
    time = read_clock(clock) if clock else None
    tag_ids = _identify_tags(name_column)
    # Rows without a tag have the id NaN, which sorts last and is cut off.
    order = np.argsort(tag_ids, kind="stable")[: np.isfinite(tag_ids).sum()]
    group_starts = np.flatnonzero(np.diff(tag_ids[order])) + 1

    series = []
    for rows in np.split(order, group_starts):
        tag = value_column.take(rows)
        tag.name = name_column.text(rows[0])
        tag.lines = table.lines[rows]
        if tag.name == name_column.name:
            continue  # These rows repeat the header further down.
        if time is None:
            series.append(Series(tag, Column("", np.arange(1.0, len(rows) + 1))))
        else:
            series.append(Series(tag, time.take(rows)))
    return LongLog(series, name_column, value_column)


def _identify_tags(name_column: Column) -> Array:
    """For each row, a number that stands for its tag, or NaN if it names none."""
    if not name_column.has_word.any():
        return name_column.values
    # The column's `codes` will not do as ids: each block of a large file lists the same word anew.
    id_by_name: dict[str, int] = {}
    ids = [id_by_name.setdefault(word, len(id_by_name)) for word in name_column.words]
    return name_column.map_words(ids, np.nan)


def split_own_times(table: Table, roles: Roles) -> list[Series]:
    """A series for each tag, if the tags have times of their own or are never in the same row.

    Otherwise the list is empty.
    """
    clocks = find_clocks(roles)
    tags = select_columns(roles, Role.TAG)
    if not clocks or not tags:
        return []
    if len(clocks) == 1 and _has_time_column_per_tag(clocks[0], tags):
        clocks = [[column] for column in clocks[0]]
        clock_indices = list(range(len(tags)))
    else:
        clock_indices = _assign_clocks(clocks, tags)
    # Tags that share one clock and fill the same rows are an ordinary table already.
    if len(set(clock_indices)) == 1 and not _are_staggered(tags):
        return []

    # Stamps and elapsed time cannot be matched. A log that has both has the same clock twice.
    times = {i: read_clock(clocks[i]) for i in set(clock_indices)}
    holds_stamps = [bool(times[i].words) and not clocks[i][0].sound.any() for i in times]
    if any(holds_stamps) and not all(holds_stamps):
        return []

    series = []
    for tag, i in zip(tags, clock_indices, strict=True):
        filled_rows = np.flatnonzero((tag.flaws != Flaw.GAP) | tag.has_word)
        filled = tag.take(filled_rows)
        filled.lines = table.lines[filled_rows]
        series.append(Series(filled, times[i].take(filled_rows)))
    return series


def _assign_clocks(clocks: Sequence[Sequence[Column]], tags: Sequence[Column]) -> list[int]:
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


def _has_time_column_per_tag(times: Sequence[Column], tags: Sequence[Column]) -> bool:
    """Whether adjacent time columns belong to one tag each.

    They might instead be a start and an end, or the same time in two zones.
    """
    if len(times) != len(tags) or len(tags) < 2:
        return False
    if all(
        fold_name(tag.name) in fold_name(time.name) for time, tag in zip(times, tags, strict=True)
    ):
        return True
    # Names such as Time1 and Time2 differ only in their digits.
    stems = {re.sub(r"\d+", "", fold_name(time.name)) for time in times}
    return len(stems) == 1 and "" not in stems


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
