"""The optimum at given disturbances, with its active constraints and their multipliers.

A plant's optimizer gives a rough answer. From that, this module estimates which constraints are
active, and then solves the optimality conditions by Newton's method. A constraint is *held* if it
is kept at its limit as an equation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array, read_array, read_finite_number
from ...core.errors import InputError, join_names, suggest_name
from ...core.tolerances import TINY
from ...display.blocks import Cell, Number, Table, format_number, make_number_cell
from ..errors import ModelError
from .intervals import check_inside
from .matrices import (
    Matrix,
    has_independent_rows,
    inverse_diagonal,
    kkt_matrix,
    null_space,
    rescale,
    row_norms,
    solve_transposed,
    stack,
    stored_elements,
    to_dense,
)
from .newton import find_root
from .point import Point, System, check_model

# In an optimizer's answer, a constraint with less relative slack than this may be active.
MAX_ACTIVE_SLACK = 1e-4

# An optimizer leaves less relative excess than this in a constraint that it meets.
FEASIBILITY_TOLERANCE = 1e-6

# An excess or a multiplier counts as 0 below this multiple of the tolerance of Newton's steps.
ACTIVE_SET_TOLERANCE_FACTOR = 10

# This share of the cost's slope is added to a constraint's stiffness, which is 0 for a linear cost.
MIN_STIFFNESS_OVER_SLOPE = 1e-2

# The equations alone fix a constraint's value if they leave less than this of its unit gradient.
MIN_REDUCED_GRADIENT = 1e-12

# A disturbance that is outside its bounds by less than this share of its value is moved onto them.
BOUND_TOLERANCE = 1e-12

# The message about a saddle names the variables that exceed this in the unit vector of descent.
MIN_COMPONENT_TO_NAME = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Point):
    """A `Point` that is a local optimum, with its active constraints and their multipliers.

    ``optimum["T"]`` gives a variable or a measurement by name.

    Attributes
    ----------
    cost, values, y, g, tables
        As for `Point`.
    active : tuple of str
        The names of the constraints that are held at their limits. One that is at its limit with a
        multiplier of 0 is weakly active, and is as a rule not held.
    held : tuple of int
        Their places in ``model.constraint_names``.
    multipliers : array
        For every constraint, what the cost would fall by if it gave way by one unit.
    """

    held: tuple[int, ...]
    lagrange: Array  # the multipliers of the equations, and then of all the constraints

    @property
    def active(self) -> tuple[str, ...]:
        """The names of the constraints that are held."""
        return tuple(self.model.constraint_names[i] for i in self.held)

    @property
    def multipliers(self) -> Array:
        """For each constraint, what the cost would fall by if it gave way by one unit."""
        return self.lagrange[len(self.outputs.f) :]

    @property
    def touching(self) -> tuple[int, ...]:
        """The indices of the constraints that are at their limits without being held."""
        tolerance = ACTIVE_SET_TOLERANCE_FACTOR * self.model.tolerance
        at_limit = np.flatnonzero(self.excess > -tolerance).tolist()
        return tuple(i for i in at_limit if i not in self.held)

    @cached_property
    def curvature(self) -> Matrix:
        """The Hessian of the Lagrangian in z / scale, with 0 where it is not finite."""
        hessian = self.model.second(self.w, self.lagrange, len(self.z))
        W = rescale(hessian, self.scale, self.scale)
        entries = stored_elements(W)
        entries[~np.isfinite(entries)] = 0.0
        return W

    @cached_property
    def strength(self) -> Array:
        """The multipliers free of units: about the relative move that a release would cause.

        A multiplier is like a force on its constraint, and is divided by the stiffness of the cost
        across that constraint. The strength of a constraint that is not held is 0.
        """
        # The rows of A are the equations, and then the held constraints.
        A = self.gradients
        held = list(self.held)
        held_rows = len(self.outputs.f) + np.arange(len(held))
        gradient_norms = row_norms(A)[held_rows] + TINY

        # The inverse of the KKT matrix tells how each multiplier changes as its limit is moved.
        K = kkt_matrix(self.curvature, A)
        # K has a row for each of z, and then one for each row of A.
        multiplier_slopes = inverse_diagonal(K, (len(self.z) + held_rows).tolist())
        stiffness = np.abs(multiplier_slopes) * gradient_norms**2
        stiffness += MIN_STIFFNESS_OVER_SLOPE * np.linalg.norm(self.rows.cost * self.scale) + TINY

        strength = np.zeros(len(self.g))
        strength[held] = self.multipliers[held] * gradient_norms / stiffness
        return strength

    @property
    def gradients(self) -> Matrix:
        """The gradients of the equations and the held constraints in z / scale, as rows."""
        return rescale(stack(self.rows.f, self.rows.g[list(self.held)]), self.scale)

    @property
    def moves(self) -> Array:
        """An orthonormal basis of the changes in z / scale that keep f and the held g at 0."""
        Z = null_space(rescale(self.rows.f, self.scale))
        held_gradients = rescale(self.rows.g[list(self.held)], self.scale)
        return Z @ null_space(held_gradients @ Z)

    def descent(self) -> Array | None:
        """A direction among the `moves` in which the cost curves downward; None at a minimum."""
        Z = self.moves
        eigenvalues, eigenvectors = np.linalg.eigh(Z.T @ self.curvature @ Z)
        tolerance = self.model.tolerance * np.abs(stored_elements(self.curvature)).max(initial=0)
        # The eigenvalues ascend, so the first is the least curvature.
        if len(eigenvalues) and eigenvalues[0] < -tolerance:
            return Z @ eigenvectors[:, 0]
        return None

    def describe(self) -> str:
        active = join_names(self.active) if self.active else "none"
        return f"An optimum at which the cost is {format_number(self.cost, 6)}. Active: {active}."

    def tabulate_constraints(self) -> Table:
        rows: list[list[Cell]] = []
        for i, name in enumerate(self.model.constraint_names):
            margin = -float(self.g[i])
            multiplier = make_number_cell(float(self.multipliers[i]), 6)
            if i in self.held:
                # What is left of a held constraint's margin is only the optimizer's tolerance.
                rows.append([name, "yes", Number(margin, "0"), multiplier])
            else:
                rows.append([name, "no", make_number_cell(margin, 6), multiplier])
        return Table(["constraint", "active", "margin", "multiplier"], rows, name="constraints")


class RoughOptimum(Optimum):
    """An optimum at which Newton's method fails, because the cost is flat or not smooth."""


