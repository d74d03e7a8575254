"""One readable H among all those with the same loss."""

import numpy as np

from .arrays import Array, Mask


def mixed(H: Array, allowed: Mask, span: Array) -> Array:
    """Mix rows toward the identity, wherever that keeps the zero pattern `allowed`.

    This is Gauss-Jordan elimination from the narrowest rows up. Each pivot is the largest element
    in units of the measurements' spans, so it falls on a well-conditioned measurement.
    """
    H = H.copy()
    inside = (~(allowed @ ~allowed.T)).tolist()  # [i][k]: row i's set lies inside row k's
    rows = range(len(H))
    pivots = [0] * len(H)
    for i in sorted(rows, key=lambda i: -sum(inside[i])):
        pivots[i] = j = int(np.abs(H[i] * span).argmax())
        H[i] /= H[i, j]
        for k in rows:
            if k != i and inside[i][k]:
                H[k] -= H[k, j] * H[i]
    order = list(rows)
    for i in rows:
        alike = [k for k in rows if inside[i][k] and inside[k][i]]
        order[i] = sorted(alike, key=pivots.__getitem__)[alike.index(i)]
    return H[order]


def normalized(H: Array) -> Array:
    """Scale each row so that its largest element is 1."""
    largest = H[np.arange(len(H)), np.abs(H).argmax(axis=1)]
    return H / largest[:, None] + 0.0  # adding 0 turns -0 into 0
