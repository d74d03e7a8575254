"""The lifted problem as a semidefinite program, and the check of its multipliers.

Its first cone has ⟨Aₖ, X⟩ = 0 for each equation, and last fᵀX f = 1 for the constant's form f. Take
any multipliers y for all equations but the last, with S = C - Σ yₖAₖ positive definite. A design x
then has the loss xᵀC x = xᵀS x, which is at least 1 / (fᵀS⁻¹f).
"""

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import cholesky, gram, inner, solve_lower, transpose, zeros
from ..compiled.jit import entry, kernel
from .forms import Rounding, compute_forms
from .lifting import ONE, Blocks, Equations
from .semidefinite import (
    END_EQUATION,
    FORM_COUNT,
    ORDER,
    Program,
    get_cone,
    schur_complement,
    slack,
    take_step,
)

# A linear form whose norm is below this multiple of its rounding error may be zero.
MIN_NORM_OVER_ERROR = 1e6
# An equation is left out unless more than this share of its squared size is new.
MIN_NEW_SQUARED_SHARE = 1e-11


@entry
def build_program(
    G: Array, Y: Array, blocks: Blocks, equations: Equations, cuts: Array, worst: bool, unit: float
) -> tuple[Program, Rounding]:
    """The program for a plant and its lifted pattern, with one cone, and the errors in its data.

    Its objective is the loss in multiples of `unit`. Each pair of rows of `cuts` holds two forms g
    and h with (gᵀx)(hᵀx) ≥ 0. That becomes the equation (gᵀx)(hᵀx) = s², with a new element s of x.
    The forms are those of `compute_forms`, then the rows of `cuts`, and then one for each s.
    """
    plain_forms, plain_C, rounding = compute_forms(G, Y, blocks, worst, unit)
    plain_count, plain_order = plain_forms.shape
    cut_count = len(cuts) // 2
    order = plain_order + cut_count
    first_slack = plain_count + 2 * cut_count
    forms = zeros(first_slack + cut_count, order)
    C = zeros(order, order)
    for p in range(plain_order):
        for q in range(plain_order):
            C[p, q] = plain_C[p, q]
        for k in range(first_slack):
            forms[k, p] = plain_forms[k, p] if k < plain_count else cuts[k - plain_count, p]
    for k in range(cut_count):
        forms[first_slack + k, plain_order + k] = 1.0
    form_errors = np.zeros(len(forms))
    for k in range(plain_count):
        form_errors[k] = rounding.forms[k]

    independent = _find_independent(equations, forms, form_errors)
    all_equations = _gather_equations(equations, independent, plain_count, cut_count)
    equation_count = len(all_equations.start) - 1
    b = zeros(equation_count, 1)
    b[equation_count - 1, 0] = 1.0  # The last equation is the constant's, fᵀX f = 1.
    cones = np.zeros((1, END_EQUATION + 1), np.int64)
    cones[0, ORDER] = order
    cones[0, FORM_COUNT] = len(forms)
    cones[0, END_EQUATION] = equation_count

    # x is scaled to a length of about 1 and C to about I, which suggests the first iterate.
    X = zeros(order, order)
    S = zeros(order, order)
    for p in range(order):
        X[p, p] = 1 / order
        S[p, p] = 1.0
    y = zeros(equation_count, 1)
    variable = np.arange(equation_count)
    program = Program(
        cones, forms.ravel(), all_equations, variable, b, C.ravel(), X.ravel(), S.ravel(), y
    )
    return program, Rounding(rounding.relative, form_errors)


@kernel
def _gather_equations(
    equations: Equations, to_keep: np.ndarray, first_cut_form: int, cut_count: int
) -> Equations:
    """The equations with the numbers `to_keep`, then one for each cut, and last the constant's.

    From `first_cut_form` on come each cut's two forms g and h, and then each cut's slack s. A cut's
    equation has the terms g h - s². The constant's has the one term 1 · 1.
    """
    max_terms = len(equations.left) + 2 * cut_count + 1
    start = np.zeros(len(to_keep) + cut_count + 2, np.int64)
    left = np.zeros(max_terms, np.int64)
    right = np.zeros(max_terms, np.int64)
    coefficient = np.ones(max_terms)
    t = 0  # This is the next term to write.
    for k in range(len(start) - 1):
        if k < len(to_keep):
            for term in range(equations.start[to_keep[k]], equations.start[to_keep[k] + 1]):
                left[t] = equations.left[term]
                right[t] = equations.right[term]
                coefficient[t] = equations.coefficient[term]
                t += 1
        elif k < len(to_keep) + cut_count:
            cut = k - len(to_keep)
            left[t] = first_cut_form + 2 * cut
            right[t] = first_cut_form + 2 * cut + 1
            slack_form = first_cut_form + 2 * cut_count + cut
            left[t + 1] = slack_form
            right[t + 1] = slack_form
            coefficient[t + 1] = -1.0
            t += 2
        else:
            left[t] = ONE
            right[t] = ONE
            t += 1
        start[k + 1] = t
    return Equations(start, left[:t], right[:t], coefficient[:t])


