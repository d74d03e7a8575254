"""Gross outliers, which are left out, and rows that are only odd, which are pointed out.

Here `y` has a row for each sample and a column for each tag. The measurements come first, and any
further columns hold quantities such as the cost. IQR is short for the interquartile range.
"""

import numpy as np

from ...core.arrays import Array, Mask
from ...core.tolerances import TINY
from .columns import spread_indices
from .flaws import find_runs

# Fewer rows than this cannot show what is usual.
MIN_ROWS = 8
# What is usual is taken from at most this many rows.
SAMPLED_ROWS = 5000
# A far value is more than this many IQRs from the median: 8 standard deviations, if it is normal.
MIN_FAR_IQRS = 6
# From this many IQRs on, a measurement is far even with no gap between it and the other values.
MIN_EXTREME_IQRS = 30
# There is a gap if a value is this many times as far out as the next. A long tail has no such jump.
MIN_GAP_RATIO = 3
# A value below this share of its tag's median is a fall to about 0.
MAX_SHUTDOWN_SHARE = 0.05
# In a timed log, a run of far values is brief if it has at most this many rows.
MAX_BRIEF_ROWS = 3
# In any other log, a tag's far values are rare if they are at most this share, or at most two.
MAX_RARE_SHARE = 0.05
# A value is real if the other tags predict it to within this share of its distance from the mean.
PREDICTION_TOLERANCE = 0.1

# An odd row is this many times as far from the centre as three quarters of the rows are.
MIN_ODD_RATIO = 10
# The centre and the covariance are fitted this many times, each time to this share of the rows.
REFITS = 3
REFITTED_SHARE = 0.85
# That fit needs this many rows for each tag, and as many for the mean.
MIN_ROWS_PER_TAG = 3
# A direction of the standardized tags gets at least this variance, or an exact relation between
# tags would make the distances infinite.
MIN_VARIANCE = 1e-8
# Distances are computed for this many rows at a time, which keeps the memory small.
BLOCK_ROWS = 4096


def find_far_cells(y: Array, measurement_count: int) -> Mask:
    """The cells that lie far from the other values of their column.

    The first `measurement_count` columns are measurements, in which a dropout to 0 is far too.
    """
    is_far = np.zeros(y.shape, dtype=bool, order="F")
    if len(y) < MIN_ROWS:
        return is_far
    medians, iqrs = _measure_medians_and_iqrs(y)
    # Distances are counted in IQRs, so a column whose IQR is 0 cannot be judged.
    for j in np.flatnonzero(iqrs > 0):
        values = y[:, j]
        is_measurement = bool(j < measurement_count)
        largest_deviation = max(values.max() - medians[j], medians[j] - values.min())
        if largest_deviation > MIN_FAR_IQRS * iqrs[j]:
            distances = np.abs(values - medians[j]) / iqrs[j]
            is_far[:, j] = distances >= _find_far_limit(distances, is_measurement)
        if is_measurement:
            is_far[:, j] |= find_dropouts(values, MIN_FAR_IQRS)
    return is_far


def _find_far_limit(distances: Array, is_measurement: bool) -> float:
    """The distance from the median, in IQRs, from which the values of a column are far.

    `distances` has that distance for each value. The result may be infinite.
    """
    is_suspect = distances > MIN_FAR_IQRS
    # The suspects rise in order from the largest ordinary distance. Look for the first gap.
    rising = np.concatenate([[distances[~is_suspect].max()], np.sort(distances[is_suspect])])
    follows_gap = rising[1:] > MIN_GAP_RATIO * rising[:-1]
    first_after_gap = rising[1:][follows_gap].min(initial=np.inf)
    if is_measurement:
        return min(first_after_gap, MIN_EXTREME_IQRS)
    # A cost or a gradient has a long tail, so a far value must be extreme and beyond a gap too.
    return max(first_after_gap, MIN_EXTREME_IQRS)


def find_dropouts(values: Array, min_ranges: float) -> Mask:
    """The exact zeros of a tag that stays `min_ranges` times its range from 0 in most rows."""
    is_zero = values == 0
    if 0 < is_zero.sum() < len(values) / 2:
        nonzero = values[~is_zero]
        if 0 < min_ranges * np.ptp(nonzero) < np.abs(nonzero).min():
            return is_zero
    return np.zeros(len(values), dtype=bool)


