"""The steady state that the regulatory loops hold. The plant is unstable, so it is solved for.

The *kernel* is the process model of `tep-studio`. Its 50 states x are 38 holdups, each with a
balance, and the positions of 12 valves. XMEAS are its measurements, XMV its valves, and IDV its
standard disturbances. A *tag* is the name of a measurement or a valve.
"""

from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.extras import import_optional
from ...models.steady.matrices import Solver, factor
from ...nonlinear import NoSteadyState

# These flags turn on the kernel's fractional disturbances, and its monitor of the cost.
KERNEL_FLAGS = 0x84

# This is the place of the cost, in $/h, among the kernel's monitors.
COST_MONITOR = 61

BALANCE_COUNT = 38
IDV_COUNT = 28
TAGS = (*(f"XMEAS{i}" for i in range(1, 42)), *(f"XMV{i}" for i in range(1, 13)))

# These tags are held at setpoints that vary: the reactor's temperature, A and C in its feed, the
# production rate, G in the product, and the reactor's pressure.
HELD = ("XMEAS9", "XMEAS23", "XMEAS25", "XMEAS17", "XMEAS40", "XMEAS7")

# The levels of the reactor, the separator and the stripper always have these values, in %.
FIXED_LEVELS = {"XMEAS8": 65, "XMEAS12": 50, "XMEAS15": 50}

# So do the recycle valve, the steam valve and the agitator.
FIXED_VALVES = {"XMV5": 0, "XMV9": 0, "XMV12": 100}
FIXED = FIXED_LEVELS | FIXED_VALVES

# The *conditions* are the setpoints of the `HELD` tags, and then IDV 1 and IDV 2.
NOMINAL_CONDITIONS = (122.9, 32.2, 18.7, 22.89, 53.8, 2800.0, 0.0, 0.0)

# These are indices into `TAGS`.
SPECIFIED_TAGS = [TAGS.index(tag) for tag in (*HELD, *FIXED)]
FREE_VALVES = [TAGS.index(tag) for tag in TAGS if tag.startswith("XMV") and tag not in FIXED]

# Newton's method ends with a step below this share of each state. That is about the accuracy of the
# kernel's own temperatures.
STEP_TOLERANCE = 1e-12

# A step that no longer shrinks is also good enough if it is below this.
STALLED_STEP_TOLERANCE = 100 * STEP_TOLERANCE

# Newton's method has diverged if a step is this many times a state's size.
MAX_RELATIVE_STEP = 10

# It also gives up once it has renewed its Jacobian this often.
MAX_JACOBIAN_RENEWALS = 6

# The Jacobian is found by forward differences, with this share of each state as the step.
DIFFERENCE_STEP = 1e-7

# There is no steady state if a stride below this share of the whole way is needed.
MIN_STRIDE = 1 / 512

# The kernel keeps the last state that it saw, so only one thread may use it at a time.
LOCK = Lock()


class State(NamedTuple):
    """The kernel's 50 states, the values of all the tags, and the cost."""

    x: Array
    tags: Array
    cost: float


class _Solution(NamedTuple):
    """The states x that meet some targets, and a solver for the Jacobian there."""

    x: Array
    targets: Array
    solver: Solver


def make_kernel() -> Any:
    return import_optional("tep_studio.simulation.native", "tep").NativeTEPKernel()


def find_steady_state(conditions: Array) -> State:
    """The steady state at conditions in the order of `NOMINAL_CONDITIONS`.

    Every call starts from the nominal steady state, so its result does not depend on earlier calls.
    """
    with LOCK:
        plant = _load_plant()
        targets = _make_targets(conditions)
        x = plant.follow(plant.nominal, targets)
        state = plant.evaluate(x, targets)
    # The valves' positions are in %.
    positions = state.tags[FREE_VALVES]
    if not ((positions >= 0) & (positions <= 100)).all():
        raise NoSteadyState("a valve is beyond its range")
    return state


def _make_targets(conditions: Any) -> Array:
    """The values of all the `SPECIFIED_TAGS`, and then the two IDVs."""
    setpoints = conditions[: len(HELD)]
    idvs = conditions[len(HELD) :]
    return np.r_[setpoints, *FIXED.values(), idvs]


@cache
def _load_plant() -> "_Plant":
    return _Plant()


