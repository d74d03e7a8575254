"""Mark the cells that hold a number which is no measurement: null, or frozen."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Mask
from .columns import Column, Flaw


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

# A tag that changes in this share of its steps does not stand still by chance.
MIN_MOVING_SHARE = 0.8
# A frozen value repeats at least this often, which makes six equal rows.
MIN_FROZEN_STEPS = 5
# It takes this many steps outside such runs to show how a tag usually moves.
MIN_FREE_STEPS = 4
# A run is frozen only if chance would put fewer than this many runs of its length in the log.
MAX_EXPECTED_RUNS = 1e-3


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
