"""From a relaxation's W ≈ (H G̃)⁻¹ H back to an H with the right zeros."""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, eigen, forward, gram, times, uniform, zeros
from ..compiled.jit import kernel
from ..shared.layout import Layout
from ..shared.limits import OUT


@kernel
def onto_pattern(W: Array, layout: Layout, subset: Array, random: np.ndarray) -> Array:
    """Each row is the mixture of W's rows that is smallest where that row must be zero.

    A row whose set contains those of others has several such mixtures, and takes a random one.
    """
    nu, ny = W.shape
    L = gram(W)
    W = forward(L, W) if cholesky(L) else W
    H = zeros(nu, ny)
    for i in range(nu):
        forbidden, outside = zeros(nu, ny), np.zeros(nu)
        for j in range(ny):
            rows = layout.rows[layout.kind[j]]
            if subset[j] == OUT or rows[i]:
                continue
            for a in range(nu):
                forbidden[a, j] = W[a, j]
                outside[a] += rows[a]
        weights, place = zeros(1, nu), nu
        for a in range(nu):
            if not outside[a]:
                place -= 1
                weights[0, place] = uniform(random) - 0.5
        row = times(times(weights, eigen(gram(forbidden))[1]), W)
        for j in range(ny):
            H[i, j] = row[0, j] if subset[j] != OUT and layout.rows[layout.kind[j], i] else 0.0
    return H
