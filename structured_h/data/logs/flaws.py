"""Mark the cells that hold a number which is no measurement: flagged bad, null, or frozen."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import join_names
from ...core.labels import fold_name
from .columns import Column, Flaw, Table
from .roles import BAD_WORD, GOOD_WORD, QUALITY_NAME


def _list_usual_nulls() -> Array:
    """The numbers that historians and loggers write in place of a missing value."""
    nulls = [-99, -99.9, -99.99, -999.25, -8888, -7777, -1e6, -1e9, -1e10]
    # Rows of nines, such as -9999 and 99999.9, count with either sign. Only +999 does not.
    for digits in range(3, 11):
        for step in (1, 0.1, 0.01, 0.001):
            nines = 10.0**digits - step
            nulls.append(-nines)
            if nines != 999:
                nulls.append(nines)
    # So do the limits of integers of 16 and 32 bits, with and without a sign.
    for bits in (16, 32):
        half_range = 2.0 ** (bits - 1)
        nulls += [-half_range, -half_range + 1, half_range - 1, 2 * half_range - 1]
    return np.array(nulls)


USUAL_NULLS = _list_usual_nulls()
# Any larger number looks like a null value too, as 1e30 and the largest in single precision do.
MAX_PLAUSIBLE_VALUE = 1e19
# A usual null value counts only if it lies this many of the tag's ranges outside that range.
MIN_NULL_DISTANCE = 3
# For this purpose, the tag's range lies between these quantiles of its other values.
RANGE_QUANTILES = (0.01, 0.99)

# These quality codes mean good in the OPC standard.
OPC_GOOD_CODES = range(192, 220)
# From this code on, a status of OPC UA is uncertain or bad.
MIN_OPC_UA_BAD_CODE = 2**30
# An unknown code is taken to mean good if this share of the rows have it.
MIN_GOOD_SHARE = 2 / 3

# A tag that changes in this share of its steps does not stand still by chance.
MIN_MOVING_SHARE = 0.8
# A frozen value repeats at least this often, which makes six equal rows.
MIN_FROZEN_STEPS = 5
# It takes this many steps outside such runs to show how a tag usually moves.
MIN_FREE_STEPS = 4
# A run is frozen only if chance would put fewer than this many runs of its length in the log.
MAX_EXPECTED_RUNS = 1e-3


def mark_bad_quality(
    table: Table, flags: Sequence[Column], tags: Sequence[Column], good: Sequence[str | float]
) -> list[str]:
    """Mark the cells that a quality column flags as bad. Returns notes on what had to be assumed.

    `good` has the words and codes that mean good, if the user has given them.
    """
    notes: list[str] = []
    for flag in flags:
        is_bad = _find_bad_rows(table, flag, good, notes)
        for tag in _find_flagged_tags(flag, flags, tags):
            tag.mark(is_bad, Flaw.QUALITY)
    return notes


def mark_nulls(tag: Column, user_nulls: Sequence[float], detect_usual: bool) -> set[float]:
    """Mark the tag's cells that hold a null value, such as −9999, and return those values.

    The `user_nulls` always count. With `detect_usual`, so do the usual ones of historians.
    """
    is_null = np.isin(tag.values, user_nulls) & tag.sound
    tag.mark(is_null, Flaw.NULL)
    if detect_usual:
        is_usual_null = _find_usual_nulls(tag)
        tag.mark(is_usual_null, Flaw.NULL)
        is_null |= is_usual_null
    return set(np.unique(tag.values[is_null]).tolist())


def mark_frozen(tags: Sequence[Column]) -> None:
    """Mark where a tag that otherwise moves at every step stands still, while the others move."""
    if len(tags) < 2:
        return
    # Step i leads from row i to row i + 1, and is still if the value repeats.
    still_steps = [tag.values[1:] == tag.values[:-1] for tag in tags]
    for j, tag in enumerate(tags):
        other_tags_steps = still_steps[:j] + still_steps[j + 1 :]
        for start, end in _find_unlikely_runs(still_steps[j]):
            others_still_share = np.mean([steps[start:end] for steps in other_tags_steps])
            # If the other tags stand still too, the run does not point to this sensor.
            if others_still_share <= 1 - MIN_MOVING_SHARE:
                # The first of the equal values is a true measurement.
                flaws = tag.flaws[start + 1 : end + 1]
                flaws[flaws == Flaw.NONE] = Flaw.FROZEN


def find_runs(mask: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _find_unlikely_runs(is_still: Mask) -> list[tuple[int, int]]:
    """The start and the end of each run of still steps that is too long to come from rounding.

    `is_still` says, for each step from one row to the next, whether the tag's value repeats.
    """
    starts, ends = find_runs(is_still)
    lengths = ends - starts
    is_long = lengths >= MIN_FROZEN_STEPS
    # The free steps are those outside the long runs.
    free_steps = len(is_still) - np.sum(lengths[is_long])
    if not is_long.any() or free_steps < MIN_FREE_STEPS:
        return []

    # The short runs show how likely a value is to repeat by rounding alone.
    repeat_chance = np.sum(lengths[~is_long]) / free_steps
    # A tag that often repeats its value may stand still for long without being frozen.
    if repeat_chance > 1 - MIN_MOVING_SHARE:
        return []
    runs = []
    for start, end in zip(starts[is_long], ends[is_long], strict=True):
        expected_runs = len(is_still) * repeat_chance ** (end - start)
        if expected_runs <= MAX_EXPECTED_RUNS:
            runs.append((start, end))
    return runs


def _find_usual_nulls(tag: Column) -> Mask:
    """The sound cells with a usual null value that lies far from the tag's other values."""
    no_cells = np.zeros(len(tag.values), dtype=bool)
    numbers = tag.numbers
    # Looking at the two extremes first saves a pass over most tags.
    if not len(numbers) or not _look_null(np.array([numbers.min(), numbers.max()])).any():
        return no_cells
    is_suspect = _look_null(tag.values) & tag.sound
    ordinary = tag.values[tag.sound & ~is_suspect]
    if len(ordinary) < 2:
        return no_cells
    low, high = np.quantile(ordinary, RANGE_QUANTILES, method="nearest")
    margin = MIN_NULL_DISTANCE * (high - low)
    return is_suspect & ((tag.values < low - margin) | (tag.values > high + margin))


