"""The 150 hours of Ye, Cao, Yuan and Song (2017), under Ricker's loops from `tep-studio`.

The sensors have their noise, and the analysers their delays.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...core.extras import require
from ...models.closed_loop import Linear
from .plant import COLUMNS
from .steady_state import BALANCES, COST, FIXED, FLAGS, NOMINAL, State, new_kernel, steady_state

STEP = 0.0005  # h, of Euler's method and of the regulatory loops: the simulator's own
SAMPLE = 0.1  # h, of the new layer, which reads the mean of its measurements over that time
RESET = 12.0  # h, its integral time. At 4 h it swings with the slow loops on the compositions.
# The setpoints of the rate and the pressure, between which they are ramped.
HOURS = (0, 10, 20, 80, 90)
RATES = 22.89 * np.array([1, 1, 1.15, 1.15, 1])
PRESSURES = (2800, 2800, 2800, 2800, 2645)


@dataclass(frozen=True, eq=False)
class Run:
    """For each sample: its end in hours, the mean cost in $/h, and the three setpoints."""

    hours: Array
    costs: Array
    setpoints: Array

    @property
    def total(self) -> float:
        """The cost of the whole run, in $."""
        return float(self.costs.sum() * SAMPLE)


def run_in_time(
    start: Array, decoupled: Linear | None = None, limits: Any = None, hours: float = 150.0
) -> Run:
    """From the steady state at the setpoints `start`, which stay unless a new layer moves them.

    That layer integrates each `decoupled` variable into its own setpoint, within `limits`.
    """
    state, kernel = steady_state(np.r_[start, NOMINAL[3:]]), new_kernel()
    x, setpoints = kernel.reset(initial_state=state.x, ms_flag=FLAGS), np.array(start, dtype=float)
    measured = kernel.outputs(0.0, x)["measurements"]  # this also fills the analysers
    loops, records = _regulators(state), []
    loops.reset(measured)
    steps = round(SAMPLE / STEP)
    for sample in range(round(hours / SAMPLE)):
        loops.setpoints = _setpoints(loops.setpoints, setpoints, sample * SAMPLE)
        tags, cost = np.zeros(len(state.tags)), 0.0
        for step in range(sample * steps, (sample + 1) * steps):
            kernel.set_inputs(loops.compute_action(measured, time=step * STEP)[0])
            x = x + STEP * kernel.derivatives(step * STEP, x)
            outputs = kernel.outputs((step + 1) * STEP, x)
            measured, cost = outputs["measurements"], cost + outputs["process_monitors"][COST]
            tags += np.concatenate([measured, x[BALANCES:]])
        if (trip := kernel.shutdown_status())[0]:
            raise StructuredHError(f"the plant tripped after {sample * SAMPLE:.1f} h: {trip[1]}")
        records.append([(sample + 1) * SAMPLE, cost / steps, *setpoints])
        if decoupled:
            setpoints = setpoints - SAMPLE / RESET * decoupled(tags[COLUMNS] / steps)[0]
            setpoints = setpoints if limits is None else np.clip(setpoints, *np.transpose(limits))
    table = np.array(records)
    return Run(table[:, 0], table[:, 1], table[:, 2:])


def _setpoints(usual: Any, free: Array, hour: float) -> Any:
    """Ricker's loops hold the sum of A and C in the feed, and A's share of that."""
    T, A, C = free
    return replace(
        usual,
        reactor_temperature=T,
        ya=100 * A / (A + C),
        yac=A + C,
        production_rate=np.interp(hour, HOURS, RATES),
        reactor_pressure=np.interp(hour, HOURS, PRESSURES),
    )


def _regulators(state: State) -> Any:
    """The library's loops and tunings, with every integrator started at this steady state."""
    control = require("tep_studio.control", "tep")
    usual, XMEAS, XMV = control.RICKER_MODE1, np.r_[0, state.tags], np.r_[0, state.x[BALANCES:]]
    flows = {"r1": (1, 3), "r2": (2, 1), "r3": (3, 2), "r4": (4, 4)}  # each flow, and its valve
    flows |= {"r5": (10, 6), "r6": (14, 7), "r7": (17, 8)}
    ratios = {key: XMEAS[flow] / usual.nominal.fp_base for key, (flow, _) in flows.items()}
    outputs = {
        "reactor_level": XMEAS[11],
        "reactor_pressure": ratios["r5"],
        "reactor_temperature": XMV[10],
        "separator_level": ratios["r6"],
        "separator_temperature": XMV[11],
        "stripper_level": ratios["r7"],
    }
    # The library multiplies the trim on G by the production index, near 100, and so makes that
    # loop unstable. These gains divide by the index.
    trim = usual.nominal.fp_base**-2
    nominal = replace(
        usual.nominal,
        ratios=ratios,
        static_mv=dict(zip(usual.nominal.static_mv, list(FIXED.values())[3:], strict=True)),
        p2_coeffs=(0, 0, ratios["r2"]),
        p3_coeffs=(0, 0, ratios["r3"]),
        ff_gain_d=trim * usual.nominal.ff_gain_d,
        ff_gain_e=trim * usual.nominal.ff_gain_e,
        production_sp_rate_limit=1e3,  # the setpoints are ramped here
    )
    registry = replace(
        usual,
        nominal=nominal,
        feed_loops=tuple(replace(f, x0=XMV[flows[f.ratio_key][1]]) for f in usual.feed_loops),
        **{name: replace(getattr(usual, name), x0=value) for name, value in outputs.items()},
    )
    return control.RickerMultiLoopController(registry=registry, enable_pct_g_feedback=True)
