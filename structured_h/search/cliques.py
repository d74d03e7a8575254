"""Branch and bound for the worst-case loss with many inputs, where the relaxation is weak.

A subset beats a level if A = N - E Eᵀ/level is positive definite. Take A with every free
measurement in, and K = I - ZᵀA⁻¹Z over the free ones.

*Downward:* the measurements dropped must form a positive definite submatrix of K.
*Upward:* each measurement added can remove one of K's negative eigenvalues, and all must go. Once
they are as many as there is room, those added must form a positive definite submatrix of -K⁻¹.

Deciding a measurement is one elimination step on one matrix, and a deletion from the other. A node
is a bound, a state, the level, K's negative eigenvalues (0 if unknown), a list of the free
measurements, and the two matrices over that list.
"""

import numpy as np

from ..core.arrays import Array
from ..core.task import Task
from .compiled.dense import ROUNDOFF, cholesky, cross, forward, gram, inner
from .compiled.jit import entry, kernel, run
from .shared.information import Information
from .shared.limits import FREE, IN, OUT, Limits, propagate, where
from .shared.ranking import Ranking
from .shared.subset import TIE, columns, less_target, rate, weighted, with_prior
from .shared.tree import Tree

STEPS = 1500  # nodes in one dive
BOUND, LEVEL, NEGATIVE, COUNT, STATE = range(5)


def best_cliques(
    task: Task, info: Information, limits: Limits, state: Array, ranking: Ranking
) -> float:
    """Fill the ranking. Return infinity if that is complete, else 0: the tests give no bound."""
    ny = len(state)
    root = np.zeros((1, STATE + 2 * ny + 2 * ny * ny))
    root[0, STATE : STATE + ny] = state

    def work(stack: Array, height: int, ranking: Ranking) -> int:
        return run(task, dive, info, limits, ranking, stack, height)

    return Tree(task, work, root, ranking, TIE, lambda turn: None).finish()


@entry
def dive(info: Information, limits: Limits, ranking: Ranking, stack: Array, height: int) -> int:
    """Search depth first for some steps, and return the height of the stack."""
    ny = len(info.Z)
    for _ in range(STEPS):
        if not 0 < height < len(stack):
            break
        node, child = stack[height - 1], stack[height]
        j = _visit(info, limits, ranking, node)
        if j >= 0:
            for k in range(STATE + 2 * ny + 2 * int(node[COUNT]) ** 2):
                child[k] = node[k]
            node[STATE + j], child[STATE + j] = OUT, IN
        height += 1 if j >= 0 else -1
    return height


@kernel
def _matrices(node: Array, ny: int, count: int) -> Array:
    at = STATE + 2 * ny
    return node[at : at + 2 * count * count].reshape((2, count, count))


@kernel
def _visit(info: Information, limits: Limits, ranking: Ranking, node: Array) -> int:
    """Decide all that the tests can. Return the measurement to branch on, or -1."""
    ny = len(info.Z)
    state, listed = node[STATE : STATE + ny], node[STATE + ny : STATE + 2 * ny]
    level, scratch = ranking.losses[-1] * (1 - TIE), np.empty((3, ny))
    while propagate(limits, state):
        if node[LEVEL] == level:
            alive = _catch_up(node, state, listed)
        else:
            alive = _refresh(info, node, state, listed, level)
        count, room = int(node[COUNT]), int(limits.upper[0])
        for j in range(ny):
            room -= state[j] == IN
        if not alive or node[NEGATIVE] > room:
            return -1
        if not count:
            rate(info, state, True, ranking)
            return -1
        K, room = _matrices(node, ny, count), min(room, count)
        down, up = scratch[0, :count], scratch[1, :count]
        _freedom(K[0], count - room, down, scratch[2])
        upward = node[NEGATIVE] == room
        if upward:
            _freedom(K[1], room, up, scratch[2])
        best, decided = 0, False
        for k in range(count):
            must_stay, must_go = down[k] < 0 and room < count, upward and up[k] < 0
            if must_stay and must_go:
                return -1
            if must_stay or must_go:
                state[int(listed[k])], decided = IN if must_stay else OUT, True
            best = k if down[k] < down[best] else best
        if not decided:
            return int(listed[best])
    return -1


