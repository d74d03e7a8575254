"""Pick one readable H among all those with the same loss.

Neither scaling a row of H nor adding a multiple of one row to another changes the loss. The
functions here take one H, or a stack of shape (count, nu, ny). A term is a coefficient times its
measurement's span (see `Plant.span`), so terms can be compared whatever the units.
"""

import numpy as np

from .arrays import Array, Mask

# A term of at least this share of its row's largest term makes a well-conditioned pivot.
MIN_PIVOT_SHARE = 1e-2
# A term below this share of its row's largest term is rounding error.
UNUSED_TERM_TOLERANCE = 1e-13


def mark_overlaps(first: Mask, second: Mask) -> Mask:
    """At [i, k], whether row i of `first` and row k of `second` mark a common column.

    This is the product of the two masks, which numpy computes far more quickly in floats.
    """
    return first.astype(np.float32) @ second.astype(np.float32).swapaxes(-1, -2) > 0


def mix_rows(H: Array, allowed: Mask, span: Array) -> Array:
    """H with its rows mixed toward the identity, wherever that keeps the zero pattern `allowed`.

    This is Gauss-Jordan elimination, starting with the rows that may use the fewest measurements.
    A row's pivot is its largest coefficient among those with a well-conditioned term. Rounding
    errors become zeros, and so does a row that depends on the others.
    """
    if H.ndim == 2:
        return mix_rows(H[None], allowed[None], span)[0]
    if H.size == 0:
        return H
    # Only the measurements that are in use take part, as they may be few among thousands.
    columns = np.flatnonzero((allowed | (H != 0)).any(axis=(0, 1)))
    mixed = np.zeros(H.shape)
    if len(columns):
        in_use = H.take(columns, axis=2).astype(float)
        mixed[:, :, columns] = _eliminate(in_use, allowed.take(columns, axis=2), span[columns])
    return mixed


def _eliminate(H: Array, allowed: Mask, span: Array) -> Array:
    """`mix_rows` for a stack of H, which it overwrites."""
    stack = np.arange(len(H))
    rows = np.arange(H.shape[1])
    # fits_in[:, i, k] is whether row k may use every measurement that row i may.
    fits_in = ~mark_overlaps(allowed, ~allowed)
    rounding_level = UNUSED_TERM_TOLERANCE * np.abs(H * span).max(axis=2, keepdims=True) / span
    row_order = np.argsort(-fits_in.sum(axis=2), kind="stable")

    # Each pass works on the whole stack: i and j hold a pivot's row and column for each H.
    pivot_columns = np.zeros(H.shape[:2], dtype=int)
    for i in row_order.T:
        row = H[stack, i]
        magnitudes = np.abs(row)
        terms = magnitudes * span
        is_well_conditioned = terms >= MIN_PIVOT_SHARE * terms.max(axis=1, keepdims=True)
        j = (magnitudes * is_well_conditioned).argmax(axis=1)
        pivot_columns[stack, i] = j

        # A row of rounding errors gets an infinite pivot, so that it changes no other row.
        pivot = row[stack, j]
        pivot = np.where(np.abs(pivot) > rounding_level[stack, i, j], pivot, np.inf)
        may_take_row = fits_in[stack, i] & (rows != i[:, None])
        multiples = may_take_row * H[stack, :, j] / pivot[:, None]
        if multiples.any():
            H -= multiples[:, :, None] * row[:, None]
    H = np.where(np.abs(H) > rounding_level, H, 0.0)

    # Rows that may use the same measurements can change places. They are sorted by their pivots.
    first_alike_row = (fits_in & fits_in.swapaxes(1, 2)).argmax(axis=2)
    places = np.argsort(first_alike_row, kind="stable")
    sources = np.lexsort((pivot_columns, first_alike_row))
    ordered = np.empty_like(H)
    ordered[stack[:, None], places] = H[stack[:, None], sources]
    return ordered


def normalize_rows(H: Array) -> Array:
    """H with each row scaled so that its largest element is 1. A row of zeros stays so."""
    largest_columns = np.abs(H).argmax(axis=-1, keepdims=True)
    largest = np.take_along_axis(H, largest_columns, axis=-1)
    # Adding 0 turns -0 into 0.
    return H / np.where(largest, largest, 1.0) + 0.0
