"""Sampled PI loops behind a steady-state decoupler, tuned on the linearized plant."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ..active_sets.atlas import spoken
from ..active_sets.modes import Mode, response
from ..models.dynamics import Dynamics
from ..models.point import Point

SAMPLES = 20  # in the plant's slowest time constant
GAINS = (0.005, 0.05, 0.15, 0.4, 1.0, 2.5)
RESETS = tuple(SAMPLES * 2.0**k for k in range(-2, 9))  # integral time / gain, in samples
MARGIN = 2.0  # the loops must stay stable at this many times their gain
NEARLY = 0.7  # of the best rate of decay: among such tunings, the highest gain rejects most
PLACES = 5  # the optima of a region at which they must


@dataclass(frozen=True, eq=False)
class PI:
    """Δu = −decoupler · gain · (Δe + e / integral_time), with time counted in samples.

    `decay` is the slowest closed-loop mode's factor in one sample.
    """

    decoupler: Array
    gain: float
    integral_time: float
    decay: float

    def move(self, e: Array, previous: Array) -> Array:
        return -self.decoupler @ (e - previous + e / self.integral_time) * self.gain


def sampling_interval(plant: Dynamics, point: Point) -> float:
    A = plant.state_space(point)[0]
    return float(1 / np.abs(np.linalg.eigvals(A)).min() / SAMPLES)


def tuned(plant: Dynamics, mode: Mode, interval: float, given: tuple[float, float] | None) -> PI:
    """The quickest loops with a margin across the region, unless (gain, integral time) is given."""
    territory = mode.territory
    decoupler = response(territory.centre, mode.held, mode.c)[: plant.nu]
    places = [territory.centre, *territory.borders.values()][:PLACES]
    systems = [_sampled(plant, mode, point, interval, decoupler) for point in places]

    if given:
        gain, time = given[0], given[1] / interval
        return PI(decoupler, gain, time, max(_decay(*system, gain, time) for system in systems))
    where = f"the region around {spoken(territory.centre)}"
    best = _quickest(systems)
    if not best and (best := _quickest(systems[:1])):
        warnings.warn(f"The PI loops are not stable at every border of {where}.", stacklevel=2)
    if not best:
        raise StructuredHError(
            f"no PI tuning was found that is stable in {where}. The plant may be unstable there"
        )
    return PI(decoupler, *best)


def _quickest(systems: list[tuple[Array, Array]]) -> tuple[float, float, float] | None:
    """The gain, the integral time and the decay of the best tuning that has the margin in all."""
    options = []
    for gain, reset in product(GAINS, RESETS):
        usual, strained = (
            max(_decay(*system, factor * gain, gain * reset) for system in systems)
            for factor in (1, MARGIN)
        )
        if max(usual, strained) < 1:
            options.append((gain, gain * reset, usual))
    quickest = min((decay for *_, decay in options), default=0.0)
    good = [option for option in options if 1 - option[2] >= NEARLY * (1 - quickest)]
    return max(good, key=lambda option: (option[0], -option[2]), default=None)


def _sampled(
    plant: Dynamics, mode: Mode, point: Point, interval: float, decoupler: Array
) -> tuple[Array, Array]:
    """The next (x, u) while u is held, and the decoupled errors, as linear maps of (x, u)."""
    from scipy.linalg import expm

    A, B, C, D = plant.state_space(point)
    rates, z, ng = np.hstack([A, B[:, : plant.nu]]), np.hstack([C, D[:, : plant.nu]]), len(point.g)
    errors = np.vstack([z[list(mode.held)], mode.c(point.y)[1] @ z[ng:]])
    held = np.vstack([rates, np.zeros((plant.nu, rates.shape[1]))])
    return expm(held * interval), decoupler @ errors


def _decay(step: Array, errors: Array, gain: float, integral_time: float) -> float:
    """The spectral radius of the closed loop, whose state is (x, u, the previous errors)."""
    nu, n = errors.shape
    push = gain * step[:, n - nu :]
    now = step - push @ errors * (1 + 1 / integral_time)
    closed = np.block([[now, push], [errors, np.zeros((nu, nu))]])
    return float(np.abs(np.linalg.eigvals(closed)).max())
