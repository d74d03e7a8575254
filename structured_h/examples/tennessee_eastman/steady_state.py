"""The steady state that the regulatory loops hold. The plant is unstable, so it is solved for."""

from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.extras import require
from ...models.steady.matrices import Solver, factor
from ...nonlinear import NoSteadyState

FLAGS = 0x84  # fractional disturbances, and the monitor of the cost
COST = 61  # its place among the monitors, in $/h
BALANCES = 38  # states; the other twelve are the valves' positions
IDVS = 28
# What is held, in the order of the targets. XMV 5, 9 and 12 are the recycle, steam and agitator.
HELD = ("XMEAS9", "XMEAS23", "XMEAS25", "XMEAS17", "XMEAS40", "XMEAS7")
FIXED = {"XMEAS8": 65, "XMEAS12": 50, "XMEAS15": 50, "XMV5": 0, "XMV9": 0, "XMV12": 100}
TAGS = (*(f"XMEAS{i}" for i in range(1, 42)), *(f"XMV{i}" for i in range(1, 13)))
NOMINAL = (122.9, 32.2, 18.7, 22.89, 53.8, 2800.0, 0.0, 0.0)  # HELD's setpoints, IDV 1 and IDV 2

ROWS = [TAGS.index(tag) for tag in (*HELD, *FIXED)]
VALVES = [TAGS.index(tag) for tag in TAGS if tag.startswith("XMV") and tag not in FIXED]
CONVERGED = 1e-12  # relative to each state: about the accuracy of the kernel's own temperatures
SHORTEST = 1 / 512  # of the way from the anchor
LOCK = Lock()  # the kernel keeps the last state that it saw


class State(NamedTuple):
    """The kernel's 50 states, the values of all the tags, and the cost."""

    x: Array
    tags: Array
    cost: float


def new_kernel() -> Any:
    return require("tep_studio.simulation.native", "tep").NativeTEPKernel()


def steady_state(conditions: Array) -> State:
    """At conditions in the order of NOMINAL. Every call starts from the same anchor."""
    with LOCK:
        plant = _plant()
        goal = np.r_[conditions[:6], *FIXED.values(), conditions[6:]]
        state = plant.state(plant.followed(*plant.anchor, goal), goal)
    if not ((state.tags[VALVES] >= 0) & (state.tags[VALVES] <= 100)).all():
        raise NoSteadyState("a valve is beyond its range")
    return state


@cache
def _plant() -> "_Plant":
    return _Plant()


class _Plant:
    """38 balances and 12 specifications. A goal holds their targets, and then the two IDVs."""

    def __init__(self) -> None:
        self.kernel = new_kernel()
        base = self.kernel.reset(ms_flag=FLAGS)
        self.scale = np.abs(base)
        start = np.r_[self.state(base, np.zeros(14)).tags[ROWS], 0, 0]
        goal = np.r_[NOMINAL[:6], *FIXED.values(), NOMINAL[6:]]
        x = self.followed(base, start, self.factors(base, start), goal)
        self.anchor = x, goal, self.factors(x, goal)

    def state(self, x: Array, goal: Array) -> State:
        """At time 0 the kernel adds no noise and no delay, and does not trip."""
        self.kernel.set_inputs(x[BALANCES:], np.r_[goal[-2:], np.zeros(IDVS - 2)])
        outputs = self.kernel.outputs(0.0, x)
        tags = np.concatenate([outputs["measurements"], x[BALANCES:]])
        return State(x, tags, float(outputs["process_monitors"][COST]))

    def residual(self, x: Array, goal: Array) -> Array:
        misses = self.state(x, goal).tags[ROWS] - goal[:-2]  # first: the rates reuse its work
        return np.concatenate([self.kernel.derivatives(0.0, x)[:BALANCES], misses])

    def factors(self, x: Array, goal: Array) -> Solver:
        centre, steps = self.residual(x, goal), 1e-7 * self.scale
        changes = [self.residual(x + move, goal) - centre for move in np.diag(steps)]
        return factor(np.column_stack(changes) / steps)

    def root(self, x: Array, goal: Array, solver: Solver) -> Array | None:
        """Newton's method, which keeps its factors for as long as they converge."""
        before, renewals = np.inf, 0
        while renewals < 6:
            step = solver(self.residual(x, goal))
            if (length := np.abs(step / self.scale).max()) < CONVERGED:
                return x - step
            if not length < 10:
                return None
            if length < before / 2:
                x, before = x - step, length
            elif length < 100 * CONVERGED:
                return x
            else:
                solver, before, renewals = self.factors(x, goal), np.inf, renewals + 1
        return None

    def followed(self, x: Array, start: Array, solver: Solver, goal: Array) -> Array:
        """From one goal's steady state to another's, in strides that halve on failure."""
        done, stride = 0.0, 1.0
        while done < 1:
            part = min(1.0, done + stride)
            target = goal - (1 - part) * (goal - start)
            try:
                found = self.root(x, target, solver)
            except np.linalg.LinAlgError:
                found = None
            if found is not None and (found[:BALANCES] > 0).all():
                x, done = found, part
                solver = self.factors(x, target) if done < 1 else solver
            elif (stride := (part - done) / 2) < SHORTEST:
                raise NoSteadyState("no steady state meets the setpoints")
        return x
