"""Close the loops of an H: W = (H G̃)⁻¹ H, and how far H Gy is from singular.

Every loss rests on W, so W is checked in two ways that no scaling of H's rows can change. The
whole residual W G̃ − I must be small, and the terms that make up W must not cancel by much. A W that
fails either check is computed again with many more digits. The symbols are those of `loss.py`.
"""

import decimal
from typing import NamedTuple

import numpy as np

from .arrays import Array, Mask
from .plant import Plant
from .tolerances import RANK_DEFICIENCY_TOLERANCE, SINGULAR_TOLERANCE, TINY

# W is trusted if no element of W G̃ − I is above this. The loss is off by about twice that share.
MAX_RESIDUAL = 1e-8
# It is also needed that W is no smaller than its terms by more than this factor. Rounding in those
# terms can put W outside the span of H's rows, in directions that the residual does not see.
MAX_CANCELLATION = 1e4

# A doubtful W is computed with the first of these numbers of digits that is enough. The last
# serves for an H whose terms span 300 decades.
PRECISE_DIGITS = (80, 700)
# The inverse's squared size, in digits, must leave this many of them to spare.
SPARE_DIGITS = 20

# With more products than this, the precise computation would take over half a second. W then gets
# this factor of slack in both checks, and beyond that, its H Gy counts as too close to singular.
MAX_PRECISE_PRODUCTS = 1_000_000
SLACK_IF_LARGE = 30.0


class ClosedLoops(NamedTuple):
    """For each of a stack of H: its W, and its independence. A singular H has W = 0.

    The independence is about the least relative change in the terms of H Gy that makes H Gy
    singular. It is 0 for a singular H Gy and 1 for an ideal one, in any units.
    """

    W: Array
    independences: Array


def close_loops(plant: Plant, H: Array) -> ClosedLoops:
    """The checked W and the independence of each of a stack of H."""
    if plant.nu == 0:
        # With no loop to close, nothing can be singular.
        return ClosedLoops(np.zeros_like(H), np.ones(len(H)))
    (W, independences), doubts = _close_in_floats(plant, H)
    for k in np.flatnonzero(doubts > 1):
        used = H[k].any(axis=0)
        if plant.nu**2 * used.sum() <= MAX_PRECISE_PRODUCTS:
            W[k][:, used], independences[k] = _close_precisely(plant, H[k], used)
        elif doubts[k] > SLACK_IF_LARGE:
            independences[k] = min(independences[k], SINGULAR_TOLERANCE)
    W[independences <= SINGULAR_TOLERANCE] = 0.0
    return ClosedLoops(W, independences)


def pick_most_independent(plant: Plant, H: Array) -> tuple[Array, float]:
    """The H of a stack that is furthest from singular, and its independence.

    One whose W passes the checks in floating point comes first, as it is safe to compute with.
    """
    if plant.nu == 0:
        return H[0], 1.0
    (_, independences), doubts = _close_in_floats(plant, H)
    independences[doubts > 1] = 0.0
    if independences.max() <= SINGULAR_TOLERANCE and (doubts > 1).any():
        _, independences = close_loops(plant, H)
    return H[independences.argmax()], float(independences.max())


def _close_in_floats(plant: Plant, H: Array) -> tuple[ClosedLoops, Array]:
    """The loops in floating point, and for each H a doubt, which is above 1 if a check fails."""
    # Gy and R are for inputs scaled to a unit diagonal in Juu, which leaves W as it is.
    Gy, R = plant.balanced
    # K is H Gy, with each row scaled by the size that it would have if no terms cancelled.
    terms = np.abs(H) @ np.abs(Gy)
    scale = terms.max(axis=2, keepdims=True) + TINY
    K = H @ Gy / scale

    # One singular K would make numpy refuse the whole stack, so the identity stands in for it.
    identity = np.eye(plant.nu)
    has_inverse = np.isfinite(np.linalg.slogdet(K).logabsdet)
    K_inverse = np.linalg.inv(np.where(has_inverse[:, None, None], K, identity))

    # An inverse of rounding error may overflow, and then fails the checks.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        condition = (np.abs(K_inverse).swapaxes(1, 2) * terms / scale).sum(axis=(1, 2))
        independences = np.where(has_inverse & (condition > 0), plant.nu / condition, 0.0)
        may_be_invertible = independences >= RANK_DEFICIENCY_TOLERANCE
        kept = may_be_invertible[:, None, None]
        mixing = R @ np.where(kept, K_inverse, 0.0)
        scaled_H = np.where(kept, H, 0.0) / scale
        W = mixing @ scaled_H

        residuals = np.abs(W @ plant.G - identity).max(axis=(1, 2))
        row_sizes = np.abs(scaled_H) @ plant.span
        size_of_terms = (np.abs(mixing) * row_sizes[:, None]).sum(axis=(1, 2))
        cancellations = size_of_terms / (np.abs(W) @ plant.span).sum(axis=1)
        doubts = np.maximum(residuals / MAX_RESIDUAL, cancellations / MAX_CANCELLATION)
    doubts[np.isnan(doubts)] = np.inf
    return ClosedLoops(W, independences), np.where(may_be_invertible, doubts, 0.0)


def _close_precisely(plant: Plant, H: Array, used: Mask) -> tuple[Array, float]:
    """W on the `used` measurements and the independence, from the floats' exact values."""
    nu = plant.nu
    exact_H = _to_decimals(H[:, used])
    exact_Gy = _to_decimals(plant.Gy[used])
    exact_R = _to_decimals(plant.Juu_factor)
    for digits in PRECISE_DIGITS:
        with decimal.localcontext(decimal.Context(prec=digits)):
            # As in floating point, the inputs are balanced and the rows of H are scaled.
            input_scale = np.abs(exact_R).max(axis=0)
            Gy = exact_Gy / input_scale
            terms = np.abs(exact_H) @ np.abs(Gy)
            scale = terms.max(axis=1, keepdims=True)
            scaled_H = exact_H / scale
            K_inverse = _invert(scaled_H @ Gy)
            if K_inverse is None:
                continue
            if 2 * np.abs(K_inverse).max().adjusted() + SPARE_DIGITS <= digits:
                W = (exact_R / input_scale) @ K_inverse @ scaled_H
                condition = np.sum(np.abs(K_inverse).T * terms / scale)
                return W.astype(float), float(nu / condition)
    # At every precision, a pivot was 0 or nothing but rounding error.
    return np.zeros(exact_H.shape), 0.0


def _to_decimals(matrix: Array) -> np.ndarray:
    return np.array([[decimal.Decimal(value) for value in row] for row in matrix.tolist()])


def _invert(matrix: np.ndarray) -> np.ndarray | None:
    """The inverse of a matrix of decimals, by Gauss-Jordan elimination. None at a pivot of 0."""
    size = len(matrix)
    rows = np.hstack([matrix, _to_decimals(np.eye(size))])
    for k in range(size):
        pivot_row = k + np.abs(rows[k:, k]).argmax()
        rows[[k, pivot_row]] = rows[[pivot_row, k]]
        if rows[k, k] == 0:
            return None
        unit_row = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], unit_row)
        rows[k] = unit_row
    return rows[:, size:]
