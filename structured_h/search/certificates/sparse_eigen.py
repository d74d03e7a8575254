"""The largest eigenvalue of any principal submatrix of one size.

τ is above them all if τ I - K is positive definite on every subset. A depth-first Cholesky
factorization tests that, and τ is raised whenever it fails.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, descending, eigen, inner, zeros
from ..compiled.jit import entry, kernel

RAISE = 1e-7  # τ is put this far above an eigenvalue, relatively, so that its subset passes
KEPT = 3  # subsets that are returned


@entry
def largest_eigenvalue(K: Array, fixed: int, size: int, work: float) -> tuple[float, np.ndarray]:
    """An upper bound, at least 1, over the subsets that hold the first `fixed` indices.

    Also the subsets with the largest eigenvalues above 1, as rows. The bound is infinite if about
    so many multiplications did not suffice.
    """
    count, weight = len(K), np.empty(len(K))
    for j in range(count):  # the likeliest first: they raise τ early, and the rest soon pass
        weight[j] = math.inf if j < fixed else K[j, j]
    order = descending(weight)
    stack, picks = np.zeros((size, count, count)), np.zeros(size, np.int64)
    found, failures, tau, depth = np.zeros((KEPT, size), np.int64), 0, 1.0, 0
    _restart(K, order, tau, stack, picks, 0)
    while depth >= 0 and work > 0:
        j = picks[depth]
        if j > (depth if depth < fixed else count - size + depth):
            depth -= 1
            picks[depth] += 1
        elif not stack[depth, j, j] > 0:
            for e in range(size):
                picks[e] = picks[e] if e <= depth else j + e - depth
                found[failures % KEPT, e] = order[picks[e]]
            tau = max(tau, _eigenvalue(K, found[failures % KEPT])) * (1 + RAISE)
            _restart(K, order, tau, stack, picks, depth)
            failures, work = failures + 1, work - 50 * size**3 - size * count**2
        elif depth == size - 1 or _eliminate(stack, depth, j, size - depth - 1):
            picks[depth] += 1
            work -= 3 if depth == size - 1 else (count - j) ** (1 if depth == size - 2 else 2)
        else:
            depth, work = depth + 1, work - (count - j) ** 2
            picks[depth] = j + 1
    rounding = size * ROUNDOFF * (tau + np.sqrt(inner(K, K)))
    return tau + rounding if depth < 0 else math.inf, found[: min(failures, KEPT)]


@kernel
def _eigenvalue(K: Array, subset: np.ndarray) -> float:
    A = zeros(len(subset), len(subset))
    for a in range(len(A)):
        for b in range(len(A)):
            A[a, b] = K[subset[a], subset[b]]
    return eigen(A)[0][0]


@kernel
def _restart(
    K: Array, order: np.ndarray, tau: float, stack: Array, picks: np.ndarray, depth: int
) -> None:
    """Factor τ I - K along the picks so far."""
    for a in range(len(K)):
        for b in range(a, len(K)):
            stack[0, a, b] = (a == b) * tau - K[order[a], order[b]]
    for e in range(depth):
        _eliminate(stack, e, picks[e], len(picks) - e - 1)


@kernel
def _eliminate(stack: Array, depth: int, j: int, places: int) -> bool:
    """Form the Schur complement after j. True if it is diagonally dominant on any `places` rows."""
    count, pivot, least, largest = stack.shape[1], 1 / stack[depth, j, j], math.inf, 0.0
    for a in range(j + 1, count):
        factor = stack[depth, j, a] * pivot
        stack[depth + 1, a, a] = stack[depth, a, a] - factor * stack[depth, j, a]
        least = min(least, stack[depth + 1, a, a])
        if places > 1:
            for b in range(a + 1, count):
                stack[depth + 1, a, b] = stack[depth, a, b] - factor * stack[depth, j, b]
                largest = max(largest, abs(stack[depth + 1, a, b]))
    return least > (places - 1) * largest
