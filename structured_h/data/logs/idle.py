"""Find idle tags, which tell nothing about the plant: flat ones, and counters with a tag's name.

A suspect is left out only if it does not move with the other columns. So a disturbance that was
swept in even steps stays, and so does a pressure that varies little beside its level.

Here `y` has a row for each sample and a column for each tag. A tag's *level* is the size of its
values, and its *spread* is their standard deviation.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import TINY
from .columns import Indices, spread_indices
from .outliers import find_far_cells

# A long log is judged by this many of its rows.
SAMPLED_ROWS = 2000
# A range below this share of a tag's level is rounding error, and no movement at all.
FLAT_TOLERANCE = 1e-12
# Data is free of noise if its smallest singular value is below this share of its largest.
NOISE_FREE_TOLERANCE = 1e-6
# What holds in this share of the rows, or of the steps between rows, counts as the rule.
MIN_USUAL_SHARE = 0.8

# Fewer rows than this cannot show that a tag only counts.
MIN_ROWS_FOR_COUNTERS = 5
# A step is even if it differs from the median step by at most this share.
EVEN_STEP_TOLERANCE = 0.05
# In up to this many rows, even steps that the other tags follow pass as a sweep, with no caution.
MAX_SWEEP_ROWS = 60

# Fewer rows than this cannot show that a tag holds only noise.
MIN_ROWS_FOR_NOISE = 6
# A tag is quiet if its spread is below this share of its level.
MAX_QUIET_SPREAD = 2e-3
# A tag is nearly constant if its spread is below this share of its level.
MAX_CONSTANT_SPREAD = 1e-4
# A tag is dwarfed if its spread is below this share of the upper quartile of all the spreads.
MAX_DWARFED_SPREAD = 0.02
# Up to this many rows, the steps from row to row are not looked at for white noise.
MAX_ROWS_WITHOUT_WHITENESS = 100
# Half the mean square step, over the variance, is 1 for white noise and near 0 for a slow signal.
# A tag is white above the first ratio, if a quarter of the tags are slow, below the second.
MIN_WHITE_RATIO = 0.85
MAX_SLOW_RATIO = 0.3

# The other tags must explain this share of a suspect's variance to clear it.
MIN_EXPLAINED_SHARE = 0.5
# For even steps they must explain this share. They explain a swept disturbance fully, but a clock
# only by their drift.
MIN_EXPLAINED_SWEEP_SHARE = 0.99
# This is the accepted chance that noise alone seems to move with the other tags.
SIGNIFICANCE_LEVEL = 0.01
# To show that a tag follows the others takes this many rows, and this many more than tags.
MIN_ROWS_FOR_FIT = 8
MIN_SPARE_ROWS = 4
# In that fit, a singular value below this share of the largest counts as zero.
RANK_TOLERANCE = 1e-9


class MonotonicColumns(NamedTuple):
    """The indices of columns that only rise or only fall.

    The other columns do not follow the `counters`. They do follow the `ramps`, but those move in
    even steps for so long that they may still be clocks.
    """

    counters: list[int]
    ramps: list[int]


def sample_row_pairs(rows: Indices) -> Indices:
    """The rows to judge by. Those of a long log come in pairs, so that its steps show too."""
    if len(rows) <= SAMPLED_ROWS:
        return rows
    firsts = 2 * spread_indices(len(rows) // 2, SAMPLED_ROWS // 2)
    return rows[np.column_stack([firsts, firsts + 1]).ravel()]


def is_flat(values: Array, rows: Indices) -> bool:
    """Whether a tag has one value in all these rows. A sample settles it quickly for most tags."""
    return _is_constant(values[sample_row_pairs(rows)]) and _is_constant(values[rows])


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= FLAT_TOLERANCE * np.abs(values).max())


def is_noise_free(y: Array) -> bool:
    """Whether some columns follow from others with no noise, as they do in a simulation."""
    moving = y[:, y.std(axis=0) > 0]
    singular_values = np.linalg.svd(_standardize(moving), compute_uv=False)
    # Without more rows than columns, some columns always follow from the others.
    if not 1 < len(singular_values) < len(moving):
        return False
    return bool(singular_values[-1] < NOISE_FREE_TOLERANCE * singular_values[0])


def find_monotonic_columns(y: Array) -> MonotonicColumns:
    """The columns that only rise or only fall, as counters and as ramps that may be clocks.

    The other columns do not move with a counter. They do move with a ramp, which has many even
    steps. `y` has the rows that `sample_row_pairs` chose.
    """
    columns = MonotonicColumns(counters=[], ramps=[])
    if len(y) < MIN_ROWS_FOR_COUNTERS or y.shape[1] < 2:
        return columns
    # The rows of a long log come in pairs. The first rows of the pairs are evenly spaced.
    sample = y[::2] if len(y) == SAMPLED_ROWS else y
    steps = np.diff(sample, axis=0)
    is_monotonic = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    # A counter moves at nearly every step. A tag that mostly stands still is none.
    is_monotonic &= np.mean(steps != 0, axis=0) >= MIN_USUAL_SHARE
    if not _has_rows_for_fit(y):
        # Then only the plainest numbering is suspect: in the first column, from 0 or 1, by ones.
        is_first = np.arange(y.shape[1]) == 0
        is_monotonic &= is_first & (steps == 1).all(axis=0) & np.isin(y[0], (0, 1))

    for j in np.flatnonzero(is_monotonic).tolist():
        is_even = _are_even(steps[:, j])
        if not _is_followed(sample, j, is_monotonic, is_even):
            columns.counters.append(j)
        elif is_even and len(y) > MAX_SWEEP_ROWS and not is_monotonic.all():
            columns.ramps.append(j)
    return columns


def _are_even(steps: Array) -> bool:
    """Whether nearly all of a tag's steps have the same size."""
    sizes = np.abs(steps)
    usual_size = np.median(sizes)
    is_usual = np.abs(sizes - usual_size) <= EVEN_STEP_TOLERANCE * usual_size
    return bool(np.mean(is_usual) >= MIN_USUAL_SHARE)


