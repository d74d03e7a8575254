"""The sampled closed loop: PI controllers on the dynamic plant, which switch with the region."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.equations.dynamics import Dynamics, Stepper
from ...models.steady.point import Point
from ..active_sets.modes import Mode, Transition, find_activation, find_release
from .input_limits import InputLimits
from .single_loops import make_paired_loops
from .tuning import SAMPLES_PER_TIME_CONSTANT, choose_default_interval, tune_decoupled

# By default, a step lasts so many time constants of the slowest closed loop.
TIME_CONSTANTS_PER_STEP = 20

# By default, a step has no more than this many samples.
MAX_DEFAULT_SAMPLES = 20_000

# A duration that the user asks for may have up to this many samples.
MAX_SAMPLES = 10 * MAX_DEFAULT_SAMPLES

# For so many samples after a switch, no constraint is released. That stops chatter.
DWELL_SAMPLES = 2 * SAMPLES_PER_TIME_CONSTANT


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `simulate` that say how the loops run."""

    single_loops: bool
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
    """A tuned controller for each mode, by the mode's index. They act once in every `interval`."""

    def __init__(self, plant: Dynamics, modes: Mapping[int, Mode], settings: Settings) -> None:
        self.plant = plant
        self.modes = modes
        self.settings = settings
        # The run starts in the first mode, at the centre of its region.
        self.start = modes[0].region.centre
        self.controllers = {}

        default_interval = choose_default_interval(plant, self.start)
        if settings.single_loops:
            paired = {index: make_paired_loops(plant, mode) for index, mode in modes.items()}
            if settings.interval is None:
                intervals = [loops.choose_interval(default_interval) for loops in paired.values()]
                # All modes share one interval, so the mode that needs the shortest sets it.
                self.interval = min(intervals)
            else:
                self.interval = settings.interval
            for index, loops in paired.items():
                self.controllers[index] = loops.tune(self.interval, settings.closed_loop_time)
        else:
            self.interval = default_interval if settings.interval is None else settings.interval
            for index, mode in modes.items():
                self.controllers[index] = tune_decoupled(
                    plant, mode, self.interval, default_interval, settings.tuning
                )

    def count_samples(self, duration: float | None) -> int:
        """How many samples one step has: those in `duration`, or by default enough to settle."""
        # `decay` is the factor by which the slowest closed-loop mode shrinks in one sample. The
        # time constant is in samples. Unstable loops have none, and keep this default.
        time_constant: float = SAMPLES_PER_TIME_CONSTANT
        decay = max(controller.decay for controller in self.controllers.values())
        if decay < 1:
            time_constant = max(time_constant, 1 / (1 - decay))
        settling_samples = TIME_CONSTANTS_PER_STEP * time_constant

        if duration is None:
            return math.ceil(min(settling_samples, MAX_DEFAULT_SAMPLES))
        if duration > MAX_SAMPLES * self.interval:
            settling_time = settling_samples * self.interval
            raise InputError(f"the duration is too long: {settling_time:.3g} is enough")
        return math.ceil(duration / self.interval)

    def run(self, targets: Sequence[Array], samples_per_step: int) -> Iterator[tuple[Point, int]]:
        """The plant and the index of its mode at each sample, while d goes to each target in turn.

        The controllers add to the inputs as they are, so an input on its limit causes no windup.
        """
        advance_plant = Stepper(self.plant, self.interval)
        limits = InputLimits(self.plant.model, self.start, self.modes[0].manual)
        sensors = _Sensors(self.plant, self.start, self.settings)

        # At each sample of a step, d has come this share of the way to its target.
        # With no ramp, d makes the whole move in the first sample.
        ramp_samples = max(self.settings.ramp * samples_per_step, 1)
        ramp = np.minimum(1, np.arange(1, samples_per_step + 1) / ramp_samples)

        point: Point = self.start
        mode_index = 0
        # There has been no switch yet, so the first release has no dwell time to wait for.
        samples_since_switch = DWELL_SAMPLES
        reading = sensors.read(point)
        previous_errors = self._compute_errors(reading, mode_index)
        yield point, mode_index

        for target in targets:
            trajectory = point.d + np.outer(ramp, target - point.d)
            for d in trajectory:
                # The controller moves the inputs, and the plant runs for one interval.
                errors = self._compute_errors(reading, mode_index)
                move = self.controllers[mode_index].compute_move(errors, previous_errors)
                # z begins with the inputs. `saturated` lists the constraints that clipped them.
                u = point.z[: self.plant.nu].copy()
                u[self.modes[mode_index].moved_inputs] += move
                u, saturated = limits.clip(u)
                point = advance_plant(point, u, d)
                previous_errors = errors
                previous_reading = reading
                reading = sensors.read(point)
                samples_since_switch += 1

                has_dwelt = samples_since_switch > DWELL_SAMPLES
                violated = saturated + _list_violations(previous_reading, reading, has_dwelt)
                transition = self._find_transition(mode_index, point, reading, violated, has_dwelt)
                if transition is not None:
                    mode_index = transition.to
                    samples_since_switch = 0

                    # The new loops see no jump in their errors, so the switch causes no bump.
                    previous_errors = self._compute_errors(reading, mode_index)
                yield point, mode_index

    def _compute_errors(self, reading: Reading, mode_index: int) -> Array:
        """The errors of a mode's loops: the held constraints, and then the controlled variables."""
        mode = self.modes[mode_index]
        variable_errors, _ = mode.c(reading.y)
        return np.concatenate([reading.g[list(mode.held)], variable_errors])

    def _find_transition(
        self, mode_index: int, point: Point, reading: Reading, violated: list[int], has_dwelt: bool
    ) -> Transition | None:
        """The switch that is due, if any. A release must wait until the dwell time is over.

        `violated` has the indices of the constraints to take up, and `has_dwelt` says whether the
        dwell time since the last switch is over.
        """
        mode = self.modes[mode_index]
        transition = find_activation(mode, point, violated)
        if transition is None and has_dwelt:
            transition = find_release(mode, self.modes, reading.y)
        return transition


def _list_violations(previous: Reading, current: Reading, has_dwelt: bool) -> list[int]:
    """The constraints that are over their limits, and should be taken up.

    Just after its release, a constraint may still be over its limit, but falling. So until the
    dwell time is over (`has_dwelt`), only the constraints that are rising count.
    """
    is_violated = current.g > 0
    if not has_dwelt:
        is_violated &= current.g > previous.g
    return np.flatnonzero(is_violated).tolist()


class _Sensors:
    """With noise, each reading has a fresh normal error, with Wn as its standard deviation."""

    def __init__(self, plant: Dynamics, start: Point, settings: Settings) -> None:
        self.back_offs = plant.model.back_offs(start)
        self.Wn = plant.model.factor("Wn") if settings.noise else None
        self.rng = np.random.default_rng(settings.seed)

        # A constraint that reads higher than it is gets held inside its limit by that much.
        if settings.back_off:
            self.offsets = np.array([back_off.size for back_off in self.back_offs])
        else:
            self.offsets = np.zeros(len(self.back_offs))

    def read(self, point: Point) -> Reading:
        g = point.g + self.offsets
        if self.Wn is None:
            return Reading(point.y, g)
        noise = self.Wn @ self.rng.normal(size=len(self.Wn))
        constraint_errors = [back_off.error(noise) for back_off in self.back_offs]
        return Reading(point.y + noise, g + constraint_errors)
