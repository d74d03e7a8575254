"""Find the periods in which a log stands still, and the noise of each tag within them.

The notes of `Log` give the steps. Here `y` has a row for each time and a column for each tag, and
`x` is one tag. A tag's *jitter* is its noise from one row to the next. Its *effective noise* is the
size of the white noise that would disturb a mean of rows as much as the tag's own noise does.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from .columns import spread_indices
from .flaws import find_runs

# A period is given by its first row and the row after its last.
Span = tuple[int, int]

# A window has at least this many rows.
MIN_WINDOW = 5
# By default a log is this many windows long, as far as the range of default windows allows.
DEFAULT_WINDOW_COUNT = 40
DEFAULT_WINDOW_RANGE = (10, 20)

# It takes this many rows to call a log dynamic, and a longer one is judged by this many steps.
MIN_DYNAMIC_ROWS = 100
SAMPLED_STEPS = 5000
# A tag is slow if its mean square step is below this share of its variance. White noise has 2.
MAX_SLOW_STEP_RATIO = 0.4
# A log is dynamic if this share of its tags are slow.
MIN_SLOW_SHARE = 0.25

# A tag's noise is estimated from at most this many rows or windows.
SAMPLED_ROWS = 20_000
# This is a normal variable's standard deviation over its median absolute deviation.
STD_PER_MAD = 1.4826
# A movement below this share of a tag's standard deviation is none, even where there is no noise.
MIN_JITTER_OVER_SPREAD = 1e-3
# A movement below this share of a tag's largest value is rounding error.
MIN_JITTER_OVER_LEVEL = 1e-12
# Even a tag of zeros has this jitter, whose square is still above 0.
MIN_JITTER = 1e-150
# A tag that repeats its value in more than this share of its steps is coarsely rounded.
MAX_UNROUNDED_REPEAT_SHARE = 0.2
# The smallest step is clearly the resolution if this share of the steps equal it, to a tolerance,
# and if the tag's range is this many times as large.
MIN_RESOLUTION_SHARE = 0.01
RESOLUTION_TOLERANCE = 1e-3
MIN_RANGE_OVER_RESOLUTION = 10
# Otherwise, steps that occur in at most this share of the rows are real moves.
MAX_RARE_STEP_SHARE = 0.1
# Slow, filtered noise may amount to this many times the jitter.
MAX_NOISE_OVER_JITTER = 3
# The noise that is reported is at least this share of the effective noise, so it is never 0.
MIN_REPORTED_NOISE_SHARE = 1e-3

# A spike is this many standard deviations from both of its neighbours.
MIN_SPIKE_DEVIATIONS = 6
# Each of the two tests fails a truly steady window with this chance, over all tags together.
FALSE_ALARM_RATE = 0.005
# A period is two periods if its two parts differ by more than this many standard errors.
MAX_SHIFT_ERRORS = 5
# A period of this many windows or more is never taken for the tail of a transient.
MAX_TAIL_WINDOWS = 3
# At most this many windows are trimmed from the start of a period.
MAX_TRIMMED_WINDOWS = 2


class SteadyPeriods(NamedTuple):
    """The periods, a row of means for each, and each tag's standard deviation within them."""

    spans: list[Span]
    means: Array
    noise: Array


