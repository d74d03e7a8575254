"""The optimum at given disturbances, with its active constraints and their multipliers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array, number, numbers
from ...core.errors import InputError, listing, suggestion
from ...display.blocks import Cell, Number, Table, figure, rounded
from ..errors import ModelError
from .intervals import check_inside
from .matrices import (
    Matrix,
    bordered,
    combination,
    dense,
    elements,
    independent,
    inverse_diagonal,
    null_space,
    row_norms,
    scaled,
    stack,
)
from .newton import newton
from .point import Point, System, check_model

NEAR = 1e-4  # relative slack within which the optimizer's answer may have a constraint active
BROKEN = 1e-6  # relative excess: more than an optimizer leaves of a constraint that it meets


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
    lagrange: Array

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
        """The constraints that are at their limits without being held."""
        close = np.flatnonzero(self.excess > -10 * self.model.tolerance).tolist()
        return tuple(i for i in close if i not in self.held)

    @cached_property
    def curvature(self) -> Matrix:
        """The Hessian of the Lagrangian in z / scale."""
        W = scaled(self.model.second(self.w, self.lagrange, len(self.z)), self.scale, self.scale)
        elements(W)[~np.isfinite(elements(W))] = 0.0
        return W

    @cached_property
    def strength(self) -> Array:
        """The multipliers free of units: about the relative move that a release would cause."""
        A, held, strength = self.gradients, list(self.held), np.zeros(len(self.g))
        rows = len(self.outputs.f) + np.arange(len(held))
        reach = row_norms(A)[rows] + 1e-300
        diagonal = inverse_diagonal(bordered(self.curvature, A), (len(self.z) + rows).tolist())
        stiffness = np.abs(diagonal) * reach**2
        stiffness += 1e-2 * np.linalg.norm(self.rows.cost * self.scale) + 1e-300
        strength[held] = self.multipliers[held] * reach / stiffness
        return strength

    @property
    def gradients(self) -> Matrix:
        """Those of the equations and the held constraints, in z / scale."""
        return scaled(stack(self.rows.f, self.rows.g[list(self.held)]), self.scale)

    @property
    def moves(self) -> Array:
        """An orthonormal basis of the changes in z / scale that keep all of those at 0."""
        Z = null_space(scaled(self.rows.f, self.scale))
        return Z @ null_space(scaled(self.rows.g[list(self.held)], self.scale) @ Z)

    def descent(self) -> Array | None:
        """A direction in z / scale that keeps what is held and curves downward, if any."""
        Z = self.moves
        values, vectors = np.linalg.eigh(Z.T @ self.curvature @ Z)
        noise = self.model.tolerance * np.abs(elements(self.curvature)).max(initial=0)
        return Z @ vectors[:, 0] if len(values) and values[0] < -noise else None

    def describe(self) -> str:
        active = listing(self.active) or "none"
        return f"An optimum at which the cost is {figure(self.cost, 6)}. Active: {active}."

    def tabulate_constraints(self) -> Table:
        rows: list[list[Cell]] = []
        for i, name in enumerate(self.model.constraint_names):
            margin = -float(self.g[i])
            multiplier = rounded(float(self.multipliers[i]), 6)
            if i in self.held:
                # What is left of a held constraint's margin is only the optimizer's tolerance.
                rows.append([name, "yes", Number(margin, "0"), multiplier])
            else:
                rows.append([name, "no", rounded(margin, 6), multiplier])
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
       side of an equation is worked out from it, and a guess such as ``sqrt(0)`` is moved off.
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
    d, start = disturbance_vector(model, d), start or model.warm_start()
    point = Point(model, (start or model.guess).w).moved(d=d)
    if isinstance(start, Optimum):
        found = model.follow(point, start)
        if found is not None and found.descent() is None:
            return found
    point = model.minimize(point)
    found = point if isinstance(point, Optimum) else sharpened(point)
    if broken := [model.constraint_names[i] for i in np.flatnonzero(found.excess > BROKEN)]:
        raise ModelError(
            f"the optimization failed: no point was found that meets {listing(broken)}"
        )
    if (direction := found.descent()) is not None:
        moving = np.argsort(-np.abs(direction))
        names = [model.variables[i] for i in moving if abs(direction[i]) > 0.1]
        raise ModelError(
            "the optimization stopped at a saddle or a maximum, not at a minimum: the cost curves "
            f"downward along {listing(names)}. Move those starting guesses, and negate a profit"
            + (". A noisy simulator looks like this too" if model.coarser() else ""),
            ("cost",),
        )
    return found


def sharpened(point: Point) -> Optimum:
    """The optimum that an optimizer's answer lies close to."""
    held, lagrange = estimate(point)
    return correct(point, held, lagrange) or RoughOptimum(point.model, point.w, held, lagrange)


