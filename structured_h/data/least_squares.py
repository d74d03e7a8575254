"""Linear least squares that do not depend on the units of the data, for all the data methods."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

# Below this relative singular value, columns repeat each other, but for rounding.
RANK_TOLERANCE = 1e-9
# A column that varies by less than this share of its size is constant, but for rounding.
CONSTANT_TOLERANCE = 1e-12
# A fit has at most this many terms, because its matrices are dense in them.
MAX_TERMS = 2000


class LinearFit(NamedTuple):
    """B ≈ X·slopes + intercept. The `rank` is that of X, with its means taken off."""

    slopes: Array
    intercept: Array
    rank: int


def fit_linear(X: Array, B: Array) -> LinearFit:
    """Fit B to the columns of X and a constant. Both have a row for each sample."""
    X_mean = X.mean(axis=0)
    B_mean = B.mean(axis=0)
    scale = column_scales(X)
    scaled_slopes, _, rank, _ = np.linalg.lstsq(
        (X - X_mean) / scale, B - B_mean, rcond=RANK_TOLERANCE
    )
    slopes = (scaled_slopes.T / scale).T
    return LinearFit(slopes, B_mean - X_mean @ slopes, int(rank))


def column_scales(X: Array) -> Array:
    """Each column's standard deviation. It is infinite for a constant, which then drops out."""
    spread = X.std(axis=0)
    return np.where(spread > CONSTANT_TOLERANCE * np.abs(X).max(axis=0), spread, np.inf)


def r_squared(B: Array, fitted: Array) -> float:
    """The share of B's variance that the fit explains, in the column where that share is least."""
    mean_square_errors = np.mean((B - fitted) ** 2, axis=0)
    return float(np.min(1 - mean_square_errors / column_scales(B) ** 2))
