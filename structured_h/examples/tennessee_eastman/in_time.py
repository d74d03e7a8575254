"""The 150 hours of Ye, Cao, Yuan and Song (2017), under Ricker's loops from `tep-studio`.

The sensors have their noise, and the analysers their delays. An *upper layer* may move three of the
regulatory loops' setpoints: the reactor's temperature, and the shares of A and C in its feed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import StructuredHError
from ...core.extras import import_optional
from ...models.closed_loop import Linear
from .plant import CANDIDATE_INDICES, NOMINAL_DISTURBANCES, NOMINAL_RATE
from .steady_state import (
    BALANCE_COUNT,
    COST_MONITOR,
    FIXED_VALVES,
    KERNEL_FLAGS,
    State,
    find_steady_state,
    make_kernel,
)

# This is the step of Euler's method and of the regulatory loops. It is the simulator's own.
STEP_HOURS = 0.0005

# The upper layer acts this often, on the mean of its measurements over that time.
SAMPLE_HOURS = 0.1
STEPS_PER_SAMPLE = round(SAMPLE_HOURS / STEP_HOURS)

# This is the upper layer's integral time. At 4 h it swings with the slow loops on the compositions.
INTEGRAL_HOURS = 12.0

# The setpoints of the production rate and the pressure are ramped between these values.
SCHEDULE_HOURS = (0, 10, 20, 80, 90)
SCHEDULE_RATES = NOMINAL_RATE * np.array([1, 1, 1.15, 1.15, 1])
SCHEDULE_PRESSURES = (2800, 2800, 2800, 2800, 2645)

# The schedule has its own ramps, so the library's limit on the rate's change is set out of reach.
MAX_PRODUCTION_RATE_CHANGE = 1e3

# Each of Ricker's ratio loops has a flow (the number of an XMEAS) and a valve (that of an XMV).
RATIO_FLOWS = {"r1": 1, "r2": 2, "r3": 3, "r4": 4, "r5": 10, "r6": 14, "r7": 17}
RATIO_VALVES = {"r1": 3, "r2": 1, "r3": 2, "r4": 4, "r5": 6, "r6": 7, "r7": 8}


@dataclass(frozen=True, eq=False)
class Run:
    """For each sample: its end in hours, the mean cost in $/h, and the three setpoints."""

    hours: Array
    costs: Array
    setpoints: Array

    @property
    def total(self) -> float:
        """The cost of the whole run, in $."""
        return float(self.costs.sum() * SAMPLE_HOURS)


def run_in_time(
    start: Array, decoupled: Linear | None = None, limits: Any = None, hours: float = 150.0
) -> Run:
    """Run the schedule, from the steady state at the three setpoints `start`.

    Without `decoupled` variables those setpoints stay. Otherwise the upper layer integrates each
    variable into its own setpoint, within the `limits`: a row of (least, most) for each.
    """
    plant = _RegulatedPlant(find_steady_state(np.r_[start, NOMINAL_DISTURBANCES]))
    setpoints = np.array(start, dtype=float)
    records = []
    for sample in range(round(hours / SAMPLE_HOURS)):
        mean_cost, mean_tags = plant.run_sample(sample, setpoints)
        records.append([(sample + 1) * SAMPLE_HOURS, mean_cost, *setpoints])
        if decoupled:
            errors, _ = decoupled(mean_tags[CANDIDATE_INDICES])
            setpoints = setpoints - SAMPLE_HOURS / INTEGRAL_HOURS * errors
            if limits is not None:
                least, most = np.transpose(limits)
                setpoints = np.clip(setpoints, least, most)
    table = np.array(records)
    return Run(hours=table[:, 0], costs=table[:, 1], setpoints=table[:, 2:])


class _RegulatedPlant:
    """The kernel with the states x, under Ricker's regulatory loops."""

    def __init__(self, start: State) -> None:
        self.kernel = make_kernel()
        self.x = self.kernel.reset(initial_state=start.x, ms_flag=KERNEL_FLAGS)
        self.tag_count = len(start.tags)

        # This first call of `outputs` also fills the analysers.
        self.measurements = self.kernel.outputs(0.0, self.x)["measurements"]
        self.loops = _make_regulatory_loops(start)
        self.loops.reset(self.measurements)

    def run_sample(self, sample: int, setpoints: Array) -> tuple[float, Array]:
        """Run the sample with this number, and return the means of the cost and the tags.

        The samples are counted from 0. `setpoints` are the upper layer's three.
        """
        hour = sample * SAMPLE_HOURS
        self.loops.setpoints = _update_setpoints(self.loops.setpoints, setpoints, hour)
        cost_sum = 0.0
        tag_sums = np.zeros(self.tag_count)
        for step in range(sample * STEPS_PER_SAMPLE, (sample + 1) * STEPS_PER_SAMPLE):
            valves = self.loops.compute_action(self.measurements, time=step * STEP_HOURS)[0]
            self.kernel.set_inputs(valves)
            self.x = self.x + STEP_HOURS * self.kernel.derivatives(step * STEP_HOURS, self.x)
            outputs = self.kernel.outputs((step + 1) * STEP_HOURS, self.x)
            self.measurements = outputs["measurements"]
            cost_sum += outputs["process_monitors"][COST_MONITOR]
            # The tags are the measurements, and then the valves' positions, with which x ends.
            tag_sums += np.concatenate([self.measurements, self.x[BALANCE_COUNT:]])

        # The status begins with whether the plant has shut down, and why.
        status = self.kernel.shutdown_status()
        if status[0]:
            raise StructuredHError(f"the plant tripped after {hour:.1f} h: {status[1]}")
        return cost_sum / STEPS_PER_SAMPLE, tag_sums / STEPS_PER_SAMPLE


