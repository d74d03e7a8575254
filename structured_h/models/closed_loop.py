"""The steady state that feedback loops reach."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ..core.arrays import Array
from ..core.formulas import formula
from .black_box.surrogate import QUIET, STALLED, Quadratic
from .errors import NoSteadyState
from .steady.matrices import Matrix, factor, stack
from .steady.newton import newton
from .steady.point import Point, Regulated, System

FINEST = 1 / 256  # of the way to a scenario: where a shorter stride fails, the steady state ends
SECANTS = 25  # runs for one stride of a simulator; six are usual
SETBACKS = 2  # fresh slopes within one stride, before it is halved
DOUBT = 4.0  # standard deviations: a limit that is closer may be broken, and counts as broken
DIGITS = 5  # of a printed coefficient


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
) -> Point:
    """The steady state at d with the constraints `held` at 0, and `controlled(y + noise)` = 0.

    `targets` has, for every constraint, a value to hold it at in place of 0. The state is followed
    from the start, in shorter strides where one is not enough, as the plant would follow a slow
    drift. Raises NoSteadyState if it ends on the way.
    """
    aims = np.zeros(len(start.g)) if targets is None else targets
    drift, local = (
        _Drift(start, d, noise, list(held), controlled, aims),
        start.model.surrogate(start),
    )
    z, done, stride = start.z, 0.0, 1.0
    while done < 1:
        part = min(1.0, done + stride)
        root = drift.by_secants(local, z, part) if local else drift.root(start.model, z, part)
        if root is not None:
            z, done = root, part
            if local and done < 1:
                fresh = local.sketched(drift.at(local, z, done).w)
                local = fresh if np.isfinite(fresh.J).all() else local
        elif (stride := (part - done) / 2) < FINEST:
            raise NoSteadyState("no steady state meets the setpoints")
    end = start.moved(z, d)
    return drift.with_doubt(local, end) if local else end


@dataclass(frozen=True, eq=False)
class _Drift:
    """The loops' equations, a `part` of the way from the start to a scenario."""

    start: Point
    d: Array
    noise: Array
    held: list[int]
    controlled: Controlled
    aims: Array

    def at(self, model: System, z: Array, part: float) -> Point:
        return Point(model, np.concatenate([z, self.d - (1 - part) * (self.d - self.start.d)]))

    def residual(self, point: Point, part: float) -> Array:
        return self._misses(point, part) - (1 - part) * self._offset

    def jacobian(self, point: Point, part: float) -> Matrix:
        gain = (point.rows.y.T @ self.controlled(point.y + part * self.noise)[1].T).T
        return stack(point.rows.f, point.rows.g[self.held], gain)

    def root(self, model: System, z: Array, part: float) -> Array | None:
        """By Newton's method."""
        at = lru_cache(maxsize=1)(lambda key: self.at(model, np.frombuffer(key), part))
        return newton(
            lambda z: self.residual(at(z.tobytes()), part),
            lambda z: self.jacobian(at(z.tobytes()), part),
            z,
            self.start.scale,
            model.tolerance,
            shortest=1,
        )

    def by_secants(self, local: Quadratic, z: Array, part: float) -> Array | None:
        """By Broyden's method from the quadratic model's root, with one run for each step."""
        plant, steps = local.plant, local.stencil.steps[: len(z)]
        z = z if (predicted := self.root(local, z, part)) is None else predicted
        point = self.at(plant, z, part)
        B = self.jacobian(self.at(local, z, part), part)
        noise = self._noise
        rounding = 0.1 * plant.tolerance * np.abs(B) @ np.minimum(self.start.scale, 1e3 * steps)
        r, before, setbacks = self.residual(point, part), np.inf, 0
        for _ in range(SECANTS):
            try:
                step = -factor(B)(r)
            except np.linalg.LinAlgError:
                return None
            length = float(np.linalg.norm(step / steps))
            deviations = STALLED[1] if length > before / 2 else QUIET[1] / 2
            if (np.abs(r) <= deviations * noise + rounding).all():
                return point.z
            if length > before:  # the secants mislead: take the plant's own slopes
                if (setbacks := setbacks + 1) > SETBACKS:
                    return None
                B = self.jacobian(Point(local.sketched(point.w), point.w), part)
                before = np.inf
                continue
            if not np.isfinite(length):
                return None
            point, before = point.moved(point.z + step), length
            r = self.residual(point, part)
            if (np.abs(B @ step) > STALLED[1] * noise).any():  # else r shows noise, and no slope
                B = B + np.outer(r, step / steps**2) / length**2
        return None

    def with_doubt(self, local: Quadratic, end: Point) -> Regulated:
        """Held constraints count as on target, and the others as high as noise lets them be."""
        near, spread = Point(local, end.w), end.model.noise.g
        with suppress(np.linalg.LinAlgError):
            moves = factor(self.jacobian(near, 1.0))(np.diag(self._noise))
            spread = np.hypot(spread, np.linalg.norm(near.rows.g @ moves, axis=1))
        miss = -DOUBT * spread
        miss[self.held] = (end.g - self.aims)[self.held]
        return Regulated(end.model, end.w, miss)

    @cached_property
    def _noise(self) -> Array:
        """That of each of a simulator's equations."""
        noise, H = self.start.model.noise, self.controlled(self.start.y)[1]
        return np.r_[noise.g[self.held], np.linalg.norm(H * noise.y, axis=1)]

    @cached_property
    def _offset(self) -> Array:
        return self._misses(self.start, 0.0)

    def _misses(self, point: Point, part: float) -> Array:
        c = self.controlled(point.y + part * self.noise)[0]
        return np.concatenate([point.outputs.f, (point.g - part * self.aims)[self.held], c])


def held_lines(H: Array, setpoints: Array, y: Array, names: Sequence[str]) -> list[str]:
    """Each variable and its setpoint. The setpoint suits the coefficients as they are printed."""
    printed = np.array([[float(f"{h:.{DIGITS}g}") for h in row] for row in H]).reshape(H.shape)
    pairs = zip(printed, setpoints + (printed - H) @ y, strict=True)
    return [f"{formula(row, names, DIGITS)} = {setpoint:.7g}" for row, setpoint in pairs]
