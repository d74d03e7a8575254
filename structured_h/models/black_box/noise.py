"""How noisy each output of a function is: its scatter about a polynomial, along a short line."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from .differences import Function, Stencil

MACHINE_EPSILON = float(np.finfo(float).eps)

# The fractional parts of the multiples of this number never repeat, and fill 0 to 1 evenly.
GOLDEN_SECTION = (5**0.5 - 1) / 2

# The runs lie at these shares of the line. They are unevenly spaced, since even steps can beat with
# an output's rounding and look smooth.
POSITIONS = (np.arange(16) + 0.2 + 0.6 * (GOLDEN_SECTION * np.arange(16) % 1)) / 16

# The scatter is taken about a polynomial of this degree.
DEGREE = 6

# A polynomial of this higher degree tells noise from misfit, since it removes only the misfit.
CHECK_DEGREE = DEGREE + 3

# With fewer good runs than this, the higher polynomial would pass through them all.
MIN_GOOD_RUNS = CHECK_DEGREE + 2

# Scatter is misfit if it exceeds this multiple of the scatter about the higher polynomial.
MAX_SCATTER_OVER_CHECK = 8

# Scatter also counts as misfit if it exceeds this share of the output's range on the line.
MAX_SCATTER_OVER_RANGE = 1e-2

# An output hardly moves if fewer than this share of its values on the line are distinct.
MIN_DISTINCT_SHARE = 0.7

# A short line is believed only if it shrinks the scatter by more than this factor.
MIN_SCATTER_REDUCTION = 10

# These are the three lengths of a line, relative to the sizes of the variables.
SHORT_LINE = 2.0**-17
USUAL_LINE = 2.0**-9
LONG_LINE = 2.0**-5


class LineScatter(NamedTuple):
    """For each output on a line: its scatter, its largest magnitude, and two reasons for doubt.

    An output `is_stuck` if it hardly moves, as when it is printed with few digits. Its scatter
    `is_misfit` if it comes from curvature that the polynomial cannot follow, and not from noise.
    """

    scatter: Array
    largest: Array
    is_stuck: Mask
    is_misfit: Mask


def measure_noise(f: Function, w: Array, sizes: Array, stencil: Stencil) -> LineScatter:
    """The scatter of f close to w, on a line of the length that suits each output.

    The lines' lengths are shares of `sizes`, the variables' typical sizes. The stencil only gives
    the limits that a line must keep.
    """
    usual = measure_on_line(f, w, USUAL_LINE * sizes, stencil)
    best = usual

    # A shorter line has less curvature to misfit, but a stuck output would move even less on it.
    needs_shorter = usual.is_misfit & ~usual.is_stuck
    if needs_shorter.any():
        short = measure_on_line(f, w, SHORT_LINE * sizes, stencil)
        is_far_smaller = short.scatter < usual.scatter / MIN_SCATTER_REDUCTION
        best = _merge(needs_shorter & ~short.is_stuck & is_far_smaller, short, best)

    # An output with few digits shows its rounding only on a line long enough to change them.
    if usual.is_stuck.any():
        long = measure_on_line(f, w, LONG_LINE * sizes, stencil)
        best = _merge(usual.is_stuck & (long.scatter > usual.scatter), long, best)
    return best


def measure_on_line(f: Function, w: Array, lengths: Array, stencil: Stencil) -> LineScatter:
    """The scatter of f on a line from w, which moves each variable by up to its length."""
    move = _choose_line(f, w, lengths, stencil)
    values = np.array([f(w + position * move) for position in POSITIONS])
    succeeded = np.isfinite(values).all(axis=1)
    if succeeded.sum() < MIN_GOOD_RUNS:
        # Nothing can be measured, so the outputs are taken to be exact.
        no_output = np.zeros(values.shape[1], dtype=bool)
        return LineScatter(MACHINE_EPSILON * np.abs(f(w)), np.abs(f(w)), no_output, no_output)

    values = values[succeeded]
    scatter = _scatter_about_polynomial(POSITIONS[succeeded], values, DEGREE)
    check_scatter = _scatter_about_polynomial(POSITIONS[succeeded], values, CHECK_DEGREE)
    is_misfit = scatter > MAX_SCATTER_OVER_CHECK * check_scatter
    is_misfit |= scatter > MAX_SCATTER_OVER_RANGE * np.ptp(values, axis=0)

    gaps = np.diff(np.sort(values, axis=0), axis=0)
    distinct_count = 1 + np.count_nonzero(gaps, axis=0)
    is_stuck = distinct_count < MIN_DISTINCT_SHARE * len(values)

    largest = np.abs(values).max(axis=0)
    # No output is more exact than the rounding of floating point.
    return LineScatter(np.maximum(scatter, MACHINE_EPSILON * largest), largest, is_stuck, is_misfit)


def _choose_line(f: Function, w: Array, lengths: Array, stencil: Stencil) -> Array:
    """The move from w to the far end of a line, which stays where f is allowed and defined."""
    lower, upper = stencil.find_limits(w)

    def is_defined_after(move: Array) -> bool:
        return bool(np.isfinite(f(np.clip(w + move, lower, upper))).all())

    # Each variable moves by a different share of its length, between a half and the whole.
    lengths = lengths * (0.5 + 0.5 * (GOLDEN_SECTION * np.arange(1, len(w) + 1) % 1))
    # A variable moves up if there is room for its length, or more room than below.
    goes_up = upper - w >= np.minimum(lengths, w - lower)
    move = np.where(goes_up, lengths, -lengths)
    if not is_defined_after(move):
        # Turn round each variable whose own move makes the run fail.
        is_harmless = [is_defined_after(single_move) for single_move in np.diag(move)]
        move = np.where(is_harmless, move, -move)
    return np.clip(w + move, lower, upper) - w


def _merge(condition: Mask, if_true: LineScatter, if_false: LineScatter) -> LineScatter:
    """Take each output's figures from one of two lines, as `np.where` does."""
    fields = [np.where(condition, a, b) for a, b in zip(if_true, if_false, strict=True)]
    return LineScatter._make(fields)


def _scatter_about_polynomial(positions: Array, values: Array, degree: int) -> Array:
    """The standard deviation of each column of values about its least-squares polynomial."""
    # The positions lie in 0 to 1, and Chebyshev polynomials are made for −1 to 1.
    basis, _ = np.linalg.qr(np.polynomial.chebyshev.chebvander(2 * positions - 1, degree))
    changes = values - values[0]
    residuals = changes - basis @ (basis.T @ changes)
    # The fit uses up one degree of freedom for each of its degree + 1 coefficients.
    degrees_of_freedom = len(positions) - degree - 1
    return np.sqrt((residuals**2).sum(axis=0) / degrees_of_freedom)
