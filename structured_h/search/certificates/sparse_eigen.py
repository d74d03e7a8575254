"""The largest eigenvalue of any principal submatrix of one size.

τ is above them all if τ I - K is positive definite on every subset. A depth-first Cholesky
factorization tests that, and τ is raised whenever it fails. `sections` needs this to check its
multipliers on every subset of a block.
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, argsort_descending, eigen, inner, zeros
from ..compiled.jit import entry, kernel

# τ is put above an eigenvalue by this share, so that the eigenvalue's subset then passes.
EIGENVALUE_MARGIN = 1e-7
# At most this many subsets are returned.
MAX_RETURNED_SUBSETS = 3
# The eigenvalues of a matrix are reckoned to cost this many multiplications, times its order cubed.
EIGENVALUE_COST = 50
# A look at the last pivot of a subset is reckoned to cost this many multiplications.
LAST_PIVOT_COST = 3


@entry
def largest_eigenvalue(K: Array, fixed: int, size: int, work: float) -> tuple[float, np.ndarray]:
    """An upper bound on the eigenvalues of the symmetric K on any subset of `size` indices.

    Only subsets that hold the first `fixed` indices count. The bound is at least 1, and it is
    infinite if about `work` multiplications did not suffice. Also returns, as rows, the last few
    subsets that raised the bound. They have the largest eigenvalues that were met above 1.

    The subsets are visited in lexicographic order. τ I - K is positive definite on all those before
    `picks`, and stack[d] is its Schur complement after the first d picks.
    """
    count = len(K)
    # Large diagonal elements go first. They raise τ early, and the other subsets then soon pass.
    priority = np.empty(count)
    for j in range(count):
        priority[j] = math.inf if j < fixed else K[j, j]
    order = argsort_descending(priority)

    stack = np.zeros((size, count, count))
    picks = np.zeros(size, np.int64)  # These are positions in `order`.
    failed_subsets = np.zeros((MAX_RETURNED_SUBSETS, size), np.int64)
    failures = 0
    tau = 1.0
    depth = 0
    _factor_along_picks(K, order, tau, stack, picks, 0)
    while depth >= 0 and work > 0:
        j = picks[depth]
        last_possible_pick = depth if depth < fixed else count - size + depth
        if j > last_possible_pick:
            # This place has had all its candidates, so move on in the place before it.
            depth -= 1
            picks[depth] += 1
        elif not stack[depth, j, j] > 0:
            # The pivot fails. Complete the subset with the next indices, and raise τ to suit it.
            subset = failed_subsets[failures % MAX_RETURNED_SUBSETS]
            for place in range(size):
                if place > depth:
                    picks[place] = j + place - depth
                subset[place] = order[picks[place]]
            tau = max(tau, _largest_eigenvalue_on(K, subset)) * (1 + EIGENVALUE_MARGIN)
            _factor_along_picks(K, order, tau, stack, picks, depth)
            failures += 1
            work = work - EIGENVALUE_COST * size**3 - size * count**2
        elif depth == size - 1:
            # The subset is complete, and it passes.
            picks[depth] += 1
            work -= LAST_PIVOT_COST
        elif _eliminate(stack, depth, j, size - depth - 1):
            # Every completion passes. With one place left, that took only the diagonal.
            picks[depth] += 1
            work -= count - j if depth == size - 2 else (count - j) ** 2
        else:
            # Some completion may fail, so go on to the next place.
            depth += 1
            picks[depth] = j + 1
            work -= (count - j) ** 2

    rounding = size * ROUNDOFF * (tau + np.sqrt(inner(K, K)))
    bound = tau + rounding if depth < 0 else math.inf
    return bound, failed_subsets[: min(failures, MAX_RETURNED_SUBSETS)]


@kernel
def _largest_eigenvalue_on(K: Array, subset: np.ndarray) -> float:
    """The largest eigenvalue of the subset's rows and columns of K."""
    submatrix = zeros(len(subset), len(subset))
    for a in range(len(subset)):
        for b in range(len(subset)):
            submatrix[a, b] = K[subset[a], subset[b]]
    eigenvalues, _ = eigen(submatrix)
    return eigenvalues[0]


@kernel
def _factor_along_picks(
    K: Array, order: np.ndarray, tau: float, stack: Array, picks: np.ndarray, depth: int
) -> None:
    """Fill the stack afresh, up to stack[depth].

    stack[0] is the upper half of τ I - K in the given order. Each later matrix is the Schur
    complement after one more of the picks.

    `picks` holds positions in `order`, and `order` holds indices of K.
    """
    for a in range(len(K)):
        for b in range(a, len(K)):
            stack[0, a, b] = (tau if a == b else 0.0) - K[order[a], order[b]]
    for place in range(depth):
        _eliminate(stack, place, picks[place], len(picks) - place - 1)


@kernel
def _eliminate(stack: Array, depth: int, j: int, places_left: int) -> bool:
    """Write the Schur complement of stack[depth] after the pivot j into stack[depth + 1].

    Only its upper half beyond j is formed, and only its diagonal if one place is left. Returns True
    if the complement is diagonally dominant, and so positive definite, on every choice of
    `places_left` rows. That is the number of indices which the subset still lacks.
    """
    count = stack.shape[1]
    inverse_pivot = 1 / stack[depth, j, j]
    least_diagonal = math.inf
    largest_off_diagonal = 0.0
    for a in range(j + 1, count):
        factor = stack[depth, j, a] * inverse_pivot
        stack[depth + 1, a, a] = stack[depth, a, a] - factor * stack[depth, j, a]
        least_diagonal = min(least_diagonal, stack[depth + 1, a, a])
        if places_left > 1:
            for b in range(a + 1, count):
                stack[depth + 1, a, b] = stack[depth, a, b] - factor * stack[depth, j, b]
                largest_off_diagonal = max(largest_off_diagonal, abs(stack[depth + 1, a, b]))
    return least_diagonal > (places_left - 1) * largest_off_diagonal
