"""A finished run in time: its samples, where each step ended, and its views."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.design import FORMAT
from ...display.blocks import Block, Cell, Table, figure
from ...display.terminal import printable, table
from ...models.closed_loop import Linear, held_lines
from ...models.steady.optimum import Optimum
from ...models.steady.point import Point
from ..active_sets.modes import Mode
from . import run_plot
from .controllers import SwitchedLoops
from .tuning import SingleLoop

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTLED = 1e-4  # the relative change in z over the last tenth of a stage


@dataclass(frozen=True)
class Stage:
    """Where the loops have come to, at the end of the time for one value of the disturbances."""

    time: float
    disturbances: dict[str, float]
    region: int
    active: tuple[str, ...]
    settled: bool
    cost: float
    loss: float
    violations: dict[str, float]


def stage(
    points: Sequence[Point], k: int, mode: Mode, optimum: Optimum, time: float, noisy: bool
) -> Stage:
    """With noise, the end is the mean of the last tenth, and a drift must stand out from it."""
    end, model, count = points[-1], optimum.model, len(points) // 10 + 2
    late = np.array([point.z for point in points[-count:]])
    moved, cost = np.ptp(late, axis=0), end.cost
    if noisy:
        earlier = np.mean([point.z for point in points[-2 * count :][:count]], axis=0)
        moved = np.abs(late.mean(axis=0) - earlier) - 3 * late.std(axis=0)
        end, cost = end.moved(late.mean(axis=0)), float(np.mean([p.cost for p in points[-count:]]))
    broken = np.flatnonzero(end.excess > SETTLED)
    return Stage(
        time=float(time),
        disturbances=dict(zip(model.disturbances, end.d.tolist(), strict=True)),
        region=k + 1,
        active=mode.territory.centre.active,
        settled=bool((moved < SETTLED * end.scale).all()),
        cost=cost,
        loss=cost - optimum.cost,
        violations={model.constraint_names[j]: float(end.g[j]) for j in broken},
    )


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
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
    stages : list
        The end of each step: its ``time``, ``disturbances``, ``region``, ``active`` constraints,
        ``cost``, ``loss`` against the true optimum there, and ``violations`` (the excess, by
        constraint). ``settled`` means that no variable changed by more than 10⁻⁴ of its size in the
        last tenth of the step. With noise, the end is the mean of that tenth, and a drift must
        stand out from the noise.
    tunings : dict
        For decoupled loops, (gain, integral time) by the region's number.
    single_loops : dict
        For single loops, a tuple of them by the region's number. Each has the names of its ``loop``
        and its ``input``; its ``gain``, ``integral_time`` and ``integral_gain``, in the variables'
        own units; and its ``closed_loop_time`` τc and ``effective_delay`` θ.
    failure : str or None
        Why the run ended early. The command then has exit status 3.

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
        parts = (
            f"{table(block.header, block.rows)}\n"
            if isinstance(block, Table)
            else printable(str(block))
            for block in self.blocks()
        )
        return "\n".join(parts).rstrip()

    @property
    def tunings(self) -> dict[int, tuple[float, float]]:
        """Each region's gain and integral time, behind its decoupler. Single loops have none."""
        return {k + 1: pi.shared for k, pi in self.loops.controllers.items() if pi.shared}

    @property
    def single_loops(self) -> dict[int, tuple[SingleLoop, ...]]:
        """Each region's single loops, with their inputs and tunings."""
        return {k + 1: pi.singles for k, pi in self.loops.controllers.items() if pi.singles}

    def blocks(self) -> list[Block]:
        """The end of each step, the controllers, and what went wrong."""
        loops, model = self.loops, self.loops.plant.model
        rows: list[list[Cell]] = [
            [
                *(figure(value, 6) for value in (s.time, *s.disturbances.values())),
                *(s.region, "yes" if s.settled else "no", figure(s.cost, 6), figure(s.loss, 6)),
            ]
            for s in self.stages
        ]
        header = ["time", *model.disturbances, "region", "settled", "cost", "loss"]
        blocks: list[Block] = [Table(header, rows), *self._tuning_table()]
        blocks += [
            f"At time {stage.time:.6g}, {name} is violated by {excess:.4g}."
            for stage in self.stages
            for name, excess in stage.violations.items()
        ]
        blocks.append(f"Switches: {np.count_nonzero(np.diff(self.regions))}.")
        blocks += [
            f"PI in region {k}: gain {gain:g}, integral time {time:.4g}."
            for k, (gain, time) in self.tunings.items()
        ]
        for k, mode in loops.modes.items():
            at = mode.territory.centre
            if isinstance(c := mode.c, Linear):
                held = [*held_lines(c.H, c.setpoints, at.y, model.measurement_names), *at.active]
                blocks.append(f"Region {k + 1} holds {'; '.join(held)}.")
        if len(loops.plant.replaced) < len(model.equations):
            blocks += [f"The dynamics replace {equation}." for equation in loops.plant.replaced]
        return blocks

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
        return run_plot.size(len(self._panels), columns)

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
        w, model = np.array([point.w for point in self.points]), self.points[0].model
        y = np.array([point.y for point in self.points])
        tunings = [
            {"region": k, "gain": gain, "integral_time": time}
            for k, (gain, time) in self.tunings.items()
        ]
        singles = self.single_loops.items()
        return {
            "format": FORMAT,
            "stages": [asdict(stage) for stage in self.stages],
            "tunings": tunings + [{"region": k, **asdict(s)} for k, each in singles for s in each],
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
        optima = np.array([(s.time, s.cost - s.loss) for s in self.stages]).reshape(-1, 2)
        return run_plot.panels(self.loops.plant.model, self.points, self.loops.modes, optima)

    def _tuning_table(self) -> list[Block]:
        header = (
            "loop",
            "input",
            "region",
            "gain",
            "integral time",
            "integral gain",
            "tau_c",
            "delay",
        )
        rows: list[tuple[Cell, ...]] = [
            (s.loop, s.input, k, *map(figure, list(asdict(s).values())[2:]))
            for k, each in self.single_loops.items()
            for s in each
        ]
        return [Table(header, rows)] if rows else []
