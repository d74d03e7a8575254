"""Each tag against time, with what the screening kept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display.style import COLORS, axes, label
from .arranging import Arranged
from .columns import Column, Indices, spaced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TAGS = 48
MOST_POINTS = 6000  # of each kind, in a panel
IN_A_COLUMN = 12
LEFT_OUT = "#b8bec8"


def draw(
    log: Arranged,
    tags: Sequence[Column],
    used: Indices,
    periods: Sequence[tuple[int, int]],
    figure: "Figure | None",
) -> "Figure":
    """`periods` are ranges within the `used` rows."""
    from matplotlib import dates

    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    shown = tags[:MOST_TAGS]
    across = -(-len(shown) // IN_A_COLUMN)
    down = -(-len(shown) // across)
    figure.set_size_inches(3 + 6 * across, 1.2 + 1.1 * down)
    figure.set_layout_engine("constrained")
    x, title, dated = _axis(log)
    first = None
    for j, tag in enumerate(shown):
        ax = axes(figure.add_subplot(down, across, j % down * across + j // down + 1, sharex=first))
        first = first or ax
        _panel(ax, x, tag, used, periods)
        if j % down == down - 1 or j == len(shown) - 1:
            ax.set_xlabel(title)
        else:
            ax.tick_params(labelbottom=False)
    assert first is not None
    if dated:
        first.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        first.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    more = f"the first {len(shown)} of {len(tags)} tags" if len(tags) > len(shown) else None
    handles = first.get_legend_handles_labels()
    figure.legend(
        *handles, loc="outside upper center", ncols=3, frameon=False, title=more, markerscale=3
    )
    return figure


def _axis(log: Arranged) -> tuple[Any, str, bool]:
    """Where each row is, the axis's title, and whether it shows dates."""
    time = log.times()
    if time is None:
        return log.table.lines, log.table.unit, False
    dated = 2 * time.worded.sum() > len(time.values)
    return time.values / 86400 if dated else time.values, "" if dated else label(time.name), dated


def _panel(ax: Any, x: Any, tag: Column, used: Indices, periods: Sequence[tuple[int, int]]) -> None:
    left = np.delete(np.arange(len(x)), used)
    low, high = tag.values[used].min(), tag.values[used].max()
    margin = 0.3 * (high - low) or 0.01 * abs(high) or 1.0
    for rows, color, name in ((left, LEFT_OUT, "left out"), (used, COLORS[0], "kept")):
        rows = rows[spaced(len(rows), MOST_POINTS)]
        values = np.clip(tag.values[rows], low - margin, high + margin)  # a null value, at the edge
        ax.plot(
            x[rows], values, ".", color=color, markersize=2.5 if len(x) > 200 else 5, label=name
        )
    if periods:
        means = [tag.values[used[start:end]].mean() for start, end in periods]
        starts, ends = np.transpose(periods)
        ax.hlines(
            means, x[used[starts]], x[used[ends - 1]], COLORS[1], label="steady mean", zorder=3
        )
    ax.set_ylabel(label(tag.name, 14))
