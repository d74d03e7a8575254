"""Tell from its cells whether a log is *long*, with a time, a tag's name and a value in each row.

A *key* is a column that repeats a few entries, and so may name tags. Either of two signs shows that
it does. The times repeat, and the key tells the rows of one time apart. Or the key *separates* the
values: they jump where it changes, and far less from one row of a tag to the next. Where the log
may as well have a column for each tag, it is refused, with the options for each reading.
"""

from collections.abc import Collection, Sequence
from functools import reduce

import numpy as np

from ...core.errors import InputError, join_names
from .columns import Column, Table, combine_ids, count_distinct
from .keys import (
    MIN_TAGS_PER_TIME,
    Timing,
    are_one_value,
    count_repeated_times,
    count_rows_by_tag,
    have_other_counts,
    have_steady_pace,
    identify_tags,
    measure_changes,
    numbers_rows,
    runs_one_way,
    separates_values,
    split_times,
    take_turns,
)
from .naming import GivenColumns, list_readings, spell_columns
from .roles import is_ordered
from .shape import LongColumns, Shape

# A long log has at most this many columns of numbers that are no codes.
MAX_NUMBER_COLUMNS = 6
# A column of numbers that changes in fewer than this share of the rows is a setting, and no key.
MIN_CHANGE_SHARE = 0.25
# Tags that are only numbered, and timed by numbers, must have this share of all pairs of the two.
MIN_FULL_SHARE = 0.7
# With fewer times than this, three columns of numbers may as well be a factorial experiment.
MIN_NUMERIC_TIMES = 8


def find_long_columns(
    table: Table,
    columns: Sequence[Column],
    given: GivenColumns,
    is_long: bool,
    names: Collection[str],
) -> LongColumns | None:
    """The parts that these `columns` play in a long log, or None if the log is not long.

    `is_long` says that the user calls it so. `names` are the tags that the user has asked for.
    """
    shape = Shape(table, columns, given, names)
    is_long = is_long or bool(given.tag or given.value) or shape.has_names_in_key()
    if not is_long and (not shape.keys or shape.count_measurements() > MAX_NUMBER_COLUMNS):
        return None
    timings = shape.list_timings()
    for find in (_find_by_shared_times, _find_by_jumps):
        is_settled, found = find(shape, timings, is_long)
        if is_settled:
            return found
    return None


def _find_by_shared_times(
    shape: Shape, timings: Sequence[Timing], is_long: bool
) -> tuple[bool, LongColumns | None]:
    """Whether repeated times settle the layout, and the columns if it is long."""
    readings = []
    for timing in timings:
        names = _find_keys_of_times(shape, timing)
        values = shape.list_values(names, timing) if names else []
        if values:
            separates = separates_values(identify_tags(names, timing.rows), timing, values)
            readings.append((separates, names, values, timing))
    if not readings:
        return False, None

    # A clock of numbers or words and a key can change places. The key is the one that separates.
    separates, names, values, timing = max(
        readings,
        key=lambda reading: (reading[0], reading[1][0] in shape.texts, len(set(reading[3].times))),
    )
    _check_not_position(shape, names, timing, timings)
    is_plain = sum(map(shape.varies, shape.list_numbers([*names, *timing.clock]))) == 1
    is_long = is_long or shape.has_time_of_day(timing.clock)
    if not is_long and not shape.is_trusted(timing) and not set(names) & set(shape.texts):
        # The columns may as well be the factors of an experiment.
        pair_count = count_distinct(timing.times) * count_distinct(
            identify_tags(names, timing.rows)
        )
        is_full = len(timing.rows) >= MIN_FULL_SHARE * pair_count
        if len(names) > 1 or not (are_one_value(values) and separates and is_full):
            return True, None
        if count_distinct(timing.times) < MIN_NUMERIC_TIMES:
            raise shape.refuse(names, values, timing)
    if not (is_long or separates or is_plain):
        if are_one_value(values):
            raise shape.refuse(names, values, timing)
        # Such a log has, say, a date, a shift and several measurements.
        return True, None
    _check_parts_of_names(shape, names, values, timing)
    return True, shape.settle(names, values, timing)


def _check_parts_of_names(
    shape: Shape, names: list[Column], values: list[Column], timing: Timing
) -> None:
    """Refuse keys that may as well be parts of the time, as they do not separate the values."""
    if len(names) < 2 or shape.given.tag:
        return
    tags = identify_tags(names, timing.rows)
    doubtful = []
    for key in names:
        others = identify_tags([other for other in names if other is not key], timing.rows)
        # In this order, the rows that only the key tells apart follow each other.
        times = combine_ids(others, timing.times)
        _, ranks, counts = np.unique(times, return_inverse=True, return_counts=True)
        rows = counts[ranks] > 1
        if not separates_values(
            tags[rows], Timing([], None, timing.rows[rows], times[rows]), values
        ):
            doubtful.append(key)
    certain = [key for key in names if key not in doubtful]
    if doubtful and certain:
        clock = sorted([*timing.clock, *doubtful], key=lambda column: column.position)
        options = [
            f"--time {spell_columns(clock)} --tag {spell_columns(certain)}",
            f"--tag {spell_columns(names)}",
        ]
        cause = f"{spell_columns(doubtful)} may be a part of the time, or of the tags' names"
        raise shape.table.error(f"{cause}; {list_readings(options)}")


