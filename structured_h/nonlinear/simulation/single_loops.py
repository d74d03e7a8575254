"""One PI controller for each loop, on the steady-state pairing, tuned by Skogestad's SIMC rule.

In that rule, θ is a loop's effective delay, and τc is the closed-loop time that is asked of it.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from ...analysis.dynamic.lags import fit_lag
from ...analysis.dynamic.sections import describe_unstable_plant
from ...analysis.dynamic.system import LoopPlant, drop_inputs
from ...core.dynamics import LinearPlant
from ...core.errors import StructuredHError
from ...core.pairing import Pairing, pair_loops
from ...models.equations.dynamics import Dynamics
from ...results.views.structure import NO_STABLE_PAIRING
from ..active_sets.modes import Mode, setpoint_gains
from ..active_sets.region_map import describe_point
from .tuning import GAIN_MARGIN, PI, SampledSystem, SingleLoop, discretize_region, slowest_decay

# The closed-loop time is at least so many samples, even if a loop has no delay to set one.
MIN_CLOSED_LOOP_SAMPLES = 2

# All closed-loop times are multiplied by each of these in turn, until the loops have their margin.
DETUNING_FACTORS = tuple(2 ** (k / 2) for k in range(25))

# The shortest effective delay should span so many samples, so that sampling adds little to it.
SAMPLES_PER_DELAY = 4

# For that, the sampling is made up to this many times as frequent as the default.
MAX_OVERSAMPLING = 100


@dataclass(frozen=True, eq=False)
class PairedLoops:
    """A mode's loops on the linearized plant, each paired with one input.

    In `system` and `pairing`, the controlled variables come first, and then the held constraints.
    """

    plant: Dynamics
    mode: Mode
    system: LoopPlant
    pairing: Pairing

    def choose_interval(self, default_interval: float) -> float:
        """A sampling interval that suits the loops' delays, and is no longer than the default."""
        # The pairing's `columns` have the index of each loop's input.
        interval = default_interval
        for loop, column in enumerate(self.pairing.columns):
            delay = fit_lag(self.system, loop, column).delay
            # A loop with no delay sets no limit on the interval.
            if delay:
                interval = min(interval, delay / SAMPLES_PER_DELAY)
        return max(interval, default_interval / MAX_OVERSAMPLING)

    def tune(self, interval: float, closed_loop_time: float | None) -> PI:
        """SIMC with the given τc; or with τc = θ, slowed until the loops together have a margin.

        `interval` is the time between samples, and `closed_loop_time` is the user's τc or None.
        """
        systems = discretize_region(self.plant, self.mode, interval)
        where = f"the region around {describe_point(self.mode.region.centre)}"
        if closed_loop_time is not None:
            given_tuning = self._apply_simc(systems, interval, closed_loop_time)
            if given_tuning.decay >= 1:
                message = f"The loops are unstable in {where}: the closed-loop time is too short."
                warnings.warn(message, stacklevel=2)
            return given_tuning

        controller = self._detune_until_stable(systems, interval)
        if controller is not None:
            return controller

        # Failing that, the loops must at least be stable at the centre, which is the first system.
        controller = self._detune_until_stable(systems[:1], interval)
        if controller is None:
            raise StructuredHError(
                f"no PI tuning of single loops was found that is stable in {where}"
            )
        warnings.warn(f"The PI loops are not stable at every border of {where}.", stacklevel=2)
        return controller

    def _detune_until_stable(self, systems: list[SampledSystem], interval: float) -> PI | None:
        """The quickest SIMC tuning that has the gain margin on all these systems, if any has.

        The `systems` are the sampled plant at some points of the region.
        """
        for detuning in DETUNING_FACTORS:
            controller = self._apply_simc(systems, interval, detuning=detuning)
            Kp = GAIN_MARGIN * controller.Kp
            Ki = GAIN_MARGIN * controller.Ki
            # A decay below 1 means that the closed loop is stable.
            if max(controller.decay, slowest_decay(systems, Kp, Ki)) < 1:
                return controller
        return None

    def _apply_simc(
        self,
        systems: list[SampledSystem],
        interval: float,
        closed_loop_time: float | None = None,
        detuning: float = 1.0,
    ) -> PI:
        """SIMC for each loop, with the given τc, or else with `detuning` times the loop's own θ."""
        loop_count = len(self.pairing.loops)
        Kp = np.zeros((loop_count, loop_count))
        Ki = np.zeros((loop_count, loop_count))
        single_loops = []
        for loop, column in enumerate(self.pairing.columns):
            # Holding the input between samples acts as half a sample of delay.
            lag = fit_lag(self.system, loop, column, hold=interval / 2)
            tau_c = closed_loop_time
            if tau_c is None:
                tau_c = detuning * max(lag.delay, MIN_CLOSED_LOOP_SAMPLES * interval)
            gain, integral_gain = lag.compute_simc_gains(tau_c)

            # The controller's errors have the constraints first, and the pairing has them last.
            error_index = (loop + len(self.mode.held)) % loop_count
            Kp[column, error_index] = gain
            Ki[column, error_index] = integral_gain * interval

            # Adding 0.0 turns -0.0 into 0.0.
            single_loop = SingleLoop(
                loop=self.pairing.loops[loop],
                input=self.pairing.inputs[column],
                gain=gain + 0.0,
                integral_time=gain / integral_gain + 0.0,
                integral_gain=integral_gain,
                closed_loop_time=tau_c,
                effective_delay=lag.delay,
            )
            single_loops.append(single_loop)
        return PI(Kp, Ki, slowest_decay(systems, Kp, Ki), single_loops=tuple(single_loops))


def make_paired_loops(plant: Dynamics, mode: Mode) -> PairedLoops:
    """A mode's loops, paired with the inputs at the centre of its region.

    Raises StructuredHError if the plant is unstable, or has no stable pairing.
    """
    centre = mode.region.centre
    A, B, C, D = plant.state_space(centre)
    _, H = mode.c(centre.y)

    # The plant's outputs are (g, y). These rows make the loops' variables from them.
    constraint_count = len(centre.g)
    variable_rows = np.pad(H, ((0, 0), (constraint_count, 0)))
    constraint_rows = np.eye(constraint_count, len(C))[list(mode.held)]
    linearized = drop_inputs(LinearPlant(A, B, C, D, delays=np.zeros_like(D)), mode.manual)
    system = LoopPlant(linearized, np.vstack([variable_rows, constraint_rows]))
    if len(system.unstable_poles):
        raise StructuredHError(
            f"single loops cannot be tuned. {describe_unstable_plant(system.unstable_poles)}"
        )

    # This call is only a check: it raises if the steady-state gain is singular.
    setpoint_gains(centre, mode.held, mode.c, mode.manual)

    loop_names = [f"c{i + 1}" for i in range(len(H))] + list(centre.active)
    inputs = [name for i, name in enumerate(plant.model.inputs) if i not in mode.manual]
    pairing = pair_loops(system.gain, loop_names, inputs)
    if not pairing.stable:
        raise StructuredHError(
            f"single loops cannot run at {describe_point(centre)}. {NO_STABLE_PAIRING} "
            "The decoupled loops need no pairing."
        )
    return PairedLoops(plant, mode, system, pairing)
