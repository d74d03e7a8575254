"""A quadratic model of a slow plant, called its surrogate.

An optimum is sought on the surrogate, which costs no runs. The plant is run only to correct the
surrogate there, round after round, until the two agree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..errors import ModelError
from ..steady.matrices import row_norms, solve_transposed
from ..steady.optimum import Optimum, RoughOptimum, correct_active_set, optimize
from ..steady.point import Point, Regulated, System
from .differences import Stencil
from .slsqp import minimize_in_boxes

# The surrogate is corrected up to this many times. Three or four are usual.
MAX_ROUNDS = 12

# The last move of an input must be below both of these shares, of its size and of its step in the
# finite differences. The error that such a move leaves is some ten times smaller.
MAX_LAST_MOVE_OVER_SIZE = 1e-5
MAX_LAST_MOVE_OVER_STEP = 0.02

# Those two limits are multiplied by this at an optimum whose derivatives are wanted.
PRECISE_MOVE_FACTOR = 1e-3

# A curvature is measured anew after a move of more than this many of its own steps.
MAX_CURVATURE_STEPS = 2.0

# In one round, an input may move by this share of its size.
MAX_MOVE = 0.25

# After such a move, up to this many runs are spent to get back onto the held limits.
MAX_RESTORING_RUNS = 6

# A step back onto the limits is not worth a run below this share of the finite differences' steps.
MIN_RESTORING_STEP = 0.1

# A rough slope's bias is believed if, over one step, it is at least this multiple of the noise.
MIN_BIAS_OVER_NOISE = 5

# An optimum may leave this gain in the cost, in standard deviations.
GAIN_DEVIATIONS = 0.3

# An optimum may miss a held limit by this many standard deviations.
LIMIT_DEVIATIONS = 4.0

# These two apply instead once the moves stop shrinking, as an output may be noisier here than
# where its noise was measured.
STALLED_GAIN_DEVIATIONS = 30.0
STALLED_LIMIT_DEVIATIONS = 50.0

# The surrogate has exact derivatives, so Newton's method on it ends well below this.
TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Quadratic(System):
    """values + J δ + ½ δᵀ W δ for each output of the plant, where δ = w − centre.

    Without `has_disturbances`, it knows only the effect of the inputs. `bias` is how far the rough
    slopes in the inputs were from the accurate ones, where the surrogate was first fitted.
    """

    plant: System
    stencil: Stencil
    centre: Array
    values: Array
    J: Array
    W: Array
    has_disturbances: bool
    bias: Array

    @classmethod
    def fit(cls, plant: System, stencil: Stencil, w: Array, n: int) -> "Quadratic":
        """The surrogate around w, from finite differences in the first n variables."""
        values = plant.evaluate(w)
        J = np.zeros((len(values), len(w)))
        J[:, :n] = plant.jacobian(w, n)
        W = np.zeros((len(values), len(w), len(w)))
        W[:, :n, :n] = stencil.hessians(plant.evaluate, w, n)

        nu = len(plant.inputs)
        bias = stencil.rough_jacobian(plant.evaluate, w, nu) - J[:, :nu]
        bias_per_step = np.abs(bias * stencil.slope_steps[:nu])
        # A bias that the noise could explain is not believed, and so is not corrected for.
        bias[bias_per_step < MIN_BIAS_OVER_NOISE * stencil.noise[:, None]] = 0
        return cls(
            plant,
            stencil,
            centre=w,
            values=values,
            J=np.nan_to_num(J),
            W=np.nan_to_num(W),
            has_disturbances=n == len(w),
            bias=np.nan_to_num(bias),
        )

    def __post_init__(self) -> None:
        # The surrogate has the plant's variables. Its class is frozen, so they are set directly.
        for name in ("inputs", "disturbances", "guess"):
            vars(self)[name] = getattr(self.plant, name)

    @property
    def tolerance(self) -> float:
        return TOLERANCE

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
        # Output 0 is the cost, and the constraints follow it.
        return self.W[0, :n, :n] + self.W[1 : 1 + len(multipliers), :n, :n].T @ multipliers

    def reach(self, point: Point) -> Array:
        """Half of the plant's reach, so that a limit that is kept here is kept on the plant."""
        return self.plant.reach(point) / 2

    def minimize(self, start: Point) -> Point:
        return minimize_in_boxes(start)

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        return correct_active_set(point, start.held, start.lagrange)

    def is_far(self, w: Array) -> bool:
        """Whether w is too far from the centre for the curvature to be trusted."""
        max_moves = MAX_CURVATURE_STEPS * self.stencil.curvature_steps
        return bool((np.abs(w - self.centre) > max_moves).any())

    def update_values(self, w: Array) -> "Quadratic":
        """A copy that is centred at w, and passes through the plant's outputs there."""
        return replace(self, centre=w, values=self.plant.evaluate(w), J=self.jacobian(w, len(w)))

    def update_slopes(self, w: Array, precise: bool = False) -> "Quadratic":
        """A copy with the plant's outputs at w, and with the plant's slopes in the inputs.

        Precise slopes take twice the runs of rough ones.
        """
        nu = len(self.inputs)
        centred = self.update_values(w)
        if precise:
            input_slopes = self.plant.jacobian(w, nu)
        else:
            input_slopes = self.stencil.rough_jacobian(self.plant.evaluate, w, nu) - self.bias
        # The columns after the inputs' are the disturbances', which keep the surrogate's slopes.
        return replace(centred, J=np.hstack([input_slopes, centred.J[:, nu:]]))

    def refit(self, w: Array, precise: bool = False) -> "Quadratic | None":
        """`update_slopes`, with a new curvature too if w is far; None if the plant fails there."""
        nu = len(self.inputs)
        updated = self.update_slopes(w, precise)
        W = self.W.copy()
        if self.is_far(w):
            W[:, :nu, :nu] = self.stencil.hessians(self.plant.evaluate, w, nu, rough=not precise)
        if np.isfinite(updated.J).all() and np.isfinite(W).all():
            return replace(updated, W=W)
        return None

    def linearize_constraints(self, multipliers: Array) -> "Quadratic":
        """A copy with the constraints' curvature moved into the cost, as in a step of SQP.

        Far from the centre, the curved constraints would lead to optima that the plant lacks.
        """
        W = np.zeros_like(self.W)
        # The cost, output 0, gets the Hessian of the Lagrangian. All other outputs become linear.
        W[0] = self.hessian(self.centre, multipliers, len(self.centre))
        return replace(self, W=W)


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Optimum):
    """A plant's optimum, with the surrogate that has the same optimum."""

    surrogate: Quadratic

    @cached_property
    def excess(self) -> Array:
        """As in `Point`, but 0 for a held or violated g, which `polish` found to be only noise."""
        miss = np.maximum(self.g, 0)
        miss[list(self.held)] = self.g[list(self.held)]
        return Regulated(self.model, self.w, miss).excess

    def descent(self) -> None:
        """Always None: the surrogate has no descent, and to check the plant takes many runs."""