def optimize(model: System, d: Any = None, start: Point | None = None) -> Optimum:
    """Find a local minimum of the cost at given disturbances.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    d : dict or array_like, optional
        The disturbances that are not nominal, by name; or all of them, in order.
    start : Point, optional
        Where to begin. From a nearby `Optimum`, a few Newton steps are usually enough. By default
        it is the guess; for a simulator, or a model with several starts, the nominal optimum.

    Returns
    -------
    Optimum
        The point, with its active constraints.

    Raises
    ------
    InputError
        If a disturbance is unknown, or outside its bounds.
    ModelError
        If no minimum is found. That class says what to do about each message.

    Notes
    -----
    A `Simulator` has a search of its own. For a model:

    1. The states are solved for the guessed inputs. If that fails, a state that stands alone on one
       side of an equation is worked out from it. A guess at which a value or a slope is not
       finite, as at ``sqrt(0)``, is nudged to a point nearby.
    2. IPOPT moves the inputs by at most 20% a round, which keeps it off roots with negative flows.
       If that fails, it runs without the limit.
    3. Newton's method on the optimality conditions sharpens the point, and settles which
       constraints are active.

    The optimum is a local one. To look for others, give the model ``starts``. They are spread
    between an input's bounds, or else up to three times its guess away from it, and one that fails
    is passed over.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> warm = sh.nonlinear.optimize(model, {"T200": 28}, start=model.optimum)
    >>> warm.active, round(warm["F200"])
    (('X2 >= 35.5', 'P100 <= 400'), 211)
    """
    check_model(model)
    d = _read_disturbances(model, d)
    if start is None:
        start = model.warm_start()
    if start is None:
        start = model.guess
    # The search begins at the start's inputs and states, but with the new disturbances.
    point = Point(model, start.w).moved(d=d)

    # To follow a nearby optimum is far cheaper than to run the optimizer.
    if isinstance(start, Optimum):
        followed = model.follow(point, start)
        # If the cost curves downward in no direction, the followed point is still a minimum.
        if followed is not None and followed.descent() is None:
            return followed

    point = model.minimize(point)
    # An `Optimum` has its active set already. Any other answer of the optimizer is still rough.
    optimum = point if isinstance(point, Optimum) else _sharpen(point)
    _check_feasible(optimum)
    _check_minimum(optimum)
    return optimum


