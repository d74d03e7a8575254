"""`structured-h paper`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .shared.options import Json, plot_option
from .shared.outcome import Outcome
from .shared.progress import watch_searches

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def command(
    all_sizes: Annotated[
        bool, typer.Option("--all-sizes", help="Solve every size from 2 to 41.")
    ] = False,
    plot: Annotated[Path | None, plot_option("Solve every size, and draw Figures 1 and 2")] = None,
    as_json: Json = False,
) -> Outcome:
    """Reproduce Table I and the figures of Yelchuru and Skogestad (2011).

    Each cell has the published loss, ours by the paper's MIQP on SCIP, and the proven optimum, all
    in the paper's scaling. The problems are the examples column, with --method miqp, and
    column-disjoint, with --method match. Only the published figures are stored.

    All sizes take about half a minute, and longer if the search must first be compiled. They give
    the largest ratio of the disjoint H's loss to the full H's. Ctrl-C prints and draws what is
    finished.

    With --json, table has an entry for each cell, with n, structure, published, loss and optimum.
    The manual's page on the paper has the other keys.
    """
    from ..examples.paper.study import count_solves, reproduce

    all_sizes = all_sizes or plot is not None
    with watch_searches(count_solves(all_sizes)) as listener:
        reproduction = reproduce(all_sizes, listener)

    def draw() -> "Figure":
        # Importing matplotlib is slow, so only a plot pays for it.
        from ..examples.paper.figures import draw_figures

        return draw_figures(reproduction)

    return Outcome(
        text=reproduction.sections,
        document=reproduction.to_dict,
        warnings=reproduction.warnings,
        draw=draw,
        interrupted=reproduction.interrupted,
        failed=any(entry.loss is None for entry in reproduction.entries),
    )
