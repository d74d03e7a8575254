"""A simulation against time."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array
from ...display.style import GREY, axes, label
from .map_plot import color

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .simulation import Simulation

RUN_SIZE = (8.0, 9.0)  # inches
ALIKE = 5  # series within this factor of each other share an axis in their own units
Panel = tuple[str, dict[str, Array]]


def plot_run(run: "Simulation", figure: "Figure | None") -> "Figure":
    """One panel for each kind of variable, with a line at each switch."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=RUN_SIZE, layout="constrained")
    model = run.points[0].model
    w = dict(zip(model.variables, np.array([point.w for point in run.points]).T, strict=True))
    every = [
        _together("disturbance", {name: w[name] for name in model.disturbances}),
        _together("input", {name: w[name] for name in model.inputs}),
        _variables(run),
        _constraints(run),
        ("cost", {"cost": np.array([point.cost for point in run.points])}),
    ]
    panels = [panel for panel in every if panel[1]]
    rows = [axes(ax) for ax in figure.subplots(len(panels), sharex=True)]
    for ax, (title, series) in zip(rows, panels, strict=True):
        for k, (name, values) in enumerate(series.items()):
            ax.plot(run.time, values, color=color(k), label=label(name, 24))
        ax.set_ylabel(title)
    times, optimal = [s.time for s in run.stages], [s.cost - s.loss for s in run.stages]
    rows[-1].plot(times, optimal, "o", color="black", fillstyle="none", label="optimum")
    rows[-1].set_xlabel("time")
    _mark_switches(run, rows)
    return figure


def _together(title: str, series: dict[str, Array]) -> Panel:
    sizes = {name: np.abs(values).max() or 1.0 for name, values in series.items()}
    if not sizes or max(sizes.values()) <= ALIKE * min(sizes.values()):
        return title, series
    return f"{title}\n/ its largest", {name: series[name] / sizes[name] for name in series}


def _variables(run: "Simulation") -> Panel:
    """Every region's variables all the time, as the rules for switching watch them."""
    series = {}
    for k, mode in run.loops.modes.items():
        errors = np.array([mode.c(point.y)[0] for point in run.points]).T
        for i, values in enumerate(errors, start=1):
            series[f"c{i} of region {k + 1}"] = values / (np.abs(values).max() or 1.0)
    return "c − setpoint\n/ its largest", series


def _constraints(run: "Simulation") -> Panel:
    """Those that come near their limits, free of units."""
    start, g = run.points[0], np.array([point.g for point in run.points]).T
    reach = np.linalg.norm(start.slopes.g * start.scale, axis=1) + 1e-300
    rows = zip(start.model.constraint_names, g / reach[:, None], strict=True)
    return "relative excess\n(0 at the limit)", {
        name: row for name, row in rows if row.max() > -0.05
    }


def _mark_switches(run: "Simulation", rows: list["Axes"]) -> None:
    starts = np.r_[0, np.flatnonzero(np.diff(run.regions)) + 1]
    for ax in rows:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for time in run.time[starts[1:]]:
            ax.axvline(time, color=GREY, linewidth=0.6, linestyle="--")
    middles = (run.time[starts] + run.time[np.r_[starts[1:], -1]]) / 2
    top = rows[0].secondary_xaxis("top")
    top.set_xticks(middles, [str(run.regions[i]) for i in starts])
    top.set_xlabel("region")
