"""Solve the convex QP that is left once the binaries are fixed, by linear algebra alone.

That gives the feasible point from which big-M is derived, and it checks a solver's answer. A row is
a linear constraint, and its ends are its lower and upper bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from .model import Array, Index, Mask, Model

# A variable with a lower cost than this is pulled toward its last value with this weight, so that
# each proximal step has one solution. Typical costs are 1.
PROXIMAL_WEIGHT = 1e-8
# At most this many proximal steps are taken.
MAX_PROXIMAL_STEPS = 12
# The proximal steps stop once one changes the point by less than this share of its norm.
STEP_TOLERANCE = 1e-11
# An exact step follows the proximal ones if there are at most this many variables. It takes an SVD.
MAX_VARIABLES_FOR_EXACT_STEP = 1000
# Equalities repeat each other where a singular value is below this share of the largest.
RANK_TOLERANCE = 1e-13
# A point may miss a constraint by this share of its largest variable.
FEASIBILITY_TOLERANCE = 1e-8
# If the part of an inequality's unit normal that lies along the equalities is shorter than this,
# the equalities alone decide whether that inequality holds.
MIN_FREE_NORMAL_LENGTH = 1e-11
# For the dual bound, a variable without a cost is given this share of the objective, at the size of
# the largest variable. So a bound errs by under 10⁻⁸ unless the best point is a hundred times as
# large as the one at hand.
MIN_COST_SHARE = 1e-12
# Nonnegative least squares gets this many iterations for each variable or inequality of the QP.
NNLS_ITERATION_FACTOR = 30
# A matrix with more elements than this is split into independent blocks, as the work is cubic.
MAX_UNSPLIT_ELEMENTS = 100_000


class _ReducedQP(NamedTuple):
    """What is left with the binaries fixed: row_lower ≤ A x[free] ≤ row_upper.

    `lower` and `upper` bound all the model's variables, and those that are not `free` are at
    `lower`. The bounds of the free ones are among the rows too.
    """

    lower: Array
    upper: Array
    free: Mask
    A: Array
    row_lower: Array
    row_upper: Array


def refit(model: Model, x: Array) -> Array | None:
    """The best point with given binaries, by linear algebra alone.

    A solver lets variables leak through binaries that are nearly 0. Here they are exactly 0.

    Parameters
    ----------
    model : `~structured_h.solvers.Model`
        With switches or with big-M rows.
    x : ndarray
        A point. Only its binaries are read, and they are rounded.

    Returns
    -------
    ndarray or None
        None if no feasible point is found.
    """
    qp = _fix_binaries(model, x)
    point = np.where(qp.free, 0.0, qp.lower)
    free = np.flatnonzero(qp.free)
    try:
        for rows, columns in _split_into_blocks(qp.A):
            A = qp.A[np.ix_(rows, columns)]
            cost = model.cost[free[columns]]
            point[free[columns]] = _solve_qp(cost, A, qp.row_lower[rows], qp.row_upper[rows])
    except (RuntimeError, np.linalg.LinAlgError):  # nnls or an SVD did not converge.
        return None

    # An infeasible QP gives a point too, so check it against the model's rows and bounds.
    tolerance = FEASIBILITY_TOLERANCE * np.abs(point[~model.binary]).max(initial=0)
    row_tolerance = np.where(model.logical, FEASIBILITY_TOLERANCE, tolerance)
    Ax = model.A @ point
    meets_row = (model.row_lower - row_tolerance <= Ax) & (Ax <= model.row_upper + row_tolerance)
    clipped = np.clip(point, qp.lower, qp.upper)
    if meets_row.all() and np.abs(clipped - point).max() <= tolerance:
        return clipped
    return None


def dual_bound(model: Model, x: Array) -> float:
    """A lower bound on the objective of every point with given binaries.

    Parameters
    ----------
    model : `~structured_h.solvers.Model`
        With switches or with big-M rows.
    x : ndarray
        A feasible point with those binaries, as from `refit`.

    Returns
    -------
    float
        The objective at x, if x is their best. The bound holds even if it is not.

    Notes
    -----
    For multipliers λ of the right signs on the rows that are active at x, let r be the gradient
    less Aᵀλ. A step s from x then gains at most λᵀ(Ax − ends) − rᵀs − Σ cost·s².
    """
    qp = _fix_binaries(model, x)
    objective = model.objective(x)
    cost = model.cost[qp.free]
    x = x[qp.free]
    # At an objective of 0, or with every free variable at 0, a sum of squares cannot be lower.
    if objective == 0 or not x.any():
        return objective

    # Write each end of a row as a constraint of the form ≥, and keep those that are active.
    size = np.abs(x).max()
    rows = np.vstack([qp.A, -qp.A])
    slack = np.append(qp.A @ x - qp.row_lower, qp.row_upper - qp.A @ x)
    active = slack <= FEASIBILITY_TOLERANCE * size
    rows = rows[active]
    slack = slack[active]

    # In the variables √cost·x, a step s costs ‖s‖², so the residual r can gain at most ‖r‖²/4.
    sqrt_cost = np.sqrt(np.maximum(cost, MIN_COST_SHARE * objective / size**2))
    normals = rows / sqrt_cost
    gradient = 2 * cost * x / sqrt_cost
    multipliers = np.zeros(len(normals))
    try:
        for block, columns in _split_into_blocks(normals):
            multipliers[block] = _fit_multipliers(
                normals[np.ix_(block, columns)], gradient[columns]
            )
    except (RuntimeError, np.linalg.LinAlgError):
        # nnls did not converge. A sum of squares still has the bound 0.
        return 0.0
    residual = gradient - multipliers @ normals
    largest_gain = multipliers @ slack + np.sum(residual**2) / 4
    return float(np.clip(objective - largest_gain, 0.0, objective))


def _split_into_blocks(A: Array) -> list[tuple[Index, Index]]:
    """The rows and the columns of each independent block of a large A; for a small A, all of them.

    Without margins, each row of H is such a block. A column of zeros is in none.
    """
    row_count, column_count = A.shape
    if A.size <= MAX_UNSPLIT_ELEMENTS:
        return [(np.arange(row_count), np.arange(column_count))]
    # The graph has a node for each row, and then one for each column.
    rows, columns = np.nonzero(A)
    shape = (row_count + column_count,) * 2
    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, row_count + columns)), shape)
    _, labels = connected_components(graph, directed=False)
    row_labels, column_labels = np.split(labels, [row_count])
    return [
        (np.flatnonzero(row_labels == label), np.flatnonzero(column_labels == label))
        for label in np.unique(row_labels)
    ]


def _fit_multipliers(normals: Array, gradient: Array) -> Array:
    """The λ ≥ 0 for which λ @ normals is nearest to the gradient. Each row is one normal."""
    if len(normals) == 0:
        return np.zeros(0)
    lengths = np.linalg.norm(normals, axis=1)
    max_iterations = NNLS_ITERATION_FACTOR * len(gradient)
    weights, _ = nnls(normals.T / lengths, gradient, maxiter=max_iterations)
    return weights / lengths


def _fix_binaries(model: Model, x: Array) -> _ReducedQP:
    """The QP that is left with the binaries at their rounded values in x."""
    binary_part = np.where(model.binary, x.round(), 0.0) + 0.0  # Adding 0 turns −0 into 0.
    lower = np.where(model.binary, binary_part, model.lower)
    upper = np.where(model.binary, binary_part, model.upper)
    variables, binaries = model.switches.T
    switched_off = variables[binary_part[binaries] == 0]
    lower[switched_off] = 0
    upper[switched_off] = 0
    _tighten_bounds(model, binary_part, lower, upper)
    free = lower < upper

    # Move the fixed variables to the rows' ends, and drop the rows that hold no free variable.
    A_free = model.A[:, free]
    fixed_part = model.A @ np.where(free, 0.0, lower)
    holds_free = np.diff(A_free.indptr) > 0

    # Each free variable with a bound gets a row of the identity.
    bounded = np.flatnonzero(np.isfinite(lower[free]) | np.isfinite(upper[free]))
    identity_rows = bounded[:, None] == np.arange(free.sum())
    A = np.vstack([A_free[holds_free].toarray(), identity_rows])
    row_lower = np.append((model.row_lower - fixed_part)[holds_free], lower[free][bounded])
    row_upper = np.append((model.row_upper - fixed_part)[holds_free], upper[free][bounded])
    return _ReducedQP(lower, upper, free, A, row_lower, row_upper)


def _tighten_bounds(model: Model, binary_part: Array, lower: Array, upper: Array) -> None:
    """Turn each row with one continuous variable, such as a big-M row, into bounds on it.

    `binary_part` has the binaries' fixed values, and 0 for each continuous variable. `lower` and
    `upper` are the bounds of all variables, and change in place.
    """
    continuous = np.flatnonzero(~model.binary)
    A = model.A[:, continuous]
    # In a CSR matrix, `indptr` has each row's first entry, so its differences count the entries.
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    entries = A.indptr[rows]
    variables = continuous[A.indices[entries]]
    fixed_part = (model.A @ binary_part)[rows]
    row_ends = np.array([model.row_lower[rows] - fixed_part, model.row_upper[rows] - fixed_part])
    bounds = row_ends / A.data[entries]  # A negative coefficient swaps the two ends.
    np.maximum.at(lower, variables, bounds.min(axis=0))
    np.minimum.at(upper, variables, bounds.max(axis=0))


def _solve_qp(cost: Array, A: Array, lower: Array, upper: Array) -> Array:
    """The x that minimizes Σ cost·x² over lower ≤ A x ≤ upper. Its feasibility is not checked.

    In the variables √cost·x, that is the feasible point nearest to 0. A variable without a cost has
    no such scale, so each proximal step adds weight·(x − its last value)² to the objective.
    """
    weight = np.where(cost < PROXIMAL_WEIGHT, PROXIMAL_WEIGHT, 0.0)
    scale = np.sqrt(cost + weight)
    project = _make_projection(A / scale, lower, upper)
    x = np.zeros(len(cost))
    # Every variable has a cost, so one projection of 0 is exact.
    if not weight.any():
        return project(x) / scale
    for _ in range(MAX_PROXIMAL_STEPS):
        previous = x
        x = project(weight * previous / scale) / scale
        if np.linalg.norm(x - previous) <= STEP_TOLERANCE * np.linalg.norm(x):
            break
    if len(x) > MAX_VARIABLES_FOR_EXACT_STEP:
        return x
    return _step_along_active_rows(cost, A, lower, upper, x)


def _step_along_active_rows(cost: Array, A: Array, lower: Array, upper: Array, x: Array) -> Array:
    """The best point on the rows that are active at x; or x, if that point violates another row.

    The QP is to minimize Σ cost·x² over lower ≤ A x ≤ upper. Proximal steps are slow where costs
    are far below `PROXIMAL_WEIGHT`, and this step is exact.
    """
    tolerance = FEASIBILITY_TOLERANCE * np.abs(x).max()
    active = np.minimum(A @ x - lower, upper - A @ x) <= tolerance
    directions = null_space(A[active], RANK_TOLERANCE)
    # The active rows may leave no direction to move in.
    if not directions.size:
        return x

    # Minimize ‖√cost·(x − directions @ t)‖ over t, by a truncated SVD.
    sqrt_cost = np.sqrt(cost)
    U, s, Vt = np.linalg.svd(sqrt_cost[:, None] * directions, full_matrices=False)
    kept = s > RANK_TOLERANCE * sqrt_cost.max()
    coordinates = U[:, kept].T @ (sqrt_cost * x) / s[kept]
    better = x - directions @ Vt[kept].T @ coordinates
    violation = np.maximum(lower - A @ better, A @ better - upper).max()
    return better if violation <= tolerance else x


def _make_projection(A: Array, lower: Array, upper: Array) -> Callable[[Array], Array]:
    """The function that maps y to the nearest point of lower ≤ A y ≤ upper.

    Within the equalities this is a least-distance problem, whose dual is nonnegative least squares
    (Lawson and Hanson). The dual's solution tells which inequalities are active.
    """
    row_norms = np.linalg.norm(A, axis=1)
    A = A / row_norms[:, None]
    lower = lower / row_norms
    upper = upper / row_norms

    # Split the rows into the equalities E y = e and the inequalities C y ≥ d.
    is_equality = lower == upper
    has_lower = np.isfinite(lower) & ~is_equality
    has_upper = np.isfinite(upper) & ~is_equality
    E = A[is_equality]
    e = lower[is_equality]
    C = np.vstack([A[has_lower], -A[has_upper]])
    d = np.append(lower[has_lower], -upper[has_upper])

    # Only the part of an inequality's normal that lies along the equalities can move a point.
    E_inverse = np.linalg.pinv(E, RANK_TOLERANCE)
    normals = C - C @ E_inverse @ E
    lengths = np.linalg.norm(normals, axis=1)
    movable = lengths > MIN_FREE_NORMAL_LENGTH
    normals = normals[movable]
    lengths = lengths[movable]
    C = C[movable]
    d = d[movable]

    def project(y: Array) -> Array:
        y = _project_on_equalities(E, E_inverse, e, y)
        shortfalls = (d - C @ y) / lengths
        worst = shortfalls.max(initial=0)
        if worst <= 0:
            return y

        # The dual fits these columns to (0, …, 0, 1). Those with a weight are the active rows.
        dual_matrix = np.vstack([normals.T / lengths, shortfalls / worst])
        target = np.zeros(len(dual_matrix))
        target[-1] = 1
        weights, _ = nnls(dual_matrix, target, maxiter=NNLS_ITERATION_FACTOR * len(d))
        active = weights > 0
        rows = np.vstack([E, C[active]])
        ends = np.append(e, d[active])
        return _project_on_equalities(rows, np.linalg.pinv(rows, RANK_TOLERANCE), ends, y)

    return project


def _project_on_equalities(rows: Array, pseudoinverse: Array, ends: Array, y: Array) -> Array:
    """The point nearest to y at which rows @ y = ends. `pseudoinverse` is that of `rows`."""
    for _ in range(2):  # The second pass removes the first one's rounding error.
        y = y + pseudoinverse @ (ends - rows @ y)
    return y
