"""A finished run in time: its samples, where each step ended, and its views."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.design import FORMAT_VERSION
from ...display.blocks import Block, Caution, Cell, Lines, Section, Table, make_number_cell
from ...display.view import View
from ...models.closed_loop import Linear, format_controlled_variables
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from . import run_plot
from .controllers import SwitchedLoops
from .tuning import SingleLoop

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A step has settled if no variable changes by this share of its size in the step's last tenth.
# A constraint counts as violated only if its relative excess is above the same tolerance.
SETTLING_TOLERANCE = 1e-4

# With noise, only the part of a change beyond so many standard deviations counts as a drift.
MIN_DRIFT_OVER_NOISE = 3


@dataclass(frozen=True)
class Stage:
    """Where the loops of a `Simulation` have come to, at the end of one step.

    With noise, the end is the mean of the step's last tenth.

    Attributes
    ----------
    time : float
        When the step ends.
    disturbances : dict
        Their values, by name.
    region : int
        The number of the region whose loops run.
    active : tuple of str
        The constraints that those loops hold.
    settled : bool
        Whether no variable changed by more than 10⁻⁴ of its size in the last tenth of the step.
        With noise, a drift must stand out from the noise.
    cost, loss : float
        The cost, and its excess over the true optimum at these disturbances.
    violations : dict
        The excess of each broken constraint.
    """

    time: float
    disturbances: dict[str, float]
    region: int
    active: tuple[str, ...]
    settled: bool
    cost: float
    loss: float
    violations: dict[str, float]


def summarize_stage(
    points: Sequence[Point], loops: SwitchedLoops, mode_index: int, optimum: Optimum, time: float
) -> Stage:
    """Where one step has ended, from its samples `points` and the optimum at its disturbances.

    The step ends at `time`, in the mode with the given index.
    """
    model = optimum.model

    # The tail is the last tenth of the step, and at least two samples.
    tail_length = len(points) // 10 + 2
    tail = points[-tail_length:]
    z_tail = np.array([point.z for point in tail])
    if loops.settings.noise:
        # The end is the tail's mean. A drift is its change from the tenth before, beyond the noise.
        before_tail = points[-2 * tail_length :][:tail_length]
        z_before = np.mean([point.z for point in before_tail], axis=0)
        z_mean = z_tail.mean(axis=0)
        drift = np.abs(z_mean - z_before) - MIN_DRIFT_OVER_NOISE * z_tail.std(axis=0)
        end = points[-1].moved(z_mean)
        cost = float(np.mean([point.cost for point in tail]))
    else:
        drift = np.ptp(z_tail, axis=0)
        end = points[-1]
        cost = end.cost

    violated = np.flatnonzero(end.excess > SETTLING_TOLERANCE)
    return Stage(
        time=float(time),
        disturbances=dict(zip(model.disturbances, end.d.tolist(), strict=True)),
        region=mode_index + 1,
        active=loops.modes[mode_index].region.centre.active,
        settled=bool((drift < SETTLING_TOLERANCE * end.scale).all()),
        cost=cost,
        loss=cost - optimum.cost,
        violations={model.constraint_names[j]: float(end.g[j]) for j in violated},
    )


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(View):
    """A run in time, as `simulate` returns it. Printed, it gives the end of each step.

    ``simulation["T"]`` is the value of a variable or a measurement at each sample, without noise.

    Attributes
    ----------
    time : array
        The time of each sample.
    points : sequence of Point
        The plant at each sample.
    regions : list of int
        The number of the region whose loops run at each sample.
    stages : list of Stage
        The end of each step.
    tunings : dict
        For decoupled loops, (gain, integral time) by the region's number.
    single_loops : dict
        For single loops, a tuple of `SingleLoop` by the region's number.
    failure : str or None
        Why the run ended early. The command then has exit status 3.
    tables : dict of Table
        "steps" has the end of each step. For single loops, "loops" has their tunings.

    Methods
    -------
    plot
    to_dict
    """

    time: Array
    points: Sequence[Point]
    regions: Sequence[int]
    stages: Sequence[Stage]
    loops: SwitchedLoops
    failure: str | None

    def __getitem__(self, name: str) -> Array:
        return np.array([point[name] for point in self.points])

    def __repr__(self) -> str:
        return str(self)

    @property
    def tunings(self) -> dict[int, tuple[float, float]]:
        """Each region's gain and integral time, behind its decoupler. Single loops have none."""
        controllers = self.loops.controllers
        return {k + 1: pi.shared_tuning for k, pi in controllers.items() if pi.shared_tuning}

    @property
    def single_loops(self) -> dict[int, tuple[SingleLoop, ...]]:
        """Each region's single loops, with their inputs and tunings."""
        controllers = self.loops.controllers
        return {k + 1: pi.single_loops for k, pi in controllers.items() if pi.single_loops}

    def sections(self) -> list[Section]:
        blocks: list[Block] = [self._tabulate_steps()]
        if self.single_loops:
            blocks.append(self._tabulate_single_loops())
        for end in self.stages:
            for name, excess in end.violations.items():
                blocks.append(f"At time {end.time:.6g}, {name} is violated by {excess:.4g}.")
        switches = np.count_nonzero(np.diff(self.regions))
        blocks.append(f"Switches: {switches}.")
        if lines := self._describe_loops():
            blocks.append(Lines("The loops:", lines))
        if self.failure:
            blocks.append(Caution(f"The run ended early: {self.failure}."))
        return [Section("", blocks)]

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the disturbances, inputs, controlled variables, constraints and cost against time.

        Each has its own axes, labelled from the model's ``units``, for up to eight of each kind.
        Setpoints and limits are dashed.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return run_plot.plot_run(self.time, np.array(self.regions), self._panels, figure)

    def plot_size(self, columns: int | None = None) -> tuple[float, float]:
        """The inches that a figure needs for `plot`."""
        return run_plot.choose_figure_size(len(self._panels), columns)

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h simulate --json``.

        Returns
        -------
        dict
            ``format``
                The version of this layout.
            ``stages``, ``failure``
                As the attributes.
            ``tunings``
                A list. Each entry has its ``region``, and either the ``gain`` and ``integral_time``
                of decoupled loops, or the fields of one single loop.
            ``interval``, ``replaced``
                The time between samples, and the equations that the dynamics replace.
            ``time``, ``region``, ``cost``
                A value for each sample.
            ``variables``, ``measurements``
                The same for each of them, by name.
        """
        model = self.points[0].model
        w = np.array([point.w for point in self.points])
        y = np.array([point.y for point in self.points])
        tunings = []
        for region, (gain, integral_time) in self.tunings.items():
            tunings.append({"region": region, "gain": gain, "integral_time": integral_time})
        for region, single_loops in self.single_loops.items():
            tunings += [{"region": region, **asdict(loop)} for loop in single_loops]
        return {
            "format": FORMAT_VERSION,
            "stages": [asdict(stage) for stage in self.stages],
            "tunings": tunings,
            "interval": self.loops.interval,
            "replaced": self.loops.plant.replaced,
            "failure": self.failure,
            "time": self.time.tolist(),
            "region": list(self.regions),
            "cost": [point.cost for point in self.points],
            "variables": dict(zip(model.variables, w.T.tolist(), strict=True)),
            "measurements": dict(zip(model.measurement_names, y.T.tolist(), strict=True)),
        }

    @cached_property
    def _panels(self) -> list[run_plot.Panel]:
        # The cost less the loss is the optimal cost.
        rows = [(stage.time, stage.cost - stage.loss) for stage in self.stages]
        optimal_costs = np.array(rows).reshape(-1, 2)
        model = self.loops.plant.model
        return run_plot.make_panels(model, self.points, self.loops.modes, optimal_costs)

    def _tabulate_steps(self) -> Table:
        disturbances = self.loops.plant.model.disturbances
        header = ["time", *disturbances, "region", "settled", "cost", "loss"]
        rows = []
        for end in self.stages:
            row: list[Cell] = [make_number_cell(end.time, 6)]
            row += [make_number_cell(value, 6) for value in end.disturbances.values()]
            row += [end.region, "yes" if end.settled else "no"]
            row += [make_number_cell(end.cost, 6), make_number_cell(end.loss, 6)]
            rows.append(row)
        return Table(header, rows, name="steps")

    def _tabulate_single_loops(self) -> Table:
        header = ["loop", "input", "region"]
        header += ["gain", "integral time", "integral gain", "tau_c", "delay"]
        rows = []
        for region, singles in self.single_loops.items():
            for single in singles:
                row: list[Cell] = [single.loop, single.input, region]
                values = [single.gain, single.integral_time, single.integral_gain]
                values += [single.closed_loop_time, single.effective_delay]
                row += [make_number_cell(value) for value in values]
                rows.append(row)
        return Table(header, rows, name="loops")

    def _describe_loops(self) -> list[str]:
        """The decoupled loops' tunings, what each region holds, and what the dynamics replace."""
        plant = self.loops.plant
        lines = []
        for region, (gain, time) in self.tunings.items():
            lines.append(f"PI in region {region}: gain {gain:g}, integral time {time:.4g}.")
        for k, mode in self.loops.modes.items():
            if isinstance(mode.c, Linear):
                centre = mode.region.centre
                names = plant.model.measurement_names
                variables = format_controlled_variables(mode.c.H, mode.c.setpoints, centre.y, names)
                inputs = list(plant.model.inputs)
                manual = [f"{inputs[i]} = {centre.z[i]:.7g}, in manual" for i in mode.manual]
                held = "; ".join([*variables, *centre.active, *manual])
                lines.append(f"Region {k + 1} holds {held}.")
        if len(plant.replaced) < len(plant.model.equations):
            lines += [f"The dynamics replace {equation}." for equation in plant.replaced]
        return lines
