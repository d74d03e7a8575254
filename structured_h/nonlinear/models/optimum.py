"""The optimum at given disturbances, with its active constraints and their multipliers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array, number, numbers
from ...core.errors import InputError, listing, suggestion
from .errors import ModelError
from .newton import balanced, newton
from .point import Point, System, check_model

NEAR = 1e-4  # relative slack within which the optimizer's answer may have a constraint active
DEPENDENT = 1e-8  # least singular value, after scaling, of gradients that say the same thing


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Point):
    """A point that is stationary while the constraints with the indices `held` are 0.

    `lagrange` holds the multipliers of (f, g). A constraint that is met with no multiplier is
    weakly active, and is not held.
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
    def curvature(self) -> Array:
        """The Hessian of the Lagrangian in z / scale."""
        W = self.model.hessian(self.w, self.lagrange, len(self.z))
        return np.where(np.isfinite(W), W, 0.0) * self.scale * self.scale[:, None]

    @cached_property
    def strength(self) -> Array:
        """The multipliers free of units: about the relative move that a release would cause."""
        A = self.gradients
        reach = np.linalg.norm(A, axis=1) + 1e-300
        K = np.block([[self.curvature, A.T], [A, np.zeros((len(A), len(A)))]])
        unit, rows, columns = balanced(K)
        stiffness = np.abs(np.diag(np.linalg.pinv(unit)) / rows / columns)[len(self.z) :] * reach**2
        stiffness += 1e-2 * np.linalg.norm(self.slopes.cost * self.scale) + 1e-300
        strength, held = np.zeros(len(self.g)), list(self.held)
        strength[held] = self.multipliers[held] * (reach / stiffness)[len(self.outputs.f) :]
        return strength

    @property
    def gradients(self) -> Array:
        """Those of the equations and the held constraints, in z / scale."""
        return np.vstack([self.slopes.f, self.slopes.g[list(self.held)]]) * self.scale

    @property
    def moves(self) -> Array:
        """An orthonormal basis of the changes in z / scale that keep all of those at 0."""
        A = self.gradients
        return np.linalg.qr(A.T, mode="complete")[0][:, len(A) :]

    def descent(self) -> Array | None:
        """A direction in z / scale that keeps what is held and curves downward, if any."""
        Z = self.moves
        values, vectors = np.linalg.eigh(Z.T @ self.curvature @ Z)
        noise = self.model.tolerance * np.abs(self.curvature).max()
        return Z @ vectors[:, 0] if len(values) and values[0] < -noise else None


class RoughOptimum(Optimum):
    """An optimum at which Newton's method fails, because the cost is flat or not smooth."""


def optimize(model: System, d: Any = None, start: Point | None = None) -> Optimum:
    """A local minimum at the disturbances d: a vector, or a map of those that are not nominal.

    `start` is a nearby optimum, from which a few Newton steps are usually enough.
    """
    check_model(model)
    point = Point(model, (start or model.guess).w).moved(d=disturbance_vector(model, d))
    if isinstance(start, Optimum):
        found = _correct(point, start.held, start.lagrange)
        if found is not None and found.descent() is None:
            return found
    point = model.minimize(point)
    held, lagrange = _estimate(point)
    found = _correct(point, held, lagrange) or RoughOptimum(model, point.w, tuple(held), lagrange)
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


def stationary(start: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
    """Newton's method on the optimality conditions with exactly these constraints held."""
    model, nz, nf = start.model, len(start.z), len(start.outputs.f)
    rows = [*range(nf), *(nf + i for i in held)]

    @lru_cache(maxsize=1)
    def cached(key: bytes) -> tuple[Optimum, Array]:
        v, spread = np.frombuffer(key), np.zeros_like(lagrange)
        spread[rows] = v[nz:]
        point = Optimum(model, np.concatenate([v[:nz], start.d]), tuple(sorted(held)), spread)
        return point, np.vstack([point.slopes.f, point.slopes.g])[rows]

    def residual(v: Array) -> Array:
        point, A = cached(v.tobytes())
        kept = np.concatenate([point.outputs.f, point.g])[rows]
        return np.concatenate([point.slopes.cost + v[nz:] @ A, kept])

    def jacobian(v: Array) -> Array:
        point, A = cached(v.tobytes())
        W = model.hessian(point.w, point.lagrange, nz)
        return np.block([[W, A.T], [A, np.zeros((len(A), len(A)))]])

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
    return vector


def _correct(point: Point, held: Sequence[int], lagrange: Array) -> Optimum | None:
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


def _estimate(point: Point) -> tuple[list[int], Array]:
    """Independent constraints at their limits, and multipliers that balance the cost's slope."""
    from scipy.optimize import lsq_linear

    nf = len(point.outputs.f)
    A = np.vstack([point.slopes.f, point.slopes.g]) * point.scale
    slope = point.slopes.cost * point.scale
    if not (np.isfinite(A).all() and np.isfinite(slope).all()):
        raise ModelError("the model has no finite derivatives at its optimum")
    if not _independent(A[:nf]):
        raise ModelError(
            "the equations are not independent at the optimum, so they do not fix the states: "
            "one of them follows from the others, such as a total balance beside its parts",
            ("equations",),
        )
    rows, lagrange = list(range(nf)), np.zeros(len(A))
    near = rows + (nf + np.flatnonzero(point.excess > -NEAR)).tolist()
    size = np.linalg.norm(A, axis=1) + 1e-300
    if near and slope.any():
        bounds = [-np.inf if i < nf else 0 for i in near], np.inf
        unit = np.linalg.norm(slope)
        fit = lsq_linear(A[near].T / size[near], -slope / unit, bounds, method="bvls")
        lagrange[near] = fit.x * unit / size[near]
    for i in sorted(near[nf:], key=lambda i: -lagrange[i] * size[i]):
        if lagrange[i] > 0 and _independent(A[[*rows, i]]):
            rows.append(i)
    return sorted(i - nf for i in rows[nf:]), lagrange


def _independent(A: Array) -> bool:
    return not len(A) or np.linalg.matrix_rank(balanced(A)[0], tol=DEPENDENT) == len(A)
