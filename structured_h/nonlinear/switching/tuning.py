"""Sampled PI loops behind a steady-state decoupler, tuned on the linearized plant."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ..process import Point
from .atlas import spoken
from .dynamics import Dynamics
from .modes import Mode, response

SAMPLES = 20  # in the plant's slowest time constant
GAINS = (0.05, 0.15, 0.4, 1.0, 2.5)
RESETS = tuple(SAMPLES * 2.0**k for k in range(-2, 7))  # integral time / gain, in samples
MARGIN = 2.0  # the loops must stay stable at this many times their gain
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
    A = plant.linear(point)[0][:, : len(plant.slow)]
    return float(1 / np.abs(np.linalg.eigvals(A)).min() / SAMPLES)


def tuned(plant: Dynamics, mode: Mode, interval: float, given: tuple[float, float] | None) -> PI:
    """The quickest loops with a margin across the region, unless (gain, integral time) is given."""
    territory = mode.territory
    decoupler = response(territory.centre, mode.held, mode.c)[: plant.nu]
    places = [territory.centre, *territory.borders.values()][:PLACES]
    systems = [_sampled(plant, mode, point, interval, decoupler) for point in places]

    def decay(gain: float, integral_time: float) -> float:
        return max(_decay(*system, gain, integral_time) for system in systems)

    if given:
        return PI(decoupler, given[0], given[1] / interval, decay(given[0], given[1] / interval))
    options = [(gain, gain * reset) for gain, reset in product(GAINS, RESETS)]
    robust = [(gain, time) for gain, time in options if decay(MARGIN * gain, time) < 1]
    best = min(robust, key=lambda option: decay(*option), default=options[0])
    if not robust or decay(*best) >= 1:
        raise StructuredHError(
            f"no PI tuning was found that is stable in the region around {spoken(territory.centre)}"
            ". The plant may be unstable there, or a variable's gain may change sign"
        )
    return PI(decoupler, *best, decay(*best))


def _sampled(
    plant: Dynamics, mode: Mode, point: Point, interval: float, decoupler: Array
) -> tuple[Array, Array]:
    """The next (x, u) while u is held, and the decoupled errors, as linear maps of (x, u)."""
    from scipy.linalg import expm

    rates, z = plant.linear(point)
    errors = np.vstack([point.slopes.g[list(mode.held)], mode.c(point.y)[1] @ point.slopes.y])
    held = np.vstack([rates, np.zeros((plant.nu, rates.shape[1]))])
    return expm(held * interval), decoupler @ errors @ z


def _decay(step: Array, errors: Array, gain: float, integral_time: float) -> float:
    """The spectral radius of the closed loop, whose state is (x, u, the previous errors)."""
    nu, n = errors.shape
    push = gain * step[:, n - nu :]
    now = step - push @ errors * (1 + 1 / integral_time)
    closed = np.block([[now, push], [errors, np.zeros((nu, nu))]])
    return float(np.abs(np.linalg.eigvals(closed)).max())
