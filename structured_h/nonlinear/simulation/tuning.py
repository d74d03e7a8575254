"""Sampled PI loops, and their tuning behind a steady-state decoupler on the linearized plant.

A controller's *decay* is the factor by which the closed loop's slowest mode shrinks in one sample.
The loops are stable if it is below 1. `single_loops.py` has the tuning without a decoupler.
"""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...analysis.dynamic.sections import describe_unstable_plant
from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...models.equations.dynamics import Dynamics
from ...models.steady.point import Point
from ..active_sets.modes import Mode, setpoint_gains
from ..active_sets.region_map import describe_point

# By default, the plant's slowest time constant spans so many samples.
SAMPLES_PER_TIME_CONSTANT = 20

# These gains are tried. Behind the decoupler they have no unit.
GAINS = (0.005, 0.05, 0.15, 0.4, 1.0, 2.5)

# With each gain, these ratios of the integral time to the gain are tried, in default samples.
INTEGRAL_TIMES_PER_GAIN = tuple(SAMPLES_PER_TIME_CONSTANT * 2.0**k for k in range(-2, 9))

# The loops must stay stable at this many times their gain.
GAIN_MARGIN = 2.0

# A tuning is quick enough if it has this share of the best rate of decay. Among such tunings the
# highest gain is taken, as it rejects the disturbances best.
MIN_SHARE_OF_BEST_RATE = 0.7

# Stability is checked at up to this many optima of a region: its centre, and some borders.
MAX_LINEARIZATIONS = 5


class SampledSystem(NamedTuple):
    """The linearized plant between two samples, as two matrices that multiply (x, u).

    `transition` gives the next (x, u) while u is held, and `errors` gives the loops' errors.
    """

    transition: Array
    errors: Array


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

    Decoupled loops have one `shared_tuning` of (gain, integral time). Otherwise each of the
    `single_loops` has its own.
    """

    Kp: Array
    Ki: Array
    decay: float
    shared_tuning: tuple[float, float] | None = None
    single_loops: tuple[SingleLoop, ...] = ()

    def compute_move(self, errors: Array, previous_errors: Array) -> Array:
        """The change at this sample in the inputs that are not in manual."""
        return -self.Kp @ (errors - previous_errors) - self.Ki @ errors


def choose_default_interval(plant: Dynamics, point: Point) -> float:
    """The time between samples, from the plant's slowest time constant at a point."""
    A, _, _, _ = plant.state_space(point)
    slowest_time_constant = 1 / np.abs(np.linalg.eigvals(A)).min()
    return float(slowest_time_constant / SAMPLES_PER_TIME_CONSTANT)


def tune_decoupled(
    plant: Dynamics,
    mode: Mode,
    interval: float,
    default_interval: float,
    tuning: tuple[float, float] | None,
) -> PI:
    """The quickest decoupled loops that have the gain margin across the mode's region.

    If the user gave a `tuning` of (gain, integral time), the loops have that instead. The
    `default_interval` only sets the scale of the integral times that are tried.
    """
    centre = mode.region.centre
    systems = discretize_region(plant, mode, interval)
    if not mode.moved_inputs:
        # With no loop there is nothing to tune, and the plant settles at its own pace.
        no_gains = np.zeros((0, 0))
        return PI(no_gains, no_gains, slowest_decay(systems, no_gains, no_gains))
    # The gains are to z, whose first nu rows are the inputs.
    decoupler = setpoint_gains(centre, mode.held, mode.c, mode.manual)[mode.moved_inputs]
    loops = _DecoupledLoops(decoupler, interval, systems)
    if tuning:
        return loops.make_controller(*tuning)

    controller = loops.find_quickest(default_interval)
    if controller is not None:
        return controller

    # Failing that, the loops must at least be stable at the centre, which is the first system.
    where = f"the region around {describe_point(centre)}"
    controller = _DecoupledLoops(decoupler, interval, systems[:1]).find_quickest(default_interval)
    if controller is None:
        cause = _explain_instability(plant, centre)
        raise StructuredHError(f"no PI tuning was found that is stable in {where}. {cause}")
    warnings.warn(f"The PI loops are not stable at every border of {where}.", stacklevel=2)
    return controller


