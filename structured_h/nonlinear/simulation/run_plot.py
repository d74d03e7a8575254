"""The picture of a simulation against time, with a panel for each variable in its own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.formulas import format_formula
from ...display import style
from ...models.closed_loop import COEFFICIENT_DIGITS, Linear
from ...models.equations.model import Model
from ...models.steady.point import Point
from ..active_sets.modes import Mode

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These sizes are in inches. The margin is what a figure needs beyond the height of its panels.
PANEL_WIDTH = 4.0
PANEL_HEIGHT = 1.45
MARGIN_HEIGHT = 0.7

# The kinds of panel are in this order, which also sets their colours.
KINDS = ("disturbance", "input", "controlled", "constraint", "cost")

MAX_PANELS_PER_KIND = 8
MAX_PANELS_IN_TWO_COLUMNS = 14
MAX_TITLE_LENGTH = 38

# A controlled variable's formula is shown only if it has, with its name, no more characters.
MAX_FORMULA_LENGTH = 33

# A constraint is drawn if it comes this close to its limit, relatively.
MAX_RELATIVE_SLACK = 0.05

# A stay in a region that is shorter than this share of the run has no room for its number.
MIN_LABELLED_SHARE = 0.03

# A variable that moves less than this, relatively, is drawn as constant.
MIN_RELATIVE_MOVE = 1e-7

# The axis of such a variable reaches this share of its value to either side.
CONSTANT_AXIS_MARGIN = 0.01


@dataclass(frozen=True)
class Panel:
    """One variable. `levels` are its setpoint or its limits, and `marks` rows of (time, value)."""

    kind: str
    title: str
    values: Array
    levels: list[float] = field(default_factory=list)
    marks: Array | None = None


def make_panels(
    model: Model, points: Sequence[Point], modes: Mapping[int, Mode], optimal_costs: Array
) -> list[Panel]:
    """Panels for what moves, what is held, what comes near a limit, and the cost.

    `optimal_costs` has a row of (time, cost) for the end of each step.
    """
    histories = dict(zip(model.variables, np.array([point.w for point in points]).T, strict=True))
    y = np.array([point.y for point in points])

    disturbances = []
    for name in model.disturbances:
        if np.ptp(histories[name]) != 0:
            disturbances.append(Panel("disturbance", _add_unit(model, name), histories[name]))
    inputs = {
        name: Panel("input", _add_unit(model, name), histories[name]) for name in model.inputs
    }

    # A limit on an input goes into that input's panel. Limits on one variable share a panel.
    constraints: dict[str, Panel] = {}
    for name, values, limit in _list_near_limits(model, points, histories, y):
        if name in inputs:
            inputs[name].levels.append(limit)
        elif name in constraints:
            constraints[name].levels.append(limit)
        else:
            constraints[name] = Panel("constraint", _add_unit(model, name), values, [limit])

    controlled = _make_controlled_panels(model, y, modes)
    costs = np.array([point.cost for point in points])
    panels = []
    for of_one_kind in (disturbances, [*inputs.values()], controlled, [*constraints.values()]):
        panels += of_one_kind[:MAX_PANELS_PER_KIND]
    panels.append(Panel("cost", "○ is the optimum", costs, marks=optimal_costs))
    return panels


def choose_figure_size(panel_count: int, columns: int | None = None) -> tuple[float, float]:
    """The width and the height in inches of a figure with this many panels."""
    if not columns:
        columns = 2 if panel_count <= MAX_PANELS_IN_TWO_COLUMNS else 3
    rows = math.ceil(panel_count / columns)
    return PANEL_WIDTH * columns, MARGIN_HEIGHT + PANEL_HEIGHT * rows


def plot_run(time: Array, regions: Array, panels: list[Panel], figure: "Figure | None") -> "Figure":
    """Draw the panels in as many columns as the figure has room for, with a line at each switch.

    `regions` has the number of the region whose loops run at each time.
    """
    figure = style.ensure_figure(figure, choose_figure_size(len(panels)))
    columns = max(1, round(figure.get_figwidth() / PANEL_WIDTH))
    rows = math.ceil(len(panels) / columns)
    grid = figure.add_gridspec(rows, columns)
    # These are the first samples after each change of region.
    switches = np.flatnonzero(np.diff(regions)) + 1
    first_ax = None
    for k, panel in enumerate(panels):
        column, row = divmod(k, rows)
        ax = style.prepare_axes(figure.add_subplot(grid[row, column], sharex=first_ax))
        if first_ax is None:
            first_ax = ax
        _draw_panel(ax, time, panel)
        ax.vlines(time[switches], 0, 1, style.GREY, ":", transform=ax.get_xaxis_transform(), lw=0.7)

        # Each column has the times below its last panel, and the regions above its first.
        if row == rows - 1 or k == len(panels) - 1:
            ax.set_xlabel("time", fontsize="small")
        else:
            ax.tick_params(labelbottom=False)
        if row == 0 and len(switches) > 0:
            _label_regions(ax, time, regions, switches)
    return figure


def _add_unit(model: Model, name: str) -> str:
    """The name, followed by its unit if the model gives one."""
    if model.units and model.units.get(name):
        return f"{name} [{model.units[name]}]"
    return name


def _list_near_limits(
    model: Model, points: Sequence[Point], histories: dict[str, Array], y: Array
) -> list[tuple[str, Array, float]]:
    """For each constraint that nears its limit: the variable's name, values and limit.

    `histories` has each of the model's variables at every point, and y has the measurements.
    """
    start = points[0]
    all_g = np.array([point.g for point in points])
    limits = []
    for j, back_off in enumerate(model.back_offs(start)):
        g = all_g[:, j]
        # `reach` is how far a constraint moves when the variables change by their own sizes.
        comes_near = g.max() > -MAX_RELATIVE_SLACK * start.reach[j]
        if not comes_near:
            continue
        if back_off.variable is None:
            name = f"excess of {model.constraint_names[j]}"
            values = g
        else:
            name = back_off.variable
            values = histories[name] if back_off.sensor is None else y[:, back_off.sensor]

        # The limit is where g would be 0, extrapolated from the sample that is nearest to it.
        nearest = np.abs(g).argmin()
        limits.append((name, values, values[nearest] - g[nearest] / back_off.slope))
    return limits


def _make_controlled_panels(model: Model, y: Array, modes: Mapping[int, Mode]) -> list[Panel]:
    """A panel for each controlled variable of every region. y has a row for each sample.

    A variable is drawn over the whole run, because the rules for switching watch it even while
    another region's loops run.
    """
    panels = []
    for index, mode in modes.items():
        # c returns the variables' errors first, and then their Jacobian.
        all_errors = np.array([mode.c(sample)[0] for sample in y])
        for i, errors in enumerate(all_errors.T):
            title = f"c{i + 1}"
            if len(modes) > 1:
                title += f" in region {index + 1}"

            # Invariants are held at 0, and are too long for a title.
            setpoint = 0.0
            if isinstance(mode.c, Linear):
                setpoint = mode.c.setpoints[i]
                text = format_formula(mode.c.H[i], model.measurement_names, COEFFICIENT_DIGITS)
                if len(title) + len(text) <= MAX_FORMULA_LENGTH:
                    title += f" = {text}"
            panels.append(Panel("controlled", title, errors + setpoint, [setpoint]))
    return panels


def _draw_panel(ax: "Axes", time: Array, panel: Panel) -> None:
    """Draw one variable, with its levels dashed and its marks as circles."""
    ax.plot(time, panel.values, color=style.pick_color(KINDS.index(panel.kind)), linewidth=1.2)
    for level in panel.levels:
        ax.axhline(level, color="black", linewidth=0.8, dashes=(4, 3))
    if panel.marks is not None:
        ax.plot(*panel.marks.T, "o", color="black", fillstyle="none", markersize=5)

    # Without a wider axis, the rounding error of a constant would fill the panel.
    middle = np.mean(ax.get_ylim())
    if np.ptp(ax.get_ylim()) < MIN_RELATIVE_MOVE * abs(middle):
        margin = CONSTANT_AXIS_MARGIN * abs(middle)
        ax.set_ylim(middle - margin, middle + margin)

    title = style.format_plot_label(panel.title, MAX_TITLE_LENGTH)
    ax.set_title(f"{panel.kind}: {title}", loc="left", fontsize="small")
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-7, 8))
    ax.tick_params(labelsize="small")


def _label_regions(ax: "Axes", time: Array, regions: Array, switches: Any) -> None:
    """Write the region's number above each stay in a region.

    `regions` has that number for each sample, and `switches` the first sample after each switch.
    """
    starts = np.r_[0, switches]
    ends = np.r_[switches, len(time) - 1]
    has_room = time[ends] - time[starts] >= MIN_LABELLED_SHARE * time[-1]
    middles = (time[starts] + time[ends]) / 2
    labels = [str(number) for number in regions[starts[has_room]]]
    top_axis = ax.secondary_xaxis("top")
    top_axis.set_xticks(middles[has_room], labels)
    top_axis.set_xlabel("region", fontsize="small")
    top_axis.tick_params(labelsize="small", length=0)
