"""The plot of where a design's loss comes from."""

from matplotlib.axes import Axes

from ...core.errors import InputError
from ...display import style
from ...results.views.robust_text import LOSS
from .answers import Answers
from .sections import part_of


def breakdown(why: Answers, ax: Axes | None) -> Axes:
    if not why.shares:
        raise InputError("there is no loss to plot: the problem has no Juu")
    shares = sorted(why.shares, key=lambda share: -abs(part_of(why, share)))[: style.MOST_BARS]
    ax = style.bars(ax, [share.name for share in shares], len(why.shares), 0.24)
    for kind, color in zip(("disturbance", "noise"), style.COLORS, strict=False):
        parts = {k: part_of(why, share) for k, share in enumerate(shares) if share.kind == kind}
        ax.barh(list(parts), list(parts.values()), label=kind, color=color)
    ax.set_xlabel(f"part of the {LOSS[why.result.problem.objective]}")
    ax.legend(frameon=False, loc="lower right")
    return ax