def discretize_region(plant: Dynamics, mode: Mode, interval: float) -> list[SampledSystem]:
    """The linearized and sampled plant at a region's centre, and then at some of its borders."""
    points = [mode.region.centre, *mode.region.borders.values()]
    return [_discretize(plant, mode, point, interval) for point in points[:MAX_LINEARIZATIONS]]


def slowest_decay(systems: list[SampledSystem], Kp: Array, Ki: Array) -> float:
    """The largest spectral radius of the closed loop, over these systems."""
    return max(_spectral_radius(system, Kp, Ki) for system in systems)


@dataclass(frozen=True, eq=False)
class _DecoupledLoops:
    """Loops behind a decoupler, the inverse of the steady-state gain, to be tuned on `systems`."""

    decoupler: Array
    interval: float
    systems: list[SampledSystem]

    def make_controller(self, gain: float, integral_time: float) -> PI:
        Kp = gain * self.decoupler
        Ki = Kp * self.interval / integral_time
        return PI(Kp, Ki, slowest_decay(self.systems, Kp, Ki), (gain, integral_time))

    def find_quickest(self, default_interval: float) -> PI | None:
        """The tuning with the highest gain that has the margin and settles nearly as fast as any.

        The result is None if no tuning on the grid has the gain margin. The integral times that are
        tried are multiples of `default_interval`.
        """
        stable = []
        for gain, time_per_gain in product(GAINS, INTEGRAL_TIMES_PER_GAIN):
            integral_time = gain * time_per_gain * default_interval
            has_margin = self.make_controller(GAIN_MARGIN * gain, integral_time).decay < 1
            if not has_margin:
                continue
            controller = self.make_controller(gain, integral_time)
            # Loops that are stable at the higher gain need not be stable at their own.
            if controller.decay < 1:
                stable.append(controller)
        if not stable:
            return None

        best_rate = max(1 - pi.decay for pi in stable)
        quick = [pi for pi in stable if 1 - pi.decay >= MIN_SHARE_OF_BEST_RATE * best_rate]
        # Among the tunings with the highest gain, the one that settles fastest wins.
        return max(quick, key=lambda pi: (np.abs(pi.Kp).max(), -pi.decay))


def _explain_instability(plant: Dynamics, point: Point) -> str:
    """The plant's own unstable poles if it has any, and else advice."""
    A, _, _, _ = plant.state_space(point)
    poles = np.linalg.eigvals(A)
    unstable_poles = poles[poles.real >= 0].tolist()
    if unstable_poles:
        return describe_unstable_plant(unstable_poles)
    return "Try single loops, or a tuning of your own."


def _discretize(plant: Dynamics, mode: Mode, point: Point, interval: float) -> SampledSystem:
    """The plant with a zero-order hold, linearized at a point, with a mode's loop errors."""
    from scipy.linalg import expm

    moved = mode.moved_inputs
    nu = len(moved)
    A, B, C, D = plant.state_space(point)

    # While it is held, u is a further state whose derivative is 0.
    # B and D have the inputs' columns first. Those of the inputs in manual are left out.
    rates = np.block([[A, B[:, moved]], [np.zeros((nu, len(A) + nu))]])

    # The outputs are the constraints g, and then the measurements y.
    outputs = np.hstack([C, D[:, moved]])
    _, H = mode.c(point.y)
    errors = np.vstack([outputs[list(mode.held)], H @ outputs[len(point.g) :]])
    return SampledSystem(expm(rates * interval), errors)


def _spectral_radius(system: SampledSystem, Kp: Array, Ki: Array) -> float:
    """The spectral radius of the closed loop, whose state is (x, u, the previous errors)."""
    transition, errors = system
    # There is one loop error for each input. `state_count` counts both x and u.
    nu, state_count = errors.shape

    # A move Δu = −(Kp + Ki) e + Kp e_previous adds to u, whose columns are the last.
    move_effect = transition[:, state_count - nu :]
    closed_loop = np.block(
        [
            [transition - move_effect @ (Kp + Ki) @ errors, move_effect @ Kp],
            [errors, np.zeros((nu, nu))],
        ]
    )
    return float(np.abs(np.linalg.eigvals(closed_loop)).max())