def _read_disturbances(model: System, d: Any) -> Array:
    """The argument `d` of `optimize` as a vector, checked against the disturbances' bounds."""
    if d is None:
        d = {}
    if isinstance(d, Mapping):
        values = dict(model.disturbances)
        for name, value in d.items():
            if name not in values:
                raise InputError(f"no disturbance is named {name!r}; {suggest_name(name, values)}")
            values[name] = read_finite_number(value, (name,))
        d = list(values.values())
    vector = read_array(d, "d").ravel()
    if len(vector) != len(model.disturbances):
        raise InputError(f"d has {len(vector)} values for {len(model.disturbances)} disturbances")

    # `limits` has the bounds of w = (z, d), so the disturbances are its last columns.
    least, most = model.limits[:, len(model.unknowns) :]
    clipped = np.clip(vector, least, most)
    is_outside = np.abs(vector - clipped) > BOUND_TOLERANCE * np.abs(vector)
    for j in np.flatnonzero(is_outside):
        name = list(model.disturbances)[j]
        check_inside({name: vector[j]}, {name: (least[j], most[j])})
    return clipped


def _sharpen(point: Point) -> Optimum:
    """The exact optimum near an optimizer's answer; a `RoughOptimum` there, if Newton fails."""
    held, lagrange = estimate_active_set(point)
    optimum = correct_active_set(point, held, lagrange)
    if optimum is None:
        return RoughOptimum(point.model, point.w, held, lagrange)
    return optimum


def _check_feasible(optimum: Optimum) -> None:
    violated = np.flatnonzero(optimum.excess > FEASIBILITY_TOLERANCE)
    if len(violated):
        names = join_names(optimum.model.constraint_names[i] for i in violated)
        raise ModelError(f"the optimization failed: no point was found that meets {names}")


def _check_minimum(optimum: Optimum) -> None:
    """Refuse a saddle or a maximum, and name the variables along which the cost falls."""
    direction = optimum.descent()
    if direction is None:
        return
    model = optimum.model
    largest_first = np.argsort(-np.abs(direction))
    names = [model.variables[i] for i in largest_first if abs(direction[i]) > MIN_COMPONENT_TO_NAME]
    message = (
        "the optimization stopped at a saddle or a maximum, not at a minimum: the cost curves "
        f"downward along {join_names(names)}. Move those starting guesses, and negate a profit"
    )
    uses_finite_differences = model.coarser() is not None
    if uses_finite_differences:
        message += ". A noisy simulator looks like this too"
    raise ModelError(message, ("cost",))


