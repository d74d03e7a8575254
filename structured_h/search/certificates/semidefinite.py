"""An interior-point method for semidefinite programs that are written in products of forms.

It maximizes bᵀy while S = C - Σ yₖAₖ is semidefinite in every cone. The primal problem minimizes
⟨C, X⟩ over semidefinite X with ⟨Aₖ, X⟩ = bₖ, and ⟨X, S⟩ is the *duality gap*. In a cone, Aₖ is the
symmetric part of an equation's Σ coefficient · form[left] form[right]ᵀ. V stands for S⁻¹.

Nothing relies on its success, as `program` checks whatever y it finds.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    cholesky,
    cholesky_solve,
    identity,
    large_cholesky,
    times_transpose,
    transpose,
    zeros,
)
from ..compiled.jit import kernel
from .lifting import Equations

# Below this duality gap, no more is to be gained.
GAP_TOLERANCE = 1e-8
# The method ends unless the primal or the dual step is longer than this.
MIN_STEP_LENGTH = 1e-3
# Newton's matrix is singular where multipliers are idle. Its diagonal is raised by each of these
# shares in turn, until it can be factored.
DAMPINGS = (1e-13, 1e-10, 1e-7)
# The columns of this many terms are gathered together, which keeps them in the cache.
TERMS_PER_TILE = 48
# A step goes at most this share of the way to the boundary of its cone.
MAX_SHARE_TO_BOUNDARY = 0.95
# A step that would leave its cone is shortened at most this many times.
MAX_SHORTENINGS = 40

# These are the columns of `Program.cones`.
ORDER = 0  # The cone's matrices have this many rows.
MATRIX_START = 1  # They start here in the flat C, X and S.
FORM_COUNT = 2  # The cone has this many forms.
FORMS_START = 3  # They start here in the flat `forms`.
FIRST_EQUATION = 4  # The cone's equations start with this one.
END_EQUATION = 5  # They end before this one.


class Program(NamedTuple):
    """A program, with its current iterate X, S and y.

    The matrices of all the cones lie flat, one after another, in `forms`, C, X and S. Each cone has
    a row in `cones` that says where. Equation k belongs to the multiplier y[variable[k]].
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
    """One cone's share of a program's data, with a row for each form."""

    forms: Array
    equations: Equations
    variable: np.ndarray
    C: Array


@kernel
def get_matrix(program: Program, flat: Array, c: int) -> Array:
    """Cone c's matrix, as a view into an array that is laid out like the program's X."""
    order = program.cones[c, ORDER]
    start = program.cones[c, MATRIX_START]
    return flat[start : start + order * order].reshape((order, order))


@kernel
def get_cone(program: Program, c: int) -> Cone:
    """The data of cone c, as views."""
    order, _, form_count, forms_start, first_equation, end_equation = program.cones[c]
    start, left, right, coefficient = program.equations
    return Cone(
        program.forms[forms_start : forms_start + form_count * order].reshape((form_count, order)),
        Equations(start[first_equation : end_equation + 1], left, right, coefficient),
        program.variable[first_equation:end_equation],
        get_matrix(program, program.C, c),
    )


@kernel
def schur_complement(equations: Equations, X: Array, V: Array) -> Array:
    """The lower half of the matrix M[k, l] = tr(Aₖ X Aₗ V).

    X and V are given between the forms: X[p, q] is form[p]ᵀ X form[q]. A term of equation k with
    the forms p and q, and a term of equation l with the forms c and d, add the product of their
    coefficients times

        (X[q, c] V[p, d] + X[q, d] V[p, c] + X[p, c] V[q, d] + X[p, d] V[q, c]) / 4.

    The terms (c, d) are taken a *tile* at a time, so that the inner loop reads adjacent numbers.
    """
    start, left, right, coefficient = equations
    equation_count = len(start) - 1
    M = zeros(equation_count, equation_count)
    # The middle index picks X[:, c], X[:, d], V[:, c] or V[:, d].
    tile = np.empty((len(X), 4, TERMS_PER_TILE))
    sums = np.empty(TERMS_PER_TILE)
    first_equation = 0  # This equation holds the first term of the tile.
    for tile_start in range(start[0], start[-1], TERMS_PER_TILE):
        # Gather the columns c and d of X and V for each term, with its coefficient in those of X.
        width = min(TERMS_PER_TILE, start[-1] - tile_start)
        for a in range(len(X)):
            for t in range(width):
                c = left[tile_start + t]
                d = right[tile_start + t]
                factor = coefficient[tile_start + t] / 4
                tile[a, 0, t] = factor * X[a, c]
                tile[a, 1, t] = factor * X[a, d]
                tile[a, 2, t] = V[a, c]
                tile[a, 3, t] = V[a, d]
        while start[first_equation + 1] <= tile_start:
            first_equation += 1

        for k in range(first_equation, equation_count):
            # Sum over the terms of equation k, for each term of the tile.
            for t in range(width):
                sums[t] = 0.0
            for s in range(start[k], start[k + 1]):
                # Unsigned integers spare numba its check for negative indices.
                p = np.uint64(left[s])
                q = np.uint64(right[s])
                weight = coefficient[s]
                for t in range(width):
                    with_q_in_X = tile[q, 0, t] * tile[p, 3, t] + tile[q, 1, t] * tile[p, 2, t]
                    with_p_in_X = tile[p, 0, t] * tile[q, 3, t] + tile[p, 1, t] * tile[q, 2, t]
                    sums[t] += weight * (with_q_in_X + with_p_in_X)
            # Add each sum to the equation l that its term belongs to, as far as l = k.
            l = first_equation
            for t in range(min(width, start[k + 1] - tile_start)):
                if start[l + 1] == tile_start + t:
                    l += 1
                M[k, l] += sums[t]
    return M


