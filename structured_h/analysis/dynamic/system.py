"""The linear plant as a design's loops see it: from the inputs to what is controlled."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.dynamics import LinearPlant
from ...core.problem import Problem

PER_DECADE = 40  # frequencies: a delay's phase then moves by 7° a step where it is needed
BELOW, ABOVE = 1e-2, 1e2  # how far they reach beyond the slowest and the fastest mode
PER_OCTAVE = 16  # times, in a step response
FIRST_STEP, SETTLED = 0.01, 12  # in the fastest and in the slowest time constant
MARGINAL = 1e-13  # of the fastest pole: one this near to the imaginary axis never dies out


@dataclass(frozen=True, eq=False)
class LoopPlant:
    """`mixture` combines the plant's outputs into one for each loop. There are as many inputs."""

    plant: LinearPlant
    mixture: Array

    @cached_property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        """The mixture, C, D and the delays, on the outputs that are used and on the inputs."""
        used, m, plant = self.mixture.any(axis=0), len(self.mixture), self.plant
        return self.mixture[:, used], plant.C[used], plant.D[used, :m], plant.delays[used, :m]

    @property
    def unstable(self) -> Any:
        return growing(self.plant)

    def __call__(self, s: complex) -> Any:
        """The transfer matrix, with its exact delays."""
        return self._combined(_states(self.plant, len(self.mixture), s), s)

    @cached_property
    def gain(self) -> Array:
        return self(0.0)

    @cached_property
    def spectrum(self) -> tuple[Array, Any]:
        """Frequencies that span every mode and delay, and the transfer matrix at each."""
        frequencies, states = _spectrum(self.plant, len(self.mixture))
        return frequencies, np.array(list(map(self._combined, states, 1j * frequencies)))

    def step(self, loop: int, column: int) -> tuple[Array, Array]:
        """Times, and a loop's variable after a unit step in an input, with every loop open."""
        mixture, C, D, delays = self.parts
        times, states = _steps(self.plant, len(mixture))
        used = np.flatnonzero(mixture[loop])
        parts = (states[:, :, column] @ C[used].T + D[used, column]) * mixture[loop, used]
        lags = delays[used, column]
        shifts = np.unique(lags)
        just_before = shifts * (1 - 1e-9)  # a feedthrough jumps there
        every = np.unique(np.r_[0, just_before, (times + shifts[:, None]).ravel()])
        terms = (np.interp(every, times + t, parts[:, lags == t].sum(axis=1), 0) for t in shifts)
        return every, sum(terms, np.zeros_like(every))

    def _combined(self, states: Any, s: complex) -> Any:
        mixture, C, D, delays = self.parts
        return mixture @ ((C @ states + D) * np.exp(-s * delays))


def growing(plant: LinearPlant) -> Any:
    """The poles that do not die out, the worst first."""
    found = plant.poles[plant.poles.real > -MARGINAL * np.abs(plant.poles).max()]
    return found[np.argsort(-found.real)]


def loop_plant(problem: Problem, H: Array) -> LoopPlant:
    """The loops of a design: its variables, and then the held constraints."""
    nh = len(problem.held)
    held = np.eye(nh, H.shape[1] + nh, H.shape[1])
    return LoopPlant(problem.dynamics, np.vstack([np.pad(H, ((0, 0), (0, nh))), held]))


def _states(plant: LinearPlant, inputs: int, s: complex) -> Any:
    return np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B[:, :inputs])


@lru_cache(maxsize=2)  # every design of a sweep has the same plant
def _spectrum(plant: LinearPlant, inputs: int) -> tuple[Array, Any]:
    rates = np.r_[np.abs(plant.poles), 1 / plant.delays[plant.delays > 0]]
    first, last = np.floor(np.log10(BELOW * rates.min())), np.ceil(np.log10(ABOVE * rates.max()))
    frequencies = np.logspace(first, last, round((last - first) * PER_DECADE) + 1)
    return frequencies, [_states(plant, inputs, 1j * w) for w in frequencies]


@lru_cache(maxsize=2)
def _steps(plant: LinearPlant, inputs: int) -> tuple[Array, Array]:
    """The states after a step in each input. They are exact, at ever longer intervals."""
    from scipy.linalg import expm

    n, interval = len(plant.A), FIRST_STEP / np.abs(plant.poles).max()
    held = np.block([[plant.A, plant.B[:, :inputs]], [np.zeros((inputs, n + inputs))]])
    times, states, advance = [0.0], [np.eye(n + inputs)[:, n:]], expm(held * interval)
    while times[-1] < SETTLED / np.abs(plant.poles.real).min():
        for _ in range(PER_OCTAVE):
            times.append(times[-1] + interval)
            states.append(advance @ states[-1])
        advance, interval = advance @ advance, 2 * interval
    return np.array(times), np.array(states)[:, :n]
