"""The plot of a screening: each tag against time, with what was kept and what was left out."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...display.style import COLORS, format_plot_label, prepare_axes
from .arranging import ArrangedLog
from .columns import Column, Indices, spread_indices
from .steady import Span
from .times import SECONDS_PER_UNIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure has a panel for each of up to this many tags.
MAX_TAGS = 48
# A column of the figure has up to this many panels.
MAX_PANELS_PER_COLUMN = 12
# A panel shows up to this many kept points, and as many that were left out.
MAX_POINTS = 6000
# A log of up to this many rows is drawn with large markers.
MAX_ROWS_WITH_LARGE_MARKERS = 200
# A tag's name is cut to this many characters.
MAX_NAME_LENGTH = 14
LEFT_OUT_COLOR = "#b8bec8"


class _TimeAxis(NamedTuple):
    """Where each row is on the horizontal axis, the axis's title, and whether it shows dates."""

    x: Any
    title: str
    shows_dates: bool


def draw_screening(
    log: ArrangedLog,
    tags: Sequence[Column],
    used_rows: Indices,
    periods: Sequence[Span],
    figure: "Figure | None",
) -> "Figure":
    """Draw a panel for each tag. The steady `periods` are ranges within the `used_rows`."""
    from matplotlib import dates

    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    shown = tags[:MAX_TAGS]
    grid_columns = math.ceil(len(shown) / MAX_PANELS_PER_COLUMN)
    grid_rows = math.ceil(len(shown) / grid_columns)
    figure.set_size_inches(3 + 6 * grid_columns, 1.2 + 1.1 * grid_rows)
    figure.set_layout_engine("constrained")

    # The panels fill the grid column by column, and share the time axis of the first.
    time_axis = _make_time_axis(log)
    first = None
    for j, tag in enumerate(shown):
        column, row = divmod(j, grid_rows)
        number = row * grid_columns + column + 1
        ax = prepare_axes(figure.add_subplot(grid_rows, grid_columns, number, sharex=first))
        if first is None:
            first = ax
        _draw_panel(ax, time_axis.x, tag, used_rows, periods)
        is_lowest = row == grid_rows - 1 or j == len(shown) - 1
        if is_lowest:
            ax.set_xlabel(time_axis.title)
        else:
            ax.tick_params(labelbottom=False)
    assert first is not None

    if time_axis.shows_dates:
        locator = dates.AutoDateLocator()
        first.xaxis.set_major_locator(locator)
        first.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    title = f"the first {len(shown)} of {len(tags)} tags" if len(tags) > len(shown) else None
    figure.legend(
        *first.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
        title=title,
        markerscale=3,
    )
    return figure


def _make_time_axis(log: ArrangedLog) -> _TimeAxis:
    """An axis of dates if the log has stamps, or else of its elapsed time, or else of its lines."""
    time = log.read_times()
    if time is None:
        return _TimeAxis(log.table.lines, log.table.unit, shows_dates=False)
    # Stamps are words, and most rows must have one.
    if 2 * time.has_word.sum() > len(time.values) and not time.is_ordinal:
        # Matplotlib counts dates in days since 1970.
        return _TimeAxis(time.values / SECONDS_PER_UNIT["d"], "", shows_dates=True)
    return _TimeAxis(time.values, format_plot_label(time.name), shows_dates=False)


def _draw_panel(ax: Any, x: Any, tag: Column, used_rows: Indices, periods: Sequence[Span]) -> None:
    """Draw one tag against `x`, with a line at the mean of each steady period.

    `x` has each row's place on the time axis. The `periods` are ranges within the `used_rows`.
    """
    low, high = _find_value_limits(tag.values[used_rows])
    size = 5 if len(x) <= MAX_ROWS_WITH_LARGE_MARKERS else 2.5
    left_out_rows = np.delete(np.arange(len(x)), used_rows)
    groups = ((left_out_rows, LEFT_OUT_COLOR, "left out"), (used_rows, COLORS[0], "kept"))
    for rows, color, name in groups:
        shown = rows[spread_indices(len(rows), MAX_POINTS)]
        # A far value, such as -9999, is drawn at the edge.
        values = np.clip(tag.values[shown], low, high)
        ax.plot(x[shown], values, ".", color=color, markersize=size, label=name)

    if periods:
        means = [tag.values[used_rows[start:end]].mean() for start, end in periods]
        starts, ends = np.transpose(periods)
        left = x[used_rows[starts]]
        right = x[used_rows[ends - 1]]
        ax.hlines(means, left, right, COLORS[1], label="steady mean", zorder=3)
    ax.set_ylabel(format_plot_label(tag.name, MAX_NAME_LENGTH))


def _find_value_limits(values: Any) -> tuple[float, float]:
    """The range of these values with a margin on both sides, even if they are all equal or 0."""
    low = values.min()
    high = values.max()
    margin = 0.3 * (high - low)
    if margin == 0:
        margin = 0.01 * abs(high)
    if margin == 0:
        margin = 1.0
    return low - margin, high + margin
