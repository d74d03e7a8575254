"""An interior-point method for semidefinite programs that are written in products of forms.

It maximizes bᵀy while S = C - Σ yₖAₖ is semidefinite in every cone. In a cone, Aₖ is the symmetric
part of an equation's Σ coefficient · form[left] form[right]ᵀ. Nothing relies on its success.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, identity, large_cholesky, products, solved, transposed, zeros
from ..compiled.jit import kernel
from .lifting import Equations

SOLVED = 1e-8  # the duality gap at which no more is to be gained
STUCK = 1e-3  # so short a step ends the method
DAMPING = 1e-13, 1e-10, 1e-7  # of Newton's matrix, which is singular where multipliers are idle
TILE = 48  # terms whose columns are gathered together, which keeps them in the cache


class Program(NamedTuple):
    """Each cone's matrices lie flat, one after another. X, S and y are the current iterate.

    A row of `cones` has its order and where its matrices start, its number of forms and where they
    start, and the range of its equations. Equation k belongs to y[variable[k]].
    """

    cones: np.ndarray
    forms: Array
    equations: Equations
    variable: np.ndarray
    b: Array
    C: Array
    X: Array
    S: Array
    y: Array


class Cone(NamedTuple):
    forms: Array
    equations: Equations
    variable: np.ndarray
    C: Array


@kernel
def part(program: Program, flat: Array, c: int) -> Array:
    """Cone c's matrix, as a view."""
    order, at = program.cones[c, 0], program.cones[c, 1]
    return flat[at : at + order * order].reshape((order, order))


@kernel
def cone_of(program: Program, c: int) -> Cone:
    order, _, count, at, first, last = program.cones[c]
    start, left, right, coefficient = program.equations
    return Cone(
        program.forms[at : at + count * order].reshape((count, order)),
        Equations(start[first : last + 1], left, right, coefficient),
        program.variable[first:last],
        part(program, program.C, c),
    )


@kernel
def schur(equations: Equations, X: Array, V: Array) -> Array:
    """The lower half of tr(Aₖ X Aₗ V), where X and V are given between forms."""
    start, left, right, coefficient = equations
    M, first = zeros(len(start) - 1, len(start) - 1), 0
    tile, B = np.empty((len(X), 4, TILE)), np.empty(TILE)
    for at in range(start[0], start[-1], TILE):
        width = min(TILE, start[-1] - at)
        for a in range(len(X)):
            for t in range(width):
                c, d, share = left[at + t], right[at + t], coefficient[at + t] / 4
                tile[a, 0, t], tile[a, 1, t] = share * X[a, c], share * X[a, d]
                tile[a, 2, t], tile[a, 3, t] = V[a, c], V[a, d]
        while start[first + 1] <= at:
            first += 1
        for k in range(first, len(M)):
            for t in range(width):
                B[t] = 0.0
            for s in range(start[k], start[k + 1]):
                p, q, weight = np.uint64(left[s]), np.uint64(right[s]), coefficient[s]
                for t in range(width):
                    one = tile[q, 0, t] * tile[p, 3, t] + tile[q, 1, t] * tile[p, 2, t]
                    other = tile[p, 0, t] * tile[q, 3, t] + tile[p, 1, t] * tile[q, 2, t]
                    B[t] += weight * (one + other)
            l = first
            for t in range(min(width, start[k + 1] - at)):
                l += start[l + 1] == at + t
                M[k, l] += B[t]
    return M


@kernel
def _between_forms(cone: Cone, A: Array) -> Array:
    """F A Fᵀ, for a symmetric A."""
    return products(products(cone.forms, A), cone.forms)


@kernel
def _subtract_values(cone: Cone, X: Array, values: Array) -> None:
    """Take each ⟨Aₖ, X⟩ from its variable's entry. X is symmetric."""
    forms, (start, left, right, coefficient) = cone.forms, cone.equations
    FX = products(forms, X)
    for k in range(len(cone.variable)):
        for t in range(start[k], start[k + 1]):
            product = 0.0
            for p in range(len(X)):
                product += FX[left[t], p] * forms[right[t], p]
            values[cone.variable[k], 0] -= coefficient[t] * product


@kernel
def slack(cone: Cone, y: Array, share: float) -> Array:
    """share · C - Σ yₖAₖ."""
    forms, (start, left, right, coefficient) = cone.forms, cone.equations
    partners = zeros(forms.shape[0], forms.shape[1])
    for k in range(len(cone.variable)):
        for t in range(start[k], start[k + 1]):
            weight = y[cone.variable[k], 0] * coefficient[t]
            for p in range(forms.shape[1]):
                partners[left[t], p] -= weight * forms[right[t], p]
    S = products(transposed(forms), transposed(partners))
    _mix(S, 1.0, share, cone.C)
    return S


