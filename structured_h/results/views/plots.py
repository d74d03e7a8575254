"""The plots of a sweep and of one design."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ...core.design import Design
from ...core.errors import InputError
from ...display import style
from .robust_text import loss_name
from .summaries import chosen_columns, name_variables, why_no_design

# All the sweeps on one plot share these two entries of the legend.
BOUND_LABEL = "lower bound"
LOWER_RANKS_LABEL = "lower ranks"

MAX_LABEL_LENGTH = 60

# Losses get a logarithmic axis if the largest is above this multiple of the least. Up to the second
# ratio, that axis has ticks at 2 and 5 too.
MIN_RATIO_FOR_LOG_AXIS = 10
MAX_RATIO_FOR_FINE_TICKS = 1e3


def plot_loss_against_n(results: Sequence[Design], ax: Axes | None, label: str | None) -> Axes:
    """One curve for the best of each size, its bound dashed, and the lower ranks as dots."""
    if all(result.loss is None for result in results):
        raise InputError("there is no loss to plot: no result has one")
    ax = style.prepare_axes(ax)
    problem = results[0].problem
    best = [result for result in results if result.rank == 1]
    lower_ranks = [result for result in results if result.rank > 1]

    # Each further sweep on the same axes takes the next colour and marker.
    style_index = sum(line.get_gid() == "loss" for line in ax.lines) % len(style.COLORS)
    color = style.COLORS[style_index]
    if not label:
        label = "full H" if problem.is_full else "structured H"
    ax.plot(
        *_list_points(best, "loss"),
        label=style.format_plot_label(label, MAX_LABEL_LENGTH),
        gid="loss",
        color=color,
        marker=style.MARKERS[style_index],
        markersize=4.5,
        linewidth=2.2,
    )
    if any(result.lower_bound for result in best):
        ax.plot(
            *_list_points(best, "lower_bound"),
            label=BOUND_LABEL,
            color="black",
            linewidth=0.8,
            dashes=(4, 4),
            marker="_" if len(best) == 1 else "",
        )
    if lower_ranks:
        points = _list_points(lower_ranks, "loss")
        ax.plot(*points, ".", color=color, alpha=0.4, markersize=5, label=LOWER_RANKS_LABEL)
    ax.set(xlabel="number of measurements, n", ylabel=loss_name(problem))
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    _fit_scale_and_legend(ax)
    return ax


def mark_design(design: Design, ax: Axes) -> None:
    """Ring one design on a plot of the loss against n."""
    x, y = _list_points([design], "loss")
    ax.plot(x, y, "ko", fillstyle="none", markersize=12, label="this design", gid="loss", zorder=4)
    _fit_scale_and_legend(ax)


def _fit_scale_and_legend(ax: Axes) -> None:
    """Fit the scale and the legend to all the curves so far, listing shared labels once."""
    _scale_loss_axis(ax)
    entries = []
    shared_entries = {}
    for line, name in zip(*ax.get_legend_handles_labels(), strict=True):
        if name in (BOUND_LABEL, LOWER_RANKS_LABEL):
            shared_entries[name] = (line, name)
        else:
            entries.append((line, name))
    entries += shared_entries.values()
    lines, names = zip(*entries, strict=True)
    ax.legend(lines, names, frameon=False)


def plot_coefficients(result: Design, ax: Axes | None) -> Axes:
    """Draw H as bars: a group for each of the measurements with the largest coefficients."""
    if result.H is None:
        raise InputError(f"there is no design to plot. {why_no_design(result)}")
    if len(result.H) == 0:
        raise InputError("no loop is closed, so there are no coefficients to plot")
    H = chosen_columns(result, result.H)
    largest_first = np.argsort(-np.abs(H).max(axis=0), kind="stable")
    shown = np.sort(largest_first[: style.MAX_BARS])
    inches_per_group = 0.1 + 0.08 * min(len(H), 5)
    ax = style.prepare_bar_axes(
        ax, [result.measurements[j] for j in shown], H.shape[1], inches_per_group
    )

    # The bars of one measurement share 0.8 of the distance to the next.
    height = 0.8 / len(H)
    for i, name in enumerate(name_variables(result)):
        places = np.arange(len(shown)) - 0.4 + (i + 0.5) * height
        ax.barh(places, H[i, shown], height, label=name, color=style.pick_color(i))
    ax.set_xlabel("coefficient in H")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _list_points(results: Sequence[Design], field: str) -> tuple[list[float], list[float]]:
    """The sizes of some results, and the attribute `field` of each. A missing value is NaN."""
    sizes: list[float] = []
    values = []
    for result in results:
        if result.n is not None:
            value = getattr(result, field)
            sizes.append(result.n)
            values.append(math.nan if value is None else value)
    return sizes, values


def _scale_loss_axis(ax: Axes) -> None:
    """Logarithmic where the losses span more than a decade and none is 0; else from 0 up."""
    losses = np.hstack([line.get_ydata() for line in ax.lines if line.get_gid() == "loss"])
    least = np.nanmin(losses)
    largest = np.nanmax(losses)
    if least > 0 and largest > MIN_RATIO_FOR_LOG_AXIS * least:
        ticks = (1, 2, 5) if largest < MAX_RATIO_FOR_FINE_TICKS * least else (1,)
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_major_locator(LogLocator(subs=ticks))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.autoscale(axis="y")
    else:
        ax.set_yscale("linear")
        ax.set_ylim(0, 1.08 * largest if largest else None)
