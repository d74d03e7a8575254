"""A simulation against time, with an axis for each variable in its own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from ...core.formulas import formula
from ...display import style
from ...models.closed_loop import DIGITS, Linear
from ...models.equations.model import Model
from ...models.steady.back_off import BackOff
from ...models.steady.point import Point
from ..active_sets.modes import Mode

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANEL = (4.0, 1.45)  # inches
MOST = 8  # panels of each kind
NEAR = 0.05  # a constraint that comes this close to its limit, relatively, is drawn
LABELLED = 0.03  # of the run: a shorter stay in a region has no room for its number
STILL = 1e-7  # a variable that moves less than this, relatively, is drawn as constant
KINDS = ("disturbance", "input", "controlled", "constraint", "cost")


@dataclass(frozen=True)
class Panel:
    """One variable. `levels` are its setpoint or its limits, and `marks` rows of (time, value)."""

    kind: str
    title: str
    values: Array
    levels: list[float] = field(default_factory=list)
    marks: Array | None = None


def panels(
    model: Model, points: Sequence[Point], modes: Mapping[int, Mode], optima: Array
) -> list[Panel]:
    """What moves, what is held, what comes near a limit, and the cost beside its `optima`."""
    w = dict(zip(model.variables, np.array([point.w for point in points]).T, strict=True))
    y = np.array([point.y for point in points])

    def titled(name: str) -> str:
        return f"{name} [{unit}]" if (unit := (model.units or {}).get(name)) else name

    moving = [Panel("disturbance", titled(d), w[d]) for d in model.disturbances if np.ptp(w[d])]
    inputs = {name: Panel("input", titled(name), w[name]) for name in model.inputs}
    limited: dict[str, Panel] = {}
    g, start = np.array([point.g for point in points]).T, points[0]
    for j, off in enumerate(model.back_offs(start)):
        if g[j].max() > -NEAR * start.reach[j]:
            name, values = _limited(off, model.constraint_names[j], w, y, g[j])
            home = inputs if name in inputs else limited
            panel = home.setdefault(name, Panel("constraint", titled(name), values))
            nearest = np.abs(g[j]).argmin()
            panel.levels.append(values[nearest] - g[j, nearest] / off.slope)
    cost = Panel("cost", "○ is the optimum", np.array([p.cost for p in points]), marks=optima)
    kinds = moving, [*inputs.values()], _controlled(model, y, modes), [*limited.values()], [cost]
    return [panel for kind in kinds for panel in kind[:MOST]]


def _limited(
    off: BackOff, constraint: str, w: dict[str, Array], y: Array, g: Array
) -> tuple[str, Array]:
    if off.variable is None:
        return f"excess of {constraint}", g
    return off.variable, w[off.variable] if off.sensor is None else y[:, off.sensor]


def _controlled(model: Model, y: Array, modes: Mapping[int, Mode]) -> list[Panel]:
    """Every region's variables all the time, as the rules for switching watch them."""
    found = []
    for k, mode in modes.items():
        c, region = mode.c, f" in region {k + 1}" * (len(modes) > 1)
        for i, errors in enumerate(np.array([c(sample)[0] for sample in y]).T):
            name, setpoint = f"c{i + 1}{region}", 0.0
            if isinstance(c, Linear):
                text, setpoint = formula(c.H[i], model.measurement_names, DIGITS), c.setpoints[i]
                name += f" = {text}" * (len(name + text) < 34)
            found.append(Panel("controlled", name, errors + setpoint, [setpoint]))
    return found


def size(count: int, columns: int | None = None) -> tuple[float, float]:
    """Inches for a figure with this many panels."""
    columns = columns or (2 if count <= 14 else 3)
    return PANEL[0] * columns, 0.7 + PANEL[1] * math.ceil(count / columns)


def plot_run(time: Array, regions: Array, shown: list[Panel], figure: "Figure | None") -> "Figure":
    """The panels in as many columns as the figure has room for, with a line at each switch."""
    figure = style.figure(figure, size(len(shown)))
    columns = max(1, round(figure.get_figwidth() / PANEL[0]))
    rows = math.ceil(len(shown) / columns)
    grid, first = figure.add_gridspec(rows, columns), None
    starts = np.r_[0, np.flatnonzero(np.diff(regions)) + 1]
    for k, panel in enumerate(shown):
        ax = style.axes(figure.add_subplot(grid[k % rows, k // rows], sharex=first))
        first = first or ax
        _draw(ax, time, panel)
        ax.vlines(
            time[starts[1:]], 0, 1, style.GREY, ":", transform=ax.get_xaxis_transform(), lw=0.7
        )
        if k % rows == rows - 1 or k == len(shown) - 1:
            ax.set_xlabel("time", fontsize="small")
        else:
            ax.tick_params(labelbottom=False)
        if k % rows == 0 and len(starts) > 1:
            _name_regions(ax, time, regions, starts)
    return figure


def _draw(ax: "Axes", time: Array, panel: Panel) -> None:
    ax.plot(time, panel.values, color=style.color(KINDS.index(panel.kind)), linewidth=1.2)
    for level in panel.levels:
        ax.axhline(level, color="black", linewidth=0.8, dashes=(4, 3))
    if panel.marks is not None:
        ax.plot(*panel.marks.T, "o", color="black", fillstyle="none", markersize=5)
    middle, span = np.mean(ax.get_ylim()), np.ptp(ax.get_ylim())
    if span < STILL * abs(middle):
        ax.set_ylim(middle - 0.01 * abs(middle), middle + 0.01 * abs(middle))
    ax.set_title(f"{panel.kind}: {style.label(panel.title, 38)}", loc="left", fontsize="small")
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-7, 8))
    ax.tick_params(labelsize="small")


def _name_regions(ax: "Axes", time: Array, regions: Array, starts: Any) -> None:
    ends = np.r_[starts[1:], len(time) - 1]
    long = time[ends] - time[starts] >= LABELLED * time[-1]
    top = ax.secondary_xaxis("top")
    top.set_xticks((time[starts] + time[ends])[long] / 2, [str(k) for k in regions[starts[long]]])
    top.set_xlabel("region", fontsize="small")
    top.tick_params(labelsize="small", length=0)
