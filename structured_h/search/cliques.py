"""Branch and bound for the worst-case loss with many inputs, where the relaxation is weak.

The symbols Z, N and E are those of `shared.information.Information`. A subset's loss is below a
level if A = N - E Eᵀ/level is positive definite. Take A with every free measurement in, and
K = I - ZᵀA⁻¹Z over the free ones. There are two tests:

*Downward:* the measurements dropped must form a positive definite submatrix of K.
*Upward:* each measurement added can remove one of K's negative eigenvalues, and all must go. Once
they are as many as the places left, those added must form a positive definite submatrix of -K⁻¹.

Deciding a measurement is one elimination step on one matrix, and a deletion from the other. Only
the 1 × 1 and 2 × 2 minors are tested, so a set must be a *clique*: one in which every pair passes.
See "Many inputs" in docs/method/proofs.md.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .compiled.dense import ROUNDOFF, cholesky, gram, inner, solve_lower, transpose_times
from .compiled.jit import entry, kernel
from .shared.information import Information
from .shared.job import Job, Setting
from .shared.limits import FREE, IN, OUT, indices_in_state, propagate
from .shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from .shared.ranking import Ranking
from .shared.subset import (
    add_information,
    gather_columns,
    gather_columns_with_prior,
    level_matrix,
    rank_subset,
)
from .shared.tree import Engine, Tree

# One dive visits this many nodes at most.
MAX_VISITS_PER_DIVE = 1500
# An error in -K⁻¹ below this leaves no doubt about the signs of K's eigenvalues.
MAX_INVERSE_ERROR = 1e-3

# This is the index of K, the matrix of the downward test, among a node's two matrices.
DOWN = 0
# This is the index of -K⁻¹, the matrix of the upward test.
UP = 1


class CliqueNodes(NamedTuple):
    """A stack of nodes, with one row of each array for each node. All the arrays hold floats."""

    bound: Array  # This is always 0, as the tests give no bound.
    state: Array
    level: Array  # The matrices were built for this level.
    negative_count: Array  # K has this many negative eigenvalues. It is 0 if that is unknown.
    size: Array  # The matrices run over this many measurements.
    measurements: Array  # The first `size` entries are the indices of those measurements.
    matrices: Array  # This is the storage for K and -K⁻¹. See `_view_matrices`.


def search_cliques(job: Job) -> float:
    """Fill the ranking. Return infinity if the search is complete, and 0 if it was stopped."""
    ny = len(job.state)
    zero = np.zeros(1)
    root = CliqueNodes(
        bound=zero,
        state=job.state[None],
        level=zero,
        negative_count=zero,
        size=zero,
        measurements=np.zeros((1, ny)),
        matrices=np.zeros((1, 2 * ny * ny)),
    )
    return Tree(job, Engine(dive, (MAX_VISITS_PER_DIVE,)), root).finish()


@entry
def dive(
    setting: Setting, ranking: Ranking, nodes: CliqueNodes, height: int, steps: int
) -> tuple[int, int]:
    """Visit the top node up to `steps` times, or until the stack is empty or full.

    Returns the new height of the stack, and how the last visit ended.
    """
    outcome = AGAIN
    while 0 < height < len(nodes.bound) and steps:
        outcome = _visit(setting, ranking, nodes, height - 1)
        if outcome == HANDED_OVER:
            break
        height += outcome  # CLOSED, AGAIN and SPLIT are -1, 0 and 1.
        steps -= 1
    return height, outcome


@kernel
def _view_matrices(nodes: CliqueNodes, top: int, count: int) -> Array:
    """Node `top`'s two matrices of size `count`, packed tightly so that a deep node is small."""
    return nodes.matrices[top, : 2 * count * count].reshape((2, count, count))


