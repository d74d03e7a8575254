"""Policies whose loops change with the constraints, at steady state, for `validate` to compare.

A *configuration* says which loops are closed. For `Switched` it is the index of a mode, and for
`Cascade` it says which loops are saturated. A scenario's `targets` are the values at which the
constraints g are held, if those are not 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...models.closed_loop import Controlled, settle
from ...models.errors import NoSteadyState
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ..active_sets.modes import Mode, find_activation, find_release, setpoint_gains
from ..validation.scenarios import Scenario

# The way to a scenario is halved up to this often, where one stride loses the steady state or
# violates a constraint.
MAX_HALVINGS = 3

# A constraint is violated if its relative excess is above this multiple of the model's tolerance.
MAX_EXCESS_OVER_TOLERANCE = 100

# A gain below this share of the terms of its sum is what rounding has left of 0.
MIN_RELATIVE_GAIN = 1e-9


class _State(NamedTuple):
    """Which loops are closed, and the plant's steady state under those loops."""

    configuration: Hashable
    point: Point


@dataclass(frozen=True, eq=False)
class _SwitchingPolicy(ABC):
    """A policy that follows a slow drift from the nominal point, changing its loops on the way."""

    name: str

    @property
    @abstractmethod
    def initial_state(self) -> _State:
        """The configuration and the plant before the drift."""

    @abstractmethod
    def select_loops(self, configuration: Any) -> tuple[Sequence[int], Controlled]:
        """The constraints and the controlled variables that a configuration holds."""

    @abstractmethod
    def switch(self, configuration: Any, point: Point, y: Array, violated: list[int]) -> Hashable:
        """The next configuration, which is the same one if no rule fires.

        The sensors read y, and the `violated` constraints are in the order in which they were met.
        """

    def steady_state(self, scenario: Scenario) -> Point:
        return self._drift(self.initial_state, scenario, MAX_HALVINGS).point

    def _drift(self, start: _State, scenario: Scenario, halvings: int) -> _State:
        """Go to the scenario in one stride, or else in two halves, up to `halvings` levels deep."""
        if halvings == 0:
            return self._switch_until_steady(start, scenario)

        # Shorter strides may avoid a violation, unless there was one from the start.
        with suppress(NoSteadyState):
            end = self._switch_until_steady(start, scenario)
            if not _list_violations(start.point, end.point, scenario.targets):
                return end
            if _list_violations(start.point, start.point):
                return end

        halfway_scenario = replace(scenario, d=(start.point.d + scenario.d) / 2)
        halfway = self._drift(start, halfway_scenario, halvings - 1)
        return self._drift(halfway, scenario, halvings - 1)

    def _switch_until_steady(self, start: _State, scenario: Scenario) -> _State:
        """Settle and switch in turn, until no rule fires.

        If the rules go in a circle, the result is the state in that circle with the least
        violation.
        """
        configuration = start.configuration
        visited: dict[Hashable, Point] = {}
        while configuration not in visited:
            try:
                point = self._settle(configuration, start.point, scenario)
            except NoSteadyState:
                return self._stop_at_constraint(configuration, start.point, scenario)
            visited[configuration] = point
            violated = _list_violations(start.point, point, scenario.targets)
            configuration = self.switch(configuration, point, point.y + scenario.noise, violated)

        # If no rule fired at the end, the circle has just the last configuration.
        states = [_State(*entry) for entry in visited.items()]
        circle = states[list(visited).index(configuration) :]
        return min(circle, key=lambda state: _excess(state.point, scenario.targets).max(initial=0))

    def _stop_at_constraint(
        self, configuration: Hashable, start: Point, scenario: Scenario
    ) -> _State:
        """The state in which a further constraint stops loops that have no steady state.

        Such loops drift until they press on a constraint. The constraints nearest to their limits
        are tried first. A constraint has stopped the drift if no rule releases it, and no other
        constraint is violated.
        """
        nearest_first = np.argsort(-start.excess).tolist()
        # Each candidate is the configuration that would follow if constraint j were violated.
        candidates = [self.switch(configuration, start, start.y, [j]) for j in nearest_first]
        held_before, _ = self.select_loops(configuration)
        for candidate in dict.fromkeys(candidates):
            held, _ = self.select_loops(candidate)
            # Only a configuration that holds a further constraint can stop the drift.
            if len(held) <= len(held_before):
                continue
            with suppress(NoSteadyState):
                point = self._settle(candidate, start, scenario)
                # The empty list says that nothing is violated, so only a release can fire.
                is_kept = self.switch(candidate, point, point.y + scenario.noise, []) == candidate
                if is_kept and not _list_violations(start, point, scenario.targets):
                    return _State(candidate, point)
        raise NoSteadyState(
            "no steady state meets the setpoints, and no constraint stops the drift"
        )

    def _settle(self, configuration: Hashable, start: Point, scenario: Scenario) -> Point:
        """The steady state in the scenario, if the loops never switch."""
        held, c = self.select_loops(configuration)
        return settle(start, scenario.d, scenario.noise, held, c, scenario.targets)


