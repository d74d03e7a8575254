"""The exact regions of a quadratic cost with linear equations and constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.extras import require
from ...models.equations.compiled import LOCK
from ...models.equations.model import Model
from ...models.language.definitions import Term
from ...models.steady.newton import solve
from ...models.steady.optimum import Optimum

THIN = 1e-7  # of the box: a region or a facet no wider than this is rounding error
ACROSS = 1e-6  # of the box: a step that the optimizer's tolerance cannot mistake
CONSTANT = 1e-10  # a row that changes this little over the box, next to its terms, does not change


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A d ≤ b within the box, with no redundant row.

    `crossings` has a point on each side of each facet. `centre` is that of the largest ball.
    """

    A: Array
    b: Array
    box: Array
    centre: Array
    crossings: tuple[tuple[Array, Array], ...]

    def extent(self) -> Array:
        """The least and the most of each disturbance."""
        from scipy.optimize import linprog

        width = np.ptp(self.box, axis=0)
        A, b = _normalized(self.A * width, self.b - self.A @ self.box[0])
        goals = np.eye(len(width))
        ends = [[linprog(s * c, A, b, bounds=(0, 1)).x @ c for c in goals] for s in (1, -1)]
        return self.box[0] + np.array(ends) * width

    def to_dict(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": self.b.tolist()}


def is_quadratic_program(optimum: Optimum) -> bool:
    """Whether the cost's gradient, the equations and the constraints are all linear in w."""
    model = optimum.model
    if not isinstance(model, Model):
        return False
    if not is_linear(model, [*model.equations, *model.constraints], model.cost):
        return False
    A = optimum.slopes.f * optimum.scale
    Z = np.linalg.qr(A.T, mode="complete")[0][:, len(A) :]
    curvatures = np.linalg.eigvalsh(Z.T @ optimum.curvature @ Z)
    return bool(curvatures[0] >= -CONSTANT * np.abs(curvatures).max())


def is_linear(model: Model, terms: list[Term], cost: Term | None = None) -> bool:
    """Whether the terms, and the cost's gradient in z, are affine in w."""
    casadi = require("casadi")
    with LOCK:
        w, values = model.symbols()
        parts = [term.to_casadi(values) for term in terms]
        if cost:
            parts.append(casadi.gradient(cost.to_casadi(values), w[: len(model.unknowns)]))
        return not casadi.depends_on(casadi.jacobian(casadi.vertcat(casadi.SX(0, 1), *parts), w), w)


def sensitivity(optimum: Optimum) -> tuple[Array, Array]:
    """The derivatives in d of the optimal w, and of the held constraints' multipliers."""
    model, nz, n = optimum.model, len(optimum.z), len(optimum.w)
    slopes = model.split(model.jacobian(optimum.w, n))
    A = np.vstack([slopes.f, slopes.g[list(optimum.held)]])
    W = model.hessian(optimum.w, optimum.lagrange, n)[:nz]
    K = np.block([[W[:, :nz], A[:, :nz].T], [A[:, :nz], np.zeros((len(A), len(A)))]])
    moves = -solve(K, np.vstack([W[:, nz:], A[:, nz:]]))
    return np.vstack([moves[:nz], np.eye(n - nz)]), moves[nz + len(slopes.f) :]


def margins(optimum: Optimum) -> tuple[Array, Array]:
    """A and b, with a row for each constraint: to first order, the region is A d ≤ b.

    The row of an idle constraint keeps it met, and that of a held one its multiplier positive.
    """
    model, held = optimum.model, list(optimum.held)
    moves, prices = sensitivity(optimum)
    gradients = model.split(model.jacobian(optimum.w, len(optimum.w))).g
    A, values, terms = gradients @ moves, optimum.g.copy(), np.abs(gradients) @ np.abs(moves)
    A[held], values[held], terms[held] = -prices, -optimum.multipliers[held], np.abs(prices)
    A[np.abs(A) <= CONSTANT * terms] = 0
    return A, A @ optimum.d - values


def polyhedron(optimum: Optimum, box: Array) -> Polyhedron | None:
    """The optimum's region, or None if it has no interior."""
    (A, b), width = margins(optimum), np.ptp(box, axis=0)
    reach = np.abs(A) * width
    A[(reach < CONSTANT * reach.max(axis=1, keepdims=True)) & (width > 0)] = 0
    moving = reach.sum(axis=1) > CONSTANT * np.abs(b - A @ optimum.d)
    A, b = A[moving], b[moving]
    varying = width > 0
    to_d = np.diag(width)[varying]  # from the unit cube, in which distances are measured
    N, c = _normalized(A @ to_d.T, b - A @ box[0])
    centre = _ball(N, c)
    if centre is None:
        return None
    facets: dict[int, Array] = {}
    for i in range(len(N)):
        twin = any(np.allclose(N[i], N[k], 0, THIN) and abs(c[i] - c[k]) < THIN for k in facets)
        if not twin and (point := _ball(N, c, i)) is not None:
            facets[i] = point
    crossings = tuple(
        (box[0] + (point - ACROSS * N[i]) @ to_d, box[0] + (point + ACROSS * N[i]) @ to_d)
        for i, point in facets.items()
    )
    size = np.abs(A[list(facets)]).max(axis=1)
    A, b = A[list(facets)] / size[:, None], b[list(facets)] / size
    return Polyhedron(A + 0.0, b + 0.0, box, box[0] + centre @ to_d, crossings)


def _normalized(A: Array, b: Array) -> tuple[Array, Array]:
    length = np.linalg.norm(A, axis=1)
    return A / length[:, None], b / length


def _ball(N: Array, c: Array, facet: int | None = None) -> Array | None:
    """The centre of the largest ball in N x ≤ c and the unit cube, or in one facet of that."""
    from scipy.optimize import linprog

    n = N.shape[1]
    rows, limits = np.vstack([N, np.eye(n), -np.eye(n)]), np.concatenate([c, np.ones(n), [0] * n])
    on: dict[str, Any] = {}
    reach = np.ones(len(rows))
    if facet is not None:
        on = {"A_eq": [[*N[facet], 0]], "b_eq": [c[facet]]}
        along = rows - np.outer(rows @ N[facet], N[facet])
        reach[: len(N)] = np.linalg.norm(along[: len(N)], axis=1)
    fit = linprog([0] * n + [-1], np.column_stack([rows, reach]), limits, bounds=(0, 1), **on)
    return fit.x[:n] if fit.success and fit.x[n] > THIN else None