def stationary(start: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
    """Newton's method on the optimality conditions with exactly these constraints held."""
    model, nz, nf = start.model, len(start.z), len(start.outputs.f)
    rows = [*range(nf), *(nf + i for i in held)]

    @lru_cache(maxsize=1)
    def cached(key: bytes) -> tuple[Optimum, Matrix]:
        v, spread = np.frombuffer(key), np.zeros_like(lagrange)
        spread[rows] = v[nz:]
        point = Optimum(model, np.concatenate([v[:nz], start.d]), tuple(sorted(held)), spread)
        return point, stack(point.rows.f, point.rows.g[list(held)]) if held else point.rows.f

    def residual(v: Array) -> Array:
        point, A = cached(v.tobytes())
        kept = np.concatenate([point.outputs.f, point.g])[rows]
        return np.concatenate([point.rows.cost + A.T @ v[nz:], kept])

    def jacobian(v: Array) -> Matrix:
        point, A = cached(v.tobytes())
        return bordered(model.second(point.w, point.lagrange, nz), A)

    guess = np.concatenate([start.z, lagrange[rows]])
    root = newton(residual, jacobian, guess, start.scale, model.tolerance)
    return None if root is None else cached(root.tobytes())[0]


def disturbance_vector(model: System, d: Any) -> Array:
    if d is None or isinstance(d, Mapping):
        values = dict(model.disturbances)
        for name, value in (d or {}).items():
            if name not in values:
                raise InputError(f"no disturbance is named {name!r}; {suggestion(name, values)}")
            values[name] = number(value, (name,))
        d = list(values.values())
    vector = numbers(d, "d").ravel()
    if len(vector) != len(model.disturbances):
        raise InputError(f"d has {len(vector)} values for {len(model.disturbances)} disturbances")
    least, most = model.limits[:, len(model.unknowns) :]
    inside = np.clip(vector, least, most)
    for j in np.flatnonzero(np.abs(vector - inside) > 1e-12 * np.abs(vector)):
        name = list(model.disturbances)[j]
        check_inside({name: vector[j]}, {name: (least[j], most[j])})
    return inside


def correct(point: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
    """Hold a violated constraint or release an idle one, until neither is left."""
    tolerance, best = 10 * point.model.tolerance, None
    for _ in range(2 * len(point.g) + 1):
        if (found := stationary(point, held, lagrange)) is None:
            break
        if found.excess.max(initial=0) > tolerance:
            held = [*held, int(found.excess.argmax())]
            if best or len(held) > len(point.model.inputs):
                break
            continue
        weakest = min(held, key=lambda i: found.strength[i], default=None)
        if weakest is None or found.strength[weakest] > tolerance:
            return found
        best = found if found.strength[weakest] > -tolerance else best
        held = [i for i in held if i != weakest]
    return best


def estimate(point: Point) -> tuple[tuple[int, ...], Array]:
    """Independent constraints at their limits, and multipliers that balance the cost's slope."""
    from scipy.optimize import lsq_linear

    f, g = scaled(point.rows.f, point.scale), scaled(point.rows.g, point.scale)
    slope = point.rows.cost * point.scale
    if not all(np.isfinite(elements(part)).all() for part in (f, g, slope)):
        raise ModelError("the model has no finite derivatives at its optimum")
    if not independent(f):
        raise ModelError(
            "the equations are not independent at the optimum, so they do not fix the states: "
            "one of them follows from the others, such as a total balance beside its parts",
            ("equations",),
        )
    Z, size, prices = null_space(f), row_norms(g) + 1e-300, np.zeros(len(point.g))
    near = np.flatnonzero(point.excess > -NEAR).tolist()
    normals = dict(zip(near, dense(g[near]) @ Z / size[near, None], strict=True))
    if near and (unit := np.linalg.norm(slope)):
        A = np.array(list(normals.values())).T
        fit = lsq_linear(A, -slope @ Z / unit, (0, np.inf), method="bvls")
        prices[near] = fit.x * unit / size[near]
    held: list[int] = []
    for i in sorted(near, key=lambda i: -prices[i] * size[i]):
        movable = np.linalg.norm(normals[i]) > 1e-12  # else the equations alone fix its value
        if prices[i] > 0 and movable and independent(np.array([normals[k] for k in (*held, i)])):
            held.append(i)
    return tuple(sorted(held)), np.r_[combination(f, -slope - g.T @ prices), prices]