def _excess(point: Point, targets: Array | None) -> Array:
    """How far each constraint is beyond where a loop would keep it, free of units."""
    if targets is None:
        return point.excess
    # `reach` is how far a constraint moves when the variables change by their own sizes.
    return (point.g - targets) / point.reach


def _list_violations(start: Point, end: Point, targets: Array | None = None) -> list[int]:
    """The constraints that the end violates, in the order in which a straight path meets them."""
    tolerance = MAX_EXCESS_OVER_TOLERANCE * end.model.tolerance
    violated = np.flatnonzero(_excess(end, targets) > tolerance).tolist()
    limits = 0.0 if targets is None else targets
    start_margin = np.maximum(0, -(start.g - limits))
    end_excess = end.g - limits

    # The smaller its margin at the start, next to its excess at the end, the sooner a limit is met.
    return sorted(violated, key=lambda j: float(start_margin[j] / end_excess[j]))


@dataclass(frozen=True, eq=False)
class Switched(_SwitchingPolicy):
    """Hold each region's own constraints and variables. A configuration is the index of a mode."""

    modes: Mapping[int, Mode]

    @property
    def initial_state(self) -> _State:
        # The drift starts in the first mode, at the centre of its region.
        return _State(0, self.modes[0].region.centre)

    def select_loops(self, configuration: int) -> tuple[Sequence[int], Controlled]:
        mode = self.modes[configuration]
        return mode.held, mode.c

    def switch(self, configuration: int, point: Point, y: Array, violated: list[int]) -> int:
        mode = self.modes[configuration]
        transition = find_activation(mode, point, violated)
        if transition is None:
            transition = find_release(mode, self.modes, y)
        if transition is None:
            return configuration
        return transition.to


Saturations = tuple[int | None, ...]
"""For each controlled variable, the constraint at which its inner loop is saturated, or None."""


@dataclass(frozen=True, eq=False)
class Cascade(_SwitchingPolicy):
    """Hold the variables c, each of which sets a constrained variable through a saturation.

    While an inner loop is saturated, its constraint is held and its variable is given up. The
    constraints that are active at `optimum` are always held.
    """

    optimum: Optimum
    c: Controlled

    @property
    def initial_state(self) -> _State:
        variable_count = self._gains.shape[1]
        # At first no loop is saturated.
        return _State((None,) * variable_count, self.optimum)

    def select_loops(self, configuration: Saturations) -> tuple[Sequence[int], Controlled]:
        unsaturated = [i for i, constraint in enumerate(configuration) if constraint is None]
        saturating = [constraint for constraint in configuration if constraint is not None]

        def evaluate_unsaturated(y: Array) -> tuple[Array, Array]:
            errors, slopes = self.c(y)
            return errors[unsaturated], slopes[unsaturated]

        return [*self.optimum.held, *saturating], evaluate_unsaturated

    def switch(
        self, configuration: Saturations, point: Point, y: Array, violated: list[int]
    ) -> Saturations:
        """Saturate one more loop if a constraint is violated, and else release any that can be."""
        saturations = list(configuration)

        # The first violated constraint that a loop can correct saturates that loop.
        for constraint in violated:
            loop = self._choose_loop(configuration, constraint)
            if loop is not None:
                saturations[loop] = constraint
                return tuple(saturations)

        # Otherwise a loop leaves its limit, if removing its error would pull away from that limit.
        errors, _ = self.c(y)
        for loop, saturated_at in enumerate(configuration):
            if saturated_at is not None and self._gains[saturated_at, loop] * errors[loop] > 0:
                saturations[loop] = None
        return tuple(saturations)

    def _choose_loop(self, configuration: Saturations, constraint: int) -> int | None:
        """The index of the loop that corrects a violated constraint for the least loss, or None."""
        gains = self._gains[constraint]
        # The gains are for an equal loss, so the largest one corrects the constraint most cheaply.
        for loop in np.argsort(-np.abs(gains)).tolist():
            if gains[loop] == 0:
                continue

            # A loop that rests on one limit gives way only to a tighter one on the same side.
            saturated_at = configuration[loop]
            if saturated_at is None or gains[loop] * self._gains[saturated_at, loop] > 0:
                return loop
        return None

    @cached_property
    def _gains(self) -> Array:
        """How far each constraint (row) moves with each of c (column), for an equal loss."""
        optimum = self.optimum
        # The first columns are for the held constraints' setpoints, and the rest for those of c.
        gains_from_c = setpoint_gains(optimum, optimum.held, self.c)[:, len(optimum.held) :]

        # The Hessian `curvature` is in z / scale, so the moves and the gradients are scaled too.
        moves = gains_from_c / optimum.scale[:, None]
        gradients = optimum.slopes.g * optimum.scale
        gains = gradients @ moves
        term_sizes = np.abs(gradients) @ np.abs(moves)
        gains[np.abs(gains) < MIN_RELATIVE_GAIN * term_sizes] = 0

        # The loss grows with the square of a move, so equal losses need the curvatures' roots.
        curvatures = np.diag(moves.T @ optimum.curvature @ moves)
        return gains / np.sqrt(curvatures)
