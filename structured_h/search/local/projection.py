"""From a relaxation's W ≈ (H G̃)⁻¹ H back to an H with the right zeros.

If W were exact, each row of H would be a combination of the rows of W that vanishes on the
measurements which that row may not use. The projection takes the combination that comes closest.
"""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, draw_uniform, eigen, gram, solve_lower, times, zeros
from ..compiled.jit import kernel
from ..shared.layout import Layout
from ..shared.limits import OUT


@kernel
def project_onto_pattern(W: Array, layout: Layout, subset: Array, random: np.ndarray) -> Array:
    """An H that keeps to the pattern and the subset, and has nearly the row space of W.

    Let Wᵢ hold the columns of W that row i may not use. Row i is cᵀW without those columns, where c
    is the eigenvector of Wᵢ Wᵢᵀ with the least eigenvalue. If the sets of k rows lie within the set
    of row i, itself included, k eigenvalues are near 0. Then c is a random mixture of their
    eigenvectors.
    """
    nu, ny = W.shape
    # With orthonormal rows in W, all unit vectors c give rows of the same length.
    L = gram(W)
    if cholesky(L):
        W = solve_lower(L, W)

    H = zeros(nu, ny)
    for i in range(nu):
        # Gather Wᵢ, and count how many of its measurements each row of H may use.
        forbidden = zeros(nu, ny)
        uses_outside = np.zeros(nu)
        for j in range(ny):
            may_use = layout.rows[layout.kind[j]]
            if subset[j] == OUT or may_use[i]:
                continue
            for a in range(nu):
                forbidden[a, j] = W[a, j]
                if may_use[a]:
                    uses_outside[a] += 1

        # The eigenvectors come with the least eigenvalue last, so the weights fill from the end.
        weights = zeros(1, nu)
        place = nu
        for a in range(nu):
            if uses_outside[a] == 0:
                place -= 1
                weights[0, place] = draw_uniform(random) - 0.5
        _, eigenvectors = eigen(gram(forbidden))
        row = times(times(weights, eigenvectors), W)
        for j in range(ny):
            if subset[j] != OUT and layout.rows[layout.kind[j], i]:
                H[i, j] = row[0, j]
    return H
