"""The look that every plot shares, and names made safe for labels."""

from collections.abc import Callable, Sequence
from colorsys import hls_to_rgb
from typing import TYPE_CHECKING, cast

from .terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = ("o", "s", "^", "D", "v", "P")  # for a page printed in black and white
GOLDEN = 0.382  # of the circle of hues: no multiple of it comes back to the start
GREY = "#6b7280"
SIZE = (6.4, 3.6)  # inches
MOST_BARS = 45


def color(k: int) -> str:
    """The shared colours, and then as many more as it takes, each far in hue from the last."""
    if k < len(COLORS):
        return COLORS[k]
    hue, lightness = (0.75 + GOLDEN * (k - len(COLORS))) % 1, (0.36, 0.66, 0.5)[k % 3]
    return "#" + "".join(f"{round(255 * x):02x}" for x in hls_to_rgb(hue, lightness, 0.6))


def figure(given: "Figure | None", size: tuple[float, float]) -> "Figure":
    """The caller's figure, or a new one of pyplot's."""
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: "Axes | None" = None, size: tuple[float, float] = SIZE) -> "Axes":
    """The caller's axes, or those of a new pyplot figure, in the shared style."""
    if ax is None:
        ax = figure(None, size).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.grid(color="#e5e7eb", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def offscreen(size: tuple[float, float] = SIZE) -> "Axes":
    """Axes for a file or a page. They need no screen, and pyplot never hears of them."""
    from matplotlib.figure import Figure

    return axes(Figure(figsize=size, layout="constrained").add_subplot())


def draw_offscreen(plot: "Callable[[Axes], object]", size: tuple[float, float] = SIZE) -> "Figure":
    """The figure on which `plot` has drawn, for saving to a file."""
    ax = offscreen(size)
    plot(ax)
    return cast("Figure", ax.figure)


def bars(ax: "Axes | None", names: Sequence[str], total: int, inches_each: float) -> "Axes":
    """Axes for horizontal bars, with the names from the top down."""
    ax = axes(ax, (SIZE[0], 1.2 + inches_each * len(names)))
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.axvline(0, color=GREY, linewidth=0.8)
    if total > len(names):
        ax.set_title(f"the {len(names)} largest of {total}", fontsize="medium")
    return ax


def label(name: str, width: int = 32) -> str:
    """A name as matplotlib must be given it: never mathematics, and cut in the middle if long."""
    name = printable(name)
    if len(name) > width:
        name = f"{name[: width // 2]}…{name[len(name) - (width - 1) // 2 :]}"
    hidden = name.startswith("_")  # a legend leaves out such labels
    return "\N{ZERO WIDTH SPACE}" * hidden + name.replace("$", r"\$")
