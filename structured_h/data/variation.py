"""From samples of the optimal measurements to the keys of a problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array

NEGLIGIBLE = 1e-10  # of a measurement's size: spread below this is rounding error
BLOCK = 1024  # rows that fit in the processor's cache


def optimal_variation(
    y: Array, names: Sequence[str], weights: Array | None = None
) -> dict[str, Any]:
    """F with F Fᵀ the covariance of the samples y, and their mean as `nominal`.

    The mean of ‖H y − cs‖² is least at cs = H·mean, where it is ‖H F‖²_F. F has at most one column
    for each measurement, so the search takes no longer for more samples.
    """
    mean = np.average(y, axis=0, weights=weights)
    size = np.maximum(y.max(axis=0), -y.min(axis=0)) + 1e-300
    if weights is None:
        spread = spread_factor(y, mean) / np.sqrt(len(y)) / size
    else:
        spread = np.sqrt(weights / weights.sum())[:, None] * (y - mean) / size
    _, values, directions = np.linalg.svd(spread, full_matrices=False)
    count = max(1, int((values > NEGLIGIBLE).sum()))
    return {
        "disturbances": [f"mode{i + 1}" for i in range(count)],
        "F": (directions.T * values * size[:, None])[:, :count],
        "Wd": 1,
        "nominal": dict(zip(names, mean.tolist(), strict=True)),
    }


def triangular(A: Array) -> Array:
    """R in A = QR."""
    return np.asarray(np.linalg.qr(A, mode="r"))


def spread_factor(y: Array, centre: Array) -> Array:
    """A matrix with the Gram matrix of y − centre, and few rows however long the log is."""
    if len(y) <= BLOCK:
        return y - centre
    blocks = [triangular(y[i : i + BLOCK] - centre) for i in range(0, len(y), BLOCK)]
    return triangular(np.vstack(blocks))


def at_optimum(y: Array, gradients: Array, Gy: Array, Juu: Array) -> Array:
    """What each sample would have measured after a Newton step to its own optimum."""
    return y - gradients @ np.linalg.solve(Juu, Gy.T)