def _is_followed(y: Array, j: int, is_monotonic: Mask, has_even_steps: bool) -> bool:
    """Whether other columns move with column j, which only rises or only falls.

    `is_monotonic` marks all such columns, and `has_even_steps` is about column j.
    """
    min_share = MIN_EXPLAINED_SWEEP_SHARE if has_even_steps else MIN_EXPLAINED_SHARE
    if _is_explained(y[:, j], y[:, ~is_monotonic], min_share):
        return True
    # In a sweep of one disturbance most tags rise together. Two clocks are not most.
    is_sweep = 2 * is_monotonic.sum() > len(is_monotonic)
    return is_sweep and _is_explained(y[:, j], np.delete(y, j, axis=1), MIN_EXPLAINED_SHARE)


def find_noise_columns(y: Array) -> list[int]:
    """The indices of the columns that barely move, and then not with the others."""
    row_count, tag_count = y.shape
    if row_count < MIN_ROWS_FOR_NOISE or tag_count < 2:
        return []
    is_usual_row = _find_usual_rows(y)
    sample = y[is_usual_row]
    spread = sample.std(axis=0)
    level = np.abs(sample.mean(axis=0))

    is_stuck = np.mean(sample == np.median(sample, axis=0), axis=0) >= MIN_USUAL_SHARE
    is_quiet = spread < MAX_QUIET_SPREAD * level
    is_very_quiet = 2 * spread < MAX_QUIET_SPREAD * level
    is_dwarfed = spread < MAX_DWARFED_SPREAD * np.quantile(spread, 0.75)
    is_nearly_constant = is_stuck | (spread < MAX_CONSTANT_SPREAD * level)
    is_nearly_constant |= is_dwarfed & is_very_quiet

    # The weaker signs count only if there are enough rows to clear a suspect.
    is_suspect = is_nearly_constant.copy()
    if _has_rows_for_fit(y):
        is_suspect |= is_quiet | is_dwarfed
    if row_count > MAX_ROWS_WITHOUT_WHITENESS:
        is_suspect |= _find_white_columns(y, is_usual_row, spread)

    noise_columns = []
    for j in np.flatnonzero(is_suspect).tolist():
        if is_nearly_constant[j] and not is_nearly_constant.all():
            # Two nearly constant tags do not clear each other, as they may share a power supply.
            is_regressor = ~is_nearly_constant
        else:
            is_regressor = np.arange(tag_count) != j
        if not _is_explained(sample[:, j], sample[:, is_regressor], MIN_EXPLAINED_SHARE):
            noise_columns.append(j)
    # If every tag looks like noise, none stands out, and all of them stay.
    return noise_columns if len(noise_columns) < tag_count else []