def choose_window(row_count: int) -> int:
    """The default number of rows in a window."""
    return int(np.clip(row_count // DEFAULT_WINDOW_COUNT, *DEFAULT_WINDOW_RANGE))


def is_dynamic(y: Array) -> bool:
    """Whether a log is sampled so often that its rows follow the plant's movements."""
    if len(y) < MIN_DYNAMIC_ROWS:
        return False
    rows = spread_indices(len(y) - 1, SAMPLED_STEPS)
    mean_square_steps = np.mean((y[rows + 1] - y[rows]) ** 2, axis=0)
    is_slow = mean_square_steps < MAX_SLOW_STEP_RATIO * y[rows].var(axis=0)
    return bool(np.mean(is_slow) >= MIN_SLOW_SHARE)


def find_spikes(y: Array) -> Mask:
    """The rows in which a tag jumps away and straight back."""
    is_spike = np.zeros(len(y), dtype=bool)
    for x in y.T:
        steps = np.diff(x)
        # A step between two noisy values has √2 times their noise.
        is_large = np.abs(steps) > MIN_SPIKE_DEVIATIONS * np.sqrt(2) * estimate_jitter(x)
        turns_back = steps[:-1] * steps[1:] < 0
        is_spike[1:-1] |= is_large[:-1] & is_large[1:] & turns_back
    return is_spike


def find_steady_periods(y: Array, window: int) -> SteadyPeriods:
    """The periods of at least `window` rows in which every tag stands still.

    A window is steady if no tag scatters or slopes in it by more than its noise explains. Steady
    windows that follow each other form a period, which is cut where its level shifts.
    """
    row_count, tag_count = y.shape
    is_steady = np.ones(row_count - window + 1, dtype=bool)
    effective_noise = np.empty(tag_count)
    for j, x in enumerate(y.T):
        # Any tag can fail a window, so the tags share the rate of false alarms.
        passes, effective_noise[j] = _test_windows(x, window, FALSE_ALARM_RATE / tag_count)
        is_steady &= passes

    spans = []
    for span in _join_windows(is_steady, window):
        spans += _cut_at_shifts(y, span, effective_noise, window)
    spans = _drop_transient_tails(y, spans, effective_noise, window)
    if not spans:
        return SteadyPeriods([], y[:0], effective_noise)

    # The noise is the pooled standard deviation, in which each period loses one degree of freedom.
    means = np.array([y[start:end].mean(axis=0) for start, end in spans])
    sum_of_squares = sum((end - start) * y[start:end].var(axis=0) for start, end in spans)
    degrees_of_freedom = sum(end - start - 1 for start, end in spans)
    noise = np.sqrt(sum_of_squares / degrees_of_freedom)
    noise = np.maximum(noise, MIN_REPORTED_NOISE_SHARE * effective_noise)
    return SteadyPeriods(spans, means, noise)


def estimate_jitter(x: Array) -> float:
    """The noise from one row to the next. Second differences do not see a smooth movement."""
    rows = spread_indices(len(x) - 2, SAMPLED_ROWS)
    second_differences = np.abs(x[rows] - 2 * x[rows + 1] + x[rows + 2])
    # A second difference has 1 + 4 + 1 times the variance of white noise.
    jitter = STD_PER_MAD * np.median(second_differences) / np.sqrt(6)
    resolution = _estimate_resolution(x, np.abs(x[rows + 1] - x[rows]))
    floor = max(
        MIN_JITTER_OVER_SPREAD * x[rows].std(),
        MIN_JITTER_OVER_LEVEL * np.abs(x[rows]).max(),
        MIN_JITTER,
    )
    # Rounding can hide noise of up to half the last digit.
    return float(max(jitter, resolution / 2, floor))


def _estimate_resolution(x: Array, step_sizes: Array) -> float:
    """The last digit of a tag that is rounded so coarsely that its noise rarely shows, or 0.

    `step_sizes` are the absolute changes of x from one row to the next, at a sample of the rows.
    """
    is_rounded = np.mean(step_sizes == 0) > MAX_UNROUNDED_REPEAT_SHARE and step_sizes.any()
    if not is_rounded:
        return 0.0
    smallest_step = step_sizes[step_sizes > 0].min()
    smallest_share = np.mean(np.isclose(step_sizes, smallest_step, rtol=RESOLUTION_TOLERANCE))
    is_doubtful = (
        smallest_share < MIN_RESOLUTION_SHARE
        or np.ptp(x) < MIN_RANGE_OVER_RESOLUTION * smallest_step
    )
    # Rare steps that are not clearly the last digit are real moves, such as those of a setpoint.
    if is_doubtful and np.mean(step_sizes > 0) <= MAX_RARE_STEP_SHARE:
        return 0.0
    return float(smallest_step)


def _test_windows(x: Array, window: int, false_alarm_rate: float) -> tuple[Mask, float]:
    """Whether each window of a tag is steady, by its first row, and the tag's effective noise.

    `window` is a number of rows. Each of the two tests, of scatter and of tilt, fails a truly
    steady window with the chance `false_alarm_rate`.
    """
    from scipy.special import chdtri

    jitter = estimate_jitter(x)
    variances, tilts = _measure_windows(x, window)

    def variance_limit(chance: float) -> float:
        """The variance in a window that noise of size 1 exceeds with this chance."""
        return chdtri(window - 1, chance) / (window - 1)

    # The calmest quarter of the windows show the noise, which may be more than the jitter.
    sampled = spread_indices(len(variances), SAMPLED_ROWS)
    # The lower quartile is the variance that noise exceeds with the chance 0.75.
    noise_variance = np.quantile(variances[sampled], 0.25) / variance_limit(0.75)
    noise = np.sqrt(np.clip(noise_variance, jitter**2, (MAX_NOISE_OVER_JITTER * jitter) ** 2))

    # Noise above the jitter is filtered, so it averages out more slowly, and both tests allow more.
    # The factor is 1 for white noise, and at most that of a window of equal values.
    inflation = np.sqrt(min(max(2 * (noise / jitter) ** 2 - 1.5, 1), window))
    is_calm = variances <= noise**2 * variance_limit(false_alarm_rate) * np.sqrt(inflation)
    # A squared tilt is χ² with 1 degree of freedom, and `chdtri` gives the upper quantile of χ².
    is_level = tilts <= noise * inflation * np.sqrt(chdtri(1, false_alarm_rate))
    return is_calm & is_level, float(noise * inflation)


def _measure_windows(x: Array, window: int) -> tuple[Array, Array]:
    """The sample variance and the tilt of each window, by its first row.

    The tilt is the difference between the sums of the window's two halves. It is scaled so that,
    for white noise, it has the size of the noise.
    """
    # Without the mean, the differences of the running sums lose fewer digits.
    x = x - x.mean()
    running_sums = np.concatenate([[0], np.cumsum(x)])
    running_squares = np.concatenate([[0], np.cumsum(x * x)])
    sums = running_sums[window:] - running_sums[:-window]
    squares = running_squares[window:] - running_squares[:-window]
    variances = (squares - sums**2 / window) / (window - 1)

    half = window // 2
    half_sums = running_sums[half:] - running_sums[:-half]
    first_halves = half_sums[: len(sums)]
    second_halves = half_sums[window - half :]
    return variances, np.abs(second_halves - first_halves) / np.sqrt(2 * half)


def _join_windows(is_steady: Mask, window: int) -> list[Span]:
    """The rows that each run of steady windows covers. `is_steady` goes by a window's first row."""
    spans: list[Span] = []
    for run_start, run_end in zip(*find_runs(is_steady), strict=True):
        start = int(run_start)
        end = int(run_end) + window - 1
        previous_end = spans[-1][1] if spans else 0
        if spans and start < previous_end - window // 2:
            # The rows overlap those of the last run by over half a window, so the two are one.
            start, _ = spans.pop()
        else:
            start = max(start, previous_end)
        spans.append((start, end))
    return spans


def _cut_at_shifts(y: Array, span: Span, effective_noise: Array, window: int) -> list[Span]:
    """The span, cut at each shift of level.

    Parts of fewer than `window` rows are the ends of moves, and are dropped.
    """
    level_parts = []
    unchecked = [span]
    while unchecked:
        start, end = unchecked.pop()
        length = end - start
        if length < window:
            continue
        # For each possible cut, the CUSUM test gives the difference between the means before and
        # after it, in standard errors, of the tag in which that is largest.
        part = y[start:end]
        cusums = np.cumsum(part - part.mean(axis=0), axis=0)[:-1]
        largest_cusums = np.abs(cusums / effective_noise).max(axis=1)
        rows_before = np.arange(1, length)
        shifts = largest_cusums / np.sqrt(rows_before * (length - rows_before) / length)
        if shifts.max() > MAX_SHIFT_ERRORS:
            cut = start + 1 + int(np.argmax(shifts))
            # The earlier part is taken first, so the parts come out in order.
            unchecked += [(cut, end), (start, cut)]
        else:
            level_parts.append((start, end))
    return level_parts


def _drop_transient_tails(
    y: Array, spans: list[Span], effective_noise: Array, window: int
) -> list[Span]:
    """The periods without the tails of transients, which fade too slowly for one window to show.

    Such a tail is a short period just before a longer one at nearly its level, or a period's start.
    """
    means = [y[start:end].mean(axis=0) for start, end in spans]
    kept = []
    previous_end = 0
    for i, (start, end) in enumerate(spans):
        length = end - start
        if i + 1 < len(spans):
            next_start, next_end = spans[i + 1]
            is_just_before = next_start - end < window
            is_short = length < min(next_end - next_start, MAX_TAIL_WINDOWS * window)
            is_near = np.all(np.abs(means[i + 1] - means[i]) < MAX_SHIFT_ERRORS * effective_noise)
            if is_just_before and is_short and is_near:
                continue

        # A period that follows a move loses up to its first third, but keeps a whole window.
        trimmed_rows = 0
        if start > previous_end:
            trimmed_rows = min(length // 3, length - window, MAX_TRIMMED_WINDOWS * window)
        kept.append((start + trimmed_rows, end))
        previous_end = end
    return kept