def find_gross_outliers(y: Array, measurement_count: int, is_timed: bool) -> Mask:
    """The far cells that nothing suggests are real.

    Real ones last for a while, or are common, or come with a move of other tags, or are what the
    other tags predict. A fall to about 0 is a shutdown or a dead sensor, unless it is predicted.
    The first `measurement_count` columns are measurements. `is_timed` says that the log has times.
    """
    is_outlier = find_far_cells(y, measurement_count)
    rows = np.flatnonzero(is_outlier.any(axis=1))
    if not len(rows):
        return is_outlier
    medians, iqrs = _measure_medians_and_iqrs(y)
    is_shutdown = is_outlier[rows] & (np.abs(y[rows]) < MAX_SHUTDOWN_SHARE * np.abs(medians))
    _clear_lasting_or_common(is_outlier, is_timed)

    # A row is real if several tags move in it, unless it is a brief, extreme jump in a timed log.
    deviations = np.abs(y[rows] - medians)
    is_false_row = np.sum(deviations > MIN_FAR_IQRS / 2 * iqrs, axis=1) <= 1
    if is_timed:
        is_extreme = deviations > MIN_EXTREME_IQRS * iqrs
        is_false_row |= np.any(is_outlier[rows] & is_extreme, axis=1)
    is_outlier[rows] = is_shutdown | (is_outlier[rows] & is_false_row[:, None])

    # A measurement can be predicted only if there is another to predict it from.
    if measurement_count > 1:
        measurements = slice(measurement_count)
        usual_rows = np.delete(np.arange(len(y)), rows)
        usual = y[usual_rows[spread_indices(len(usual_rows), SAMPLED_ROWS)]]
        is_predicted = _find_predicted_rows(
            y[rows, measurements], is_outlier[rows, measurements], usual[:, measurements]
        )
        is_outlier[rows[is_predicted]] = False
    return is_outlier


def _clear_lasting_or_common(is_far: Mask, is_timed: bool) -> None:
    """Unmark, in place, the far cells that last in a timed log, or are common in any other."""
    for column in is_far.T:
        if not column.any():
            continue
        if is_timed:
            for start, end in zip(*find_runs(column), strict=True):
                if end - start > MAX_BRIEF_ROWS:
                    column[start:end] = False
        elif column.sum() > max(2, MAX_RARE_SHARE * len(column)):
            column[:] = False


def _find_predicted_rows(y: Array, is_far: Mask, usual: Array) -> Mask:
    """A mask of the rows of y whose far cells are all predicted by the other tags in the row.

    The prediction is a linear regression, fitted to the `usual` rows.
    """
    # Nearly every row then has a far cell, and no fit is possible. All count as predicted, and
    # stay.
    if len(usual) < 2:
        return np.ones(len(y), dtype=bool)
    centre, whitening = _fit_whitening(usual)
    # With P the inverse covariance, (P y)_j / P_jj is the residual of tag j on the other tags.
    precision = whitening @ whitening.T
    residuals = (y - centre) @ precision / np.maximum(np.diag(precision), TINY)
    is_predicted = np.abs(residuals) <= PREDICTION_TOLERANCE * np.abs(y - centre)
    return np.asarray(is_far.any(axis=1) & (is_predicted | ~is_far).all(axis=1))


def _measure_medians_and_iqrs(y: Array) -> tuple[Array, Array]:
    sample = y[spread_indices(len(y), SAMPLED_ROWS)]
    lower, median, upper = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    return median, upper - lower


def find_odd_rows(y: Array) -> Mask:
    """The rows that lie far from the others, in a tag or in a relation between tags."""
    no_rows = np.zeros(len(y), dtype=bool)
    if len(y) < max(MIN_ROWS, MIN_ROWS_PER_TAG * (y.shape[1] + 1)):
        return no_rows

    # Each fit is to the rows that the last fit found most usual, so odd rows cannot distort it.
    sample = y[spread_indices(len(y), SAMPLED_ROWS)]
    usual = sample
    for _ in range(REFITS):
        distances = _mahalanobis_distances(sample, usual)
        usual = sample[distances <= np.quantile(distances, REFITTED_SHARE)]

    distances = _mahalanobis_distances(y, usual)
    is_odd = distances > MIN_ODD_RATIO * np.quantile(distances, 0.75)
    # Unless the farthest row is well beyond the ordinary ones, these rows are only a long tail.
    if is_odd.any() and distances.max() > MIN_GAP_RATIO * distances[~is_odd].max():
        return is_odd
    return no_rows


def _fit_whitening(usual: Array) -> tuple[Array, Array]:
    """The mean of the `usual` rows, and a matrix that whitens deviations from that mean.

    A row of deviations, times the matrix, has uncorrelated entries of variance 1.
    """
    centre = usual.mean(axis=0)
    spread = usual.std(axis=0)
    # A constant column drops out, as its scale is infinite.
    scale = np.where(spread > 0, spread, np.inf)
    standardized = (usual - centre) / scale
    variances, directions = np.linalg.eigh(standardized.T @ standardized / len(usual))
    return centre, directions / np.sqrt(np.maximum(variances, MIN_VARIANCE)) / scale[:, None]


def _mahalanobis_distances(y: Array, usual: Array) -> Array:
    """Each row's distance from the mean of the `usual` rows, measured by their covariance."""
    centre, whitening = _fit_whitening(usual)
    squares = []
    for start in range(0, len(y), BLOCK_ROWS):
        whitened = whitening.T @ (y[start : start + BLOCK_ROWS] - centre).T
        squares.append(np.einsum("ij,ij->j", whitened, whitened))
    return np.sqrt(np.concatenate(squares))
