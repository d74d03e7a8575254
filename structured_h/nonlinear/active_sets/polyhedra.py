"""The exact regions of a quadratic cost with linear equations and constraints.

In such a program the optimum and its multipliers are affine in d while the active set stays the
same, so each region is a polyhedron A d ≤ b. For any other plant, the same inequalities describe a
region to first order. As elsewhere, w = (z, d) has all the variables, and z the inputs and states.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.extras import import_optional
from ...models.equations.compiled import LOCK
from ...models.equations.model import Model
from ...models.language.definitions import Term
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum

# A region or a facet that is no wider than this share of the box is only rounding error.
MIN_WIDTH = 1e-7

# A facet is crossed by this share of the box, which the optimizer's tolerance cannot mistake.
CROSSING_STEP = 1e-6

# A slope or a curvature that is this small, next to the terms that it comes from, counts as zero.
ZERO_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A d ≤ b within the box, with no redundant row.

    `crossings` has, for each facet, a d just inside and a d just outside. `centre` is the centre of
    the largest ball that fits in the polyhedron (the Chebyshev centre).
    """

    A: Array
    b: Array
    box: Array
    centre: Array
    crossings: tuple[tuple[Array, Array], ...]

    def find_extent(self) -> Array:
        """The least and the most of each disturbance, as two rows, by linear programs."""
        from scipy.optimize import linprog

        # The programs are posed in the unit cube.
        widths = np.ptp(self.box, axis=0)
        normals, limits = _normalize_rows(self.A * widths, self.b - self.A @ self.box[0])
        least = []
        most = []
        for axis in np.eye(len(widths)):
            least.append(linprog(axis, normals, limits, bounds=(0, 1)).x @ axis)
            most.append(linprog(-axis, normals, limits, bounds=(0, 1)).x @ axis)
        return self.box[0] + np.array([least, most]) * widths

    def to_dict(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": self.b.tolist()}


def is_quadratic_program(optimum: Optimum) -> bool:
    """Whether the cost is quadratic and convex, and the equations and constraints are linear."""
    model = optimum.model
    if not isinstance(model, Model):
        return False
    if not is_linear(model, [*model.equations, *model.constraints], model.cost):
        return False

    # The cost needs to be convex only along the null space Z of the equations.
    # The Hessian `curvature` is in z / scale, so the Jacobian is scaled too.
    jacobian = optimum.slopes.f * optimum.scale
    Q, _ = np.linalg.qr(jacobian.T, mode="complete")
    Z = Q[:, len(jacobian) :]
    # The eigenvalues ascend, so the first is the least.
    curvatures = np.linalg.eigvalsh(Z.T @ optimum.curvature @ Z)
    return bool(curvatures[0] >= -ZERO_TOLERANCE * np.abs(curvatures).max())


def is_linear(model: Model, terms: list[Term], cost: Term | None = None) -> bool:
    """Whether the terms are affine in w, and so is the gradient in z of `cost`, if given."""
    casadi = import_optional("casadi")
    with LOCK:
        w, symbols = model.symbols()
        expressions = [term.to_casadi(symbols) for term in terms]
        if cost:
            z = w[: len(model.unknowns)]
            expressions.append(casadi.gradient(cost.to_casadi(symbols), z))

        # The empty column keeps the stack symbolic, even if there are no expressions.
        stacked = casadi.vertcat(casadi.SX(0, 1), *expressions)
        return not casadi.depends_on(casadi.jacobian(stacked, w), w)


def differentiate_optimum(optimum: Optimum) -> tuple[Array, Array]:
    """The derivatives in d of the optimal w, and of the held constraints' multipliers.

    They follow from the optimality (KKT) conditions. Here W is the Hessian of the Lagrangian, and A
    is the Jacobian of the equations and the held constraints.
    """
    model = optimum.model
    nz = len(optimum.z)
    nw = len(optimum.w)
    slopes = model.split(model.jacobian(optimum.w, nw))
    A = np.vstack([slopes.f, slopes.g[list(optimum.held)]])
    W = model.hessian(optimum.w, optimum.lagrange, nw)[:nz]
    kkt_matrix = np.block([[W[:, :nz], A[:, :nz].T], [A[:, :nz], np.zeros((len(A), len(A)))]])

    # The solution has rows for z, for the equations' multipliers, and for those of the constraints.
    solution = -solve(kkt_matrix, np.vstack([W[:, nz:], A[:, nz:]]))
    w_slopes = np.vstack([solution[:nz], np.eye(nw - nz)])
    multiplier_slopes = solution[nz + len(slopes.f) :]
    return w_slopes, multiplier_slopes


def linearize_region(optimum: Optimum) -> tuple[Array, Array]:
    """A and b, with a row for each constraint: to first order, the optimum's region is A d ≤ b.

    The row of an inactive constraint keeps that constraint met. The row of a held constraint keeps
    its multiplier positive.
    """
    model = optimum.model
    held = list(optimum.held)
    w_slopes, multiplier_slopes = differentiate_optimum(optimum)
    gradients = model.split(model.jacobian(optimum.w, len(optimum.w))).g

    # Each row has a value that must stay below 0: g, or minus the multiplier.
    values = optimum.g.copy()
    values[held] = -optimum.multipliers[held]
    A = gradients @ w_slopes
    A[held] = -multiplier_slopes

    # A slope that is tiny next to the terms of its sum is what rounding has left of 0.
    term_sizes = np.abs(gradients) @ np.abs(w_slopes)
    term_sizes[held] = np.abs(multiplier_slopes)
    A[np.abs(A) <= ZERO_TOLERANCE * term_sizes] = 0
    return A, A @ optimum.d - values


def find_polyhedron(optimum: Optimum, box: Array) -> Polyhedron | None:
    """The region of an optimum of a quadratic program, or None if the region has no interior.

    `box` has two rows: the least and the most of each disturbance.
    """
    A, b = linearize_region(optimum)
    widths = np.ptp(box, axis=0)
    varies = widths > 0

    # Drop the terms, and then the whole rows, that hardly change over the box.
    changes = np.abs(A) * widths
    is_negligible = changes < ZERO_TOLERANCE * changes.max(axis=1, keepdims=True)
    # The term of a fixed disturbance never changes, but it stays, as it adds a constant to its row.
    A[is_negligible & varies] = 0
    is_changing = changes.sum(axis=1) > ZERO_TOLERANCE * np.abs(b - A @ optimum.d)
    A = A[is_changing]
    b = b[is_changing]

    # Distances are measured in the unit cube, whose point x stands for d = box[0] + x @ cube_to_d.
    cube_to_d = np.diag(widths)[varies]
    normals, limits = _normalize_rows(A @ cube_to_d.T, b - A @ box[0])
    centre = _find_chebyshev_centre(normals, limits)
    if centre is None:
        return None

    facet_centres = _find_facet_centres(normals, limits)
    crossings = []
    for row, facet_centre in facet_centres.items():
        step = CROSSING_STEP * normals[row]
        d_inside = box[0] + (facet_centre - step) @ cube_to_d
        d_outside = box[0] + (facet_centre + step) @ cube_to_d
        crossings.append((d_inside, d_outside))

    # Each facet's row gets a largest coefficient of 1 in size. Adding 0.0 turns -0.0 into 0.0.
    rows = list(facet_centres)
    row_sizes = np.abs(A[rows]).max(axis=1)
    A = A[rows] / row_sizes[:, None] + 0.0
    b = b[rows] / row_sizes + 0.0
    return Polyhedron(A, b, box, box[0] + centre @ cube_to_d, tuple(crossings))


def _normalize_rows(A: Array, b: Array) -> tuple[Array, Array]:
    """The inequalities A x ≤ b, scaled so that each row of A has the length 1."""
    lengths = np.linalg.norm(A, axis=1)
    return A / lengths[:, None], b / lengths


def _find_facet_centres(normals: Array, limits: Array) -> dict[int, Array]:
    """The centre of each facet of normals · x ≤ limits within the unit cube, by the facet's row.

    Each row of `normals` must have the length 1. A row is left out if it repeats an earlier row's
    plane, or does not bound the polyhedron within the cube.
    """

    def is_same_plane(i: int, k: int) -> bool:
        # Over the unit cube, normals that differ by MIN_WIDTH part the planes by about as much.
        is_parallel = np.allclose(normals[i], normals[k], rtol=0, atol=MIN_WIDTH)
        return is_parallel and abs(limits[i] - limits[k]) < MIN_WIDTH

    centres: dict[int, Array] = {}
    for row in range(len(normals)):
        if any(is_same_plane(row, earlier_row) for earlier_row in centres):
            continue
        centre = _find_chebyshev_centre(normals, limits, facet=row)
        if centre is not None:
            centres[row] = centre
    return centres


def _find_chebyshev_centre(normals: Array, limits: Array, facet: int | None = None) -> Array | None:
    """The centre of the largest ball within normals · x ≤ limits and the unit cube.

    Each row of `normals` must have the length 1. If `facet` is a row's index, the ball lies in the
    plane of that row. The result is None if there is no room for a ball.
    """
    from scipy.optimize import linprog

    dimension = normals.shape[1]
    # The added rows are the faces of the cube: x ≤ 1 and −x ≤ 0.
    all_normals = np.vstack([normals, np.eye(dimension), -np.eye(dimension)])
    all_limits = np.concatenate([limits, np.ones(dimension), np.zeros(dimension)])

    # The linear program's variables are x and then the radius. Each inequality must hold with a
    # margin of the radius times this factor.
    radius_factors = np.ones(len(all_normals))
    equality: dict[str, Any] = {}
    if facet is not None:
        # The centre lies on the facet's plane. The 0 is the coefficient of the radius.
        equality = {"A_eq": [[*normals[facet], 0]], "b_eq": [limits[facet]]}

        # Within the facet's plane, only the part of a normal that lies in that plane counts.
        in_plane = all_normals - np.outer(all_normals @ normals[facet], normals[facet])
        radius_factors[: len(normals)] = np.linalg.norm(in_plane[: len(normals)], axis=1)

    # Minimizing −radius gives the largest ball.
    objective = [0] * dimension + [-1]
    rows = np.column_stack([all_normals, radius_factors])
    solution = linprog(objective, rows, all_limits, bounds=(0, 1), **equality)
    if solution.success and solution.x[dimension] > MIN_WIDTH:
        return solution.x[:dimension]
    return None
