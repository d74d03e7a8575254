"""Draw the report's plots, as links that hold their own pictures.

Each plot is drawn twice. A phone gets the narrow drawing, whose text stays legible there.
"""

import io
from collections.abc import Callable
from dataclasses import dataclass

from matplotlib import rc_context
from matplotlib.figure import Figure

from ...display import style
from ...results.views import plots
from .reproduce import make_data_link
from .study import Study

Size = tuple[float, float]

# These are the usual widths and heights of the two drawings, in inches.
WIDE = (7.6, 3.7)
NARROW = (3.7, 3.2)


@dataclass(frozen=True)
class Drawing:
    """The links to a plot's two pictures, and `words` for a reader who cannot see them."""

    wide: str
    narrow: str
    words: str


def make_drawing(
    draw: Callable[[Figure], object], words: str, wide: Size = WIDE, narrow: Size = NARROW
) -> Drawing:
    """The plot that `draw` puts on an empty figure, at both sizes."""
    return Drawing(_render_link(draw, wide), _render_link(draw, narrow), words)


def _render_link(draw: Callable[[Figure], object], size: Size) -> str:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    svg = io.BytesIO()
    # With a fixed salt and no date, the same results give the same bytes.
    with rc_context({"svg.hashsalt": "structured-h"}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return make_data_link("image/svg+xml", svg.getvalue())


def draw_loss_curve(study: Study) -> Drawing | None:
    """The loss against n, or None if fewer than two sizes have a loss."""
    if sum(result.loss is not None for result in study.curve) < 2:
        return None

    def draw(figure: Figure) -> None:
        ax = style.prepare_axes(figure.add_subplot())
        label = "full H" if study.design.problem.is_full else "structured H"
        method = study.curve[0].method
        if method != "exact":
            label += f", by {method}"
        study.curve.plot(ax, label)
        if any(result.loss is not None for result in study.full):
            study.full.plot(ax)
        plots.mark_design(study.design, ax)

    words = (
        "The loss and its lower bound against the number of measurements. The table of sizes has "
        "the same figures."
    )
    return make_drawing(draw, words)


def draw_responses(study: Study) -> Drawing | None:
    """The loops' step responses and relative gains, or None if there are no dynamics to show."""
    dynamics = study.explanation.dynamics if study.explanation else None
    if not dynamics or not dynamics.loops:
        return None
    words = "Each loop's response to a step in its input, and the relative gains against frequency."
    # Several loops have a second plot, of relative gains, which a phone shows below the first.
    narrow_height = 5.2 if len(dynamics.loops) > 1 else 2.8
    return make_drawing(dynamics.plot, words, (WIDE[0], 3.2), (NARROW[0], narrow_height))
