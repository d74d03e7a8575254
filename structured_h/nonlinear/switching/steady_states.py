"""Loops that change with the constraints, at steady state, for `validate` to compare."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...models.closed_loop import Controlled, settle
from ...models.errors import NoSteadyState
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ..active_sets.modes import Mode, reaching, releasing, response
from ..validation.scenarios import Scenario

HALVINGS = 3  # of the way to a scenario, where one stride loses the steady state or a constraint


@dataclass(frozen=True, eq=False)
class _Changing(ABC):
    """Follows a slow drift from the nominal point, changing its loops on the way."""

    name: str

    @property
    @abstractmethod
    def first(self) -> tuple[Hashable, Point]:
        """The setting of the loops at the start, and the plant's state there."""

    @abstractmethod
    def loops(self, setting: Any) -> tuple[Sequence[int], Controlled]:
        """The constraints and the variables that a setting holds."""

    @abstractmethod
    def following(self, setting: Any, point: Point, y: Array, broken: list[int]) -> Hashable:
        """The next setting, given the readings y and the violated constraints, earliest first."""

    def steady_state(self, scenario: Scenario) -> Point:
        return self._drift(*self.first, scenario, HALVINGS)[1]

    def _settled(self, setting: Hashable, start: Point, to: Scenario) -> Point:
        return settle(start, to.d, to.noise, *self.loops(setting), to.targets)

    def _drift(
        self, setting: Hashable, start: Point, to: Scenario, halvings: int
    ) -> tuple[Hashable, Point]:
        try:
            end = self._rest(setting, start, to)
            if not halvings or not _broken(start, end[1], to.targets) or _broken(start, start):
                return end
        except NoSteadyState:
            if not halvings:
                raise
        halfway = self._drift(setting, start, replace(to, d=(start.d + to.d) / 2), halvings - 1)
        return self._drift(*halfway, to, halvings - 1)

    def _rest(self, setting: Hashable, start: Point, to: Scenario) -> tuple[Hashable, Point]:
        """Switch until no rule fires. If the rules go in a circle, the constraints win."""
        seen: dict[Hashable, Point] = {}
        while setting not in seen:
            try:
                point = self._settled(setting, start, to)
            except NoSteadyState:
                return self._run_away(setting, start, to)
            seen[setting], broken = point, _broken(start, point, to.targets)
            setting = self.following(setting, point, point.y + to.noise, broken)
        circle = list(seen.items())[list(seen).index(setting) :]
        return min(circle, key=lambda pair: _excess(pair[1], to.targets).max(initial=0))

    def _run_away(self, setting: Hashable, start: Point, to: Scenario) -> tuple[Hashable, Point]:
        """Loops with no steady state drift until a constraint stops them, if they press on it."""
        order = np.argsort(-start.excess).tolist()
        for stopped in dict.fromkeys(self.following(setting, start, start.y, [j]) for j in order):
            if len(self.loops(stopped)[0]) > len(self.loops(setting)[0]):
                with suppress(NoSteadyState):
                    point = self._settled(stopped, start, to)
                    after = self.following(stopped, point, point.y + to.noise, [])
                    if after == stopped and not _broken(start, point, to.targets):
                        return stopped, point
        raise NoSteadyState(
            "no steady state meets the setpoints, and no constraint stops the drift"
        )


def _excess(point: Point, targets: Array | None) -> Array:
    """How far each constraint is beyond where a loop would keep it, free of units."""
    return point.excess if targets is None else (point.g - targets) / point.reach


def _broken(start: Point, end: Point, targets: Array | None = None) -> list[int]:
    """The constraints that the end violates, in the order in which a straight path meets them."""
    broken = np.flatnonzero(_excess(end, targets) > 100 * end.model.tolerance).tolist()
    aims = 0.0 if targets is None else targets
    before, after = start.g - aims, end.g - aims
    return sorted(broken, key=lambda j: float(np.maximum(0, -before[j]) / after[j]))


@dataclass(frozen=True, eq=False)
class Switched(_Changing):
    """Each region's own variables. The setting is the index of a mode."""

    modes: Mapping[int, Mode]

    @property
    def first(self) -> tuple[int, Point]:
        return 0, self.modes[0].territory.centre

    def loops(self, setting: int) -> tuple[Sequence[int], Controlled]:
        return self.modes[setting].held, self.modes[setting].c

    def following(self, setting: int, point: Point, y: Array, broken: list[int]) -> int:
        mode = self.modes[setting]
        way = reaching(mode, point, broken) or releasing(mode, self.modes, y)
        return way.to if way else setting


Saturated = tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class Cascade(_Changing):
    """The variables c, each of which sets a constrained variable through a saturation.

    The setting says, for each of c, on which constraint its inner loop rests, if any.
    """

    optimum: Optimum
    c: Controlled

    @property
    def first(self) -> tuple[Saturated, Point]:
        return (None,) * self._gains.shape[1], self.optimum

    @cached_property
    def _gains(self) -> Array:
        """How far each constraint moves with each of c, for one and the same loss."""
        at = self.optimum
        moves = response(at, at.held, self.c)[:, len(at.held) :] / at.scale[:, None]
        gains = at.slopes.g * at.scale @ moves
        gains[np.abs(gains) < 1e-9 * (np.abs(at.slopes.g * at.scale) @ np.abs(moves))] = 0
        return gains / np.sqrt(np.diag(moves.T @ at.curvature @ moves))

    def loops(self, setting: Saturated) -> tuple[Sequence[int], Controlled]:
        def remaining(y: Array) -> tuple[Array, Array]:
            errors, slopes = self.c(y)
            return errors[free], slopes[free]

        free = [i for i, j in enumerate(setting) if j is None]
        return [*self.optimum.held, *(j for j in setting if j is not None)], remaining

    def following(self, setting: Saturated, point: Point, y: Array, broken: list[int]) -> Saturated:
        gains, errors = self._gains, self.c(y)[0]
        for j in broken:
            for i in np.argsort(-np.abs(gains[j])).tolist():
                # A loop that rests on one limit gives way only to a tighter one on the same side.
                if gains[j, i] and (setting[i] is None or gains[j, i] * gains[setting[i], i] > 0):
                    return (*setting[:i], j, *setting[i + 1 :])
        return tuple(
            None if j is None or gains[j, i] * errors[i] > 0 else j for i, j in enumerate(setting)
        )
