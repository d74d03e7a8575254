"""Gross outliers, which are left out, and rows that are only odd, which are pointed out."""

import numpy as np

from ...core.arrays import Array, Mask
from .columns import spaced
from .flaws import runs

FEWEST = 8  # rows that can show what is usual
SAMPLE = 5000  # rows from which the usual is taken
FAR = 6  # interquartile ranges from the median: 8 standard deviations of a normal variable
WILD = 30  # the same, from where a measurement needs no gap between it and the rest
GAP = 3  # times as far out as the next value, which a long tail does not jump
DOWN = 0.05  # of a tag's usual level
BRIEF = 3  # rows in a row, in a timed log
RARE = 0.05  # of the rows, in any other
BORNE_OUT = 0.1  # of a value's distance: if the other tags predict it so well, it is real
ODD = 10  # times the distance within which three quarters of the rows lie
BLOCK = 4096  # rows at a time, which keeps the memory small


def far_cells(y: Array, measurements: int) -> Mask:
    """The cells far from their column's others. Columns after the measurements have long tails."""
    cells = np.zeros(y.shape, dtype=bool, order="F")
    if len(y) < FEWEST:
        return cells
    middle, width = _usual(y)
    for j in np.flatnonzero(width > 0):
        if max(y[:, j].max() - middle[j], middle[j] - y[:, j].min()) > FAR * width[j]:
            distance = np.abs(y[:, j] - middle[j]) / width[j]
            far = distance > FAR
            steps = np.concatenate([[distance[~far].max()], np.sort(distance[far])])
            beyond = steps[1:][steps[1:] > GAP * steps[:-1]].min(initial=np.inf)
            cells[:, j] = distance >= (min if j < measurements else max)(beyond, WILD)
        if j < measurements and 0 < (zeros := y[:, j] == 0).sum() < len(y) / 2:  # however many
            rest = y[~zeros, j]
            cells[:, j] |= zeros & (0 < FAR * np.ptp(rest) < np.abs(rest).min())
    return cells


def gross(y: Array, measurements: int, timed: bool) -> Mask:
    """The far cells that nothing suggests are real.

    Real ones last for a while, or are common, or come with a move of other tags, or are what the
    other tags predict. A fall to about 0 is a shutdown or a dead sensor, unless it is predicted.
    """
    cells = far_cells(y, measurements)
    if not len(rows := np.flatnonzero(cells.any(axis=1))):
        return cells
    middle, width = _usual(y)
    moves, usual = np.abs(y[rows] - middle), np.delete(np.arange(len(y)), rows)
    down = cells[rows] & (np.abs(y[rows]) < DOWN * np.abs(middle))
    for column in (column for column in cells.T if column.any()):
        for start, end in zip(*runs(column), strict=True) if timed else ():
            column[start:end] = end - start <= BRIEF
        if not timed and column.sum() > max(2, RARE * len(y)):
            column[:] = False
    together = np.sum(moves > FAR / 2 * width, axis=1) > 1
    senseless = timed & np.any(cells[rows] & (moves > WILD * width), axis=1)
    cells[rows] = down | (cells[rows] & (senseless | ~together)[:, None])
    if measurements > 1:
        tags, sample = slice(measurements), y[usual[spaced(len(usual), SAMPLE)]]
        cells[rows[_borne_out(y[rows, tags], cells[rows, tags], sample[:, tags])]] = False
    return cells


def _usual(y: Array) -> tuple[Array, Array]:
    """Each column's median and interquartile range."""
    low, middle, high = np.quantile(y[spaced(len(y), SAMPLE)], [0.25, 0.5, 0.75], axis=0)
    return middle, high - low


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
    centre, whiten = _whitening(usual)
    precision = whiten @ whiten.T
    misses = (y - centre) @ precision / np.maximum(np.diag(precision), 1e-300)
    real = np.abs(misses) <= BORNE_OUT * np.abs(y - centre)
    return np.asarray(cells.any(axis=1) & (real | ~cells).all(axis=1))
