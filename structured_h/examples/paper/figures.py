"""The paper's Figures 1 and 2, side by side: the loss and the MIQPs' time against n."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ...display import style
from .published import TABLE_ONE
from .reproduction import Entry, Reproduction

# This is the width and the height of both panels together, in inches.
FIGURE_SIZE = (10.0, 3.9)

STRUCTURES = ("full", "disjoint")


def draw_figures(reproduction: Reproduction) -> Figure:
    """Both figures. What a Ctrl-C has left unsolved is missing from their curves."""
    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    loss_ax, time_ax = (style.prepare_axes(ax) for ax in figure.subplots(1, 2))
    for structure, color, marker in zip(STRUCTURES, style.COLORS, style.MARKERS, strict=False):
        entries = reproduction.select(structure)
        name = f"{structure} H"
        look: dict[str, Any] = {"color": color, "marker": marker, "ms": 5, "fillstyle": "none"}
        loss_ax.plot(*_list_points(entries, "loss"), ls="", label=f"{name}, MIQP", **look)
        loss_ax.plot(*_list_points(entries, "optimum"), color=color, lw=1, label=f"{name}, proven")
        time_ax.plot(*_list_points(entries, "seconds"), lw=1, label=name, **look)

    published_sizes = [n for n, _ in TABLE_ONE]
    published_losses = [cell.loss for cell in TABLE_ONE.values()]
    loss_ax.plot(published_sizes, published_losses, "k+", markersize=11, label="published, Table I")

    _finish_panel(loss_ax, "Figure 1: the loss", "loss in the paper's scaling")
    _finish_panel(time_ax, "Figure 2: the time of the MIQPs, on SCIP", "seconds")
    return figure


def _list_points(entries: list[Entry], field: str) -> tuple[list[int], list[float]]:
    """The entries' sizes, and the attribute `field` of each. A missing value is NaN."""
    values = [getattr(entry, field) for entry in entries]
    return [entry.n for entry in entries], [value or math.nan for value in values]


def _finish_panel(ax: Axes, title: str, ylabel: str) -> None:
    """Label a panel. Its axis is logarithmic, so that a ratio is the same distance everywhere."""
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel="number of measurements, n", ylabel=ylabel, yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)