def _update_setpoints(all_setpoints: Any, free_setpoints: Array, hour: float) -> Any:
    """A copy of the library's record `all_setpoints`, as it should be at this hour.

    `free_setpoints` are the reactor's temperature, and the mol% of A and of C in its feed. The
    production rate and the pressure follow the schedule.
    """
    T, A, C = free_setpoints

    # Ricker's loops hold the sum of A and C in the feed, and A's share of that sum.
    return replace(
        all_setpoints,
        reactor_temperature=T,
        ya=100 * A / (A + C),
        yac=A + C,
        production_rate=np.interp(hour, SCHEDULE_HOURS, SCHEDULE_RATES),
        reactor_pressure=np.interp(hour, SCHEDULE_HOURS, SCHEDULE_PRESSURES),
    )


def _make_regulatory_loops(state: State) -> Any:
    """The library's loops and tunings, with every integrator started at this steady state."""
    control = import_optional("tep_studio.control", "tep")
    default = control.RICKER_MODE1

    # With a 0 in front, the indices are the tags' own numbers.
    XMEAS = np.r_[0, state.tags]
    XMV = np.r_[0, state.x[BALANCE_COUNT:]]

    # Each flow is held in a ratio to the production index.
    production_index = default.nominal.fp_base
    ratios = {key: XMEAS[flow] / production_index for key, flow in RATIO_FLOWS.items()}

    # A loop's x0 is its first output: a valve's position, a ratio, or another loop's setpoint.
    feed_loops = [
        replace(loop, x0=XMV[RATIO_VALVES[loop.ratio_key]]) for loop in default.feed_loops
    ]
    first_outputs = {
        "reactor_level": XMEAS[11],
        "reactor_pressure": ratios["r5"],
        "reactor_temperature": XMV[10],
        "separator_level": ratios["r6"],
        "separator_temperature": XMV[11],
        "stripper_level": ratios["r7"],
    }
    named_loops = {}
    for name, output in first_outputs.items():
        named_loops[name] = replace(getattr(default, name), x0=output)

    # The library multiplies the trim on G by the production index, near 100, and so makes that
    # loop unstable. These gains divide by the index.
    gain_correction = production_index**-2
    nominal = replace(
        default.nominal,
        ratios=ratios,
        static_mv=dict(zip(default.nominal.static_mv, FIXED_VALVES.values(), strict=True)),
        p2_coeffs=(0, 0, ratios["r2"]),
        p3_coeffs=(0, 0, ratios["r3"]),
        ff_gain_d=gain_correction * default.nominal.ff_gain_d,
        ff_gain_e=gain_correction * default.nominal.ff_gain_e,
        production_sp_rate_limit=MAX_PRODUCTION_RATE_CHANGE,
    )
    registry = replace(default, nominal=nominal, feed_loops=tuple(feed_loops), **named_loops)
    return control.RickerMultiLoopController(registry=registry, enable_pct_g_feedback=True)