def polish(
    surrogate: Quadratic | None, start: Optimum, d: Array, precise: bool = False
) -> Fitted | None:
    """The plant's optimum at d, from an optimum nearby; None if that fails or has no surrogate.

    Each round refits the surrogate at its optimum, and optimizes it again, until the plant agrees.
    `precise` is for an optimum whose derivatives are wanted.
    """
    if surrogate is None:
        return None
    optimum = _step_toward_optimum(surrogate, start, d)
    if optimum is None:
        return None

    last_length = np.inf
    for _ in range(MAX_ROUNDS):
        surrogate = surrogate.refit(optimum.w, precise)
        if surrogate is None:
            return None
        optimum = _step_toward_optimum(surrogate, optimum, d)
        if optimum is None:
            return None

        length = _measure_move(surrogate, optimum, precise)
        # The moves have stalled if this one is more than half as long as the last.
        has_stalled = length > last_length / 2
        has_converged = length < 1 or _is_gain_within_noise(surrogate, optimum, has_stalled)
        # Far from the surrogate's centre its curvature is not trusted, so another round follows.
        if has_converged and not surrogate.is_far(optimum.w):
            end = Fitted(surrogate.plant, optimum.w, optimum.held, optimum.lagrange, surrogate)
            if _is_within_limits(end, has_stalled):
                return end
        last_length = length
    return None


def _measure_move(surrogate: Quadratic, optimum: Optimum, precise: bool) -> float:
    """The move from the surrogate's centre to the optimum, over the longest that may end `polish`.

    A result below 1 counts as converged. With `precise`, the move must be far shorter.
    """
    nu = len(surrogate.inputs)
    move = optimum.z - surrogate.centre[:nu]
    max_last_move = np.minimum(
        MAX_LAST_MOVE_OVER_SIZE * optimum.scale,
        MAX_LAST_MOVE_OVER_STEP * surrogate.stencil.slope_steps[:nu],
    )
    length = np.abs(move / max_last_move).max()
    return length / PRECISE_MOVE_FACTOR if precise else length


