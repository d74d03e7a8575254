"""A quadratic model of a slow plant. The search is done on it, and runs only correct it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..errors import ModelError
from ..steady.matrices import combination, row_norms
from ..steady.optimum import Optimum, RoughOptimum, correct, optimize
from ..steady.point import Point, Regulated, System
from .differences import Stencil
from .slsqp import slsqp

ROUNDS = 12  # of corrections; three or four are usual
# A last move, relative to the inputs and to their steps. What it leaves is some ten times smaller.
CLOSE = 1e-5, 0.02
FAR = 2.0  # strides of the differences: a move that needs a new curvature
STRIDE = 0.25  # of an input's size: the longest move in one round
RESTORES = 6  # runs to get back onto the held limits after such a move
SHARPER = 1e-3  # times those, at an optimum whose derivatives are wanted
# In standard deviations: the gain left in the cost, and the miss of a held limit. The wider pair
# applies once the moves stop shrinking, as an output may be noisier here than where it was tried.
QUIET, STALLED = (0.3, 4.0), (30.0, 50.0)


@dataclass(frozen=True, eq=False, repr=False)
class Quadratic(System):
    """values + J δ + ½ δᵀ W δ for each output, where δ = w − centre.

    It is `complete` if it knows the effect of the disturbances, and not only of the inputs. `bias`
    is how far a sketch of the slopes was off where the model was fitted.
    """

    plant: System
    stencil: Stencil
    centre: Array
    values: Array
    J: Array
    W: Array
    complete: bool
    bias: Array

    @classmethod
    def fit(cls, plant: System, stencil: Stencil, w: Array, n: int) -> "Quadratic":
        """From the differences in the first n variables."""
        values = plant.evaluate(w)
        J, W = np.zeros((len(values), len(w))), np.zeros((len(values), len(w), len(w)))
        J[:, :n], W[:, :n, :n] = plant.jacobian(w, n), stencil.hessians(plant.evaluate, w, n)
        bias = stencil.sketch(plant.evaluate, w, len(plant.inputs)) - J[:, : len(plant.inputs)]
        bias[np.abs(bias * stencil.steps[: len(plant.inputs)]) < 5 * stencil.noise[:, None]] = 0
        J, W, bias = map(np.nan_to_num, (J, W, bias))
        return cls(plant, stencil, w, values, J, W, n == len(w), bias)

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

    def is_far(self, w: Array) -> bool:
        return bool((np.abs(w - self.centre) > FAR * self.stencil.strides).any())

    def through(self, w: Array) -> "Quadratic":
        """Moved to pass through the plant's outputs at w."""
        return replace(self, centre=w, values=self.plant.evaluate(w), J=self.jacobian(w, len(w)))

    def sketched(self, w: Array, sharp: bool = False) -> "Quadratic":
        """With the plant's values at w, and its slopes in the inputs."""
        nu, moved, f = len(self.inputs), self.through(w), self.plant.evaluate
        slopes = self.plant.jacobian(w, nu) if sharp else self.stencil.sketch(f, w, nu) - self.bias
        return replace(moved, J=np.hstack([slopes, moved.J[:, nu:]]))

    def refitted(self, w: Array, sharp: bool = False) -> "Quadratic | None":
        """`sketched`, with the curvature too if w is far off; None if the plant fails there."""
        nu, moved, W = len(self.inputs), self.sketched(w, sharp), self.W.copy()
        if self.is_far(w):
            W[:, :nu, :nu] = self.stencil.hessians(self.plant.evaluate, w, nu, rough=not sharp)
        return replace(moved, W=W) if np.isfinite(moved.J).all() and np.isfinite(W).all() else None

    def straightened(self, multipliers: Array) -> "Quadratic":
        """With the constraints' curvature moved into the cost: its optimum is a Newton step away.

        Far from the centre, the curved constraints would lead to optima that the plant lacks.
        """
        W = np.zeros_like(self.W)
        W[0] = self.hessian(self.centre, multipliers, len(self.centre))
        return replace(self, W=W)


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


def polish(local: Quadratic | None, start: Optimum, d: Array, sharp: bool = False) -> Fitted | None:
    """Optimize the model, refit it there, and repeat until the plant agrees; else None."""
    if local is None:
        return None
    plant, nu = local.plant, len(local.inputs)
    found, before = _step(local, start, d), np.inf
    for _ in range(ROUNDS):
        if found is None or (refitted := local.refitted(found.w, sharp)) is None:
            return None
        local, found = refitted, _step(refitted, found, d)
        if found is None:
            return None
        move = found.z - local.centre[:nu]
        close = np.minimum(CLOSE[0] * found.scale, CLOSE[1] * local.stencil.steps[:nu])
        length = np.abs(move / close).max() / (SHARPER if sharp else 1)
        gain = abs(move @ local.hessian(found.w, found.lagrange, nu) @ move) / 2
        noise = plant.noise.cost + np.abs(found.multipliers) @ plant.noise.g
        costs, limits = STALLED if length > before / 2 else QUIET
        if (length < 1 or gain < costs * noise) and not local.is_far(found.w):
            end = Fitted(plant, found.w, found.held, found.lagrange, local)
            if _within(end, limits):
                return end
        before = length
    return None


def _step(local: Quadratic, start: Optimum, d: Array) -> Optimum | None:
    """Toward the model's optimum by no more than a stride, and then back onto the held limits."""
    rows, prices = [1 + i for i in start.held], np.zeros(len(start.lagrange))
    slopes = local.J[:, : len(start.z)] * start.scale
    prices[list(start.held)] = combination(slopes[rows], -slopes[0])
    found = _optimum(local.straightened(prices), start, d)
    if found is None:
        return None
    guess = np.abs(local.guess.z)
    length = np.abs((found.z - start.z) / np.maximum(start.scale, guess + (guess == 0))).max()
    if length > STRIDE:  # a limit that lies further on is not reached yet
        held = tuple(i for i in found.held if i in start.held or start.g[i] > 0)
        found = replace(
            found, w=np.r_[start.z + STRIDE / length * (found.z - start.z), d], held=held
        )
    return replace(found, w=_restored(local, found)) if local.is_far(found.w) else found


def _restored(local: Quadratic, point: Optimum) -> Array:
    """By Broyden's method. Off a curved limit, the slopes say little about the way along it."""
    w, rows, scale = point.w, [1 + i for i in point.held], point.scale
    A, misses = local.jacobian(w, len(scale))[rows] * scale, local.plant.evaluate(w)[rows]
    for _ in range(RESTORES if rows and np.isfinite(misses).all() else 0):
        step = -np.linalg.lstsq(A / row_norms(A)[:, None], misses / row_norms(A), rcond=None)[0]
        if (np.abs(step * scale) < 0.1 * local.stencil.steps[: len(scale)]).all():
            break
        after = np.clip(w + np.r_[step * scale, 0 * point.d], *local.plant.limits)
        left = local.plant.evaluate(after)[rows]
        if not np.linalg.norm(left / row_norms(A)) < np.linalg.norm(misses / row_norms(A)):
            break
        w, misses, A = after, left, A + np.outer(left, step) / (step @ step)
    return w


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