def _find_keys_of_times(shape: Shape, timing: Timing) -> list[Column]:
    """The fewest keys that tell the rows of each time apart. There are none if no time repeats."""
    rows, times = timing.rows, timing.times
    time_count = count_distinct(times)
    if len(rows) < MIN_TAGS_PER_TIME * time_count:
        return []
    ids = {key: key.identify(rows) for key in shape.keys if key not in timing.clock}
    if not ids:
        return []

    def count_repeats(keys: Sequence[Column]) -> int:
        return count_repeated_times(
            reduce(combine_ids, (ids[key] for key in keys), np.zeros(len(rows))), times
        )

    chosen = list(shape.given.tag)
    repeats = count_repeats(chosen)
    while repeats and not shape.given.tag:
        # One column of numbers must be left for the values, and words come before numbers.
        free = [key for key in ids if shape.list_numbers([*chosen, key, *timing.clock])]
        left = {key: count_repeats([*chosen, key]) for key in free}
        useful = [key for key in left if left[key] < repeats]
        if not useful:
            break
        best = min(useful, key=lambda k: (k not in shape.texts, left[k], count_distinct(ids[k])))
        chosen.append(best)
        repeats = left[best]

    if repeats and not shape.is_trusted(timing):
        return []
    if not shape.given.tag:
        if repeats:
            # The stamps are too coarse, or the rows are there twice.
            chosen = chosen[:1]
        for key in list(chosen):
            if len(chosen) > 1 and not count_repeats([k for k in chosen if k is not key]):
                chosen.remove(key)
        chosen.sort(key=lambda key: key.position)
    if not chosen:
        return []
    pair_count = count_distinct(combine_ids(identify_tags(chosen, rows), times))
    return chosen if pair_count >= MIN_TAGS_PER_TIME * time_count else []


def _check_not_position(
    shape: Shape, names: list[Column], timing: Timing, timings: Sequence[Timing]
) -> None:
    """Refuse a clock that may only number each tag's rows, if those differ and there is another."""
    if shape.is_trusted(timing):
        return
    if not all((np.diff(times) == 1).all() for times in split_times(names, timing)):
        return
    others = [other for other in timings if other is not timing and _is_clock(shape, names, other)]
    others = [other for other in others if not numbers_rows(other.clock[0])]
    if others and have_other_counts(names):
        raise _refuse_clocks(shape, [*others, timing])


def _find_by_jumps(
    shape: Shape, timings: Sequence[Timing], is_long: bool
) -> tuple[bool, LongColumns | None]:
    """As `_find_by_shared_times`, for a log in which each row has a time of its own, or none."""
    trusted = [timing for timing in timings if shape.is_trusted(timing)]
    names, separates = _find_key_by_jumps(shape, trusted, is_long)
    if not names:
        if is_long:
            raise shape.table.error("no column is seen to hold the tags' names; name it with --tag")
        return True, None

    clocks = trusted[:1] or [timing for timing in timings if _is_clock(shape, names, timing)]
    # A column that numbers the rows is the clock only if there is no other.
    real_clocks = [timing for timing in clocks if not numbers_rows(timing.clock[0])]
    timing = [*real_clocks, *clocks, _time_by_position(shape, names)][0]
    values = shape.list_values(names, timing)

    if not is_long and not _is_long_by_jumps(shape, names, values, timing, separates):
        return True, None
    if len(real_clocks) > 1:
        raise _refuse_clocks(shape, real_clocks)
    if not trusted and not real_clocks and have_other_counts(names):
        raise _refuse_pairing(shape, names)
    if timing.clock and not shape.given.tag:
        names = _add_parts_of_names(shape, names, values, timing)
    return True, shape.settle(names, values, timing)


def _add_parts_of_names(
    shape: Shape, names: list[Column], values: list[Column], timing: Timing
) -> list[Column]:
    """The `names` with each further text that splits a tag into tags, as a flag would not.

    Such a text separates the tag's values, and each of its entries comes at a steady pace.
    """
    for key in shape.keys:
        outer = identify_tags(names, timing.rows)
        inner = identify_tags([*names, key], timing.rows)
        # These are the rows of the tags in which the key has several entries.
        tags, counts = np.unique(outer[np.unique(inner, return_index=True)[1]], return_counts=True)
        is_split = np.isin(outer, tags[counts > 1])
        if key not in shape.texts or not is_split.any():
            continue
        part = Timing(timing.clock, None, timing.rows[is_split], timing.times[is_split])
        in_turn = part._replace(times=combine_ids(outer[is_split], part.times))
        is_paced = have_steady_pace(split_times([*names, key], part))
        takes_turns = take_turns(inner[is_split], in_turn.times)
        if is_paced and takes_turns and separates_values(inner[is_split], in_turn, values):
            names = sorted([*names, key], key=lambda column: column.position)
    return names