@kernel
def _mix(A: Array, s: float, t: float, B: Array) -> None:
    """A ← the symmetric part of s A + t B."""
    for p in range(len(A)):
        for q in range(p + 1):
            A[p, q] = A[q, p] = (s * (A[p, q] + A[q, p]) + t * (B[p, q] + B[q, p])) / 2


@kernel
def _less_product(A: Array, t: float, X: Array, S: Array, V: Array) -> None:
    """A ← A - t X S V, made symmetric. S and V are symmetric."""
    _mix(A, 1.0, -t, products(products(X, S), V))


@kernel
def take_step(program: Program, centring: float) -> float:
    """One predictor-corrector step, which keeps at least that share of the duality gap.

    Returns the new gap, or 0 if there is no progress.
    """
    X, S, y, cones = program.X, program.S, program.y, range(len(program.cones))
    V, miss, aim = np.zeros(len(X)), np.zeros(len(X)), np.zeros(len(X))
    M, gap = _normal_equations(program, V, miss), _gap(X, 0.0, X, S, 0.0, S)
    if gap < SOLVED or not len(M):
        return 0.0
    for corrector in range(2):
        dX, dS, push = aim.copy(), miss.copy(), program.b.copy()
        for c in cones:
            A = part(program, aim, c).copy()
            _less_product(A, 1.0, part(program, X, c), part(program, miss, c), part(program, V, c))
            _subtract_values(cone_of(program, c), A, push)
        dy, primal, dual = solved(M, push), 1.0, 1.0
        for c in cones:
            Xc, dXc, dSc = part(program, X, c), part(program, dX, c), part(program, dS, c)
            _mix(dSc, 1.0, 1.0, slack(cone_of(program, c), dy, 0.0))
            _mix(dXc, 1.0, -1.0, Xc)
            _less_product(dXc, 1.0, Xc, dSc, part(program, V, c))
            primal, dual = _step(Xc, dXc, primal), _step(part(program, S, c), dSc, dual)
        if not corrector:
            kept = max((_gap(X, primal, dX, S, dual, dS) / gap) ** 2, centring)
            for c in cones:
                A, Vc = part(program, aim, c), part(program, V, c)
                _mix(A, 0.0, kept * gap / program.cones[:, 0].sum(), Vc)
                _less_product(A, min(primal, dual), part(program, dX, c), part(program, dS, c), Vc)
    for p in range(len(X)):
        X[p], S[p] = X[p] + primal * dX[p], S[p] + dual * dS[p]
    for k in range(len(y)):
        y[k, 0] += dual * dy[k, 0]
    return _gap(X, 0.0, X, S, 0.0, S) if max(primal, dual) > STUCK else 0.0


@kernel
def _normal_equations(program: Program, V: Array, miss: Array) -> Array:
    """The Cholesky factor of Newton's matrix, or nothing. Fills in S⁻¹, and C - Σ yₖAₖ - S."""
    M = zeros(len(program.y), len(program.y))
    for c in range(len(program.cones)):
        cone, S = cone_of(program, c), part(program, program.S, c)
        L = S.copy()
        if not cholesky(L):
            return zeros(0, 0)
        _mix(part(program, V, c), 0.0, 1.0, solved(L, identity(len(L))))
        _mix(part(program, miss, c), 0.0, 1.0, slack(cone, program.y, 1.0))
        _mix(part(program, miss, c), 1.0, -1.0, S)
        X = _between_forms(cone, part(program, program.X, c))
        own = schur(cone.equations, X, _between_forms(cone, part(program, V, c)))
        for k in range(len(own)):  # a cone's variables are in rising order
            for l in range(k + 1):
                M[cone.variable[k], cone.variable[l]] += own[k, l]
    for damping in DAMPING:
        L = M.copy()
        for k in range(len(M)):
            L[k, k] *= 1 + damping
        if large_cholesky(L):
            return L
    return zeros(0, 0)


@kernel
def _gap(X: Array, primal: float, dX: Array, S: Array, dual: float, dS: Array) -> float:
    total = 0.0
    for p in range(len(X)):
        total += (X[p] + primal * dX[p]) * (S[p] + dual * dS[p])
    return total


@kernel
def _step(A: Array, D: Array, t: float) -> float:
    """A long step from A along D, up to t, that keeps the matrix well positive definite."""
    trial = A.copy()
    for _ in range(40):
        for p in range(len(A)):
            for q in range(p + 1):
                trial[p, q] = A[p, q] + t / 0.95 * D[p, q]
        if cholesky(trial):
            return t
        t *= 0.9 if t > 0.7 else 0.75
    return 0.0
