"""Try every way to complete a subset from its last kind of measurement, at a few dozen flops each.

The information is kept in square-root form: with N = L Lᵀ, the columns L⁻¹zⱼ and T = L⁻¹E, so that
C = TᵀT. Adding a measurement shrinks them all along its own column (Potter's update).
"""

import math

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import ROUNDOFF, cholesky, forward, gram, zeros
from ..compiled.jit import kernel
from ..shared.job import Setting
from ..shared.limits import FREE, IN, OUT, holds, where
from ..shared.subset import columns, with_prior
from .nested import MARGIN, RIDGE, Pool, Unions, nested_bound, pool_of, unions_of

MOST_PASSING = 40  # subsets that pass the quick tests, after which a split is the better way


@kernel
def screen(
    setting: Setting, state: Array, pool: Pool, unions: Unions, places: int, cutoff: float
) -> Array:
    """How many of the completions that might beat the cutoff hold each free measurement.

    The last entry counts them all. It is infinite if there were too many to look into.
    """
    free, subset = where(state, FREE), state.copy()
    for j in free:
        subset[j] = OUT
    stack, nu, count = _stack(setting, state, pool, places), len(pool.C), len(free)
    goal = cutoff * (1 + MARGIN) - pool.held.loss
    last, tally, passing = setting.layout.kind[free[0]], np.zeros(count + 1), 0
    picks, depth = np.zeros(places, np.int64), 0
    work, C, scratch = zeros(nu + 1, count + nu), zeros(nu, nu), zeros(nu, nu)
    while depth >= 0:
        first = picks[depth]
        if first > count - places + depth:
            depth -= 1
            picks[depth] += 1
        elif depth < places - 1:
            _add(stack[depth], first, stack[depth + 1], work[0])
            depth += 1
            picks[depth] = first + 1
        else:
            _products(stack[depth], first, work)
            for c in range(first, count):
                if _fails(work, c, C, scratch, unions, last, goal, setting.worst):
                    continue
                picks[depth], passing = c, passing + 1
                if passing > MOST_PASSING:
                    tally[count] = math.inf
                    return tally
                if _survives(setting, subset, free, picks, cutoff):
                    tally[count] += 1
                    for pick in picks:
                        tally[pick] += 1
            picks[depth] = count
    return tally


@kernel
def _stack(setting: Setting, state: Array, pool: Pool, places: int) -> Array:
    """Room for [L⁻¹Z, T] after each choice, filled in for the measurements that are IN."""
    info, free = setting.info, where(state, FREE)
    L = gram(with_prior(info, where(state, IN)))
    for a in range(len(L)):
        L[a, a] += RIDGE
    cholesky(L)
    A, T = forward(L, columns(info, free)), forward(L, pool.E)
    stack = np.zeros((places, len(L), len(free) + len(pool.C)))
    for a in range(len(L)):
        for c in range(stack.shape[2]):
            stack[0, a, c] = A[a, c] if c < len(free) else T[a, c - len(free)]
    return stack


@kernel
def _add(before: Array, c: int, after: Array, along: Array) -> None:
    """Add measurement c. Only the columns after it are kept up."""
    m, width = before.shape
    square = 1.0
    for k in range(c + 1, width):
        along[k] = 0.0
    for a in range(m):
        square += before[a, c] ** 2
        for k in range(np.uint64(c + 1), np.uint64(width)):
            along[k] += before[a, c] * before[a, k]
    shrink = 1 / (square + np.sqrt(square))
    for a in range(m):
        step = shrink * before[a, c]
        for k in range(np.uint64(c + 1), np.uint64(width)):
            after[a, k] = before[a, k] - step * along[k]


@kernel
def _products(columns: Array, first: int, work: Array) -> None:
    """From column `first` on: its products with T, and in the last row 1 + its squared length."""
    (m, width), nu = columns.shape, len(work) - 1
    for k in range(np.uint64(first), np.uint64(width)):
        square = 1.0
        for a in range(m):
            square += columns[a, k] ** 2
        work[nu, k] = square
        for i in range(nu):
            product = 0.0
            for a in range(m):
                product += columns[a, width - nu + i] * columns[a, k]
            work[i, k] = product


@kernel
def _fails(
    work: Array, c: int, C: Array, D: Array, unions: Unions, last: int, goal: float, worst: bool
) -> bool:
    """Whether adding c leaves a bound above the goal, by the unions that c is not in."""
    nu, at = len(C), work.shape[1] - len(C)
    before = trace = 0.0
    share = 1 / work[nu, c]
    for a in range(nu):
        before += work[a, at + a]
        trace += work[a, at + a] - work[a, c] ** 2 * share
    goal += nu * ROUNDOFF * before
    if trace >= goal * (nu if worst else 1):
        return True
    for a in range(nu):
        for b in range(a + 1):
            C[a, b] = work[a, at + b] - work[a, c] * work[b, c] * share
            D[a, b] = (a == b) * goal - C[a, b]
    if worst:
        return not cholesky(D)
    for u in range(len(unions.rows)):
        k, own = unions.rows[u], 0.0
        if unions.kinds[u, last] or 1 < k < nu - 1:
            continue
        for a in range(nu):
            own += unions.C[u, a, a]
        # With one row, the least eigenvalue of C_u - C must be large; else the largest, small.
        sign, level = (1.0, goal - trace) if k == 1 else (-1.0, own - goal)
        for a in range(nu):
            for b in range(a + 1):
                D[a, b] = sign * (unions.C[u, a, b] - C[a, b] - (a == b) * level)
            D[a, a] -= nu * ROUNDOFF * own
        if cholesky(D):
            return True
    return False


@kernel
def _survives(
    setting: Setting, fixed: Array, free: np.ndarray, picks: np.ndarray, cutoff: float
) -> bool:
    subset = fixed.copy()
    for pick in picks:
        subset[free[pick]] = IN
    if not holds(setting.limits, subset):
        return False
    pool = pool_of(setting, subset)
    return nested_bound(pool, unions_of(setting, pool), setting.worst, cutoff) < cutoff