@kernel
def _freedom(K: Array, size: int, freedom: Array, diagonal: Array) -> None:
    """How freely each index fits a positive definite submatrix of this size; -1 if it cannot.

    An index needs a positive diagonal, and size - 1 partners with a positive 2 × 2 minor.
    """
    for j in range(len(K)):
        diagonal[j] = max(K[j, j], 0.0)
    for i in range(len(K)):
        partners, spare = 0, 0.0
        for j in range(len(K) if diagonal[i] else 0):
            minor = diagonal[i] * diagonal[j] * (1 + ROUNDOFF) - K[i, j] ** 2
            partners += minor > 0  # i counts itself
            spare += max(minor, 0.0)
        freedom[i] = spare if partners >= max(size, 1) else -1.0
        diagonal[i] *= freedom[i] >= 0


@kernel
def _catch_up(node: Array, state: Array, listed: Array) -> bool:
    """Take the measurements decided since out of both matrices. False if a test fails."""
    count = int(node[COUNT])
    K, keep, left = _matrices(node, len(state), count), np.empty(count, np.uint64), 0
    for p in range(count):
        keep[left] = p
        left += state[int(listed[p])] == FREE
    for p in range(count):
        side = int(state[int(listed[p])] == IN)
        if state[int(listed[p])] == FREE or (side and not node[NEGATIVE]):
            continue
        pivot = K[side, p, p]
        if not (side or pivot > 0):
            return False
        if side and pivot > 0:
            node[NEGATIVE] -= 1
        elif side and not pivot < 0:
            node[NEGATIVE] = 0
        for i in range(count):
            if i > p or state[int(listed[i])] == FREE:
                factor = K[side, i, p] / pivot
                for j in range(count):
                    K[side, i, j] -= factor * K[side, p, j]
                K[side, i, i] += count * ROUNDOFF * abs(factor * K[side, p, i])
    smaller = _matrices(node, len(state), left)
    for side in range(1 + (node[NEGATIVE] > 0)):
        for i in range(left):
            for j in range(left):
                smaller[side, i, j] = K[side, keep[i], keep[j]]
    for i in range(left):
        listed[i] = listed[keep[i]]
    node[COUNT] = left
    return True


@kernel
def _refresh(info: Information, node: Array, state: Array, listed: Array, level: float) -> bool:
    """Build the matrices anew, with diagonals raised beyond rounding. False if a test fails."""
    free = where(state, FREE)
    count, Z = len(free), columns(info, free)
    N = weighted(gram(with_prior(info, where(state, IN))), Z, np.ones(count))
    A = less_target(N, info.E, level)
    if not cholesky(A):
        return False
    V, K = forward(A, Z), _matrices(node, len(state), count)
    down = cross(V, V)
    for i in range(count):
        listed[i] = free[i]
        for j in range(count):
            K[0, i, j] = down[i, j] = (i == j) * (1 + count * ROUNDOFF) - down[i, j]
    node[LEVEL], node[COUNT], node[NEGATIVE] = level, count, 0
    negative, growth = _invert(down)
    error = count * ROUNDOFF * growth * inner(down, down)  # of -K⁻¹, which `down` now is
    if error < 1e-3:  # then no eigenvalue of K is near enough to 0 for its sign to be in doubt
        node[NEGATIVE] = negative
        for i in range(count):
            for j in range(count):
                K[1, i, j] = (i == j) * error + down[i, j]
    return True


@kernel
def _invert(K: Array) -> tuple[int, float]:
    """Overwrite K with -K⁻¹. Return how many eigenvalues are negative, and the largest update."""
    count, negative, growth = len(K), 0, 1.0
    done, row = np.zeros(count), np.empty(count)
    for _ in range(count):
        p = -1
        for j in range(count):
            if not done[j] and (p < 0 or abs(K[j, j]) > abs(K[p, p])):
                p = j
        pivot, done[p] = K[p, p], 1.0
        negative += pivot < 0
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
    return negative, growth
