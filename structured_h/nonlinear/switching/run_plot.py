"""A simulation against time."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array
from ...display.style import GREY, axes, label
from ..active_sets.map_plot import color

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RUN_SIZE = (8.0, 9.0)  # inches
ALIKE = 5  # series within this factor of each other share an axis in their own units
Panel = tuple[str, dict[str, Array]]


def plot_run(
    time: Array, regions: Array, panels: list[Panel], optima: Array, figure: "Figure | None"
) -> "Figure":
    """One panel for each kind of variable, with a line at each switch.

    The last panel is the cost's. It also gets `optima`, whose rows are (time, optimal cost).
    """
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=RUN_SIZE, layout="constrained")
    panels = [panel for panel in panels if panel[1]]
    rows = [axes(ax) for ax in figure.subplots(len(panels), sharex=True)]
    for ax, (title, series) in zip(rows, panels, strict=True):
        for k, (name, values) in enumerate(series.items()):
            ax.plot(time, values, color=color(k), label=label(name, 24))
        ax.set_ylabel(title)
    rows[-1].plot(*optima.T, "o", color="black", fillstyle="none", label="optimum")
    rows[-1].set_xlabel("time")
    _mark_switches(time, regions, rows)
    return figure


def together(title: str, series: dict[str, Array]) -> Panel:
    """Series on one axis: in their own units if their sizes are alike, and else scaled."""
    sizes = {name: np.abs(values).max() or 1.0 for name, values in series.items()}
    if not sizes or max(sizes.values()) <= ALIKE * min(sizes.values()):
        return title, series
    return f"{title}\n/ its largest", {name: series[name] / sizes[name] for name in series}


def _mark_switches(time: Array, regions: Array, rows: list["Axes"]) -> None:
    starts = np.r_[0, np.flatnonzero(np.diff(regions)) + 1]
    for ax in rows:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for switch in time[starts[1:]]:
            ax.axvline(switch, color=GREY, linewidth=0.6, linestyle="--")
    middles = (time[starts] + time[np.r_[starts[1:], -1]]) / 2
    top = rows[0].secondary_xaxis("top")
    top.set_xticks(middles, [str(regions[i]) for i in starts])
    top.set_xlabel("region")
