"""The look that every plot shares, and names made safe for labels."""

from collections.abc import Callable, Sequence
from colorsys import hls_to_rgb
from typing import TYPE_CHECKING, cast

from .terminal import escape_control_characters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# Markers tell curves apart on a page that is printed in black and white.
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY = "#6b7280"
# Further colours step round the circle of hues by the golden angle, so that none comes back soon.
FIRST_EXTRA_HUE = 0.75
HUE_STEP = 0.382
# They take these lightnesses in turn, all at one saturation.
LIGHTNESSES = (0.36, 0.66, 0.5)
SATURATION = 0.6
# This is a figure's usual width and height, in inches.
FIGURE_SIZE = (6.4, 3.6)
# A bar chart shows at most this many bars.
MAX_BARS = 45


def pick_color(k: int) -> str:
    """The k-th of the shared colours, and beyond those a further one, far in hue from the last."""
    if k < len(COLORS):
        return COLORS[k]
    hue = (FIRST_EXTRA_HUE + HUE_STEP * (k - len(COLORS))) % 1
    lightness = LIGHTNESSES[k % len(LIGHTNESSES)]
    channels = hls_to_rgb(hue, lightness, SATURATION)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def ensure_figure(existing: "Figure | None", size: tuple[float, float]) -> "Figure":
    """The caller's figure, or a new one of pyplot's."""
    if existing is not None:
        return existing
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def prepare_axes(ax: "Axes | None" = None, size: tuple[float, float] = FIGURE_SIZE) -> "Axes":
    """The caller's axes, or those of a new pyplot figure, in the shared style."""
    if ax is None:
        ax = ensure_figure(None, size).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.grid(color="#e5e7eb", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def make_offscreen_axes(size: tuple[float, float] = FIGURE_SIZE) -> "Axes":
    """Axes for a file or a page. They need no screen, and pyplot never hears of them."""
    from matplotlib.figure import Figure

    return prepare_axes(Figure(figsize=size, layout="constrained").add_subplot())


def draw_offscreen(
    plot: "Callable[[Axes], object]", size: tuple[float, float] = FIGURE_SIZE
) -> "Figure":
    """The figure on which `plot` has drawn, for saving to a file."""
    ax = make_offscreen_axes(size)
    plot(ax)
    return cast("Figure", ax.figure)


def prepare_bar_axes(
    ax: "Axes | None", names: Sequence[str], total: int, inches_each: float
) -> "Axes":
    """Axes for horizontal bars, with the names from the top down.

    `total` counts all the bars, with those that are left out. A new figure is `inches_each` high
    for each bar, with some more for its title and its axis.
    """
    ax = prepare_axes(ax, (FIGURE_SIZE[0], 1.2 + inches_each * len(names)))
    ax.set_yticks(range(len(names)), [format_plot_label(name) for name in names])
    # The limits are reversed, to put the first name on top, and reach 0.6 beyond the outer names.
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.axvline(0, color=GREY, linewidth=0.8)
    if total > len(names):
        ax.set_title(f"the {len(names)} largest of {total}", fontsize="medium")
    return ax


def format_plot_label(name: str, width: int = 32) -> str:
    """A name for matplotlib: never mathematics, and cut in the middle to `width` characters."""
    name = escape_control_characters(name)
    if len(name) > width:
        head = name[: width // 2]
        tail = name[len(name) - (width - 1) // 2 :]
        name = f"{head}…{tail}"
    if name.startswith("_"):  # A legend leaves out such labels.
        name = "\N{ZERO WIDTH SPACE}" + name
    return name.replace("$", r"\$")
