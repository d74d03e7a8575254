"""From samples of the optimal measurements to the keys of a design problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.tolerances import TINY

# A spread below this share of a measurement's size is rounding error.
SPREAD_TOLERANCE = 1e-10
# A long log is factored in blocks of this many rows, which fit in the processor's cache.
BLOCK_ROWS = 1024


def describe_optimal_variation(
    y: Array, names: Sequence[str], weights: Array | None = None
) -> dict[str, Any]:
    """Keys for a `Problem`: F with F Fᵀ the covariance of the samples y, and their mean `nominal`.

    The mean of ‖H y − cs‖² is least at the setpoints cs = H·mean, where it is ‖H F‖²_F. F has at
    most one column for each measurement, so the search takes no longer for more samples. `y` has a
    row for each sample and a column for each of the `names`. `weights` weights the rows.
    """
    mean = np.average(y, axis=0, weights=weights)
    size = np.maximum(y.max(axis=0), -y.min(axis=0)) + TINY
    if weights is None:
        deviations = factor_deviations(y, mean) / np.sqrt(len(y)) / size
    else:
        deviations = np.sqrt(weights / weights.sum())[:, None] * (y - mean) / size

    # Each principal direction in which the samples truly vary becomes a disturbance.
    _, singular_values, directions = np.linalg.svd(deviations, full_matrices=False)
    mode_count = max(1, int((singular_values > SPREAD_TOLERANCE).sum()))
    F = directions.T * singular_values * size[:, None]
    return {
        "disturbances": [f"mode{i + 1}" for i in range(mode_count)],
        "F": F[:, :mode_count],
        "Wd": 1,
        "nominal": dict(zip(names, mean.tolist(), strict=True)),
    }


def triangular_factor(A: Array) -> Array:
    """R in A = QR."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def factor_deviations(y: Array, centre: Array) -> Array:
    """A matrix R with Rᵀ R = (y − centre)ᵀ (y − centre), and few rows however long the log is."""
    if len(y) <= BLOCK_ROWS:
        return y - centre
    factors = []
    for start in range(0, len(y), BLOCK_ROWS):
        factors.append(triangular_factor(y[start : start + BLOCK_ROWS] - centre))
    return triangular_factor(np.vstack(factors))


def move_to_optimum(y: Array, gradients: Array, Gy: Array, Juu: Array) -> Array:
    """What each sample would have measured after a Newton step to its own optimum."""
    return y - gradients @ np.linalg.solve(Juu, Gy.T)
