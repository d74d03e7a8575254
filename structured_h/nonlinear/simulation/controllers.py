"""PI loops on the dynamic plant, which change with the region."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.equations.dynamics import Dynamics, Stepper
from ...models.steady.point import Point
from ..active_sets.modes import Exit, Mode, reaching, releasing
from .input_limits import InputLimits
from .single_loops import paired
from .tuning import SAMPLES, sampling_interval, tuned

TIME_CONSTANTS = 20  # of the slowest closed-loop mode, in a stage
LONGEST_STAGE = 20_000  # samples, unless the user asks for more; then ten times as many
DWELL = 2 * SAMPLES  # samples after a switch in which no constraint is released


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `simulate` that say how the loops run."""

    single: bool
    tuning: tuple[float, float] | None
    closed_loop_time: float | None
    interval: float | None
    ramp: float
    noise: bool
    seed: int
    back_off: bool


@dataclass(frozen=True)
class Reading:
    """What the sensors say: y, and how far each constraint is beyond where it is to be kept."""

    y: Array
    g: Array


class SwitchedLoops:
    """A tuned controller for each mode. They act once in every `interval`."""

    def __init__(self, plant: Dynamics, modes: Mapping[int, Mode], settings: Settings) -> None:
        self.plant, self.modes, self.settings = plant, modes, settings
        self.start = modes[0].territory.centre
        usual = sampling_interval(plant, self.start)
        if settings.single:
            loops = {k: paired(plant, mode) for k, mode in modes.items()}
            self.interval = settings.interval or min(p.interval(usual) for p in loops.values())
            time = settings.closed_loop_time
            self.controllers = {k: p.tuned(self.interval, time) for k, p in loops.items()}
        else:
            self.interval = settings.interval or usual
            self.controllers = {
                k: tuned(plant, mode, self.interval, usual, settings.tuning)
                for k, mode in modes.items()
            }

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
        """The point and the mode at each sample, with `length` samples for each target d.

        The controllers add to the inputs as they are, so one that rests on a limit cannot wind up.
        """
        step, limits = Stepper(self.plant, self.interval), InputLimits(self.plant.model, self.start)
        parts = np.arange(1, length + 1) / max(self.settings.ramp * length, 1)
        point: Point = self.start
        read = _Sensors(self.plant, point, self.settings)
        k, since, now = 0, DWELL, read(point)
        previous = self._errors(now, k)
        yield point, k
        for target in targets:
            for d in point.d + np.outer(np.minimum(1, parts), target - point.d):
                before, e = now, self._errors(now, k)
                u, pressed = limits(point.z[: len(e)] + self.controllers[k].move(e, previous))
                point, previous, since = step(point, u, d), e, since + 1
                now = read(point)
                if way := self._exit(k, point, before, now, pressed, since > DWELL):
                    k, since, previous = way.to, 0, self._errors(now, way.to)  # no bump
                yield point, k

    def _errors(self, reading: Reading, k: int) -> Array:
        mode = self.modes[k]
        return np.concatenate([reading.g[list(mode.held)], mode.c(reading.y)[0]])

    def _exit(
        self, k: int, point: Point, before: Reading, now: Reading, pressed: list[int], rested: bool
    ) -> Exit | None:
        """Just after its release, a constraint may still be over its limit, but falling."""
        over = np.flatnonzero((now.g > 0) & ((now.g > before.g) | rested)).tolist()
        way = reaching(self.modes[k], point, [*pressed, *over])
        return way or (releasing(self.modes[k], self.modes, now.y) if rested else None)


class _Sensors:
    """With noise, each reading has a fresh normal error, with Wn as its standard deviation."""

    def __init__(self, plant: Dynamics, start: Point, settings: Settings) -> None:
        self.offs = plant.model.back_offs(start)
        self.inside = np.array([off.size * settings.back_off for off in self.offs])
        self.Wn = plant.model.factor("Wn") if settings.noise else None
        self.rng = np.random.default_rng(settings.seed)

    def __call__(self, point: Point) -> Reading:
        if self.Wn is None:
            return Reading(point.y, point.g + self.inside)
        noise = self.Wn @ self.rng.normal(size=len(self.Wn))
        return Reading(point.y + noise, point.g + self.inside + [o.error(noise) for o in self.offs])
