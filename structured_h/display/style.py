"""The look that every plot shares, and names made safe for labels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = ("o", "s", "^", "D", "v", "P")  # for a page printed in black and white
GREY = "#6b7280"
SIZE = (6.4, 3.6)  # inches
MOST_BARS = 45


def axes(ax: "Axes | None" = None, size: tuple[float, float] = SIZE) -> "Axes":
    """The caller's axes, or those of a new pyplot figure, in the shared style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.grid(color="#e5e7eb", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def offscreen(size: tuple[float, float] = SIZE) -> "Axes":
    """Axes for a file or a page. They need no screen, and pyplot never hears of them."""
    from matplotlib.figure import Figure

    return axes(Figure(figsize=size, layout="constrained").add_subplot())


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
