"""The plot of where a design's loss comes from."""

from matplotlib.axes import Axes

from ...core.errors import InputError
from ...display import style
from ...results.views.robust_text import LOSS_NAMES
from .answers import Answers
from .sections import get_loss_part

# Each bar adds this many inches to the height of a new figure.
INCHES_PER_BAR = 0.24


def plot_breakdown(answers: Answers, ax: Axes | None) -> Axes:
    """Draw a bar for each of the largest parts of the loss, coloured by the kind of its cause."""
    if not answers.shares:
        raise InputError("there is no loss to plot: the problem has no Juu")
    largest_first = sorted(answers.shares, key=lambda share: -abs(get_loss_part(answers, share)))
    shown = largest_first[: style.MAX_BARS]
    ax = style.prepare_bar_axes(
        ax, [share.name for share in shown], len(answers.shares), INCHES_PER_BAR
    )
    for kind, color in zip(("disturbance", "noise"), style.COLORS, strict=False):
        positions = [k for k, share in enumerate(shown) if share.kind == kind]
        lengths = [get_loss_part(answers, shown[k]) for k in positions]
        ax.barh(positions, lengths, label=kind, color=color)
    ax.set_xlabel(f"part of the {LOSS_NAMES[answers.result.problem.objective]}")
    ax.legend(frameon=False, loc="lower right")
    return ax