def _find_usual_rows(y: Array) -> Mask:
    """A mask of the rows without a far value, which would make its tag dwarf every other tag.

    If many rows have one, the far values are real, and all the rows count.
    """
    # The second argument makes every column count as a measurement.
    is_usual = ~np.asarray(find_far_cells(y, y.shape[1]).any(axis=1))
    if np.mean(is_usual) < MIN_USUAL_SHARE:
        return np.ones(len(y), dtype=bool)
    return is_usual


def _find_white_columns(y: Array, is_usual_row: Mask, spread: Array) -> Mask:
    """The columns that are only white noise, in a log in which other columns wander slowly.

    `is_usual_row` marks the rows without a far value, and `spread` is taken from those rows.
    """
    # Only the rows 0 and 1, 2 and 3, and so on are sure to be neighbours in the log.
    firsts = 2 * np.flatnonzero(is_usual_row[:-1:2] & is_usual_row[1::2])
    mean_square_step = np.mean((y[firsts + 1] - y[firsts]) ** 2, axis=0)
    ratios = mean_square_step / 2 / np.maximum(spread**2, TINY)
    log_wanders = np.quantile(ratios, 0.25) < MAX_SLOW_RATIO
    return (ratios > MIN_WHITE_RATIO) & log_wanders


def _has_rows_for_fit(y: Array) -> bool:
    """Whether there are rows enough to show that a column follows the others, if it does."""
    return len(y) >= max(MIN_ROWS_FOR_FIT, y.shape[1] + MIN_SPARE_ROWS)


def _standardize(y: Array) -> Array:
    return (y - y.mean(axis=0)) / y.std(axis=0)


def _is_explained(x: Array, regressors: Array, min_share: float) -> bool:
    """Whether the regressors explain `min_share` of the variance of x, and by more than chance."""
    # A constant explains nothing, and cannot be standardized.
    regressors = regressors[:, regressors.std(axis=0) > 0]
    row_count, regressor_count = regressors.shape
    if not regressor_count or not x.std():
        return False
    x = _standardize(x)
    regressors = _standardize(regressors)

    # First try the best single regressor. Choosing it among many multiplies the chance of luck.
    r_squared = np.max((x @ regressors / row_count) ** 2)
    if r_squared >= min_share:
        # This fit has 1 regressor.
        chance = regressor_count * _p_value(r_squared, row_count, 1)
        if chance < SIGNIFICANCE_LEVEL:
            return True

    # Then try all of them together, if that leaves a degree of freedom.
    weights, _, rank, _ = np.linalg.lstsq(regressors, x, rcond=RANK_TOLERANCE)
    if rank + 1 >= row_count:
        return False
    r_squared = 1 - np.mean((x - regressors @ weights) ** 2)
    if r_squared >= min_share:
        return _p_value(r_squared, row_count, int(rank)) < SIGNIFICANCE_LEVEL
    return False


def _p_value(r_squared: float, row_count: int, regressor_count: int) -> float:
    """The chance that a fit to pure noise reaches this R², by the F-test."""
    from scipy.special import betainc

    degrees_of_freedom = row_count - regressor_count - 1
    return float(betainc(degrees_of_freedom / 2, regressor_count / 2, max(1 - r_squared, 0)))