class _Plant:
    """The 50 equations of a steady state: 38 balances and 12 specifications.

    The `targets` of the methods are the 12 specified values, and then the two IDVs.
    """

    def __init__(self) -> None:
        """Find the nominal steady state, from which every later search starts."""
        self.kernel = make_kernel()
        x_base = self.kernel.reset(ms_flag=KERNEL_FLAGS)
        self.scale = np.abs(x_base)

        # The way to the nominal steady state starts at the kernel's base case, with no IDV.
        # `evaluate` reads only the last two targets, which are the IDVs, so all may be 0 here.
        base_state = self.evaluate(x_base, np.zeros(len(SPECIFIED_TAGS) + 2))
        # The base case meets its own values of the tags. The two zeros are IDV 1 and IDV 2.
        base_targets = np.r_[base_state.tags[SPECIFIED_TAGS], 0, 0]
        base = _Solution(x_base, base_targets, self._factor_jacobian(x_base, base_targets))

        targets = _make_targets(NOMINAL_CONDITIONS)
        x = self.follow(base, targets)
        self.nominal = _Solution(x, targets, self._factor_jacobian(x, targets))

    def evaluate(self, x: Array, targets: Array) -> State:
        """The tags and the cost at the states x, under the two IDVs of the targets."""
        # The last two targets are IDV 1 and IDV 2. The kernel's other IDVs stay off.
        idvs = np.r_[targets[-2:], np.zeros(IDV_COUNT - 2)]
        valves = x[BALANCE_COUNT:]
        self.kernel.set_inputs(valves, idvs)

        # At time 0 the kernel adds no noise and no delay, and does not trip.
        outputs = self.kernel.outputs(0.0, x)
        tags = np.concatenate([outputs["measurements"], valves])
        return State(x, tags, float(outputs["process_monitors"][COST_MONITOR]))

    def follow(self, start: _Solution, targets: Array) -> Array:
        """The states that meet the targets, by moving the targets there from those of `start`.

        The move is made in strides, and a stride is halved whenever Newton's method fails.
        """
        x = start.x
        solver = start.solver

        # These are shares of the whole way.
        done = 0.0
        stride = 1.0
        while done < 1:
            share = min(1.0, done + stride)
            waypoint = targets - (1 - share) * (targets - start.targets)
            try:
                root = self._find_root(x, waypoint, solver)
            except np.linalg.LinAlgError:
                root = None

            # A root is physical only if all its holdups are positive.
            if root is not None and (root[:BALANCE_COUNT] > 0).all():
                x = root
                done = share
                if done < 1:
                    solver = self._factor_jacobian(x, waypoint)
            else:
                stride = (share - done) / 2
                if stride < MIN_STRIDE:
                    raise NoSteadyState("no steady state meets the setpoints")
        return x

    def _residuals(self, x: Array, targets: Array) -> Array:
        """The rates of change of the holdups, and then the errors in the specifications."""
        # The outputs must come first, as the kernel reuses their work for the rates.
        # The last two targets are the IDVs, which are no specifications.
        errors = self.evaluate(x, targets).tags[SPECIFIED_TAGS] - targets[:-2]
        rates = self.kernel.derivatives(0.0, x)[:BALANCE_COUNT]
        return np.concatenate([rates, errors])

    def _factor_jacobian(self, x: Array, targets: Array) -> Solver:
        """A solver for the Jacobian of the residuals at x, which is found by differences."""
        residuals = self._residuals(x, targets)
        steps = DIFFERENCE_STEP * self.scale
        changes = [self._residuals(x + move, targets) - residuals for move in np.diag(steps)]
        return factor(np.column_stack(changes) / steps)

    def _find_root(self, x: Array, targets: Array, solver: Solver) -> Array | None:
        """The states that meet the targets, by Newton's method from x; None if that fails.

        The `solver` keeps its Jacobian for as long as each step is less than half of the last.
        """
        previous_length = np.inf
        renewals = 0
        while renewals < MAX_JACOBIAN_RENEWALS:
            step = solver(self._residuals(x, targets))
            length = np.abs(step / self.scale).max()
            if length < STEP_TOLERANCE:
                return x - step
            if np.isnan(length) or length >= MAX_RELATIVE_STEP:
                return None
            if length < previous_length / 2:
                x = x - step
                previous_length = length
            elif length < STALLED_STEP_TOLERANCE:
                return x
            else:
                solver = self._factor_jacobian(x, targets)
                previous_length = np.inf
                renewals += 1
        return None
