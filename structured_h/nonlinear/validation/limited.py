"""The policy of a retrofit whose new variables may move the existing setpoints only so far.

A setpoint that stops at a limit is saturated. Its existing loop then holds that limit, and the new
variable above it is given up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from ...core.arrays import Array, read_finite_number
from ...core.errors import InputError, join_names
from ...core.formulas import format_formula, parse_formula
from ...models.closed_loop import Linear, settle
from ...models.errors import NoSteadyState
from ...models.steady.point import Point
from .policies import Hold
from .scenarios import Scenario

# A formula names an existing loop if their coefficients agree within this relative tolerance.
COEFFICIENT_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class LimitedCascade(Hold):
    """Controlled variables that each move the setpoint of one existing loop, and rise with it.

    `existing_H` has a row for each existing loop, and `limits` a row (least, most) for its
    setpoint. In the methods, `saturated_at` has the limit at which each setpoint rests, or NaN
    where it is free.
    """

    existing_H: Array = field(repr=False)
    limits: Array = field(repr=False)

    def steady_state(self, scenario: Scenario) -> Point:
        """Saturate or release one setpoint at a time, until no setpoint needs either."""
        saturated_at = np.full(len(self.existing_H), np.nan)
        # If a choice of saturated setpoints comes up again, the search is going round in a circle.
        # Each choice is kept as bytes, which can be hashed, and in which NaN equals NaN.
        tried = set()
        while saturated_at.tobytes() not in tried:
            tried.add(saturated_at.tobytes())
            try:
                point = self._settle(scenario, saturated_at)
                readings: Array = point.y + scenario.noise
            except NoSteadyState:
                # The setpoints run on, in the direction that the linear model predicts.
                point = None
                readings = self._predict_readings(scenario, saturated_at)

            overshoots = self._compute_overshoots(readings, saturated_at)
            releasable = self._find_releasable(readings, saturated_at)
            if overshoots.any():
                # Dividing by each loop's gain makes overshoots in different units comparable.
                gains = np.abs(self.existing_H @ self.local.Gy).max(axis=1)
                worst = np.abs(overshoots / gains).argmax()
                least, most = self.limits[worst]
                saturated_at[worst] = most if overshoots[worst] > 0 else least
            elif releasable.size:
                saturated_at[releasable[0]] = np.nan
            elif point is not None:
                # Nothing needs to change. Without a steady state, the same choice would come up
                # again and end the search.
                return point
        raise NoSteadyState("no steady state meets the setpoints within their limits")

    def _compute_overshoots(self, readings: Array, saturated_at: Array) -> Array:
        """How far each free setpoint is above its upper limit, or (negative) below its lower.

        The result is 0 for a setpoint that is within its limits, or is saturated.
        """
        # At steady state, each existing loop's reading equals its setpoint.
        setpoints = self.existing_H @ readings
        least, most = self.limits.T
        overshoots = setpoints - np.clip(setpoints, least, most)
        return np.where(np.isnan(saturated_at), overshoots, 0.0)

    def _find_releasable(self, readings: Array, saturated_at: Array) -> np.ndarray:
        """The indices of the saturated setpoints that their variables would pull off the limit."""
        errors, _ = self.controlled(readings)
        # A variable that is too high lowers its setpoint, and one that is too low raises it.
        at_upper_limit = saturated_at == self.limits[:, 1]
        pulls_inward = np.where(at_upper_limit, errors > 0, errors < 0)
        return np.flatnonzero(pulls_inward & ~np.isnan(saturated_at))

    def _select_loops(self, saturated_at: Array) -> Linear:
        """What each loop holds: the new variable, or the existing one if that is at a limit."""
        is_free = np.isnan(saturated_at)
        new = cast(Linear, self.controlled)
        H = np.where(is_free[:, None], new.H, self.existing_H)
        setpoints = np.where(is_free, new.setpoints, saturated_at)
        return Linear(H, setpoints)

    def _settle(self, scenario: Scenario, saturated_at: Array) -> Point:
        optimum = self.optimum
        loops = self._select_loops(saturated_at)
        return settle(optimum, scenario.d, scenario.noise, optimum.held, loops, scenario.targets)

    def _predict_readings(self, scenario: Scenario, saturated_at: Array) -> Array:
        """The noisy measurements at the linear model's steady state."""
        disturbance_effect = self.local.Gyd @ (scenario.d - self.optimum.d)
        open_loop_readings = self.optimum.y + disturbance_effect + scenario.noise
        loops = self._select_loops(saturated_at)
        errors, H = loops(open_loop_readings)
        input_correction = np.linalg.lstsq(H @ self.local.Gy, errors, rcond=None)[0]
        return open_loop_readings - self.local.Gy @ input_correction


def read_limits(
    limits: Mapping[str, Any] | Sequence[Any], existing_H: Array, measurements: Sequence[str]
) -> Array:
    """Check the user's limits on the existing setpoints, and return a row (least, most) for each.

    `limits` has pairs, in the order of the loops or by their formulas. None, for a pair or for one
    of its ends, means no limit, and becomes infinite.

    `existing_H` has a row for each existing loop, and a column for each of the `measurements`.
    """
    loops = [format_formula(row, measurements) for row in existing_H]
    if isinstance(limits, Mapping):
        pairs: list[Any] = [None] * len(loops)
        for text, pair in limits.items():
            coefficients = parse_formula(text, measurements)
            close = np.isclose(existing_H, coefficients, rtol=COEFFICIENT_TOLERANCE, atol=0)
            matching_loops = np.flatnonzero(close.all(axis=1))
            if not matching_loops.size:
                raise InputError(f"limits: no existing loop holds {text}, only {join_names(loops)}")
            pairs[matching_loops[0]] = pair
    else:
        pairs = list(limits)
        if len(pairs) != len(loops):
            raise InputError(f"there are {len(pairs)} limits for {len(loops)} existing loops")
    return np.array([_read_pair(pair, loop) for pair, loop in zip(pairs, loops, strict=True)])


def _read_pair(pair: Any, loop: str) -> tuple[float, float]:
    """The least and the most setpoint of the loop with this formula. An open end is infinite."""
    if pair is None:
        return -np.inf, np.inf
    if np.shape(pair) != (2,):
        raise InputError(f"the limits of {loop} must be (least, most), not {pair!r}")
    lower, upper = pair
    least = -np.inf if lower in (None, -np.inf) else read_finite_number(lower, ("limits", loop))
    most = np.inf if upper in (None, np.inf) else read_finite_number(upper, ("limits", loop))
    if not least < most:
        raise InputError(f"the limits of {loop} must be its least and then its most setpoint")
    return least, most
