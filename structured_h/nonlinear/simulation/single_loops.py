"""One PI controller for each loop, on the steady-state pairing, tuned by SIMC."""

import warnings
from dataclasses import dataclass

import numpy as np

from ...analysis.dynamic.lags import fitted
from ...analysis.dynamic.sections import unstable
from ...analysis.dynamic.system import LoopPlant
from ...core.dynamics import LinearPlant
from ...core.errors import StructuredHError
from ...core.pairing import Pairing, pair
from ...models.equations.dynamics import Dynamics
from ...results.views.structure import NO_STABLE_PAIRING
from ..active_sets.atlas import spoken
from ..active_sets.modes import Mode, response
from .tuning import MARGIN, PI, Sampled, SingleLoop, decay, sampled_systems

FASTEST = 2  # samples: the least closed-loop time, where a loop has no delay to set one
DETUNINGS = tuple(2 ** (k / 2) for k in range(25))  # of every closed-loop time together
PER_DELAY = 4  # samples in the shortest effective delay, so that sampling adds little to it
FINEST = 100  # times as often as the usual sampling, at most


@dataclass(frozen=True, eq=False)
class Paired:
    """A mode's loops on the linearized plant: the variables first, and then the constraints."""

    plant: Dynamics
    mode: Mode
    system: LoopPlant
    pairing: Pairing

    def interval(self, usual: float) -> float:
        """A sampling interval that suits the loops' delays."""
        delays = [fitted(self.system, i, j).delay for i, j in enumerate(self.pairing.columns)]
        return max(min([usual, *(d / PER_DELAY for d in delays if d)]), usual / FINEST)

    def tuned(self, interval: float, closed_loop_time: float | None) -> PI:
        """SIMC with τc = θ, slowed until the loops together have the margin; or the given τc."""
        systems = sampled_systems(self.plant, self.mode, interval)
        where = f"the region around {spoken(self.mode.territory.centre)}"
        if closed_loop_time is not None:
            found = self._pi(systems, interval, closed_loop_time, 1.0)
            if found.decay >= 1:
                message = f"The loops are unstable in {where}: the closed-loop time is too short."
                warnings.warn(message, stacklevel=2)
            return found
        for places in (systems, systems[:1]):
            for detuning in DETUNINGS:
                found = self._pi(places, interval, None, detuning)
                strained = (decay(*s, MARGIN * found.Kp, MARGIN * found.Ki) for s in places)
                if max(found.decay, *strained) < 1:
                    if places is not systems:
                        message = f"The PI loops are not stable at every border of {where}."
                        warnings.warn(message, stacklevel=2)
                    return found
        raise StructuredHError(f"no PI tuning of single loops was found that is stable in {where}")

    def _pi(
        self, systems: list[Sampled], interval: float, given: float | None, detuning: float
    ) -> PI:
        pairing, m = self.pairing, len(self.pairing.loops)
        Kp, Ki, loops = np.zeros((m, m)), np.zeros((m, m)), []
        for i, j in enumerate(pairing.columns):
            lag = fitted(self.system, i, j, hold=interval / 2)
            time = given or detuning * max(lag.delay, FASTEST * interval)
            gain, integral = lag.simc(time)
            error = (i + len(self.mode.held)) % m  # the errors have the constraints first
            Kp[j, error], Ki[j, error] = gain, integral * interval
            names = pairing.loops[i], pairing.inputs[j]
            loops.append(
                SingleLoop(*names, gain + 0.0, gain / integral + 0.0, integral, time, lag.delay)
            )
        return PI(Kp, Ki, max(decay(*s, Kp, Ki) for s in systems), singles=tuple(loops))


def paired(plant: Dynamics, mode: Mode) -> Paired:
    """Raises StructuredHError if the plant is unstable, or has no stable pairing."""
    at, model = mode.territory.centre, plant.model
    A, B, C, D = plant.state_space(at)
    H, ng = mode.c(at.y)[1], len(at.g)
    mixture = np.vstack([np.pad(H, ((0, 0), (ng, 0))), np.eye(ng, len(C))[list(mode.held)]])
    system = LoopPlant(LinearPlant(A, B, C, D, np.zeros_like(D)), mixture)
    if len(system.unstable):
        raise StructuredHError(f"single loops cannot be tuned. {unstable(system.unstable)}")
    response(at, mode.held, mode.c)  # it raises if the gain is singular
    names = [*(f"c{i + 1}" for i in range(len(H))), *at.active]
    pairing = pair(system.gain, names, list(model.inputs))
    if not pairing.stable:
        raise StructuredHError(
            f"single loops cannot run at {spoken(at)}. {NO_STABLE_PAIRING} The decoupled loops "
            "need no pairing."
        )
    return Paired(plant, mode, system, pairing)
