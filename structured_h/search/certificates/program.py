"""The lifted problem as a semidefinite program, and the check of its multipliers.

Its first cone has ⟨Aₖ, X⟩ = 0 for each equation, and last fᵀX f = 1 for the constant's form f. For
any multipliers y with S = C - Σ yₖAₖ positive definite, xᵀS x is at least 1 / (fᵀS⁻¹f).
"""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, forward, gram, inner, transposed, zeros
from ..compiled.jit import entry, kernel
from .lifting import ONE, Blocks, Equations, Rounding, forms_of
from .semidefinite import Program, cone_of, schur, slack, take_step

DISTINCT = 1e6  # times its error: a form that is no longer than that may be 0
REDUNDANT = 1e-11  # of an equation's squared size: if no more is new in it, it is left out


@entry
def program_of(
    G: Array, Y: Array, blocks: Blocks, equations: Equations, cuts: Array, worst: bool, unit: float
) -> tuple[Program, Rounding]:
    """The program, with one cone, and the errors in its data.

    Each pair of rows of `cuts` holds two forms whose product is ≥ 0.
    """
    base, loss, rounding = forms_of(G, Y, blocks, worst, unit)
    (count, free), extra = base.shape, len(cuts) // 2
    order = free + extra
    forms, C = zeros(count + 3 * extra, order), zeros(order, order)
    for p in range(free):
        for q in range(free):
            C[p, q] = loss[p, q]
        for k in range(count + 2 * extra):
            forms[k, p] = base[k, p] if k < count else cuts[k - count, p]
    for k in range(extra):
        forms[count + 2 * extra + k, free + k] = 1.0
    errors = np.zeros(len(forms))
    for k in range(count):
        errors[k] = rounding.forms[k]
    kept = _with_cuts(equations, _independent(equations, forms, errors), count, extra)
    size = len(kept.start) - 1
    b, X, S = zeros(size, 1), zeros(order, order), zeros(order, order)
    b[size - 1, 0] = 1.0
    for p in range(order):
        X[p, p], S[p, p] = 1 / order, 1.0
    cones = np.zeros((1, 6), np.int64)
    cones[0, 0], cones[0, 2], cones[0, 5] = order, len(forms), size
    flat = C.ravel(), X.ravel(), S.ravel()
    program = Program(cones, forms.ravel(), kept, np.arange(size), b, *flat, zeros(size, 1))
    return program, Rounding(rounding.relative, errors)


@kernel
def _with_cuts(equations: Equations, keep: np.ndarray, count: int, cuts: int) -> Equations:
    """The equations to keep, one for each cut with its squared slack, and the constant's."""
    terms = len(equations.left) + 2 * cuts + 1
    start, coefficient = np.zeros(len(keep) + cuts + 2, np.int64), np.ones(terms)
    left, right, t = np.zeros(terms, np.int64), np.zeros(terms, np.int64), 0
    for k in range(len(start) - 1):
        if k < len(keep):
            for s in range(equations.start[keep[k]], equations.start[keep[k] + 1]):
                left[t], right[t] = equations.left[s], equations.right[s]
                coefficient[t] = equations.coefficient[s]
                t += 1
        elif k < len(keep) + cuts:
            cut = k - len(keep)
            left[t], right[t] = count + 2 * cut, count + 2 * cut + 1
            left[t + 1] = right[t + 1] = count + 2 * cuts + cut
            coefficient[t + 1], t = -1.0, t + 2
        else:
            left[t] = right[t] = ONE
            t += 1
        start[k + 1] = t
    return Equations(start, left[:t], right[:t], coefficient[:t])


@kernel
def _sizes(equations: Equations, forms: Array, errors: Array, times: float) -> Array:
    """The size of each equation's terms before they cancel, with so many times their errors."""
    (start, left, right, coefficient), length = equations, np.zeros(len(forms))
    for p in range(len(forms)):
        length[p] = np.sqrt(inner(forms[p : p + 1], forms[p : p + 1])) + times * errors[p]
    size = np.zeros(len(start) - 1)
    for k in range(len(size)):
        for t in range(start[k], start[k + 1]):
            size[k] += abs(coefficient[t]) * length[left[t]] * length[right[t]]
    return size


@kernel
def _independent(equations: Equations, forms: Array, errors: Array) -> np.ndarray:
    """The equations that the others do not imply, by Cholesky with pivoting."""
    gramian = gram(forms)
    M, size = schur(equations, gramian, gramian), _sizes(equations, forms, errors, DISTINCT)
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
def _verified(program: Program, error: float, doubts: Array) -> float:
    """The least xᵀS x that the multipliers prove, less what rounding could hide; 0 if none."""
    cone, y, margin = cone_of(program, 0), program.y.copy(), error
    y[cone.variable[-1], 0] = 0.0
    for k in range(len(doubts)):
        margin += abs(y[cone.variable[k], 0]) * doubts[k]
    ceiling = max(2.0, 2 * program.y[cone.variable[-1], 0])  # on the multiplier of fᵀX f = 1
    margin += ceiling * doubts[-1]
    S = slack(cone, y, 1.0)
    for p in range(len(S)):
        S[p, p] -= margin
    if not cholesky(S):
        return 0.0
    f = forward(S, transposed(cone.forms[ONE : ONE + 1]))
    return min(1 / inner(f, f), ceiling)


@entry
def advance(
    program: Program, rounding: Rounding, steps: int, goal: float, centring: float
) -> tuple[float, float]:
    """Take steps until the goal is proven. Return the best that was, and the duality gap.

    The gap is 0 if no further step can be taken.
    """
    cone, best, gap = cone_of(program, 0), 0.0, 0.0
    doubts = _sizes(cone.equations, cone.forms, rounding.forms, 1.0)
    sizes = _sizes(cone.equations, cone.forms, rounding.forms, 0.0)
    for k in range(len(sizes)):  # the error in each Aₖ
        doubts[k] = doubts[k] - sizes[k] + rounding.relative * sizes[k]
    for _ in range(steps):
        gap = take_step(program, centring)
        best = max(best, _verified(program, rounding.relative, doubts))
        if best >= goal or not gap:
            break
    return best, gap
