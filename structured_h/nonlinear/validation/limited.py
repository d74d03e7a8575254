"""New variables above existing loops, whose setpoints may move only so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from ...core.arrays import Array, number
from ...core.errors import InputError, listing
from ...core.formulas import formula, parse_formula
from ...models.closed_loop import Linear, settle
from ...models.errors import NoSteadyState
from ...models.steady.point import Point
from .policies import Hold
from .scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Limited(Hold):
    """Each controlled variable rises with the setpoint of one row of `H`, which it moves.

    `limits` has the least and the most of those setpoints as its columns.
    """

    H: Array = field(repr=False)
    limits: Array = field(repr=False)

    def steady_state(self, scenario: Scenario) -> Point:
        """Stop a setpoint that passes its limit, or free one that pulls away, until none does."""
        resting, tried = np.full(len(self.H), np.nan), set()
        while resting.tobytes() not in tried:
            tried.add(resting.tobytes())
            try:
                point = self._settled(scenario, resting)
                y: Array = point.y + scenario.noise
            except NoSteadyState:  # the setpoints run on, the way that the linear model points
                point, y = None, self._predicted(scenario, resting)
            asked = self.H @ y
            beyond = np.where(np.isnan(resting), asked - np.clip(asked, *self.limits.T), 0.0)
            inward = np.where(resting == self.limits[:, 1], 1, -1) * self.controlled(y)[0] > 0
            if beyond.any():
                i = np.abs(beyond / np.abs(self.H @ self.local.Gy).max(axis=1)).argmax()
                resting[i] = self.limits[i, int(beyond[i] > 0)]
            elif (freed := np.flatnonzero(inward & ~np.isnan(resting))).size:
                resting[freed[0]] = np.nan
            elif point:
                return point
        raise NoSteadyState("no steady state meets the setpoints within their limits")

    def _loops(self, resting: Array) -> Linear:
        free, c = np.isnan(resting), cast(Linear, self.controlled)
        return Linear(np.where(free[:, None], c.H, self.H), np.where(free, c.setpoints, resting))

    def _settled(self, scenario: Scenario, resting: Array) -> Point:
        at, loops = self.optimum, self._loops(resting)
        return settle(at, scenario.d, scenario.noise, at.held, loops, scenario.targets)

    def _predicted(self, scenario: Scenario, resting: Array) -> Array:
        y = self.optimum.y + self.local.Gyd @ (scenario.d - self.optimum.d) + scenario.noise
        error, H = self._loops(resting)(y)
        return y - self.local.Gy @ np.linalg.lstsq(H @ self.local.Gy, error, rcond=None)[0]


def read_limits(given: Mapping[str, Any] | Sequence[Any], H: Array, names: Sequence[str]) -> Array:
    """A row (least, most) for each row of H, from a list or a map by formula. None is no limit."""
    loops = [formula(row, names) for row in H]
    if isinstance(given, Mapping):
        pairs: list[Any] = [None] * len(H)
        for text, pair in given.items():
            same = np.isclose(H, parse_formula(text, names), rtol=1e-9, atol=0).all(axis=1)
            if not same.any():
                raise InputError(f"limits: no existing loop holds {text}, only {listing(loops)}")
            pairs[int(same.argmax())] = pair
    elif len(pairs := list(given)) != len(H):
        raise InputError(f"there are {len(pairs)} limits for {len(H)} existing loops")
    limits = np.tile([-np.inf, np.inf], (len(H), 1))
    for loop, pair, row in zip(loops, pairs, limits, strict=True):
        if pair is not None and np.shape(pair) != (2,):
            raise InputError(f"the limits of {loop} must be (least, most), not {pair!r}")
        for side, end in enumerate(() if pair is None else pair):
            row[side] = row[side] if end in (None, row[side]) else number(end, ("limits", loop))
        if not row[0] < row[1]:
            raise InputError(f"the limits of {loop} must be its least and then its most setpoint")
    return limits
