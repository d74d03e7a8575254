"""Tags that tell nothing about the plant: flat ones, and counters that no name gives away.

A suspect is left out only if it does not move with the other columns. So a disturbance that was
swept in even steps stays, and so does a pressure that varies little beside its level.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from .columns import Indices, spaced
from .outliers import far_cells

ROUNDING = 1e-12  # of a tag's level: a spread below this is no movement at all
EXACT = 1e-6  # relative singular value
QUIET = 2e-3  # of its level
SILENT = 1e-4  # of its level: two such tags do not vouch for each other, as they may share a supply
DWARFED = 0.02  # of the other tags' spread
STUCK = 0.8  # of the rows hold one value
FEWEST = 6  # rows that can show anything
SAMPLE = 2000  # rows to judge by
CHANCE = 0.01  # that noise alone seems to move with the others
FOLLOWS = 0.5  # of a suspect's variance that the others must explain
SWEPT = 0.99  # the same for even steps: they explain a disturbance fully, but a clock only by drift


def paired(rows: Indices) -> Indices:
    """The rows to judge by. Those of a long log come in pairs, so that its steps show too."""
    if len(rows) <= SAMPLE:
        return rows
    firsts = 2 * spaced(len(rows) // 2, SAMPLE // 2)
    return rows[np.column_stack([firsts, firsts + 1]).ravel()]


def is_flat(values: Array, rows: Indices) -> bool:
    return all(
        np.ptp(x := values[some]) <= ROUNDING * np.abs(x).max() for some in (paired(rows), rows)
    )


def is_exact(y: Array) -> bool:
    """Whether some columns follow from others with no noise, as they do in a simulation."""
    sample = y[:, y.std(axis=0) > 0]
    values = np.linalg.svd((sample - sample.mean(axis=0)) / sample.std(axis=0), compute_uv=False)
    return 1 < len(values) < len(sample) and bool(values[-1] < EXACT * values[0])


def rising(y: Array) -> Iterator[tuple[int, bool]]:
    """The columns that only count up or down, and whether the others follow them."""
    if len(y) < FEWEST - 1 or y.shape[1] < 2:
        return
    sample = y[::2] if len(y) == SAMPLE else y
    steps = np.diff(sample, axis=0)
    ordered = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    ordered &= np.mean(steps != 0, axis=0) >= STUCK
    if not _is_enough(y):  # then only the plainest numbering, in the first column, is suspect
        ordered &= (np.arange(len(ordered)) == 0) & (steps == 1).all(axis=0) & np.isin(y[0], (0, 1))
    for j in np.flatnonzero(ordered).tolist():
        own = np.abs(steps[:, j])
        even = np.mean(np.abs(own - np.median(own)) <= 0.05 * np.median(own)) >= STUCK
        if not _follows(sample[:, j], sample[:, ~ordered], SWEPT if even else FOLLOWS):
            # In a sweep of one disturbance most tags rise together. Two clocks are not most.
            swept = 2 * ordered.sum() > len(ordered)
            if not (swept and _follows(sample[:, j], np.delete(sample, j, axis=1), FOLLOWS)):
                yield j, False
                continue
        if even and len(y) > 10 * FEWEST and not ordered.all():
            yield j, True


def noise_only(y: Array) -> list[int]:
    """The columns that barely move, and then not with the others."""
    if len(y) < FEWEST or y.shape[1] < 2:
        return []
    # One wild value would dwarf every other tag.
    usual = ~np.asarray(far_cells(y, y.shape[1]).any(axis=1))
    usual |= np.mean(usual) < STUCK  # so many are real
    sample, rows = y[usual], 2 * np.flatnonzero(usual[:-1:2] & usual[1::2])
    spread, level = sample.std(axis=0), np.abs(sample.mean(axis=0))
    stuck = np.mean(sample == np.median(sample, axis=0), axis=0) >= STUCK
    quiet, dwarfed = spread < QUIET * level, spread < DWARFED * np.quantile(spread, 0.75)
    silent = stuck | (spread < SILENT * level) | (dwarfed & (2 * spread < QUIET * level))
    suspect = silent | ((quiet | dwarfed) & _is_enough(y))
    if len(y) > 100:  # in a log that wanders, a tag that only jitters
        jitter = np.mean((y[rows + 1] - y[rows]) ** 2, axis=0) / 2 / np.maximum(spread**2, 1e-300)
        suspect |= (jitter > 0.85) & (np.quantile(jitter, 0.25) < 0.3)
    found = []
    for j in np.flatnonzero(suspect).tolist():
        others = ~silent if silent[j] and not silent.all() else np.arange(len(spread)) != j
        if not _follows(sample[:, j], sample[:, others], FOLLOWS):
            found.append(j)
    return found if len(found) < y.shape[1] else []


def _is_enough(y: Array) -> bool:
    """Whether there are rows enough to show that a column follows the others, if it does."""
    return len(y) >= max(FEWEST + 2, y.shape[1] + 4)


def _follows(x: Array, others: Array, share: float) -> bool:
    """Whether the others explain that share of x, and by more than chance."""
    from scipy.special import betainc

    others = others[:, others.std(axis=0) > 0]
    if not others.shape[1] or not x.std():
        return False
    x, others = (x - x.mean()) / x.std(), (others - others.mean(axis=0)) / others.std(axis=0)
    fits = [(np.max((x @ others / len(x)) ** 2), 1, others.shape[1])]
    weights, _, rank, _ = np.linalg.lstsq(others, x, rcond=1e-9)
    if rank + 1 < len(x):
        fits.append((1 - np.mean((x - others @ weights) ** 2), int(rank), 1))
    return any(
        r2 >= share and tries * betainc((len(x) - k - 1) / 2, k / 2, max(1 - r2, 0)) < CHANCE
        for r2, k, tries in fits
    )