def find_stationary_point(start: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
    """Solve the optimality conditions with exactly the constraints `held` at their limits.

    Newton's method begins at the start and the multipliers `lagrange`, and None means that it
    failed. Nothing checks the other constraints, or the signs of the multipliers.
    """
    model = start.model
    nz = len(start.z)
    nf = len(start.outputs.f)
    # These rows of (f, g) are kept at 0. The unknowns v are z, and then these rows' multipliers.
    binding_rows = list(range(nf)) + [nf + i for i in held]

    # The residual and the Jacobian are asked for at the same v, and share one evaluation.
    @lru_cache(maxsize=1)
    def unpack(v_bytes: bytes) -> tuple[Optimum, Matrix]:
        """The point that v stands for, and the gradients A of the binding rows there."""
        v = np.frombuffer(v_bytes)
        all_multipliers = np.zeros_like(lagrange)
        all_multipliers[binding_rows] = v[nz:]
        w = np.concatenate([v[:nz], start.d])
        point = Optimum(model, w, tuple(sorted(held)), all_multipliers)
        A = point.rows.f
        if held:
            A = stack(A, point.rows.g[list(held)])
        return point, A

    def residual(v: Array) -> Array:
        point, A = unpack(v.tobytes())
        binding_values = np.concatenate([point.outputs.f, point.g])[binding_rows]
        lagrangian_gradient = point.rows.cost + A.T @ v[nz:]
        return np.concatenate([lagrangian_gradient, binding_values])

    def jacobian(v: Array) -> Matrix:
        point, A = unpack(v.tobytes())
        return kkt_matrix(model.second(point.w, point.lagrange, nz), A)

    guess = np.concatenate([start.z, lagrange[binding_rows]])
    root = find_root(residual, jacobian, guess, start.scale, model.tolerance)
    if root is None:
        return None
    optimum, _ = unpack(root.tobytes())
    return optimum


def correct_active_set(point: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
    """The optimum near a point, from a guess of the constraints to hold; None if none is found.

    Each round holds the most violated constraint, or else releases the one with the least
    multiplier if that is not positive, until there is neither.

    `held` has the guessed constraints' indices. `lagrange` has the guessed multipliers of the
    model's equations f, and then of all the constraints g.
    """
    tolerance = ACTIVE_SET_TOLERANCE_FACTOR * point.model.tolerance
    # An optimum that holds a constraint with a multiplier of about 0 serves if the release fails.
    weakly_active = None
    # These rounds are enough to hold and to release each constraint once, and to check the result.
    for _ in range(2 * len(point.g) + 1):
        candidate = find_stationary_point(point, held, lagrange)
        if candidate is None:
            break
        if candidate.excess.max(initial=0) > tolerance:
            held = [*held, int(candidate.excess.argmax())]
            # Either a release has just failed, or there are too few inputs to hold them all.
            if weakly_active is not None or len(held) > len(point.model.inputs):
                break
            continue

        if len(held) == 0:
            return candidate
        strength = candidate.strength
        weakest = min(held, key=lambda i: strength[i])
        if strength[weakest] > tolerance:
            return candidate
        # A multiplier of about 0 still makes an optimum, so keep it in case the release fails.
        if strength[weakest] > -tolerance:
            weakly_active = candidate
        held = [i for i in held if i != weakest]
    return weakly_active


def estimate_active_set(point: Point) -> tuple[tuple[int, ...], Array]:
    """Estimate which constraints to hold at an optimizer's answer, and the multipliers.

    Returns the indices of independent constraints at their limits, and the multipliers of (f, g)
    that best balance the cost's gradient.
    """
    from scipy.optimize import lsq_linear

    f_gradients = rescale(point.rows.f, point.scale)
    g_gradients = rescale(point.rows.g, point.scale)
    cost_gradient = point.rows.cost * point.scale
    _check_gradients(cost_gradient, f_gradients, g_gradients)

    # Z spans the moves that keep the equations. A normal is a unit gradient, reduced to those.
    Z = null_space(f_gradients)
    g_norms = row_norms(g_gradients) + TINY
    near_limit = np.flatnonzero(point.excess > -MAX_ACTIVE_SLACK).tolist()
    reduced_gradients = to_dense(g_gradients[near_limit]) @ Z / g_norms[near_limit, None]
    normals = dict(zip(near_limit, reduced_gradients, strict=True))

    # The multipliers balance the cost's reduced gradient, by least squares with none negative.
    g_multipliers = np.zeros(len(point.g))
    cost_norm = np.linalg.norm(cost_gradient)
    if near_limit and cost_norm:
        A = np.array(list(normals.values())).T
        # The pair (0, inf) is the bounds of each multiplier.
        fit = lsq_linear(A, -cost_gradient @ Z / cost_norm, (0, np.inf), method="bvls")
        g_multipliers[near_limit] = fit.x * cost_norm / g_norms[near_limit]

    # A multiplier times its gradient's norm does not depend on the constraint's units.
    strongest_first = sorted(near_limit, key=lambda i: -g_multipliers[i] * g_norms[i])
    candidates = [i for i in strongest_first if g_multipliers[i] > 0]
    held = _choose_independent(candidates, normals)
    f_multipliers = solve_transposed(f_gradients, -cost_gradient - g_gradients.T @ g_multipliers)
    return tuple(sorted(held)), np.r_[f_multipliers, g_multipliers]


def _check_gradients(cost_gradient: Array, f_gradients: Matrix, g_gradients: Matrix) -> None:
    """Refuse an optimum with gradients that are not finite, or with dependent equations."""
    for gradients in (f_gradients, g_gradients, cost_gradient):
        if not np.isfinite(stored_elements(gradients)).all():
            raise ModelError("the model has no finite derivatives at its optimum")
    if not has_independent_rows(f_gradients):
        raise ModelError(
            "the equations are not independent at the optimum, so they do not fix the states: "
            "one of them follows from the others, such as a total balance beside its parts",
            ("equations",),
        )


def _choose_independent(constraints: list[int], normals: Mapping[int, Array]) -> list[int]:
    """Take each constraint in turn, unless the equations and those already taken fix its value.

    `normals` has each constraint's unit gradient, reduced to the moves that keep the equations.
    """
    chosen: list[int] = []
    for i in constraints:
        can_move = np.linalg.norm(normals[i]) > MIN_REDUCED_GRADIENT
        if can_move and has_independent_rows(np.array([normals[k] for k in (*chosen, i)])):
            chosen.append(i)
    return chosen