def _is_gain_within_noise(surrogate: Quadratic, optimum: Optimum, has_stalled: bool) -> bool:
    """Whether the noise hides what the move from the centre to the optimum gains in the cost.

    `has_stalled` says that the moves have stopped shrinking, and then more is put down to noise.
    """
    nu = len(surrogate.inputs)
    move = optimum.z - surrogate.centre[:nu]
    gain = abs(move @ surrogate.hessian(optimum.w, optimum.lagrange, nu) @ move) / 2

    # The noise of a held constraint moves the cost too, in proportion to its multiplier.
    noise = surrogate.plant.noise
    cost_noise = noise.cost + np.abs(optimum.multipliers) @ noise.g
    deviations = STALLED_GAIN_DEVIATIONS if has_stalled else GAIN_DEVIATIONS
    return bool(gain < deviations * cost_noise)


def _is_within_limits(end: Fitted, has_stalled: bool) -> bool:
    """Whether the plant keeps every limit, and is at those that are held, within its noise.

    `has_stalled` says that the moves have stopped shrinking, and then more is put down to noise.
    """
    plant = end.model
    misses = end.g.copy()
    # A held limit can be missed on either side, and any other only by g > 0.
    misses[list(end.held)] = np.abs(misses[list(end.held)])
    deviations = STALLED_LIMIT_DEVIATIONS if has_stalled else LIMIT_DEVIATIONS
    allowed = deviations * plant.noise.g + plant.tolerance * plant.reach(end)
    return bool(np.isfinite(end.cost) and (misses <= allowed).all())


def _step_toward_optimum(surrogate: Quadratic, start: Optimum, d: Array) -> Optimum | None:
    """One step of SQP from the start, of at most `MAX_MOVE`; None if the surrogate has no optimum.

    After a long step, the point is brought back onto the plant's held limits.
    """
    # The multipliers are estimated anew from the surrogate's slopes. Its row 0 is the cost's.
    held_rows = [1 + i for i in start.held]
    slopes = surrogate.J[:, : len(start.z)] * start.scale
    multipliers = np.zeros(len(start.lagrange))
    multipliers[list(start.held)] = solve_transposed(slopes[held_rows], -slopes[0])
    optimum = _optimize_surrogate(surrogate.linearize_constraints(multipliers), start, d)
    if optimum is None:
        return None

    # An input's size is at least that of its guess, so an input near 0 can still move.
    guess = np.abs(surrogate.guess.z)
    sizes = np.maximum(start.scale, np.where(guess == 0, 1.0, guess))
    move = optimum.z - start.z
    length = np.abs(move / sizes).max()
    if length > MAX_MOVE:
        # The move is cut short, so a limit that lies further on is not reached yet.
        held = tuple(i for i in optimum.held if i in start.held or start.g[i] > 0)
        z = start.z + MAX_MOVE / length * move
        optimum = replace(optimum, w=np.r_[z, d], held=held)
    if surrogate.is_far(optimum.w):
        optimum = replace(optimum, w=_restore_held_limits(surrogate, optimum))
    return optimum


def _optimize_surrogate(surrogate: Quadratic, start: Point, d: Array) -> Optimum | None:
    """The surrogate's optimum at d, clipped to the plant's bounds; None if it has no sharp one."""
    try:
        optimum = optimize(surrogate, d, start)
    except ModelError:
        return None
    if isinstance(optimum, RoughOptimum):
        return None
    return replace(optimum, w=np.clip(optimum.w, *surrogate.plant.limits))


def _restore_held_limits(surrogate: Quadratic, point: Optimum) -> Array:
    """A w near the point at which the plant is closer to its held limits, by Broyden's method.

    Off a curved limit, the slopes say little about the way along that limit. A holds the gradients
    of the held constraints in z / scale.
    """
    plant = surrogate.plant
    w = point.w
    scale = point.scale
    # Output 0 is the cost, so constraint i is output 1 + i.
    held_rows = [1 + i for i in point.held]
    A = surrogate.jacobian(w, len(scale))[held_rows] * scale
    misses = plant.evaluate(w)[held_rows]
    if not held_rows or not np.isfinite(misses).all():
        return w

    min_steps = MIN_RESTORING_STEP * surrogate.stencil.slope_steps[: len(scale)]
    for _ in range(MAX_RESTORING_RUNS):
        norms = row_norms(A)
        step = -np.linalg.lstsq(A / norms[:, None], misses / norms, rcond=None)[0]
        if (np.abs(step * scale) < min_steps).all():
            break
        # Only the inputs move, and the disturbances stay.
        next_w = np.clip(w + np.r_[step * scale, 0 * point.d], *plant.limits)
        next_misses = plant.evaluate(next_w)[held_rows]
        if not np.linalg.norm(next_misses / norms) < np.linalg.norm(misses / norms):
            break
        w = next_w
        misses = next_misses
        # This is Broyden's update. The old A predicted no miss, so all that is left is its error.
        A = A + np.outer(misses, step) / (step @ step)
    return w
