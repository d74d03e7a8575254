"""Gross outliers, which are left out, and rows that are only odd, which are pointed out."""

import numpy as np

from ...core.arrays import Array, Mask
from .columns import spaced

FEWEST = 8  # rows that can show what is usual
SAMPLE = 5000  # rows from which the usual is taken
FAR = 6  # interquartile ranges from the median: 8 standard deviations of a normal variable
WILD = 30  # the same, from where a measurement needs no gap between it and the rest
GAP = 3  # times as far out as the next value, which a long tail does not jump
DOWN = 0.02  # of a tag's usual level
BORNE_OUT = 0.1  # of a value's distance: if the other tags predict it so well, it is real
ODD = 10  # times the distance within which three quarters of the rows lie
BLOCK = 4096  # rows at a time, which keeps the memory small


def gross(y: Array, measurements: int) -> Mask:
    """The cells far from all of their column's others, unless the rest of the row bears them out.

    The columns after the measurements, such as a cost, may have long tails.
    """
    cells = np.zeros(y.shape, dtype=bool, order="F")
    if len(y) < FEWEST:
        return cells
    sample = y[spaced(len(y), SAMPLE)]
    low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75], axis=0)
    for j in np.flatnonzero(high > low):
        if max(y[:, j].max() - middle[j], middle[j] - y[:, j].min()) <= FAR * (high[j] - low[j]):
            continue
        distance = np.abs(y[:, j] - middle[j]) / (high[j] - low[j])
        if (far := distance > FAR).any():
            steps = np.concatenate([[distance[~far].max()], np.sort(distance[far])])
            beyond = steps[1:][steps[1:] > GAP * steps[:-1]].min(initial=np.inf)
            if j < measurements:
                cells[:, j] = distance >= min(beyond, WILD)
            else:
                cells[:, j] = distance >= max(beyond, WILD)
    rows = np.flatnonzero(cells.any(axis=1))
    # A test or an upset moves several tags at once. So does a shutdown, but further, or to 0.
    distances = np.abs(y[rows] - middle) / np.where(high > low, high - low, np.inf)
    senseless = (distances > WILD) | (np.abs(y[rows]) < DOWN * np.abs(middle))
    several = np.sum(distances > FAR / 2, axis=1) > 1
    cells[rows[several & ~(senseless & cells[rows]).any(axis=1)]] = False
    if len(rows) and measurements > 1:
        usual = np.delete(y[:, :measurements], rows, axis=0)
        cells[rows[_borne_out(y[rows, :measurements], cells[rows, :measurements], usual)]] = False
    return cells


def odd(y: Array) -> Mask:
    """The rows that lie far from the others, in a tag or in a relation between tags."""
    if len(y) < max(FEWEST, 3 * y.shape[1] + 3):
        return np.zeros(len(y), dtype=bool)
    sample = core = y[spaced(len(y), SAMPLE)]
    for _ in range(3):  # each step fits the rows that the last found most usual
        distance = _distances(sample, core)
        core = sample[distance <= np.quantile(distance, 0.85)]
    distance = _distances(y, core)
    found = distance > ODD * np.quantile(distance, 0.75)
    apart = found.any() and distance.max() > GAP * distance[~found].max()
    return found & apart


def _whitening(usual: Array) -> tuple[Array, Array]:
    """The centre, and a matrix that turns deviations from it into independent ones of size 1."""
    size = np.where(usual.std(axis=0) > 0, usual.std(axis=0), np.inf)
    scaled = (usual - usual.mean(axis=0)) / size
    variances, directions = np.linalg.eigh(scaled.T @ scaled / len(usual))
    return usual.mean(axis=0), directions / np.sqrt(np.maximum(variances, 1e-8)) / size[:, None]


def _distances(y: Array, usual: Array) -> Array:
    centre, whiten = _whitening(usual)
    parts = (whiten.T @ (y[i : i + BLOCK] - centre).T for i in range(0, len(y), BLOCK))
    return np.sqrt(np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts]))


def _borne_out(y: Array, cells: Mask, usual: Array) -> Mask:
    if len(usual) < 2:
        return np.ones(len(y), dtype=bool)
    centre, whiten = _whitening(usual[spaced(len(usual), SAMPLE)])
    precision = whiten @ whiten.T
    misses = (y - centre) @ precision / np.maximum(np.diag(precision), 1e-300)
    real = np.abs(misses) <= BORNE_OUT * np.abs(y - centre)
    return np.asarray(cells.any(axis=1) & (real | ~cells).all(axis=1))
