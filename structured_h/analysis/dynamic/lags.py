"""One loop as a first-order lag with a delay, and its PI tuning by Skogestad's SIMC rule."""

import math
from dataclasses import dataclass

import numpy as np

from .system import LoopPlant

MATCHED = math.radians(
    120
)  # the phase lag at which a SIMC loop crosses over: 90° and half a radian


@dataclass(frozen=True)
class Lag:
    """gain · exp(−delay · s) / (time_constant · s + 1)."""

    gain: float
    time_constant: float
    delay: float

    def simc(self, closed_loop_time: float) -> tuple[float, float]:
        """The proportional gain, and the integral gain: that over the integral time."""
        span = closed_loop_time + self.delay
        return (
            self.time_constant / (self.gain * span),
            max(1, self.time_constant / (4 * span)) / (self.gain * span),
        )


def fitted(system: LoopPlant, loop: int, column: int, hold: float = 0.0) -> Lag:
    """The lag with an element's gain at steady state, and its gain and phase at crossover.

    Smaller lags and right-half-plane zeros thus count toward the delay. An element that never
    lags by that much has none. `hold` is a further delay, such as that of sampling.
    """
    gain, (frequencies, values) = float(system.gain[loop, column]), system.spectrum
    shape = values[:, loop, column] / gain
    behind = hold * frequencies - np.unwrap(np.angle(shape))
    if not (behind >= MATCHED).any():
        k = int(np.argmax(np.abs(shape) < 0.5**0.5))
        return Lag(gain, _time_constant(abs(shape[k]), frequencies[k]) if k else 0.0, hold)
    k = max(int(np.argmax(behind >= MATCHED)), 1)
    w = float(np.interp(MATCHED, behind[k - 1 : k + 1], frequencies[k - 1 : k + 1]))
    value = system(1j * w)[loop, column] / gain
    phase = MATCHED - np.angle(value * np.exp(1j * (MATCHED - hold * w)))
    time_constant = _time_constant(abs(value), w)
    return Lag(gain, time_constant, float(phase - math.atan(w * time_constant)) / w)


def _time_constant(size: float, frequency: float) -> float:
    return math.sqrt(max(size**-2 - 1, 0.0)) / float(frequency)
