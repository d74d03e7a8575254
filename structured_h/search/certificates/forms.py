"""The linear forms of a lifted problem, and its objective, for one plant.

The unknowns are the constant and the elements of the Tᵢ; see `lifting`. The linear equations
confine them to a subspace, in which x holds the coordinates. Each quantity that the quadratic
equations mention is then fᵀx for some vector f, its *form*. The loss is xᵀC x.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import (
    ROUNDOFF,
    cholesky,
    gram,
    identity,
    inner,
    solve_lower,
    times,
    times_transpose,
    transpose,
    zeros,
)
from ..compiled.jit import kernel
from ..shared.layout import orthonormalize
from .lifting import ONE, Blocks

# A linear equation is left out unless this share of it is new. Fewer equations only weaken a bound.
MIN_NEW_SHARE = 1e-8
# With little noise the loss does not limit T. So the length of T joins the scaling of x, with
# this weight.
LENGTH_WEIGHT = 1e-2


class Rounding(NamedTuple):
    """The rounding errors in a program's data."""

    relative: float  # This is the relative error of the objective, and of each form.
    # Each form also has this absolute error. That matters where a form is far smaller than its
    # terms, or is 0 but for rounding.
    forms: Array


@kernel
def compute_forms(
    G: Array, Y: Array, blocks: Blocks, worst: bool, unit: float
) -> tuple[Array, Array, Rounding]:
    """The forms as rows, numbered as in `lifting`; the objective C; and their rounding errors.

    Y holds the disturbances, and then a diagonal matrix of noise. Every x keeps the linear
    equations. For a design, xᵀC x is its loss in multiples of the loss `unit`, and the forms of M
    and ψ are in multiples of √(2 unit).

    x is scaled so that ‖x‖² is about ‖M‖²_F / (2 unit). Nested blocks are orthogonal, so ‖M‖²_F
    may count each block's noise apart, which makes the objective definite.
    """
    ny, nu = G.shape
    error_count = Y.shape[1]
    nd = error_count - ny
    width = len(blocks.column)
    span = np.ones(ny)
    for k in range(ny):
        length = np.sqrt(inner(Y[k : k + 1], Y[k : k + 1]))
        if length != 0:
            span[k] = length

    # Write the forms in the unknowns, which are numbered like the forms before those of U. The
    # unknown p is T[a, c] times the span of its measurement, and the constant is scaled by the
    # largest gain. The rows of `loss_terms` are forms whose squares add up to ‖M‖²_F.
    first_U = 1 + nu * width
    # `linear` has a column for the constant, and one for each element of the Uᵢ.
    first_M = first_U + blocks.linear.shape[1] - 1
    raw_forms = zeros(first_M + nu * error_count, first_U)
    loss_terms = zeros(nu * (nd + width), first_U)
    for a in range(nu):
        for c in range(width):
            k = blocks.column[c]
            p = 1 + a * width + c
            raw_forms[p, p] = 1 / span[k]
            for b in range(nu):
                raw_forms[first_U + (blocks.owner[c] * nu + a) * nu + b, p] = G[k, b] / span[k]
                raw_forms[ONE, ONE] = max(raw_forms[ONE, ONE], abs(G[k, b]) / span[k])
            for b in range(error_count):
                raw_forms[first_M + a * error_count + b, p] = Y[k, b] / span[k]
            for b in range(nd):
                loss_terms[a * nd + b, p] = Y[k, b] / span[k]
            loss_terms[nu * nd + p - 1, p] = Y[k, nd + k] / span[k]

    # Solve the linear equations, and rescale the basis of the solutions so that the loss is near I.
    basis, error = _solve_linear_equations(raw_forms, first_U, blocks.linear)
    L = gram(times(basis, transpose(loss_terms)))
    one = times(raw_forms[:1], transpose(basis))
    largest_diagonal = 0.0
    for p in range(len(L)):
        largest_diagonal = max(largest_diagonal, L[p, p])
    for p in range(len(L)):
        # 1 / ‖one‖ is the length of the shortest T that has the constant at 1.
        L[p, p] += ROUNDOFF * len(L) * largest_diagonal + LENGTH_WEIGHT * unit * inner(one, one)
    cholesky(L)
    basis = solve_lower(L, basis)
    error *= np.sqrt(inner(basis, basis))

    # Write the forms in x. Only the worst case needs those of M, and it adds ψ to x.
    solution_count = len(basis)
    psi_count = nu if worst else 0
    first_psi = len(raw_forms) if worst else first_M
    order = solution_count + psi_count
    forms_in_basis = times(raw_forms, transpose(basis))
    forms = zeros(first_psi + psi_count, order)
    form_errors = np.zeros(len(forms))
    for p in range(first_psi):
        scale = np.sqrt(2 * unit) if p < first_M else 1.0
        raw_form = raw_forms[p : p + 1]
        form_errors[p] = error * scale * np.sqrt(inner(raw_form, raw_form))
        for q in range(solution_count):
            forms[p, q] = forms_in_basis[p, q] * scale

    # The objective is ‖M‖²_F. For the worst case it is tr(M Mᵀ + ψ ψᵀ) / nu.
    C = zeros(order, order)
    squared_norm = gram(times(basis, transpose(loss_terms)))
    divisor = nu if worst else 1
    for p in range(solution_count):
        for q in range(solution_count):
            C[p, q] = squared_norm[p, q] / divisor
    for a in range(psi_count):
        forms[first_psi + a, solution_count + a] = 1.0
        C[solution_count + a, solution_count + a] = 1 / nu
    return forms, C, Rounding(error * np.sqrt(largest_diagonal) + ROUNDOFF, form_errors)


@kernel
def _solve_linear_equations(raw_forms: Array, first_U: int, linear: Array) -> tuple[Array, float]:
    """An orthonormal basis of the linear equations' solutions, as rows, and its rounding error.

    A row of `linear` weighs the constant's form, and then the forms from `first_U` on. Gram-Schmidt
    first makes the equations orthonormal in Q. Whatever completes Q to a basis then solves them.
    """
    unknowns = raw_forms.shape[1]
    Q = zeros(unknowns + 1, unknowns)
    unit_equations = zeros(len(linear), unknowns)
    rank = 0
    for e in range(len(linear)):
        for k in range(linear.shape[1]):
            if linear[e, k] != 0:
                form = raw_forms[ONE] if k == 0 else raw_forms[first_U + k - 1]
                for p in range(unknowns):
                    Q[rank, p] += linear[e, k] * form[p]
        length = np.sqrt(inner(Q[rank : rank + 1], Q[rank : rank + 1]))
        for p in range(unknowns):
            unit_equations[rank, p] = Q[rank, p] / length
        if orthonormalize(Q, 0, rank, MIN_NEW_SHARE) > 0:
            rank += 1
    # Several equations that are each nearly dependent magnify an error by far more than any one.
    magnification = solve_lower(times_transpose(unit_equations[:rank], Q[:rank]), identity(rank))

    # Complete Q from unit vectors. While a direction is missing, some unit vector has a share of
    # at least 1 / √unknowns in it, so those with under half of that can be passed over.
    filled = rank
    for p in range(unknowns):
        Q[filled, p] = 1.0
        if orthonormalize(Q, 0, filled, 0.5 / np.sqrt(unknowns)) > 0:
            filled += 1
    # ROUNDOFF has room to spare, and a fiftieth of it is about the machine's precision.
    return Q[rank:filled].copy(), ROUNDOFF / 50 * np.sqrt(inner(magnification, magnification))
