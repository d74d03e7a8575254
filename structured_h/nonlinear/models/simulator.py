"""A plant that is known only through a Python function."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.names import unique
from . import differences
from .errors import ModelError
from .point import Point
from .process import Process
from .runs import record
from .slsqp import slsqp

REMEMBERED = 4096  # runs; first and second derivatives share most of theirs
TOLERANCES = 1e-7, 1e-3  # for a function that is exact to rounding, and for a noisy one


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulator(Process):
    """A black box: `function(u, d)` returns (cost, y, constraints), each constraint ≤ 0.

    u and d are vectors in the order of `inputs` and `disturbances`. `measurements` and
    `constraints` name the outputs, and the other arguments are those of a model. A run fails by
    raising an exception, or by returning a number that is not finite.
    """

    function: Callable[[Array, Array], Any] = field(kw_only=False)
    measurements: Sequence[str] = ()
    constraints: Sequence[str] = ()

    _steps: Array = field(init=False)
    _noise: float = field(init=False)
    _remembered: dict[bytes, Array] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._read_variables("inputs", "disturbances")
        try:
            _, y, g = self._run(self.guess.w)
        except Exception as error:
            message = f"the simulator failed at the starting guess: {_reason(error)}"
            raise ModelError(message) from error
        for kind, letter, values in (("measurements", "y", y), ("constraints", "g", g)):
            names = unique(getattr(self, kind), (kind,))
            if names and len(names) != len(values):
                raise InputError(f"the simulator returns {len(values)} {kind}, not {len(names)}")
            self._set(**{kind: names or tuple(f"{letter}{i + 1}" for i in range(len(values)))})
        self._set(_steps=1e-3 * self._sizes(self.guess), _noise=0.0)
        self._read_labels()

    @property
    def unknowns(self) -> Mapping[str, float]:
        return self.inputs

    @property
    def measurement_names(self) -> tuple[str, ...]:
        return tuple(self.measurements)

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(self.constraints)

    @property
    def tolerance(self) -> float:
        return float(np.clip(10 * self._noise, *TOLERANCES))

    def evaluate(self, w: Array) -> Array:
        if (known := self._remembered.get(w.tobytes())) is not None:
            return known
        try:
            cost, y, g = self._run(w)
            if (len(y), len(g)) != (len(self.measurements), len(self.constraints)):
                raise ValueError("the number of outputs has changed")
            stacked, failure = np.concatenate([cost, g, y]), ""
        except Exception as error:
            size = 1 + len(self.constraints) + len(self.measurements)
            stacked, failure = np.full(size, np.nan), _reason(error)
        record(failure)
        if len(self._remembered) >= REMEMBERED:
            self._remembered.clear()
        self._remembered[w.tobytes()] = stacked
        return stacked

    def jacobian(self, w: Array, n: int) -> Array:
        return differences.jacobian(self.evaluate, w, self._steps[:n])

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        weights = np.concatenate([[1], multipliers, np.zeros(len(self.measurements))])
        return differences.hessian(self.evaluate, w, self._steps[:n], weights)

    def coarser(self) -> "Simulator":
        twin = copy(self)
        twin._set(_steps=2 * self._steps)
        return twin

    def minimize(self, start: Point) -> Point:
        """SLSQP. At the nominal disturbances, the steps are chosen before it and again after."""
        nominal = np.array_equal(start.d, self.guess.d)
        if nominal:
            self._calibrate(start)
        end = slsqp(start.moved())
        if nominal:
            self._calibrate(end)
        return end.moved()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}}

    def _run(self, w: Array) -> tuple[Array, Array, Array]:
        returned = self.function(w[: len(self.inputs)].copy(), w[len(self.inputs) :].copy())
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            raise ValueError("it must return (cost, y) or (cost, y, constraints)")
        parts = [() if part is None else part for part in (*returned, None)[:3]]
        if any(np.iscomplexobj(part) for part in parts):
            raise ValueError("it returned a complex number")
        cost, y, g = (np.array(part, dtype=float).ravel() for part in parts)
        if len(cost) != 1:
            raise ValueError("the cost must be one number")
        if not np.isfinite(np.concatenate([cost, y, g])).all():
            raise ValueError("it returned a number that is not finite")
        return cost, y, g

    def _sizes(self, point: Point) -> Array:
        return np.concatenate([point.scale, np.where(point.d != 0, np.abs(point.d), 1.0)])

    def _calibrate(self, point: Point) -> None:
        steps, noise = differences.calibrate(self.evaluate, point.w, self._sizes(point))
        self._set(_steps=steps, _noise=noise)


def _reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:200]