@kernel
def _visit(setting: Setting, ranking: Ranking, nodes: CliqueNodes, top: int) -> int:
    """Decide all that the tests can in node `top`, and then split it. Say how the visit ended."""
    limits = setting.limits
    state = nodes.state[top]
    measurements = nodes.measurements[top]
    level = ranking.losses[-1] * (1 - setting.gap)
    # Rows DOWN and UP hold the margins of the two tests, and row 2 is for `_fill_margins`.
    scratch = np.empty((3, len(state)))
    while propagate(limits, state):
        # Bring the matrices up to date. A better design changes the level, and so all of K.
        if nodes.level[top] == level:
            passed = _eliminate_decided(nodes, top)
        else:
            passed = _rebuild_matrices(setting.info, nodes, top, level)
        free_count = int(nodes.size[top])
        # `room` is the number of measurements that may still be added.
        # The first limit is on the subset's size.
        room = int(limits.upper[0])
        for value in state:
            room -= value == IN
        # Each measurement added removes at most one negative eigenvalue, and all of them must go.
        if not passed or nodes.negative_count[top] > room:
            return CLOSED
        if free_count == 0:
            return rank_subset(setting, ranking, state)

        # Test which measurements can be among those dropped, and which among those added.
        matrices = _view_matrices(nodes, top, free_count)
        room = min(room, free_count)
        drop_margin = scratch[DOWN, :free_count]
        add_margin = scratch[UP, :free_count]
        _fill_margins(matrices[DOWN], free_count - room, drop_margin, scratch[2])
        upward_applies = nodes.negative_count[top] == room
        if upward_applies:
            _fill_margins(matrices[UP], room, add_margin, scratch[2])

        hardest_to_drop = 0
        has_decided = False
        for k in range(free_count):
            # With room for every free measurement, none has to be dropped.
            must_stay = drop_margin[k] < 0 and room < free_count
            must_go = upward_applies and add_margin[k] < 0
            if must_stay and must_go:
                return CLOSED
            if must_stay or must_go:
                state[int(measurements[k])] = IN if must_stay else OUT
                has_decided = True
            if drop_margin[k] < drop_margin[hardest_to_drop]:
                hardest_to_drop = k
        if not has_decided:
            _split(nodes, top, int(measurements[hardest_to_drop]))
            return SPLIT
    return CLOSED


@kernel
def _split(nodes: CliqueNodes, top: int, j: int) -> None:
    """Copy node `top` to the row above. Measurement j is IN in the copy, and OUT in the node."""
    for part in (nodes.bound, nodes.level, nodes.negative_count, nodes.size):
        part[top + 1] = part[top]
    copy_up(nodes.state, top)
    copy_up(nodes.measurements, top)
    parent = nodes.matrices[top]
    child = nodes.matrices[top + 1]
    # Only the start of the storage is in use. It holds the two matrices, K and -K⁻¹.
    for k in range(2 * int(nodes.size[top]) ** 2):
        child[k] = parent[k]
    nodes.state[top, j] = OUT
    nodes.state[top + 1, j] = IN


@kernel
def _fill_margins(K: Array, size: int, margins: Array, diagonal: Array) -> None:
    """Find how easily each index fits into a positive definite submatrix of K of this size.

    An index needs a positive diagonal element, and size - 1 partners with a positive 2 × 2 minor.
    Its entry in `margins` is then the sum of its positive minors, and otherwise -1. `diagonal` is
    scratch space.
    """
    for j in range(len(K)):
        diagonal[j] = max(K[j, j], 0.0)
    for i in range(len(K)):
        partners = 0
        minor_sum = 0.0
        if diagonal[i]:
            for j in range(len(K)):
                minor = diagonal[i] * diagonal[j] * (1 + ROUNDOFF) - K[i, j] ** 2
                # The allowance for rounding makes i count as its own partner.
                partners += minor > 0
                minor_sum += max(minor, 0.0)
        margins[i] = minor_sum if partners >= max(size, 1) else -1.0
        # An index that has failed gets a zero here, so that it is no partner for the later ones.
        diagonal[i] *= margins[i] >= 0


