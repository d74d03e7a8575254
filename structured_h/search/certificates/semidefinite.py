"""An interior-point method for the lifted problem, and the check of its multipliers.

It minimizes ⟨C, X⟩ over X ⪰ 0, with ⟨Aₖ, X⟩ = 0 for each equation and fᵀX f = 1 for the constant's
form f. For any multipliers y with S = C - Σ yₖAₖ positive definite, the loss is at least
1 / (fᵀS⁻¹f).
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    ROUNDOFF,
    assign,
    cholesky,
    cross,
    forward,
    identity,
    inner,
    solved,
    times,
    transposed,
    zeros,
)
from ..compiled.jit import entry, kernel
from .lifting import ONE, Blocks, Equations, forms_of

REDUNDANT = 1e-11  # of an equation's squared size: if no more is new in it, it is left out
SOLVED = 1e-8  # the duality gap at which no more is to be gained


class Program(NamedTuple):
    """The last of the equations is the constant's. X, S and y are the current iterate."""

    forms: Array
    equations: Equations
    size: Array  # of each equation's terms, before they cancel
    C: Array
    error: float
    X: Array
    S: Array
    y: Array


@entry
def program_of(
    G: Array, Y: Array, blocks: Blocks, equations: Equations, cuts: Array, worst: bool, unit: float
) -> Program:
    """Set up the program. Each pair of rows of `cuts` holds two forms whose product is ≥ 0."""
    base, loss, error = forms_of(G, Y, blocks, worst, unit)
    (count, order), extra = base.shape, len(cuts) // 2
    forms, C = zeros(count + 3 * extra, order + extra), zeros(order + extra, order + extra)
    for p in range(order):
        for q in range(order):
            C[p, q] = loss[p, q]
        for k in range(count + 2 * extra):
            forms[k, p] = base[k, p] if k < count else cuts[k - count, p]
    for k in range(extra):
        forms[count + 2 * extra + k, order + k] = 1.0

    gramian = times(forms, transposed(forms))
    keep = _independent(equations, gramian)
    terms = len(equations.left) + 2 * extra + 1
    start, left, right = (
        np.zeros(len(keep) + extra + 2, np.int64),
        np.zeros(terms, np.int64),
        np.zeros(terms, np.int64),
    )
    coefficient, t = np.ones(terms), 0
    for k in range(len(start) - 1):
        if k < len(keep):
            for s in range(equations.start[keep[k]], equations.start[keep[k] + 1]):
                left[t], right[t], coefficient[t] = (
                    equations.left[s],
                    equations.right[s],
                    equations.coefficient[s],
                )
                t += 1
        elif k < len(keep) + extra:
            cut = k - len(keep)
            left[t], right[t] = count + 2 * cut, count + 2 * cut + 1
            left[t + 1] = right[t + 1] = count + 2 * extra + cut
            coefficient[t + 1], t = -1.0, t + 2
        else:
            left[t] = right[t] = ONE
            t += 1
        start[k + 1] = t
    kept = Equations(start, left, right, coefficient)
    X = identity(len(C))
    for p in range(len(C)):
        X[p, p] = 1 / len(C)
    return Program(
        forms, kept, _sizes(kept, gramian), C, error, X, identity(len(C)), zeros(len(start) - 1, 1)
    )


@kernel
def _sizes(equations: Equations, gramian: Array) -> Array:
    start, left, right, _ = equations
    size = np.zeros(len(start) - 1)
    for k in range(len(size)):
        for t in range(start[k], start[k + 1]):
            size[k] += np.sqrt(gramian[left[t], left[t]] * gramian[right[t], right[t]])
    return size


@kernel
def _independent(equations: Equations, gramian: Array) -> np.ndarray:
    """The equations that the others do not imply, by Cholesky with pivoting."""
    M, size = _schur(equations, gramian, gramian), _sizes(equations, gramian)
    count, rank = len(M), 0
    L, rest, keep = zeros(count, count), np.zeros(count), np.zeros(count, np.int64)
    for k in range(count):
        rest[k] = M[k, k] / size[k] ** 2 if size[k] > 0 else 0.0
    for _ in range(count):
        p = 0
        for k in range(count):
            p = k if rest[k] > rest[p] else p
        if not rest[p] > REDUNDANT:
            break
        pivot = np.sqrt(rest[p])
        for k in range(count):
            if rest[k] > REDUNDANT:
                value = M[max(k, p), min(k, p)] / (size[k] * size[p])
                for j in range(rank):
                    value -= L[k, j] * L[p, j]
                L[k, rank] = value / pivot
                rest[k] -= L[k, rank] ** 2
        keep[rank], rest[p] = p, 0.0
        rank += 1
    return keep[:rank].copy()


