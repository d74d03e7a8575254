"""The plots of a sweep and of one design."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ...core.design import Design
from ...core.errors import InputError
from ...display import style
from .robust_text import loss_name
from .summaries import chosen_columns, variables, why_no_design

BOUND, OTHERS = "lower bound", "lower ranks"


def loss_against_n(results: Sequence[Design], ax: Axes | None, label: str | None) -> Axes:
    """One curve for the best of each size, its bound dashed, and the lower ranks as dots."""
    if all(result.loss is None for result in results):
        raise InputError("there is no loss to plot: no result has one")
    ax, problem = style.axes(ax), results[0].problem
    k = sum(line.get_gid() == "loss" for line in ax.lines) % len(style.COLORS)
    color, best = style.COLORS[k], [result for result in results if result.rank == 1]
    name = label or ("full H" if problem.is_full else "structured H")
    look: dict[str, Any] = {
        "color": color,
        "marker": style.MARKERS[k],
        "markersize": 4.5,
        "linewidth": 2.2,
    }
    ax.plot(*_points(best, "loss"), label=style.label(name, 60), gid="loss", **look)
    if any(result.lower_bound for result in best):
        look = {"color": "black", "linewidth": 0.8, "dashes": (4, 4)}
        look["marker"] = "_" if len(best) == 1 else ""
        ax.plot(*_points(best, "lower_bound"), label=BOUND, **look)
    if others := [result for result in results if result.rank > 1]:
        ax.plot(*_points(others, "loss"), ".", color=color, alpha=0.4, markersize=5, label=OTHERS)
    ax.set(xlabel="number of measurements, n", ylabel=loss_name(problem))
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    _finish(ax)
    return ax


def mark(design: Design, ax: Axes) -> None:
    """Ring one design on a plot of the loss against n."""
    x, y = _points([design], "loss")
    ax.plot(x, y, "ko", fillstyle="none", markersize=12, label="this design", gid="loss", zorder=4)
    _finish(ax)


def _finish(ax: Axes) -> None:
    """Fit the scale and the legend to all the curves so far, with what they share listed once."""
    _loss_scale(ax)
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    shared = {name: (line, name) for line, name in entries if name in (BOUND, OTHERS)}
    entries = [entry for entry in entries if entry[1] not in shared] + list(shared.values())
    ax.legend(*zip(*entries, strict=True), frameon=False)


def coefficients(result: Design, ax: Axes | None) -> Axes:
    if result.H is None:
        raise InputError(f"there is no design to plot. {why_no_design(result)}")
    H = chosen_columns(result, result.H)
    shown = np.sort(np.argsort(-np.abs(H).max(axis=0), kind="stable")[: style.MOST_BARS])
    ax = style.bars(
        ax, [result.measurements[j] for j in shown], H.shape[1], 0.1 + 0.08 * min(len(H), 5)
    )
    height = 0.8 / len(H)
    for i, name in enumerate(variables(result)):
        places = np.arange(len(shown)) - 0.4 + (i + 0.5) * height
        ax.barh(places, H[i, shown], height, label=name, color=style.color(i))
    ax.set_xlabel("coefficient in H")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _points(results: Sequence[Design], field: str) -> tuple[list[float], list[float]]:
    """A size with no design leaves a gap in the curve."""
    known = [(result.n, getattr(result, field)) for result in results if result.n is not None]
    return [n for n, _ in known], [math.nan if value is None else value for _, value in known]


def _loss_scale(ax: Axes) -> None:
    """Logarithmic where the losses span more than a decade and none is 0; else from 0 up."""
    losses = np.hstack([line.get_ydata() for line in ax.lines if line.get_gid() == "loss"])
    least, most = np.nanmin(losses), np.nanmax(losses)
    if least > 0 and most > 10 * least:
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 1e3 * least else (1,)))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.autoscale(axis="y")
    else:
        ax.set_yscale("linear")
        ax.set_ylim(0, 1.08 * most or None)