@kernel
def _between_forms(cone: Cone, A: Array) -> Array:
    """F A Fᵀ for a symmetric A, where the rows of F are the cone's forms."""
    return times_transpose(times_transpose(cone.forms, A), cone.forms)


@kernel
def _subtract_equation_values(cone: Cone, X: Array, values: Array) -> None:
    """For each equation k of the cone, take ⟨Aₖ, X⟩ from values[variable[k]]. X is symmetric."""
    forms = cone.forms
    start, left, right, coefficient = cone.equations
    FX = times_transpose(forms, X)
    for k in range(len(cone.variable)):
        for t in range(start[k], start[k + 1]):
            product = 0.0
            for p in range(len(X)):
                product += FX[left[t], p] * forms[right[t], p]
            values[cone.variable[k], 0] -= coefficient[t] * product


@kernel
def slack(cone: Cone, y: Array, C_factor: float) -> Array:
    """C_factor · C - Σ yₖAₖ in one cone. With a factor of 1, this is the S that y gives."""
    forms = cone.forms
    start, left, right, coefficient = cone.equations
    # Row p of `partners` sums all that form p is multiplied by, so that one product gives the sum.
    partners = zeros(forms.shape[0], forms.shape[1])
    for k in range(len(cone.variable)):
        for t in range(start[k], start[k + 1]):
            weight = y[cone.variable[k], 0] * coefficient[t]
            for p in range(forms.shape[1]):
                partners[left[t], p] -= weight * forms[right[t], p]
    S = times_transpose(transpose(forms), transpose(partners))
    _combine(1.0, S, C_factor, cone.C)
    return S


@kernel
def _combine(s: float, A: Array, t: float, B: Array) -> None:
    """A ← the symmetric part of s A + t B."""
    for p in range(len(A)):
        for q in range(p + 1):
            element = (s * (A[p, q] + A[q, p]) + t * (B[p, q] + B[q, p])) / 2
            A[p, q] = element
            A[q, p] = element


@kernel
def _subtract_product(A: Array, t: float, X: Array, S: Array, V: Array) -> None:
    """A ← the symmetric part of A - t X S V, for symmetric S and V."""
    _combine(1.0, A, -t, times_transpose(times_transpose(X, S), V))


