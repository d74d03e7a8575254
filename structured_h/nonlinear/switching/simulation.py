"""The closed loop in time, with switching, as the disturbances move from value to value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array, number
from ...core.design import FORMAT
from ...core.errors import InputError
from ...display.terminal import printable, table
from ..active_sets.atlas import Atlas, Ranges, box
from ..active_sets.designs import regions_over
from ..active_sets.modes import Mode
from ..active_sets.survey import survey
from ..models.dynamics import Dynamics
from ..models.errors import NoSteadyState
from ..models.model import Model
from ..models.optimum import Optimum, optimize
from ..models.point import Point, check_model
from .controllers import SwitchedLoops
from .run_plot import Panel, plot_run, together
from .strategies import linear_modes, polynomial_modes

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


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The run at each sampling instant. `simulation["T"]` is a variable's or a measurement's.

    `regions` says whose loops are running. A `failure` ended the run early.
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
        header = ["time", *self.points[0].model.disturbances, "region", "settled", "cost", "loss"]
        rows = [
            [
                s.time,
                *s.disturbances.values(),
                s.region,
                "yes" if s.settled else "no",
                s.cost,
                s.loss,
            ]
            for s in self.stages
        ]
        lines = [
            f"At time {stage.time:.6g}, {name} is violated by {excess:.4g}."
            for stage in self.stages
            for name, excess in stage.violations.items()
        ]
        lines.append(f"Switches: {np.count_nonzero(np.diff(self.regions))}.")
        lines += [
            f"PI in region {k}: gain {gain:g}, integral time {time:.4g}."
            for k, (gain, time) in self.tunings.items()
        ]
        if len(self.loops.plant.replaced) < len(self.points[0].outputs.f):
            lines += [f"The dynamics replace {equation}." for equation in self.loops.plant.replaced]
        return "\n".join([table(header, rows), "", *map(printable, lines)])

    @property
    def tunings(self) -> dict[int, tuple[float, float]]:
        """Each region's gain and integral time."""
        pis, interval = self.loops.controllers.items(), self.loops.interval
        return {k + 1: (pi.gain, pi.integral_time * interval) for k, pi in pis}

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The disturbances, inputs, controlled variables, constraints and cost against time."""
        model = self.points[0].model
        w = dict(zip(model.variables, np.array([point.w for point in self.points]).T, strict=True))
        panels = [
            together("disturbance", {name: w[name] for name in model.disturbances}),
            together("input", {name: w[name] for name in model.inputs}),
            _variables(self),
            _constraints(self),
            ("cost", {"cost": np.array([point.cost for point in self.points])}),
        ]
        optima = np.array([(s.time, s.cost - s.loss) for s in self.stages]).reshape(-1, 2)
        return plot_run(self.time, np.array(self.regions), panels, optima, figure)

    def to_dict(self) -> dict[str, Any]:
        """The JSON output of `simulate`."""
        w, model = np.array([point.w for point in self.points]), self.points[0].model
        return {
            "format": FORMAT,
            "stages": [asdict(stage) for stage in self.stages],
            "tunings": [
                {"region": k, "gain": gain, "integral_time": time}
                for k, (gain, time) in self.tunings.items()
            ],
            "replaced": self.loops.plant.replaced,
            "failure": self.failure,
            "time": self.time.tolist(),
            "region": list(self.regions),
            "cost": [point.cost for point in self.points],
            "variables": dict(zip(model.variables, w.T.tolist(), strict=True)),
        }


def simulate(
    model: Model,
    steps: Sequence[Mapping[str, float]] | None = None,
    *,
    ranges: Ranges | None = None,
    scale: float = 1.0,
    invariants: bool = False,
    n: int | None = None,
    tuning: tuple[float, float] | None = None,
    duration: float | None = None,
) -> Simulation:
    """Run PI loops on each region's linear design, or on its invariants, switching by the rules.

    Each of `steps` gives the disturbances that differ from nominal, for `duration`. By default
    they visit every region and return. `tuning` is (gain, integral time), behind the decoupler.
    """
    check_model(model)
    for value in (*(tuning or ()), *([] if duration is None else [duration])):
        if not number(value, ("a gain or a time",)) > 0:
            raise InputError("the gain, the integral time and the duration must be above 0")
    with model.locating():
        plant = Dynamics(model.optimum)
    optima = [optimize(model, step, model.optimum) for step in steps or ()]
    d = np.vstack([box(model, ranges, scale), *(optimum.d for optimum in optima)])
    atlas = survey(model, np.array([d.min(axis=0), d.max(axis=0)]))
    modes = polynomial_modes(atlas) if invariants else linear_modes(regions_over(atlas, n))
    loops = SwitchedLoops(plant, modes, tuning)
    optima, length = optima or _tour(atlas), loops.samples(duration)
    history: list[tuple[Point, int]] = []
    failure = None
    try:
        history.extend(loops.run([optimum.d for optimum in optima], length))
    except NoSteadyState as error:
        failure = f"{error} at time {len(history) * loops.interval:.6g}"
    points, indices = zip(*history, strict=True)
    time = loops.interval * np.arange(len(points))
    stages = [
        _stage(points[end - length : end + 1], indices[end], modes, optimum, time[end])
        for end, optimum in zip(range(length, len(points), length), optima, strict=False)
    ]
    return Simulation(time, points, [k + 1 for k in indices], stages, loops, failure)


def _tour(atlas: Atlas) -> list[Optimum]:
    """Each region's centre, the nearest next, and home. One region alone gets its two ends."""
    width = np.where(atlas.box[1] > atlas.box[0], np.ptp(atlas.box, axis=0), 1)
    home, *others = (territory.centre for territory in atlas.territories)
    ends = sorted(atlas.territories[0].optima, key=lambda optimum: sum(optimum.d / width))
    tour, others = [home], others or [ends[0], ends[-1]]
    while others:
        others.sort(key=lambda optimum: math.dist(optimum.d / width, tour[-1].d / width))
        tour.append(others.pop(0))
    return [*tour[1:], home]


def _stage(
    points: Sequence[Point], k: int, modes: Mapping[int, Mode], optimum: Optimum, time: float
) -> Stage:
    end, model = points[-1], optimum.model
    late = np.array([point.z for point in points[-(len(points) // 10) - 2 :]])
    broken = np.flatnonzero(end.excess > SETTLED)
    return Stage(
        time=float(time),
        disturbances=dict(zip(model.disturbances, end.d.tolist(), strict=True)),
        region=k + 1,
        active=modes[k].territory.centre.active,
        settled=bool((np.ptp(late, axis=0) < SETTLED * end.scale).all()),
        cost=end.cost,
        loss=end.cost - optimum.cost,
        violations={model.constraint_names[j]: float(end.g[j]) for j in broken},
    )


def _variables(run: Simulation) -> Panel:
    """Every region's variables all the time, as the rules for switching watch them."""
    series = {}
    for k, mode in run.loops.modes.items():
        errors = np.array([mode.c(point.y)[0] for point in run.points]).T
        for i, values in enumerate(errors, start=1):
            series[f"c{i} of region {k + 1}"] = values / (np.abs(values).max() or 1.0)
    return "c − setpoint\n/ its largest", series


def _constraints(run: Simulation) -> Panel:
    """Those that come near their limits, free of units."""
    start, g = run.points[0], np.array([point.g for point in run.points]).T
    reach = np.linalg.norm(start.slopes.g * start.scale, axis=1) + 1e-300
    rows = zip(start.model.constraint_names, g / reach[:, None], strict=True)
    return "relative excess\n(0 at the limit)", {
        name: row for name, row in rows if row.max() > -0.05
    }
