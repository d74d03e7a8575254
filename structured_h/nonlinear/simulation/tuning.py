"""Sampled PI loops, and their tuning behind a steady-state decoupler on the linearized plant."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...analysis.dynamic.sections import unstable
from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...models.equations.dynamics import Dynamics
from ...models.steady.point import Point
from ..active_sets.atlas import spoken
from ..active_sets.modes import Mode, response

SAMPLES = 20  # in the plant's slowest time constant
GAINS = (0.005, 0.05, 0.15, 0.4, 1.0, 2.5)
RESETS = tuple(SAMPLES * 2.0**k for k in range(-2, 9))  # integral time / gain, in usual samples
MARGIN = 2.0  # the loops must stay stable at this many times their gain
NEARLY = 0.7  # of the best rate of decay: among such tunings, the highest gain rejects most
PLACES = 5  # the optima of a region at which they must

Sampled = tuple[Array, Array]
"""The next (x, u) while u is held, and the loops' errors, as linear maps of (x, u)."""


@dataclass(frozen=True)
class SingleLoop:
    """One PI loop of a `Simulation`: u = gain · e + integral_gain · ∫e dt.

    The error e is the setpoint less the variable.

    Attributes
    ----------
    loop, input : str
        The names of what it holds, and of what it moves.
    gain, integral_time, integral_gain : float
        In the variables' own units. A loop with no lag has a gain of 0.
    closed_loop_time, effective_delay : float
        SIMC's τc and θ.
    """

    loop: str
    input: str
    gain: float
    integral_time: float
    integral_gain: float
    closed_loop_time: float
    effective_delay: float


@dataclass(frozen=True, eq=False)
class PI:
    """Δu = −Kp Δe − Ki e in each sample, in which the slowest mode shrinks by the factor `decay`.

    Decoupled loops share one gain and integral time; single loops each have their own.
    """

    Kp: Array
    Ki: Array
    decay: float
    shared: tuple[float, float] | None = None
    singles: tuple[SingleLoop, ...] = ()

    def move(self, e: Array, previous: Array) -> Array:
        return -self.Kp @ (e - previous) - self.Ki @ e


def sampling_interval(plant: Dynamics, point: Point) -> float:
    A = plant.state_space(point)[0]
    return float(1 / np.abs(np.linalg.eigvals(A)).min() / SAMPLES)


def tuned(
    plant: Dynamics, mode: Mode, interval: float, usual: float, given: tuple[float, float] | None
) -> PI:
    """The quickest loops with a margin across the region, unless (gain, integral time) is given."""
    centre, systems = mode.territory.centre, sampled_systems(plant, mode, interval)
    decoupler = response(centre, mode.held, mode.c)[: plant.nu]

    def controller(gain: float, time: float, places: list[Sampled]) -> PI:
        Kp, Ki = gain * decoupler, gain * decoupler * interval / time
        return PI(Kp, Ki, max(decay(*system, Kp, Ki) for system in places), (gain, time))

    def quickest(places: list[Sampled]) -> PI | None:
        tunings = [(gain, gain * reset * usual) for gain, reset in product(GAINS, RESETS)]
        sound = [(k, time) for k, time in tunings if controller(MARGIN * k, time, places).decay < 1]
        options = [pi for tuning in sound if (pi := controller(*tuning, places)).decay < 1]
        rate = max((1 - pi.decay for pi in options), default=0.0)
        good = [pi for pi in options if 1 - pi.decay >= NEARLY * rate]
        return max(good, key=lambda pi: (np.abs(pi.Kp).max(), -pi.decay), default=None)

    if given:
        return controller(*given, systems)
    where = f"the region around {spoken(centre)}"
    best = quickest(systems)
    if not best and (best := quickest(systems[:1])):
        warnings.warn(f"The PI loops are not stable at every border of {where}.", stacklevel=2)
    if not best:
        poles = np.linalg.eigvals(plant.state_space(centre)[0])
        growing = poles[poles.real >= 0].tolist()
        cause = unstable(growing) if growing else "Try single loops, or a tuning of your own."
        raise StructuredHError(f"no PI tuning was found that is stable in {where}. {cause}")
    return best


def sampled_systems(plant: Dynamics, mode: Mode, interval: float) -> list[Sampled]:
    """The linearized plant at a region's centre, and then at some of its borders."""
    from scipy.linalg import expm

    systems, territory, nu = [], mode.territory, plant.nu
    for point in [territory.centre, *territory.borders.values()][:PLACES]:
        A, B, C, D = plant.state_space(point)
        held, z = (
            np.block([[A, B[:, :nu]], [np.zeros((nu, len(A) + nu))]]),
            np.hstack([C, D[:, :nu]]),
        )
        errors = np.vstack([z[list(mode.held)], mode.c(point.y)[1] @ z[len(point.g) :]])
        systems.append((expm(held * interval), errors))
    return systems


def decay(step: Array, errors: Array, Kp: Array, Ki: Array) -> float:
    """The spectral radius of the closed loop, whose state is (x, u, the previous errors)."""
    nu, n = errors.shape
    push = step[:, n - nu :]
    closed = np.block([[step - push @ (Kp + Ki) @ errors, push @ Kp], [errors, np.zeros((nu, nu))]])
    return float(np.abs(np.linalg.eigvals(closed)).max())