@kernel
def _schur(equations: Equations, X: Array, V: Array) -> Array:
    """The lower half of tr(Aₖ X Aₗ V), where X and V are given between forms."""
    start, left, right, coefficient = equations
    M, B = zeros(len(start) - 1, len(start) - 1), np.empty(start[-1])
    for k in range(len(M)):
        end = start[k + 1]
        B[:end] = 0.0
        for s in range(start[k], end):
            Xa, Xb, Va, Vb = X[left[s]], X[right[s]], V[left[s]], V[right[s]]
            for t in range(end):
                c, d = np.uint64(left[t]), np.uint64(right[t])
                B[t] += coefficient[s] * (
                    Xb[c] * Va[d] + Xb[d] * Va[c] + Xa[c] * Vb[d] + Xa[d] * Vb[c]
                )
        for l in range(k + 1):
            for t in range(start[l], start[l + 1]):
                M[k, l] += coefficient[t] * B[t] / 4
    return M


@kernel
def _values(program: Program, X: Array) -> Array:
    """⟨Aₖ, X⟩ for each equation, X symmetric."""
    forms, (start, left, right, coefficient) = program.forms, program.equations
    FX, values = times(forms, X), zeros(len(start) - 1, 1)
    for k in range(len(values)):
        for t in range(start[k], start[k + 1]):
            product = 0.0
            for p in range(len(X)):
                product += FX[left[t], p] * forms[right[t], p]
            values[k, 0] += coefficient[t] * product
    return values


@kernel
def _slack(program: Program, y: Array) -> Array:
    """C - Σ yₖAₖ."""
    forms, (start, left, right, coefficient) = program.forms, program.equations
    partners = zeros(forms.shape[0], forms.shape[1])
    for k in range(len(y)):
        for t in range(start[k], start[k + 1]):
            for p in range(forms.shape[1]):
                partners[left[t], p] += y[k, 0] * coefficient[t] * forms[right[t], p]
    return _sum(program.C, -1.0, cross(forms, partners))


@kernel
def _sum(A: Array, t: float, B: Array) -> Array:
    """A + t B, with B made symmetric."""
    total = A.copy()
    for p in range(len(A)):
        for q in range(len(A)):
            total[p, q] += t * (B[p, q] + B[q, p]) / 2
    return total


@kernel
def verified(program: Program) -> float:
    """The bound that the multipliers prove, less what rounding could hide; 0 if they prove none."""
    y, margin = program.y.copy(), 1.0
    y[-1, 0] = 0.0
    for k in range(len(y)):
        margin += abs(y[k, 0]) * program.size[k]
    S = _slack(program, y)
    for p in range(len(S)):
        S[p, p] -= margin * (program.error + ROUNDOFF)
    if not cholesky(S):
        return 0.0
    f = forward(S, transposed(program.forms[ONE : ONE + 1]))
    return 1 / inner(f, f)


@entry
def advance(program: Program, steps: int, goal: float) -> tuple[float, bool]:
    """Take predictor-corrector steps. Return the best bound met, and whether to go on."""
    X, S, y, forms = program.X, program.S, program.y, program.forms
    best, across = 0.0, transposed(forms)
    for _ in range(steps):
        L = S.copy()
        if not cholesky(L):
            return best, False
        V, gap = solved(L, identity(len(S))), inner(X, S)
        M = _schur(
            program.equations, times(times(forms, X), across), times(times(forms, V), across)
        )
        for k in range(len(M)):
            M[k, k] *= 1 + 1e-13
        if gap < SOLVED or not cholesky(M):
            return best, False
        miss = _sum(_slack(program, y), -1.0, S)
        aim = zeros(len(S), len(S))
        for corrector in range(2):
            push = _values(program, _sum(aim, -1.0, times(times(X, miss), V)))
            for k in range(len(push)):
                push[k, 0] = (k == len(push) - 1) - push[k, 0]
            dy = solved(M, push)
            dS = _sum(_sum(miss, 1.0, _slack(program, dy)), -1.0, program.C)
            dX = _sum(_sum(aim, -1.0, X), -1.0, times(times(X, dS), V))
            primal, dual = _step(X, dX), _step(S, dS)
            if not corrector:
                sigma = (inner(_sum(X, primal, dX), _sum(S, dual, dS)) / gap) ** 2
                aim = _sum(
                    _sum(aim, sigma * gap / len(S), V), -min(primal, dual), times(times(dX, dS), V)
                )
        assign(X, _sum(X, primal, dX))
        assign(S, _sum(S, dual, dS))
        for k in range(len(y)):
            y[k, 0] += dual * dy[k, 0]
        best = max(best, verified(program))
        if best >= goal or max(primal, dual) < 1e-3:
            return best, False
    return best, True


@kernel
def _step(A: Array, D: Array) -> float:
    """A long step from A along D, up to 1, that keeps the matrix well positive definite."""
    t = 1.0
    for _ in range(40):
        if cholesky(_sum(A, t / 0.95, D)):
            return t
        t *= 0.9 if t > 0.7 else 0.75
    return 0.0
