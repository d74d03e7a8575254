"""One loop as a first-order lag with a delay, and its PI tuning by Skogestad's SIMC rule."""

import math
from dataclasses import dataclass

import numpy as np

from .system import LoopPlant

# A SIMC loop crosses over where the plant lags by about this phase: 90° and half a radian.
CROSSOVER_PHASE_LAG = math.radians(120)

# At its corner frequency, a first-order lag has this share of its steady-state gain.
CORNER_MAGNITUDE = 0.5**0.5


@dataclass(frozen=True)
class Lag:
    """The transfer function gain · exp(−delay · s) / (time_constant · s + 1)."""

    gain: float
    time_constant: float
    delay: float

    def compute_simc_gains(self, closed_loop_time: float) -> tuple[float, float]:
        """The proportional gain Kc and the integral gain Kc / τI, by the SIMC rule.

        For the gain k, the time constant τ, the delay θ and the closed-loop time constant τc, the
        rule is Kc = τ / (k (τc + θ)) and τI = min(τ, 4 (τc + θ)).
        """
        response_time = closed_loop_time + self.delay
        proportional_gain = self.time_constant / (self.gain * response_time)
        # Written with τ / τI, the integral gain is also defined for τ = 0.
        lag_over_integral_time = max(1, self.time_constant / (4 * response_time))
        integral_gain = lag_over_integral_time / (self.gain * response_time)
        return proportional_gain, integral_gain


def fit_lag(system: LoopPlant, loop: int, column: int, hold: float = 0.0) -> Lag:
    """Fit a lag with a delay to the response of a `loop` to the input `column`.

    The fit has the response's gain at steady state, and its gain and phase where it lags by 120°.
    Smaller lags and right-half-plane zeros thus count toward the delay. `hold` is a further delay,
    such as that of sampling. A response that never lags by 120° gets no other delay.
    """
    gain = float(system.gain[loop, column])
    frequencies, transfer_matrices = system.frequency_response
    response = transfer_matrices[:, loop, column] / gain
    # The delay `hold` adds a phase lag of hold · ω to the plant's own.
    phase_lags = hold * frequencies - np.unwrap(np.angle(response))
    past_crossover = np.flatnonzero(phase_lags >= CROSSOVER_PHASE_LAG)

    if not past_crossover.size:
        # Match the magnitude just past the corner frequency, if the response has one.
        past_corner = np.flatnonzero(np.abs(response) < CORNER_MAGNITUDE)
        if not past_corner.size or past_corner[0] == 0:
            # No corner lies within the frequencies, so the time constant is taken as 0.
            return Lag(gain, 0.0, hold)
        k = past_corner[0]
        return Lag(gain, _match_time_constant(abs(response[k]), frequencies[k]), hold)

    # Interpolate the crossover between the frequencies k − 1 and k, so k is at least 1.
    k = max(past_crossover[0], 1)
    around = slice(k - 1, k + 1)
    crossover = float(np.interp(CROSSOVER_PHASE_LAG, phase_lags[around], frequencies[around]))

    # The exact phase lag there is near 120°. Taking the angle from 120° avoids a wrap by 360°.
    value = system(1j * crossover)[loop, column] / gain
    rotation = np.exp(1j * (CROSSOVER_PHASE_LAG - hold * crossover))
    phase_lag = CROSSOVER_PHASE_LAG - np.angle(value * rotation)

    # The time constant accounts for the magnitude, and the delay for the rest of the phase.
    time_constant = _match_time_constant(abs(value), crossover)
    delay = float(phase_lag - math.atan(crossover * time_constant)) / crossover
    return Lag(gain, time_constant, delay)


def _match_time_constant(magnitude: float, frequency: float) -> float:
    """The τ that gives 1 / (τ s + 1) this magnitude at the frequency; 0 if it exceeds 1."""
    return math.sqrt(max(magnitude**-2 - 1, 0.0)) / float(frequency)
