"""Plots as links that hold their pictures. A phone gets a drawing of its own, with legible text."""

import io
from collections.abc import Callable
from dataclasses import dataclass

from matplotlib import rc_context
from matplotlib.figure import Figure

from ...display import style
from ...results.views import plots
from .reproduce import data_link
from .study import Study

Size = tuple[float, float]
WIDE, NARROW = (7.6, 3.7), (3.7, 3.2)  # inches


@dataclass(frozen=True)
class Drawing:
    """`words` describe it to a reader who cannot see it."""

    wide: str
    narrow: str
    words: str


def drawing(
    draw: Callable[[Figure], object], words: str, wide: Size = WIDE, narrow: Size = NARROW
) -> Drawing:
    def link(size: Size) -> str:
        figure, svg = Figure(figsize=size, layout="constrained"), io.BytesIO()
        draw(figure)
        with rc_context({"svg.hashsalt": "structured-h"}):  # the same results, the same picture
            figure.savefig(svg, format="svg", metadata={"Date": None})
        return data_link("image/svg+xml", svg.getvalue())

    return Drawing(link(wide), link(narrow), words)


def loss_curve(study: Study) -> Drawing | None:
    """The loss against n."""

    def draw(figure: Figure) -> None:
        design, ax = study.design, style.axes(figure.add_subplot())
        name = "full H" if design.problem.is_full else "structured H"
        method = study.curve[0].method
        study.curve.plot(ax, name if method == "exact" else f"{name}, by {method}")
        if any(result.loss is not None for result in study.full):
            study.full.plot(ax)
        plots.mark(design, ax)

    words = (
        "The loss and its lower bound against the number of measurements. The table of sizes has "
        "the same figures."
    )
    return drawing(draw, words) if sum(r.loss is not None for r in study.curve) > 1 else None


def responses(study: Study) -> Drawing | None:
    """The loops' step responses and relative gains."""
    found = study.why.dynamics if study.why else None
    if not found or not found.loops:
        return None
    words = "Each loop's response to a step in its input, and the relative gains against frequency."
    return drawing(found.plot, words, (WIDE[0], 3.2), (NARROW[0], 5.2 if found.loops[1:] else 2.8))
