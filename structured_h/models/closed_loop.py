"""The steady state that feedback loops reach.

The loops' equations are solved by continuation: the disturbances, the noise and the targets drift
from a known steady state to those of a scenario. A model takes Newton's method for each stride. A
simulator takes Broyden's method, which needs fewer runs.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ..core.arrays import Array
from ..core.formulas import format_formula
from .black_box.differences import MAX_SCALE_OVER_STEP
from .black_box.surrogate import LIMIT_DEVIATIONS, STALLED_LIMIT_DEVIATIONS, Quadratic
from .errors import NoSteadyState
from .steady.matrices import Matrix, factor, stack
from .steady.newton import find_root
from .steady.point import Point, Regulated, System

# If a stride of this share of the way to a scenario still fails, the steady state ends there.
MIN_STRIDE = 1 / 256

# One stride on a simulator may take this many steps of Broyden's method. Six are usual.
MAX_BROYDEN_STEPS = 25

# Broyden's method may restart from fresh slopes this often, before the stride is halved.
MAX_RESTARTS = 2

# Apart from noise, a residual may be what a step of this share of the plant's tolerance causes.
RESIDUAL_SHARE_OF_TOLERANCE = 0.1

# A limit that is closer than this many standard deviations may be broken, and counts as broken.
MIN_MARGIN_DEVIATIONS = 4.0

# A coefficient is printed with this many significant digits.
COEFFICIENT_DIGITS = 5


class Controlled(Protocol):
    """Controlled variables: their distance from the setpoints, and its derivative in y."""

    def __call__(self, y: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class Linear:
    """c = H y, held at its setpoints."""

    H: Array
    setpoints: Array

    def __call__(self, y: Array) -> tuple[Array, Array]:
        return self.H @ y - self.setpoints, self.H


def settle(
    start: Point,
    d: Array,
    noise: Array,
    held: Sequence[int],
    controlled: Controlled,
    targets: Array | None = None,
    manual: Sequence[int] = (),
) -> Point:
    """The steady state at d with the constraints `held` at 0, and `controlled(y + noise)` = 0.

    `targets` has, for every constraint, a value to hold it at in place of 0. The state is followed
    from the start, in shorter strides where one is not enough, as the plant would follow a slow
    drift. Raises NoSteadyState if it ends on the way.

    `noise` is the error of each measurement, and `held` has indices into g. The inputs with the
    indices `manual` keep their values from the start.
    """
    if targets is None:
        targets = np.zeros(len(start.g))
    path = _Continuation(start, d, noise, list(held), controlled, targets, list(manual))
    surrogate = start.model.surrogate(start)

    z = start.z
    share_done = 0.0
    stride = 1.0
    while share_done < 1:
        share = min(1.0, share_done + stride)
        if surrogate is None:
            root = path.solve_by_newton(start.model, z, share)
        else:
            root = path.solve_by_broyden(surrogate, z, share)
        if root is None:
            # Halve the stride that was really tried, which the end of the way may have cut short.
            stride = (share - share_done) / 2
            if stride < MIN_STRIDE:
                raise NoSteadyState("no steady state meets the setpoints")
            continue

        z = root
        share_done = share
        if surrogate is not None and share_done < 1:
            # The next stride starts from the simulator's slopes here, if it gives any.
            updated = surrogate.update_slopes(path.make_point(surrogate, z, share_done).w)
            if np.isfinite(updated.J).all():
                surrogate = updated

    end = start.moved(z, d)
    if surrogate is None:
        return end
    return path.allow_for_noise(surrogate, end)


@dataclass(frozen=True, eq=False)
class _Continuation:
    """The loops' equations on the way from a start to a scenario. See `settle` for the fields.

    A `share` of 0 is the start, and one of 1 is the scenario. The equations are the plant's own,
    then those of the held constraints, of the controlled variables, and of the inputs in manual.
    """

    start: Point
    d: Array
    noise: Array
    held: list[int]
    controlled: Controlled
    targets: Array
    manual: list[int]

    def make_point(self, model: System, z: Array, share: float) -> Point:
        """The point with this z, and with the disturbances that share of the way."""
        d = self.d - (1 - share) * (self.d - self.start.d)
        return Point(model, np.concatenate([z, d]))

    def residual(self, point: Point, share: float) -> Array:
        """The equations' errors, less a fading part of the start's, so that the start is a root."""
        return self._errors(point, share) - (1 - share) * self._start_errors

    def jacobian(self, point: Point, share: float) -> Matrix:
        """The derivative of the residual in z."""
        # H is dc/dy, the slope of the controlled variables in the measurements.
        _, H = self.controlled(point.y + share * self.noise)
        # This is H dy/dz, transposed twice as dy/dz may be sparse.
        c_gradients = (point.rows.y.T @ H.T).T
        manual_gradients = select_inputs(self.manual, len(point.z))
        return stack(point.rows.f, point.rows.g[self.held], c_gradients, manual_gradients)

    def solve_by_newton(self, model: System, guess: Array, share: float) -> Array | None:
        """The z at which the residual is 0, or None. No step is damped, as a stride can shrink."""

        # The residual and the Jacobian are asked for at the same z, and share one point.
        @lru_cache(maxsize=1)
        def point_at(z_bytes: bytes) -> Point:
            return self.make_point(model, np.frombuffer(z_bytes), share)

        return find_root(
            lambda z: self.residual(point_at(z.tobytes()), share),
            lambda z: self.jacobian(point_at(z.tobytes()), share),
            guess,
            self.start.scale,
            model.tolerance,
            shortest=1,
        )

    def solve_by_broyden(self, surrogate: Quadratic, guess: Array, share: float) -> Array | None:
        """The z at which a simulator's residual r is 0 within its noise, or None.

        The method starts from the surrogate's root and Jacobian B, and takes one run a step.
        """
        predicted = self.solve_by_newton(surrogate, guess, share)
        z = guess if predicted is None else predicted
        point = self.make_point(surrogate.plant, z, share)
        B = self.jacobian(self.make_point(surrogate, z, share), share)

        # Steps are measured in units of the finite differences' steps.
        units = surrogate.stencil.slope_steps[: len(z)]
        noise = self._equation_noise
        sizes = np.minimum(self.start.scale, MAX_SCALE_OVER_STEP * units)
        # This much of each residual is allowed even without noise.
        rounding = RESIDUAL_SHARE_OF_TOLERANCE * surrogate.plant.tolerance * np.abs(B) @ sizes

        r = self.residual(point, share)
        last_length = np.inf
        restarts = 0
        for _ in range(MAX_BROYDEN_STEPS):
            try:
                step = -factor(B)(r)
            except np.linalg.LinAlgError:
                return None
            length = float(np.linalg.norm(step / units))
            # Once the steps stop halving, more of the residual is put down to noise.
            has_stalled = length > last_length / 2
            deviations = STALLED_LIMIT_DEVIATIONS if has_stalled else LIMIT_DEVIATIONS / 2
            if (np.abs(r) <= deviations * noise + rounding).all():
                return point.z

            if length > last_length:
                # The secants mislead, so start again from the simulator's own slopes.
                restarts += 1
                if restarts > MAX_RESTARTS:
                    return None
                B = self.jacobian(Point(surrogate.update_slopes(point.w), point.w), share)
                last_length = np.inf
                continue
            if not np.isfinite(length):
                return None

            point = point.moved(point.z + step)
            last_length = length
            r = self.residual(point, share)
            # After a step that is lost in the noise, r says nothing about the slopes.
            if (np.abs(B @ step) > STALLED_LIMIT_DEVIATIONS * noise).any():
                # This is Broyden's update. The old B predicted r = 0, so all of r is its error.
                B = B + np.outer(r, step / units**2) / length**2
        return None

    def allow_for_noise(self, surrogate: Quadratic, end: Point) -> Regulated:
        """The end point, with its constraints judged as a simulator's noise requires.

        A held constraint counts as on target, and any other as high as the noise lets it be.
        """
        # A constraint has noise of its own, and more from the z that the noisy equations gave.
        on_surrogate = Point(surrogate, end.w)
        g_noise = end.model.noise.g
        with suppress(np.linalg.LinAlgError):
            # The share 1.0 is the end of the way, which is the scenario itself.
            z_errors = factor(self.jacobian(on_surrogate, 1.0))(np.diag(self._equation_noise))
            g_noise = np.hypot(g_noise, np.linalg.norm(on_surrogate.rows.g @ z_errors, axis=1))
        # `Regulated` judges each constraint by g − miss, so a negative miss makes it stricter.
        miss = -MIN_MARGIN_DEVIATIONS * g_noise
        miss[self.held] = (end.g - self.targets)[self.held]
        return Regulated(end.model, end.w, miss)

    @cached_property
    def _equation_noise(self) -> Array:
        """The standard deviation of each of a simulator's equations, from run to run."""
        noise = self.start.model.noise
        _, H = self.controlled(self.start.y)
        # A simulator has no f, so its equations are the held constraints, c and the manual inputs.
        c_noise = np.linalg.norm(H * noise.y, axis=1)
        return np.r_[noise.g[self.held], c_noise, np.zeros(len(self.manual))]

    @cached_property
    def _start_errors(self) -> Array:
        return self._errors(self.start, 0.0)

    def _errors(self, point: Point, share: float) -> Array:
        """How far each equation is from being met, with that share of the noise and the targets."""
        c_errors, _ = self.controlled(point.y + share * self.noise)
        g_errors = (point.g - share * self.targets)[self.held]
        manual_errors = (point.z - self.start.z)[self.manual]
        return np.concatenate([point.outputs.f, g_errors, c_errors, manual_errors])


def select_inputs(indices: Sequence[int], size: int) -> Array:
    """The rows that pick the inputs with these indices out of a z of this size."""
    rows = np.zeros((len(indices), size))
    rows[np.arange(len(indices)), list(indices)] = 1.0
    return rows


def format_controlled_variables(
    H: Array, setpoints: Array, y: Array, names: Sequence[str]
) -> list[str]:
    """A line "formula = setpoint" for each controlled variable, in the measurements' names.

    The coefficients are rounded, and each setpoint is shifted to make up for that at the point y.
    """
    coefficients = [float(f"{h:.{COEFFICIENT_DIGITS}g}") for h in np.ravel(H)]
    printed_H = np.array(coefficients).reshape(H.shape)
    printed_setpoints = setpoints + (printed_H - H) @ y
    return [
        f"{format_formula(row, names, COEFFICIENT_DIGITS)} = {setpoint:.7g}"
        for row, setpoint in zip(printed_H, printed_setpoints, strict=True)
    ]
