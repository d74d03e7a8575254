"""Find the rows of step tests that show the gains: settled, and no gross outliers.

A *hold* is a run of rows in which no input changes. `u` has a column for each input, and `y` one
for each measurement.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from .outliers import find_dropouts
from .steady import Span, estimate_jitter, find_spikes

# A hold has at least this many rows. Fewer cannot show a transient.
MIN_HOLD_ROWS = 3
# This share of each hold, at its end, counts as settled.
SETTLED_SHARE = 0.2
# A change is more than noise if it is this many standard deviations.
MIN_DEVIATIONS = 6
# A change below this share of a tag's range has no effect on its gains.
MIN_RANGE_SHARE = 0.02
# A tag is still moving if its last two fifths of a hold differ by this share of its range.
MAX_LAST_MOVE_SHARE = 0.03
# Noise turns back in this share of its steps or more. White noise does in two thirds.
MIN_TURNING_SHARE = 0.3
# A gross outlier misses the fit to the other rows by this many times as much as those do.
MIN_MISS_RATIO = 30
# It also misses by this many times the range of the others. At the second figure a row is odd.
MIN_GROSS_RANGES = 2
MIN_ODD_RANGES = 0.2
# A zero is suspect if a tag's other values lie this many times their range from it.
MIN_DROPOUT_RANGES = 1
# A miss below this share of a tag's size is rounding.
RELATIVE_ROUNDING = 1e-9
# That fit needs this many more rows than it has coefficients.
MIN_SPARE_ROWS = 3
# At most this share of the rows are taken for outliers, apart from a first one.
MAX_OUTLIER_SHARE = 0.05
# Each outlier takes a fit of its own, so no more than this many are looked for in a tag.
MAX_OUTLIERS = 50


class Settling(NamedTuple):
    """The rows in a transient and those with a spike, and the tags that never come to rest."""

    is_transient: Mask
    is_spike: Mask
    is_restless: Mask


def find_transients(u: Array, y: Array) -> Settling | None:
    """The rows before the end of each hold. It is None if the rows are steady states already."""
    holds = find_holds(u)
    if len(holds) < 2 or 2 * sum(end - start for start, end in holds) <= len(u):
        return None
    jitter = np.array([estimate_jitter(x) for x in y.T])
    is_spike = find_spikes(y)
    is_transient = np.ones(len(y), dtype=bool)
    moves = []
    last_moves = []
    levels = []
    for start, end in holds:
        rows = np.arange(start, end)[~is_spike[start:end]]
        count = max(1, round(SETTLED_SHARE * len(rows)))
        if len(rows) < 2 * count:
            continue
        is_transient[rows[-count:]] = False
        level = y[rows[-count:]].mean(axis=0)
        error = MIN_DEVIATIONS * jitter * np.sqrt(2 / count)
        levels.append(level)
        moves.append(np.abs(y[rows[:count]].mean(axis=0) - level) - error)
        last_moves.append(np.abs(y[rows[-2 * count : -count]].mean(axis=0) - level) - error)
    if not levels:
        return None
    ranges = np.ptp(levels, axis=0)
    if not np.any(np.max(moves, axis=0) > MIN_RANGE_SHARE * ranges):
        return None
    is_restless = np.max(last_moves, axis=0) > MAX_LAST_MOVE_SHARE * ranges
    return Settling(is_transient & ~is_spike, is_spike, is_restless)


def is_noisy(x: Array) -> bool:
    """Whether a tag often turns back from one row to the next, as a simulated one does not."""
    steps = np.diff(x)
    steps = steps[steps != 0]
    return len(steps) > 1 and bool(np.mean(steps[:-1] * steps[1:] < 0) >= MIN_TURNING_SHARE)


def find_holds(u: Array) -> list[Span]:
    """The runs of rows in which no input changes by more than its noise."""
    if len(u) < 2 * MIN_HOLD_ROWS:
        return []
    is_step = np.zeros(len(u) - 1, dtype=bool)
    for x in u.T:
        steps = np.abs(np.diff(x))
        # Most steps are within a hold, so the median shows the noise of a measured input. It is
        # two thirds of the steps' standard deviation.
        noise = MIN_DEVIATIONS * 1.5 * np.median(steps)
        is_step |= steps > max(noise, MIN_RANGE_SHARE * np.ptp(x))
    edges = [0, *(np.flatnonzero(is_step) + 1).tolist(), len(u)]
    return [(start, end) for start, end in pairwise(edges) if end - start >= MIN_HOLD_ROWS]


def find_false_responses(u: Array, y: Array, min_ranges: float) -> Mask:
    """The cells of y that no move of the inputs explains, and that miss by `min_ranges` ranges.

    A far value is the very purpose of a test, so the test for the main log would not do.
    """
    is_outlier = np.zeros(y.shape, dtype=bool)
    A = np.column_stack([u - u.mean(axis=0), np.ones(len(u))])
    has_lost_input = np.any([find_dropouts(x, MIN_DROPOUT_RANGES) for x in u.T], axis=0)
    for x, is_false in zip(y.T, is_outlier.T, strict=True):
        # A trip or a dead sensor may last for many rows, which would hide each other in the fit.
        is_suspect = has_lost_input | find_dropouts(x, MIN_DROPOUT_RANGES)
        is_false[:] = _find_gross_misses(A, x, is_suspect, min_ranges)
        for _ in range(min(1 + int(MAX_OUTLIER_SHARE * len(x)), MAX_OUTLIERS)):
            rows = np.flatnonzero(~is_false)
            is_worst = _find_worst_row(A[rows], x[rows])
            is_gross = _find_gross_misses(A[rows], x[rows], is_worst, min_ranges)
            if not is_gross.any():
                break
            is_false[rows[is_gross]] = True
    return is_outlier


def _find_worst_row(A: Array, x: Array) -> Mask:
    """The row that the fit x ≈ A b misses most, if the other rows can judge it."""
    is_worst = np.zeros(len(x), dtype=bool)
    if len(x) <= A.shape[1] + MIN_SPARE_ROWS:
        return is_worst
    worst = np.argmax(np.abs(x - A @ np.linalg.lstsq(A, x, rcond=None)[0]))
    others = np.delete(A, worst, axis=0)
    # A row whose inputs go beyond those of the others may only show that the plant is nonlinear.
    is_worst[worst] = np.all((others.min(axis=0) <= A[worst]) & (A[worst] <= others.max(axis=0)))
    return is_worst


def _find_gross_misses(A: Array, x: Array, is_suspect: Mask, min_ranges: float) -> Mask:
    """The suspect rows that a fit x ≈ A b to the other rows misses by far more than those."""
    none = np.zeros(len(x), dtype=bool)
    if not is_suspect.any():
        return none
    others = ~is_suspect
    b, _, rank, _ = np.linalg.lstsq(A[others], x[others], rcond=None)
    if rank < A.shape[1]:
        return none
    misses = np.abs(x - A @ b)
    usual_range = np.ptp(np.quantile(x[others], [MAX_OUTLIER_SHARE, 1 - MAX_OUTLIER_SHARE]))
    rounding = RELATIVE_ROUNDING * np.abs(x).max()
    limit = max(MIN_MISS_RATIO * np.median(misses[others]), min_ranges * usual_range, rounding)
    return is_suspect & (misses > limit)