@kernel
def _equation_sizes(
    equations: Equations, forms: Array, form_errors: Array, error_factor: float
) -> Array:
    """Each equation's Σ |coefficient| ‖form[left]‖ ‖form[right]‖: its size before terms cancel.

    Each form's norm is first raised by `error_factor` times its error.
    """
    start, left, right, coefficient = equations
    norms = np.zeros(len(forms))
    for p in range(len(forms)):
        form = forms[p : p + 1]
        norms[p] = np.sqrt(inner(form, form)) + error_factor * form_errors[p]
    sizes = np.zeros(len(start) - 1)
    for k in range(len(sizes)):
        for t in range(start[k], start[k + 1]):
            sizes[k] += abs(coefficient[t]) * norms[left[t]] * norms[right[t]]
    return sizes


@kernel
def _find_independent(equations: Equations, forms: Array, form_errors: Array) -> np.ndarray:
    """The numbers of some equations that imply the others, and do not imply one another.

    This is Cholesky with pivoting on the Gram matrix ⟨Aₖ, Aₗ⟩, with each equation divided by its
    size. That size includes the forms' errors, so an equation that is all rounding error is left
    out too. Leaving out an equation can only weaken the bound.
    """
    products_of_forms = gram(forms)
    M = schur_complement(equations, products_of_forms, products_of_forms)
    sizes = _equation_sizes(equations, forms, form_errors, MIN_NORM_OVER_ERROR)
    count = len(M)
    # This is the squared share of each equation that the pivots so far do not explain.
    new_share = np.zeros(count)
    for k in range(count):
        if sizes[k] > 0:
            new_share[k] = M[k, k] / sizes[k] ** 2

    L = zeros(count, count)
    pivots = np.zeros(count, np.int64)
    rank = 0
    for _ in range(count):
        p = 0
        for k in range(count):
            if new_share[k] > new_share[p]:
                p = k
        if not new_share[p] > MIN_NEW_SQUARED_SHARE:
            break
        diagonal = np.sqrt(new_share[p])
        for k in range(count):
            if new_share[k] > MIN_NEW_SQUARED_SHARE:
                # Only the lower half of M is filled in.
                element = M[max(k, p), min(k, p)] / (sizes[k] * sizes[p])
                for j in range(rank):
                    element -= L[k, j] * L[p, j]
                L[k, rank] = element / diagonal
                new_share[k] -= L[k, rank] ** 2
        pivots[rank] = p
        new_share[p] = 0.0
        rank += 1
    return pivots[:rank].copy()


@kernel
def _verify_bound(program: Program, objective_error: float, equation_errors: Array) -> float:
    """The bound 1 / (fᵀS⁻¹f) that the program's y proves, or 0 if S is not positive definite.

    S = C - Σ yₖAₖ is formed afresh in the first cone, without the constant's equation. Its diagonal
    is lowered by the error in C, and by |yₖ| times the error in each Aₖ. So the bound holds for the
    exact data too, whatever y is.

    `objective_error` is the error in C, and `equation_errors[k]` is that in Aₖ.
    """
    cone = get_cone(program, 0)
    constant = cone.variable[-1]  # This is the multiplier of the constant's equation.
    y = program.y.copy()
    y[constant, 0] = 0.0
    margin = objective_error
    for k in range(len(equation_errors)):
        margin += abs(y[cone.variable[k], 0]) * equation_errors[k]
    # The multiplier of fᵀX f = 1 is the bound itself, which is not known yet. So allow for the
    # error of that equation up to a ceiling, and claim no bound above the ceiling.
    ceiling = max(2.0, 2 * program.y[constant, 0])
    margin += ceiling * equation_errors[-1]

    S = slack(cone, y, 1.0)  # The 1 is the factor of C.
    for p in range(len(S)):
        S[p, p] -= margin
    if not cholesky(S):
        return 0.0
    whitened_f = solve_lower(S, transpose(cone.forms[ONE : ONE + 1]))
    return min(1 / inner(whitened_f, whitened_f), ceiling)


@entry
def advance(
    program: Program, rounding: Rounding, max_steps: int, goal: float, min_centring: float
) -> tuple[float, float]:
    """Take interior-point steps in place, until the verified bound reaches the goal.

    Returns the best bound that was verified after any of the steps, and the last duality gap. The
    gap is 0 if no further step can be taken. See `take_step` for `min_centring`.
    """
    cone = get_cone(program, 0)
    # The error in an Aₖ is what the forms' absolute errors add to its size, plus a relative one.
    # The last argument is the multiple of those errors to include: once, and then not at all.
    raised_sizes = _equation_sizes(cone.equations, cone.forms, rounding.forms, 1.0)
    sizes = _equation_sizes(cone.equations, cone.forms, rounding.forms, 0.0)
    equation_errors = np.empty(len(sizes))
    for k in range(len(sizes)):
        equation_errors[k] = raised_sizes[k] - sizes[k] + rounding.relative * sizes[k]

    best = 0.0
    gap = 0.0
    for _ in range(max_steps):
        gap = take_step(program, min_centring)
        best = max(best, _verify_bound(program, rounding.relative, equation_errors))
        if best >= goal or gap == 0:
            break
    return best, gap