@kernel
def _eliminate_decided(nodes: CliqueNodes, top: int) -> bool:
    """Take the measurements that are no longer FREE out of both matrices. False if a test fails.

    One that is OUT is eliminated from K, by a Schur complement, and deleted from -K⁻¹. For one that
    is IN, it is the other way round.
    """
    state = nodes.state[top]
    measurements = nodes.measurements[top]
    count = int(nodes.size[top])
    matrices = _view_matrices(nodes, top, count)

    # List the positions that stay. An entry is overwritten unless its measurement is FREE.
    kept = np.empty(count, np.uint64)
    kept_count = 0
    for p in range(count):
        kept[kept_count] = p
        kept_count += state[int(measurements[p])] == FREE

    for p in range(count):
        decision = state[int(measurements[p])]
        side = UP if decision == IN else DOWN
        # -K⁻¹ is kept up to date only while K is known to have negative eigenvalues.
        if decision == FREE or (side == UP and not nodes.negative_count[top]):
            continue
        pivot = matrices[side, p, p]
        if side == DOWN and not pivot > 0:
            return False
        if side == UP and pivot > 0:
            # Adding this measurement removes one of K's negative eigenvalues.
            nodes.negative_count[top] -= 1
        elif side == UP and not pivot < 0:
            # The pivot is 0 or NaN, so the count is unknown from here on.
            nodes.negative_count[top] = 0
        for i in range(count):
            if i > p or state[int(measurements[i])] == FREE:
                factor = matrices[side, i, p] / pivot
                for j in range(count):
                    matrices[side, i, j] -= factor * matrices[side, p, j]
                # Raise the diagonal, so that rounding cannot make a test fail.
                matrices[side, i, i] += count * ROUNDOFF * abs(factor * matrices[side, p, i])

    # Pack the rows and columns that stay into the start of the same storage.
    smaller = _view_matrices(nodes, top, kept_count)
    matrices_in_use = 2 if nodes.negative_count[top] else 1
    for side in range(matrices_in_use):
        for i in range(kept_count):
            for j in range(kept_count):
                smaller[side, i, j] = matrices[side, kept[i], kept[j]]
    for i in range(kept_count):
        measurements[i] = measurements[kept[i]]
    nodes.size[top] = kept_count
    return True


@kernel
def _rebuild_matrices(info: Information, nodes: CliqueNodes, top: int, level: float) -> bool:
    """Build K = I - ZᵀA⁻¹Z and -K⁻¹ anew, with their diagonals raised by more than rounding.

    Returns False if the loss is not below the level even with every free measurement in.
    """
    state = nodes.state[top]
    measurements = nodes.measurements[top]
    free = indices_in_state(state, FREE)
    count = len(free)
    Z = gather_columns(info, free)
    N_fixed = gram(gather_columns_with_prior(info, indices_in_state(state, IN)))
    N = add_information(N_fixed, Z, np.ones(count))
    A = level_matrix(N, info.E, level)
    if not cholesky(A):
        return False

    # A now holds its Cholesky factor, so that VᵀV is ZᵀA⁻¹Z. That product is then turned into K.
    V = solve_lower(A, Z)
    matrices = _view_matrices(nodes, top, count)
    K = transpose_times(V, V)
    for i in range(count):
        measurements[i] = free[i]
        for j in range(count):
            K[i, j] = (i == j) * (1 + count * ROUNDOFF) - K[i, j]
            matrices[DOWN, i, j] = K[i, j]
    nodes.level[top] = level
    nodes.size[top] = count
    nodes.negative_count[top] = 0

    # The upward test is used only if -K⁻¹, which overwrites K, is accurate enough.
    negative_count, growth = _invert_and_negate(K)
    negated_inverse = K
    error = count * ROUNDOFF * growth * inner(negated_inverse, negated_inverse)
    if error < MAX_INVERSE_ERROR:
        nodes.negative_count[top] = negative_count
        for i in range(count):
            for j in range(count):
                matrices[UP, i, j] = (i == j) * error + negated_inverse[i, j]
    return True


@kernel
def _invert_and_negate(K: Array) -> tuple[int, float]:
    """Overwrite the symmetric K with -K⁻¹, by Gauss-Jordan steps with pivots on the diagonal.

    Returns the number of K's negative eigenvalues, which is that of the negative pivots, and the
    growth: the largest update of an element, or 1 if that is more. Rounding errors scale with it.
    """
    count = len(K)
    negative_count = 0
    growth = 1.0
    was_pivot = np.zeros(count)
    row = np.empty(count)
    for _ in range(count):
        # The pivot is the largest diagonal element that has not been used.
        p = -1
        for j in range(count):
            if not was_pivot[j] and (p < 0 or abs(K[j, j]) > abs(K[p, p])):
                p = j
        pivot = K[p, p]
        was_pivot[p] = 1.0
        negative_count += pivot < 0

        for j in range(count):
            row[j] = K[p, j]
            growth = max(growth, row[j] ** 2 / abs(pivot))
        for i in range(count):
            factor = row[i] / pivot
            for j in range(count):
                K[i, j] -= factor * row[j]
        for j in range(count):
            K[p, j] = K[j, p] = row[j] / pivot
        K[p, p] = -1 / pivot
    return negative_count, growth
