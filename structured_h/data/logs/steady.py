"""The periods in which a log stands still, and the noise of each tag within them."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from .columns import spaced
from .flaws import runs

SHORTEST = 5  # rows in a window
SETTLED = 1e-3  # of a tag's spread: a movement below this is none, even where there is no noise
SPIKE = 6  # standard deviations from both neighbours
FILTERED = 3  # times the noise from row to row that slow, filtered noise may amount to
FALSE_ALARM = 0.005  # the chance that a steady window fails a test, over all tags
SHIFT = 5  # standard errors between the two parts of a period, at which it is two periods
MAD = 1.4826  # a normal variable's standard deviation over its median absolute deviation


class Steady(NamedTuple):
    """Each period's first row and the row after its last, its means, and each tag's noise."""

    periods: list[tuple[int, int]]
    means: Array
    noise: Array


def default_window(rows: int) -> int:
    return int(np.clip(rows // 40, 10, 20))


def is_dynamic(y: Array) -> bool:
    """Whether a log is sampled so often that its rows follow the plant's movements."""
    if len(y) < 20 * SHORTEST:
        return False
    rows = spaced(len(y) - 1, 5000)
    steps = np.mean((y[rows + 1] - y[rows]) ** 2, axis=0)
    return bool(np.mean(steps < 0.4 * y[rows].var(axis=0)) >= 0.25)


def spikes(y: Array) -> Mask:
    """The rows in which a tag jumps away and straight back."""
    found = np.zeros(len(y), dtype=bool)
    for x in y.T:
        steps, limit = np.diff(x), SPIKE * np.sqrt(2) * _jitter(x)
        large = np.abs(steps) > limit
        found[1:-1] |= large[:-1] & large[1:] & (steps[:-1] * steps[1:] < 0)
    return found


def steady_periods(y: Array, window: int) -> Steady:
    """A window is steady if no tag scatters or slopes in it by more than its noise explains.

    Steady windows that follow each other form a period, which is cut where its level shifts.
    """
    calm = np.ones(len(y) - window + 1, dtype=bool)
    errors = np.empty(y.shape[1])
    for j, x in enumerate(y.T):
        passed, errors[j] = _calm(x, window, FALSE_ALARM / y.shape[1])
        calm &= passed
    spans: list[tuple[int, int]] = []
    for start, end in zip(*runs(calm), strict=True):
        joins = spans and start < spans[-1][1] - window // 2
        first = spans.pop()[0] if joins else max(start, spans[-1][1] if spans else 0)
        spans.append((int(first), int(end) + window - 1))
    periods = [part for span in spans for part in _level_parts(y, span, errors, window)]
    periods = _settled(y, periods, errors, window)
    if not periods:
        return Steady([], y[:0], errors)
    means = np.array([y[a:b].mean(axis=0) for a, b in periods])
    squares = sum((b - a) * y[a:b].var(axis=0) for a, b in periods)
    noise = np.sqrt(squares / sum(b - a - 1 for a, b in periods))
    return Steady(periods, means, np.maximum(noise, 1e-3 * errors))


def _settled(
    y: Array, periods: list[tuple[int, int]], errors: Array, window: int
) -> list[tuple[int, int]]:
    """Without the ends of transients, which die away too slowly for any one window to show.

    Such an end is a short period just before a longer one at nearly its level, or a period's start.
    """
    means = [y[start:end].mean(axis=0) for start, end in periods]
    found, before = [], 0
    for i, (start, end) in enumerate(periods):
        after, last = periods[min(i + 1, len(periods) - 1)]
        near = after - end < window and end - start < min(last - after, 3 * window)
        if not (near and np.all(np.abs(means[i + 1] - means[i]) < SHIFT * errors)):
            spare = min((end - start) // 3, end - start - window, 2 * window)
            found.append((start + spare * (start > before), end))
            before = end
    return found


def _jitter(x: Array) -> float:
    """The noise from one row to the next. Second differences do not see a smooth movement."""
    rows = spaced(len(x) - 2, 20_000)
    bends = np.abs(x[rows] - 2 * x[rows + 1] + x[rows + 2])
    steps = np.abs(x[rows + 1] - x[rows])
    rounded = np.mean(steps == 0) > 0.2 and steps.any()  # to so few digits that noise rarely shows
    resolution = steps[steps > 0].min() if rounded else 0.0
    if np.mean(np.isclose(steps, resolution, rtol=1e-3)) < 0.01 or np.ptp(x) < 10 * resolution:
        resolution *= np.mean(steps > 0) > 0.1  # rare steps of one size are real moves
    floor = max(SETTLED * x[rows].std(), 1e-12 * np.abs(x[rows]).max(), 1e-150)
    return float(max(MAD * np.median(bends) / np.sqrt(6), resolution / 2, floor))


def _calm(x: Array, window: int, chance: float) -> tuple[Mask, float]:
    """The windows that pass, by their first row, and the noise as it shows in a mean of rows."""
    from scipy.special import chdtri

    jitter, x = _jitter(x), x - x.mean()
    sums, squares = (np.concatenate([[0], np.cumsum(power)]) for power in (x, x * x))
    total, half = sums[window:] - sums[:-window], window // 2
    variance = (squares[window:] - squares[:-window] - total**2 / window) / (window - 1)
    halves = sums[half:] - sums[:-half]
    tilt = np.abs(halves[window - half :] - halves[: len(total)]) / np.sqrt(2 * half)

    def scatter(beyond: float) -> float:
        """The sample variance of noise of size 1 that is exceeded with this chance."""
        return chdtri(window - 1, beyond) / (window - 1)

    # The calmest windows show the noise. Filtered noise is larger than it seems from row to row.
    rows = spaced(len(total), 20_000)
    calmest = np.quantile(variance[rows], 0.25) / scatter(0.75)
    noise = np.sqrt(np.clip(calmest, jitter**2, (FILTERED * jitter) ** 2))
    colour = np.sqrt(min(max(2 * (noise / jitter) ** 2 - 1.5, 1), window))
    passed = variance <= noise**2 * scatter(chance) * np.sqrt(colour)
    return passed & (tilt <= noise * colour * np.sqrt(chdtri(1, chance))), float(noise * colour)


def _level_parts(
    y: Array, span: tuple[int, int], errors: Array, window: int
) -> list[tuple[int, int]]:
    """The span, cut at each shift of level. Parts shorter than the window are the ends of moves."""
    found, open_parts = [], [span]
    while open_parts:
        start, end = open_parts.pop()
        if (count := end - start) < window:
            continue
        part, before = y[start:end], np.arange(1, count)
        drift = np.abs(np.cumsum(part - part.mean(axis=0), axis=0)[:-1] / errors).max(axis=1)
        shifts = drift / np.sqrt(before * (count - before) / count)
        if shifts.max() > SHIFT:
            cut = start + 1 + int(np.argmax(shifts))
            open_parts += [(cut, end), (start, cut)]
        else:
            found.append((start, end))
    return found