def _look_null(values: Array) -> Mask:
    """For each value, whether it is one of the usual null values, or implausibly large."""
    # A historian may have stored the null value in single precision.
    with np.errstate(over="ignore"):
        is_usual = np.isin(values.astype(np.float32), USUAL_NULLS.astype(np.float32))
    return is_usual | (abs(values) > MAX_PLAUSIBLE_VALUE)


def _find_flagged_tags(
    flag: Column, flags: Sequence[Column], tags: Sequence[Column]
) -> Sequence[Column]:
    """The tags that the quality column `flag` is about: the one that it names or follows, or all.

    `flags` are all the log's quality columns, from left to right.
    """
    # "T1.Quality" is about "T1", or else about a tag such as "T1.Value".
    stem = QUALITY_NAME.sub("", fold_name(flag.name)).strip(" _.-:/()[]")
    if stem:
        value_names = [stem + suffix for suffix in (" value", ".value", "_value", ".pv")]
        for names in ([stem], value_names):
            named_tags = [tag for tag in tags if fold_name(tag.name) in names]
            if named_tags:
                return named_tags

    flags_alternate_with_tags = any(
        flags[0].position < tag.position < flags[-1].position for tag in tags
    )
    if flags_alternate_with_tags:
        tags_before = [tag for tag in tags if tag.position < flag.position]
        return tags_before[-1:]
    return tags


def _find_bad_rows(
    table: Table, flag: Column, good: Sequence[str | float], notes: list[str]
) -> Mask:
    """The rows that a quality column flags as bad. An assumption is added to the `notes`.

    `good` has the words and codes that mean good, if the user has given them.
    """
    if good:
        return _find_rows_not_good(flag, good)

    has_code = np.isfinite(flag.values)
    if has_code.any():
        is_opc_good = np.isin(flag.values, OPC_GOOD_CODES)
        if is_opc_good.any():
            return has_code & ~is_opc_good
        if np.nanmax(np.abs(flag.values)) >= MIN_OPC_UA_BAD_CODE:
            return np.abs(flag.values) >= MIN_OPC_UA_BAD_CODE
        # Empty cells become infinite, because NaN would not be equal to itself.
        entries = np.nan_to_num(flag.values, nan=np.inf)
    else:
        if any(map(GOOD_WORD.fullmatch, flag.words)):
            return flag.match_words(lambda word: not GOOD_WORD.fullmatch(word))
        if any(map(BAD_WORD.fullmatch, flag.words)):
            return flag.match_words(BAD_WORD.fullmatch)
        entries = flag.map_words(list(map(fold_name, flag.words)), "")
    return entries != _guess_good_entry(table, flag, entries, notes)


def _find_rows_not_good(flag: Column, good: Sequence[str | float]) -> Mask:
    """The rows in which a quality column has a word or a code that is not among the `good` ones."""
    good_texts = {fold_name(entry if isinstance(entry, str) else f"{entry:.15g}") for entry in good}
    has_code = np.isfinite(flag.values)
    good_codes = [code for code in np.unique(flag.values[has_code]) if f"{code:.15g}" in good_texts]
    has_bad_word = flag.match_words(lambda word: fold_name(word) not in good_texts)
    has_bad_code = has_code & ~np.isin(flag.values, good_codes)
    return has_bad_word | has_bad_code


def _guess_good_entry(
    table: Table, flag: Column, entries: np.ndarray, notes: list[str]
) -> str | float:
    """The most common of a quality column's `entries`. It is an error if none is common enough.

    `entries` has each row's code or folded word. If they differ, the guess is added to the `notes`.
    """
    counts = Counter(entries.tolist())
    commonest, count = counts.most_common(1)[0]
    spellings = {}
    for entry in counts:
        first_row = int(np.argmax(entries == entry))
        spellings[entry] = flag.text(first_row) or "nothing"
    if count < MIN_GOOD_SHARE * len(entries):
        raise table.error(
            f"{flag.name} looks like a quality flag, but it is unclear which of "
            f"{join_names(spellings.values())} means good; say which with --good, or --ignore the "
            "column"
        )
    if len(counts) > 1:
        notes.append(
            f"In {flag.name}, {spellings[commonest]} is taken to mean good; --good says otherwise."
        )
    return commonest
