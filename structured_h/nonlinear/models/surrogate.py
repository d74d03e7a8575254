"""A quadratic model of a slow plant. The search is done on it, and runs only correct it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .differences import Stencil
from .errors import ModelError
from .optimum import Optimum, RoughOptimum, correct, optimize
from .point import Point, Regulated, System
from .slsqp import slsqp

ROUNDS = 12  # of corrections; three or four are usual
# A last move, relative to the inputs and to their steps. What it leaves is some ten times smaller.
CLOSE = 1e-5, 0.02
SHARPER = 1e-3  # times those, at an optimum whose derivatives are wanted
# In standard deviations: the gain left in the cost, and the miss of a held limit. The wider pair
# applies once the moves stop shrinking, as an output may be noisier here than where it was tried.
QUIET, STALLED = (0.3, 4.0), (30.0, 50.0)


@dataclass(frozen=True, eq=False, repr=False)
class Quadratic(System):
    """values + J δ + ½ δᵀ W δ for each output, where δ = w − centre.

    It is `complete` if it knows the effect of the disturbances, and not only of the inputs.
    """

    plant: System
    stencil: Stencil
    centre: Array
    values: Array
    J: Array
    W: Array
    complete: bool

    @classmethod
    def fit(cls, plant: System, stencil: Stencil, w: Array, n: int) -> "Quadratic":
        """From the differences in the first n variables."""
        values = plant.evaluate(w)
        J, W = np.zeros((len(values), len(w))), np.zeros((len(values), len(w), len(w)))
        J[:, :n], W[:, :n, :n] = plant.jacobian(w, n), stencil.hessians(plant.evaluate, w, n)
        return cls(plant, stencil, w, values, np.nan_to_num(J), np.nan_to_num(W), n == len(w))

    def __post_init__(self) -> None:
        shared = ("inputs", "disturbances", "guess")
        vars(self).update({name: getattr(self.plant, name) for name in shared})

    @property
    def tolerance(self) -> float:
        return 1e-9

    @property
    def unknowns(self) -> Mapping[str, float]:
        return self.plant.unknowns

    @property
    def measurement_names(self) -> tuple[str, ...]:
        return self.plant.measurement_names

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return self.plant.constraint_names

    def evaluate(self, w: Array) -> Array:
        move = w - self.centre
        return self.values + (self.J + self.W @ move / 2) @ move

    def jacobian(self, w: Array, n: int) -> Array:
        return (self.J + self.W @ (w - self.centre))[:, :n]

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        return self.W[0, :n, :n] + self.W[1 : 1 + len(multipliers), :n, :n].T @ multipliers

    def reach(self, point: Point) -> Array:
        return self.plant.reach(point) / 2  # so that a limit kept here is kept on the plant

    def minimize(self, start: Point) -> Point:
        return slsqp(start)

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        return correct(point, start.held, start.lagrange)

    def through(self, w: Array) -> "Quadratic":
        """Moved to pass through the plant's outputs at w."""
        return replace(self, centre=w, values=self.plant.evaluate(w), J=self.jacobian(w, len(w)))

    def refitted(self, w: Array, sharp: bool = False) -> "Quadratic | None":
        """With the plant's values, and its slopes in the inputs, at w; None if it fails there.

        The curvature takes the least change that explains the new slopes (Powell's update).
        """
        nu, moved = len(self.inputs), self.through(w)
        steps, W = self.stencil.steps[:nu], self.W.copy()
        if sharp:
            slopes = self.plant.jacobian(w, nu)
        else:
            slopes, W[:, range(nu), range(nu)] = self.stencil.sketch(self.plant.evaluate, w, nu)
        if not np.isfinite(slopes).all():
            return None
        move = w - self.centre
        s = move[:nu] / steps
        if not move[nu:].any() and s @ s > 0.01:  # a shorter move shows only the noise
            r = (slopes - self.J[:, :nu] - W[:, :nu, :nu] @ move[:nu]) * steps / (s @ s)
            change = r[:, :, None] * s + r[:, None, :] * s[:, None]
            change -= (r @ s / (s @ s))[:, None, None] * np.outer(s, s)
            W[:, :nu, :nu] += change / steps / steps[:, None]
        return replace(moved, J=np.hstack([slopes, moved.J[:, nu:]]), W=W)


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Optimum):
    """A plant's optimum, with the quadratic model that has the same one."""

    local: Quadratic

    @cached_property
    def excess(self) -> Array:
        """`polish` has checked the limits as closely as the noise allows."""
        miss = np.maximum(self.g, 0)
        miss[list(self.held)] = self.g[list(self.held)]
        return Regulated(self.model, self.w, miss).excess

    def descent(self) -> None:
        """There is none on the quadratic model, and the plant's own curvature takes many runs."""


def polish(local: Quadratic | None, start: Point, d: Array, sharp: bool = False) -> Fitted | None:
    """Optimize the model, refit it there, and repeat until the plant agrees; else None."""
    if local is None:
        return None
    plant, nu = local.plant, len(local.inputs)
    found, before, growing = _optimum(local, start, d), np.inf, 0
    for _ in range(ROUNDS):
        if found is None or (refitted := local.refitted(found.w, sharp)) is None:
            return None
        local, found = refitted, _optimum(refitted, found, d)
        if found is None:
            return None
        move = found.z - local.centre[:nu]
        close = np.minimum(CLOSE[0] * found.scale, CLOSE[1] * local.stencil.steps[:nu])
        length = np.abs(move / close).max() / (SHARPER if sharp else 1)
        gain = abs(move @ local.hessian(found.w, found.lagrange, nu) @ move) / 2
        noise = plant.noise.cost + np.abs(found.multipliers) @ plant.noise.g
        costs, limits = STALLED if length > before / 2 else QUIET
        if length < 1 or gain < costs * noise:
            end = Fitted(plant, found.w, found.held, found.lagrange, local)
            if _within(end, limits):
                return end
        growing, before = growing + (length > before and gain > costs * noise), length
        if growing > 1:
            return None
    return None


def _optimum(local: Quadratic, start: Point, d: Array) -> Optimum | None:
    with suppress(ModelError):
        found = optimize(local, d, start)
        if not isinstance(found, RoughOptimum):
            return replace(found, w=np.clip(found.w, *local.plant.limits))
    return None


def _within(end: Fitted, deviations: float) -> bool:
    """Whether the plant keeps every limit, and is at those that are held."""
    plant, misses = end.model, end.g.copy()
    misses[list(end.held)] = np.abs(misses[list(end.held)])
    allowed = deviations * plant.noise.g + plant.tolerance * plant.reach(end)
    return bool(np.isfinite(end.cost) and (misses <= allowed).all())