def _find_key_by_jumps(
    shape: Shape, trusted: Sequence[Timing], is_long: bool
) -> tuple[list[Column], bool]:
    """The likeliest key, if any, and whether it separates the values."""
    readings = [shape.given.tag] if shape.given.tag else [[key] for key in shape.keys]
    if is_long and not readings:
        # The log may hold only one tag.
        readings = [[text] for text in shape.texts[:1]]
    scores = []
    for names in readings:
        timing = trusted[0] if trusted else _time_by_position(shape, names)
        tags = identify_tags(names, timing.rows)
        values = shape.list_values(names, timing)
        if values:
            separates = separates_values(tags, timing, values)
            is_text = names[0] in shape.texts
            scores.append(((separates, is_text, measure_changes(tags, timing.times)), names))
    if not scores:
        return [], False
    (separates, _, _), names = max(scores, key=lambda score: score[0])
    return names, separates


def _is_long_by_jumps(
    shape: Shape, names: list[Column], values: list[Column], timing: Timing, separates: bool
) -> bool:
    """Whether a log without shared times is long. It is an error if it may be long or wide."""
    tags = identify_tags(names, timing.rows)
    if not take_turns(tags, timing.times):
        return False
    is_text = names[0] in shape.texts
    numbers = list(filter(shape.varies, shape.list_numbers([*names, *timing.clock])))
    # The times of a wide log do not start again with each entry of a key. Nor do they come in
    # bursts, with each entry at a steady pace.
    times_by_tag = split_times(names, timing)
    starts_again = not runs_one_way(timing.times) and all(map(runs_one_way, times_by_tag))
    is_paced = have_steady_pace(times_by_tag)
    has_bursts = is_paced and not have_steady_pace([timing.times])
    has_long_times = bool(timing.clock) and (starts_again or has_bursts)
    has_long_columns = shape.is_trusted(timing) or are_one_value(values)
    if has_long_times and has_long_columns and (is_text or separates):
        return True

    if not are_one_value(values):
        is_doubtful = is_text and separates and shape.is_trusted(timing)
    elif not separates:
        is_doubtful = is_text and len(numbers) == 1
    elif is_text:
        # Without a clock, a column that numbers the rows may be the time of a wide log.
        if timing.clock or not any(map(numbers_rows, numbers)):
            return True
        is_doubtful = True
    else:
        changes_often = measure_changes(tags, timing.times) >= MIN_CHANGE_SHARE
        has_long_series = min(map(len, times_by_tag)) >= MIN_NUMERIC_TIMES
        is_doubtful = bool(timing.clock) and changes_often and has_long_series
    if is_doubtful:
        raise shape.refuse(names, values, timing)
    return False


def _is_clock(shape: Shape, names: list[Column], timing: Timing) -> bool:
    """Whether a column of numbers runs one way within each tag, while the tags take turns."""
    (column,) = timing.clock
    if column in names or column not in shape.numbers or not shape.list_numbers([*names, column]):
        return False
    tags = identify_tags(names, timing.rows)
    if count_repeated_times(tags, timing.times) or not take_turns(tags, timing.times):
        return False
    return all(len(times) < 3 or is_ordered(times) for times in split_times(names, timing))


def _refuse_clocks(shape: Shape, timings: Sequence[Timing]) -> InputError:
    options = [f"--time {spell_columns(timing.clock)}" for timing in timings]
    return shape.table.error(f"several columns may hold the time; {list_readings(options)}")


def _refuse_pairing(shape: Shape, names: list[Column]) -> InputError:
    rows, counts = count_rows_by_tag(names)
    tags = [".".join(column.text(row) for column in names) for row in rows.tolist()]
    listing = join_names(f"{tag} has {count}" for tag, count in zip(tags, counts, strict=True))
    return shape.table.error(
        f"the tags' values cannot be paired, as no column is seen to hold their times and their "
        f"counts differ ({listing}); name the time's columns with --time, or --skip the lines "
        "that have no partner"
    )


def _time_by_position(shape: Shape, names: Sequence[Column]) -> Timing:
    """No clock. Each row's time is its place among the rows of its tag."""
    tags = identify_tags(names, shape.rows)
    order = np.argsort(tags, kind="stable")
    places = np.empty(len(order))
    places[order] = np.arange(len(order)) - np.searchsorted(tags[order], tags[order])
    return Timing([], None, shape.rows, places)
