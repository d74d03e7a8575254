"""The steady state that feedback loops reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from ...core.arrays import Array
from ...core.formulas import formula
from .errors import NoSteadyState
from .newton import newton
from .point import Point

FINEST = 1 / 256  # of the way to a scenario: where a shorter stride fails, the steady state ends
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
    model, rows = start.model, list(held)
    aims = 0.0 if targets is None else targets[rows]

    def misses(point: Point, part: float) -> Array:
        c = controlled(point.y + part * noise)[0]
        return np.concatenate([point.outputs.f, point.g[rows] - part * aims, c])

    @lru_cache(maxsize=1)
    def at(z: bytes, part: float) -> Point:
        return start.moved(np.frombuffer(z), d - (1 - part) * (d - start.d))

    def residual(z: Array, part: float) -> Array:
        return misses(at(z.tobytes(), part), part) - (1 - part) * offset

    def jacobian(z: Array, part: float) -> Array:
        point = at(z.tobytes(), part)
        gain = controlled(point.y + part * noise)[1] @ point.slopes.y
        return np.vstack([point.slopes.f, point.slopes.g[rows], gain])

    offset, z, done, stride = misses(start, 0.0), start.z, 0.0, 1.0
    while done < 1:
        part = min(1.0, done + stride)
        system = partial(residual, part=part), partial(jacobian, part=part)
        root = newton(*system, z, start.scale, model.tolerance, shortest=1)
        if root is not None:
            z, done = root, part
        elif (stride := (part - done) / 2) < FINEST:
            raise NoSteadyState("no steady state meets the setpoints")
    return start.moved(z, d)


def held_lines(H: Array, setpoints: Array, y: Array, names: Sequence[str]) -> list[str]:
    """Each variable and its setpoint. The setpoint suits the coefficients as they are printed."""
    printed = np.array([[float(f"{h:.{DIGITS}g}") for h in row] for row in H]).reshape(H.shape)
    pairs = zip(printed, setpoints + (printed - H) @ y, strict=True)
    return [f"{formula(row, names, DIGITS)} = {setpoint:.7g}" for row, setpoint in pairs]
