"""The closed loop in time, with switching, as the disturbances move from value to value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array, number
from ...core.design import FORMAT
from ...core.errors import InputError
from ..model import Model
from ..optimum import Optimum, optimize
from ..process import NoSteadyState, Point, check_model
from .atlas import Atlas, Ranges, box
from .comparison import linear_modes, polynomial_modes
from .controllers import Loops
from .designs import regions_over
from .dynamics import Dynamics
from .modes import Mode
from .survey import survey
from .text import simulation_text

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
    loops: Loops
    failure: str | None

    def __getitem__(self, name: str) -> Array:
        return np.array([point[name] for point in self.points])

    def __repr__(self) -> str:
        return simulation_text(self)

    @property
    def tunings(self) -> dict[int, tuple[float, float]]:
        """Each region's gain and integral time."""
        pis, interval = self.loops.controllers.items(), self.loops.interval
        return {k + 1: (pi.gain, pi.integral_time * interval) for k, pi in pis}

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The disturbances, inputs, controlled variables, constraints and cost against time."""
        from .run_plot import plot_run

        return plot_run(self, figure)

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
    loops = Loops(plant, modes, tuning)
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
