"""How noisy each output of a function is: its scatter about a polynomial, along a short line."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from .differences import Function, Stencil

EPS = float(np.finfo(float).eps)
GOLDEN = (5**0.5 - 1) / 2
# Unevenly spaced, since even steps can beat with an output's rounding and look smooth.
PLACES = (np.arange(16) + 0.2 + 0.6 * (GOLDEN * np.arange(16) % 1)) / 16
DEGREE = 6
FINE, USUAL, WIDE = 2.0**-17, 2.0**-9, 2.0**-5  # lengths of the line, relative to the variables


class Line(NamedTuple):
    """For each output: its scatter, its largest value, and what kind of scatter it is.

    It is `stalled` if it hardly moves, and `curved` if the scatter is the polynomial's own misfit.
    """

    scatter: Array
    largest: Array
    stalled: Mask
    curved: Mask


def line(f: Function, w: Array, lengths: Array, stencil: Stencil) -> Line:
    """The outputs on a line from w, which goes to the side on which each variable has room."""
    lower, upper = stencil.room(w)
    lengths = lengths * (0.5 + 0.5 * (GOLDEN * np.arange(1, len(w) + 1) % 1))
    move = np.where(upper - w >= np.minimum(lengths, w - lower), lengths, -lengths)
    if not np.isfinite(f(np.clip(w + move, lower, upper))).all():
        runs = [np.isfinite(f(np.clip(w + step, lower, upper))).all() for step in np.diag(move)]
        move = np.where(runs, move, -move)
    move = np.clip(w + move, lower, upper) - w
    values = np.array([f(w + t * move) for t in PLACES])
    ran = np.isfinite(values).all(axis=1)
    if ran.sum() < DEGREE + 5:
        unknown = np.zeros(values.shape[1], dtype=bool)
        return Line(EPS * np.abs(f(w)), np.abs(f(w)), unknown, unknown)
    values, largest = values[ran], np.abs(values[ran]).max(axis=0)
    scatter, closer = (_scatter(PLACES[ran], values, degree) for degree in (DEGREE, DEGREE + 3))
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
    curved = (scatter > 8 * closer) | (scatter > 1e-2 * np.ptp(values, axis=0))
    return Line(np.maximum(scatter, EPS * largest), largest, distinct < 0.7 * len(values), curved)


def nearby(f: Function, w: Array, sizes: Array, stencil: Stencil) -> Line:
    """The noise close to w, on a line of the length that suits each output."""
    usual = line(f, w, USUAL * sizes, stencil)
    found = usual
    if (doubtful := usual.curved & ~usual.stalled).any():
        fine = line(f, w, FINE * sizes, stencil)
        found = _either(doubtful & ~fine.stalled & (fine.scatter < usual.scatter / 10), fine, found)
    if usual.stalled.any():
        wide = line(f, w, WIDE * sizes, stencil)
        found = _either(usual.stalled & (wide.scatter > usual.scatter), wide, found)
    return found


def _either(where: Mask, a: Line, b: Line) -> Line:
    return Line._make(np.where(where, x, y) for x, y in zip(a, b, strict=True))


def _scatter(places: Array, values: Array, degree: int) -> Array:
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(2 * places - 1, degree))[0]
    changes = values - values[0]
    misfit = changes - basis @ (basis.T @ changes)
    return np.sqrt((misfit**2).sum(axis=0) / (len(places) - degree - 1))
