"""PI loops on the dynamic plant, which change with the region."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..active_sets.modes import Exit, Mode, reaching, releasing
from ..models.dynamics import Dynamics, Stepper
from ..models.point import Point
from .tuning import SAMPLES, sampling_interval, tuned

TIME_CONSTANTS = 20  # of the slowest closed-loop mode, in a stage
LONGEST_STAGE = 20_000  # samples, unless the user asks for more; then ten times as many
RAMP = 0.3  # the part of a stage in which the disturbances move
DWELL = 2 * SAMPLES  # samples after a switch in which no constraint is released


class SwitchedLoops:
    """A tuned controller for each mode. They act once in every `interval`."""

    def __init__(
        self, plant: Dynamics, modes: Mapping[int, Mode], tuning: tuple[float, float] | None
    ) -> None:
        self.plant, self.modes, self.start = plant, modes, modes[0].territory.centre
        self.interval = sampling_interval(plant, self.start)
        self.controllers = {k: tuned(plant, m, self.interval, tuning) for k, m in modes.items()}

    def samples(self, duration: float | None) -> int:
        """The length of a stage: the duration, or else long enough to settle."""
        decay = max(controller.decay for controller in self.controllers.values())
        natural = TIME_CONSTANTS * max(SAMPLES, 1 / (1 - decay) if decay < 1 else 0)
        if duration is None:
            return math.ceil(min(natural, LONGEST_STAGE))
        if duration > 10 * LONGEST_STAGE * self.interval:
            raise InputError(f"the duration is too long: {natural * self.interval:.3g} is enough")
        return math.ceil(duration / self.interval)

    def run(self, targets: Sequence[Array], length: int) -> Iterator[tuple[Point, int]]:
        """The point and the mode at each sample, with `length` samples for each target d."""
        step, parts = Stepper(self.plant, self.interval), np.arange(1, length + 1) / (RAMP * length)
        point: Point = self.start
        k, since, previous = 0, DWELL, self._errors(point, 0)
        yield point, k
        for target in targets:
            for d in point.d + np.outer(np.minimum(1, parts), target - point.d):
                before, e = point, self._errors(point, k)
                u = point.z[: len(e)] + self.controllers[k].move(e, previous)
                point, previous, since = step(point, u, d), e, since + 1
                if way := self._exit(self.modes[k], before, point, since > DWELL):
                    k, since, previous = way.to, 0, self._errors(point, way.to)  # no bump
                yield point, k

    def _errors(self, point: Point, k: int) -> Array:
        mode = self.modes[k]
        return np.concatenate([point.g[list(mode.held)], mode.c(point.y)[0]])

    def _exit(self, mode: Mode, before: Point, point: Point, rested: bool) -> Exit | None:
        """Just after its release, a constraint may still be over its limit, but falling."""
        over = (point.g > 0) & ((point.g > before.g) | rested)
        way = reaching(mode, point, np.flatnonzero(over).tolist())
        return way or (releasing(mode, self.modes, point.y) if rested else None)
