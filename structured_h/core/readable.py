"""One readable H among all those with the same loss. These take an H, or a stack of them."""

import numpy as np

from .arrays import Array, Mask

# Both are shares of a row's largest term, where a term is a coefficient times its span.
SOUND = 1e-2  # a term this large makes a well-conditioned pivot
UNUSED = 1e-13  # a term this small is rounding error


def mixed(H: Array, allowed: Mask, span: Array) -> Array:
    """Mix rows toward the identity, wherever that keeps the zero pattern `allowed`.

    This is Gauss-Jordan elimination from the narrowest rows up, each on its largest sound
    coefficient. Rounding errors become zeros, and so does a row that depends on the others.
    """
    if H.ndim == 2:
        return mixed(H[None], allowed[None], span)[0]
    each, rows = np.arange(len(H)), np.arange(H.shape[1])
    inside = ~(allowed @ ~allowed.swapaxes(1, 2))  # [., i, k]: row i's set lies inside row k's
    floor = UNUSED * np.abs(H * span).max(axis=2, keepdims=True) / span
    pivots = np.zeros(H.shape[:2], dtype=int)
    for i in np.argsort(-inside.sum(axis=2), kind="stable").T:
        row = H[each, i]
        terms = np.abs(row) * span
        sound = terms >= SOUND * terms.max(axis=1, keepdims=True)
        pivots[each, i] = j = (np.abs(row) * sound).argmax(axis=1)
        pivot = np.where(np.abs(row[each, j]) > floor[each, i, j], row[each, j], np.inf)
        absorbs = inside[each, i] & (rows != i[:, None])
        H = H - (absorbs * H[each, :, j] / pivot[:, None])[:, :, None] * row[:, None]
    H = np.where(np.abs(H) > floor, H, 0.0)

    # Rows with the same set take each other's places, in the order of their pivots.
    family = (inside & inside.swapaxes(1, 2)).argmax(axis=2)
    ordered = np.empty_like(H)
    places, sources = np.argsort(family, kind="stable"), np.lexsort((pivots, family))
    ordered[each[:, None], places] = H[each[:, None], sources]
    return ordered


def normalized(H: Array) -> Array:
    """Scale each row so that its largest element is 1. A row of zeros stays so."""
    largest = np.take_along_axis(H, np.abs(H).argmax(axis=-1, keepdims=True), axis=-1)
    return H / np.where(largest, largest, 1.0) + 0.0  # adding 0 turns -0 into 0
