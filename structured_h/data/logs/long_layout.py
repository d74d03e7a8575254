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
from .clocks import measure_interval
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
    is_set_by,
    measure_changes,
    numbers_rows,
    runs_one_way,
    separates_values,
    split_times,
    take_turns,
)
from .naming import GivenColumns, list_readings, spell_columns
from .roles import Role, Roles, is_ordered
from .shape import LongColumns, Shape, select_headed_values

# With more columns of numbers than this, apart from codes, a log is hardly ever long.
MAX_NUMBER_COLUMNS = 6
# A column of numbers that changes in fewer than this share of the rows is a setting, and no key.
MIN_CHANGE_SHARE = 0.25
# Tags that are only numbered, and timed by numbers, must have this share of all pairs of the two.
MIN_FULL_SHARE = 0.7
# With fewer times than this, three columns of numbers may as well be a factorial experiment.
MIN_NUMERIC_TIMES = 8
# A spreadsheet's serial days and the seconds since 1970 lie above this number.
MIN_CALENDAR_NUMBER = 30_000
# Rows that come steadily, and this many seconds apart, are samples and no scan of several tags.
MIN_SAMPLE_SECONDS = 600


def find_long_columns(
    table: Table,
    roles: Roles,
    given: GivenColumns,
    is_long: bool,
    wanted_names: Collection[str],
) -> LongColumns | None:
    """The parts that the columns play in a long log, or None if the log is not long.

    The `roles` are those that they would have in a wide log. `is_long` says that the user calls the
    log long. `wanted_names` are the tags that the user has asked for.
    """
    shape = Shape(table, roles, given, wanted_names)
    is_long = is_long or shape.has_names_in_key()
    if not is_long:
        has_many_numbers = shape.count_measurements() > MAX_NUMBER_COLUMNS
        if not shape.keys or (has_many_numbers and not select_headed_values(shape.numbers)):
            return None

    timings = shape.list_timings()
    readings = []
    for timing in timings:
        names = _find_keys_of_times(shape, timing)
        values = shape.list_values(names, timing) if names else []
        if values:
            separates = separates_values(identify_tags(names, timing.rows), timing, values)
            readings.append((separates, names, values, timing))
    if not readings:
        return _find_by_jumps(shape, timings, is_long)

    # A clock of numbers or words and a key can change places. The key is the one that separates.
    separates, names, values, timing = max(
        readings,
        key=lambda reading: (reading[0], reading[1][0] in shape.texts, len(set(reading[3].times))),
    )
    _check_not_position(shape, names, timing, timings)
    if not is_long and not _is_long_by_shared_times(shape, names, values, timing, separates):
        return None
    _check_parts_of_names(shape, names, values, timing)
    return shape.settle(names, values, timing)


def _is_long_by_shared_times(
    shape: Shape, names: list[Column], values: list[Column], timing: Timing, separates: bool
) -> bool:
    """Whether a log in which the times repeat is long. It is an error if it may be long or wide."""
    is_text = any(key in shape.texts for key in names)
    if not is_text and not shape.is_trusted(timing):
        return _is_long_by_numbers(shape, names, values, timing, separates)
    if separates:
        return True

    # An id or a limit, which is the same throughout a tag, would be no measurement in a wide log.
    tags = identify_tags(names, timing.rows)
    numbers = shape.list_numbers([*names, *timing.clock])
    if sum(not is_set_by(tags, column.values[timing.rows]) for column in numbers) == 1:
        return True
    has_time_of_day = shape.has_time_of_day(timing.clock)
    if are_one_value(values) or select_headed_values(values):
        if has_time_of_day:
            return True
        raise shape.refuse(names, values, timing)
    if has_time_of_day and is_text and not count_repeated_times(tags, timing.times):
        raise shape.refuse(names, values, timing)
    # Such a log has several measurements beside, say, a date and a shift, or a replicate's number.
    return False


def _is_long_by_numbers(
    shape: Shape, names: list[Column], values: list[Column], timing: Timing, separates: bool
) -> bool:
    """Whether two columns of numbers are a time and a tag, and not the factors of an experiment."""
    tag_count = count_distinct(identify_tags(names, timing.rows))
    is_full = len(timing.rows) >= MIN_FULL_SHARE * count_distinct(timing.times) * tag_count
    if len(names) > 1 or not are_one_value(values) or not is_full:
        return False
    role = shape.roles[timing.clock[0]]
    if role is Role.TIME:
        return True
    may_be_factor = role is Role.TAG and timing.times.min() < MIN_CALENDAR_NUMBER
    is_sweep = _is_sweep(names, values[0], timing)
    if may_be_factor and (is_sweep or not separates):
        return False
    if is_sweep or not separates:
        raise shape.refuse(names, values, timing)
    return True


def _is_sweep(names: list[Column], value: Column, timing: Timing) -> bool:
    """Whether the times are few, or each tag turns back at most once, as a response would."""
    if count_distinct(timing.times) < MIN_NUMERIC_TIMES:
        return True
    tags = identify_tags(names, timing.rows)
    in_time = np.argsort(timing.times, kind="stable")
    for tag in np.unique(tags):
        steps = np.diff(value.values[timing.rows[in_time][tags[in_time] == tag]])
        steps = steps[steps != 0]
        if np.sum(steps[:-1] * steps[1:] < 0) > 1:
            return False
    return True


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


def _find_by_jumps(shape: Shape, timings: Sequence[Timing], is_long: bool) -> LongColumns | None:
    """As `find_long_columns`, for a log in which each row has a time of its own, or none."""
    trusted = [timing for timing in timings if shape.is_trusted(timing)]
    names, separates = _find_key_by_jumps(shape, trusted, is_long)
    if not names:
        if is_long:
            raise shape.table.error("no column is seen to hold the tags' names; name it with --tag")
        return None

    clocks = trusted[:1] or [timing for timing in timings if _is_clock(shape, names, timing)]
    # A column that numbers the rows is the clock only if there is no other.
    real_clocks = [timing for timing in clocks if not numbers_rows(timing.clock[0])]
    timing = [*real_clocks, *clocks, _time_by_position(shape, names)][0]
    values = shape.list_values(names, timing)

    if not is_long and not _is_long_by_jumps(shape, names, values, timing, separates):
        return None
    if len(real_clocks) > 1:
        raise _refuse_clocks(shape, real_clocks)
    if not trusted and not real_clocks and have_other_counts(names):
        raise _refuse_pairing(shape, names)
    if timing.clock and not shape.given.tag:
        names = _add_parts_of_names(shape, names, values, timing)
    return shape.settle(names, values, timing)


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
        if is_doubtful and not timing.clock and not have_other_counts(names):
            # As a wide log, it would have one tag and no time, and so be of no use.
            return True
        if is_doubtful and _has_slow_pace(shape, timing):
            return False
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


def _has_slow_pace(shape: Shape, timing: Timing) -> bool:
    """Whether the rows' stamps follow each other steadily, and as slowly as samples do."""
    has_stamps = any(column in shape.stamps for column in timing.clock)
    is_slow = measure_interval(timing.times) >= MIN_SAMPLE_SECONDS
    return has_stamps and is_slow and have_steady_pace([timing.times])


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