@kernel
def take_step(program: Program, min_centring: float) -> float:
    """Take one predictor-corrector step in place. X and S stay positive definite.

    With the residual R = C - Σ yₖAₖ - S and a matrix `target`, Newton's step is

        M dy = b - ⟨A, target - X R V⟩,   dS = R - Σ dyₖAₖ,   dX = target - X - X dS V,

    where M is the Schur complement, and dX is made symmetric. The predictor has the target 0. The
    corrector has σ μ V, less the predictor's dX dS V, where μ is the gap over the total order.
    σ is the share of the gap that the step aims to keep, and is at least `min_centring`.

    Returns the new duality gap, or 0 if there is no progress.
    """
    X = program.X
    S = program.S
    y = program.y
    cones = range(len(program.cones))
    V = np.zeros(len(X))
    residual = np.zeros(len(X))
    target = np.zeros(len(X))
    newton_factor = _factor_newton_matrix(program, V, residual)
    gap = _gap_after_step(X, 0.0, X, S, 0.0, S)  # Steps of 0 give the present gap.
    if gap < GAP_TOLERANCE or not len(newton_factor):
        return 0.0

    # Stage 0 is the predictor, and stage 1 is the corrector.
    for stage in range(2):
        right_side = program.b.copy()
        for c in cones:
            A = get_matrix(program, target, c).copy()
            X_c = get_matrix(program, X, c)
            V_c = get_matrix(program, V, c)
            _subtract_product(A, 1.0, X_c, get_matrix(program, residual, c), V_c)
            _subtract_equation_values(get_cone(program, c), A, right_side)
        dy = cholesky_solve(newton_factor, right_side)

        # Form dS and dX, and find step lengths that suit all the cones.
        dX = target.copy()
        dS = residual.copy()
        primal_step = 1.0
        dual_step = 1.0
        for c in cones:
            X_c = get_matrix(program, X, c)
            dX_c = get_matrix(program, dX, c)
            dS_c = get_matrix(program, dS, c)
            # With a factor of 0 on C, the slack is -Σ dyₖAₖ.
            _combine(1.0, dS_c, 1.0, slack(get_cone(program, c), dy, 0.0))
            _combine(1.0, dX_c, -1.0, X_c)
            _subtract_product(dX_c, 1.0, X_c, dS_c, get_matrix(program, V, c))
            primal_step = _shorten_step(X_c, dX_c, primal_step)
            dual_step = _shorten_step(get_matrix(program, S, c), dS_c, dual_step)

        if stage == 0:
            # The less of the gap the predictor would leave, the lower the corrector aims.
            predicted_gap = _gap_after_step(X, primal_step, dX, S, dual_step, dS)
            sigma = max((predicted_gap / gap) ** 2, min_centring)
            for c in cones:
                target_c = get_matrix(program, target, c)
                V_c = get_matrix(program, V, c)
                dX_c = get_matrix(program, dX, c)
                dS_c = get_matrix(program, dS, c)
                _combine(0.0, target_c, sigma * gap / program.cones[:, ORDER].sum(), V_c)
                _subtract_product(target_c, min(primal_step, dual_step), dX_c, dS_c, V_c)

    for p in range(len(X)):
        new_X = X[p] + primal_step * dX[p]
        new_S = S[p] + dual_step * dS[p]
        X[p] = new_X
        S[p] = new_S
    for k in range(len(y)):
        y[k, 0] += dual_step * dy[k, 0]
    if max(primal_step, dual_step) > MIN_STEP_LENGTH:
        return _gap_after_step(X, 0.0, X, S, 0.0, S)
    return 0.0


@kernel
def _factor_newton_matrix(program: Program, V: Array, residual: Array) -> Array:
    """The Cholesky factor of M[k, l] = Σ tr(Aₖ X Aₗ V) over the cones; empty if there is none.

    On the way, it fills in V = S⁻¹ and the `residual` C - Σ yₖAₖ - S. Both must be 0 at the start.
    """
    # Below, `_combine(s, A, t, B)` sets A to the symmetric part of s A + t B.
    M = zeros(len(program.y), len(program.y))
    for c in range(len(program.cones)):
        cone = get_cone(program, c)
        S_c = get_matrix(program, program.S, c)
        V_c = get_matrix(program, V, c)
        residual_c = get_matrix(program, residual, c)
        L = S_c.copy()
        if not cholesky(L):
            return zeros(0, 0)
        _combine(0.0, V_c, 1.0, cholesky_solve(L, identity(len(L))))
        _combine(0.0, residual_c, 1.0, slack(cone, program.y, 1.0))
        _combine(1.0, residual_c, -1.0, S_c)

        X_between_forms = _between_forms(cone, get_matrix(program, program.X, c))
        M_c = schur_complement(cone.equations, X_between_forms, _between_forms(cone, V_c))
        # A cone's variables are in rising order, so its lower half lands in the lower half of M.
        for k in range(len(M_c)):
            for l in range(k + 1):
                M[cone.variable[k], cone.variable[l]] += M_c[k, l]

    for damping in DAMPINGS:
        L = M.copy()
        for k in range(len(M)):
            L[k, k] *= 1 + damping
        if large_cholesky(L):
            return L
    return zeros(0, 0)


@kernel
def _gap_after_step(
    X: Array, primal_step: float, dX: Array, S: Array, dual_step: float, dS: Array
) -> float:
    """⟨X + primal_step · dX, S + dual_step · dS⟩. With steps of 0, this is the present gap."""
    total = 0.0
    for p in range(len(X)):
        total += (X[p] + primal_step * dX[p]) * (S[p] + dual_step * dS[p])
    return total


@kernel
def _shorten_step(A: Array, D: Array, t: float) -> float:
    """A step length s, at most t, for which A + s D is positive definite with some margin.

    The result is 0 if no step was found.
    """
    trial = A.copy()
    for _ in range(MAX_SHORTENINGS):
        for p in range(len(A)):
            for q in range(p + 1):
                trial[p, q] = A[p, q] + t / MAX_SHARE_TO_BOUNDARY * D[p, q]
        if cholesky(trial):
            return t
        # Nearly full steps are shortened finely, and shorter ones more coarsely.
        t *= 0.9 if t > 0.7 else 0.75
    return 0.0
