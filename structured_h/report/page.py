"""The report: one HTML page that needs no other file, no network and no script."""

import io
from collections.abc import Iterable
from pathlib import Path

from matplotlib import rc_context

from ..core.errors import InputError
from ..display import style
from ..display.render import templates
from ..explanation import sections
from ..files.text import PathLike, write_text
from ..results import plots, summaries
from ..results.result import Result, Results
from . import context
from .reproduce import data_link, recipe
from .study import Study, study

WIDE, NARROW = (7.6, 3.7), (3.7, 3.2)  # inches: a phone gets its own drawing, with legible text


def write_report(
    results: Result | Iterable[Result],
    path: PathLike,
    *,
    n: int | None = None,
    command: str | None = None,
    time_limit: float | None = 20.0,
) -> Path:
    """Write the report on a result or a sweep.

    A sweep is presented at size `n`: by default, the smallest within twice its least loss.
    The page records `command` as the one that was run. The solves that it needs for comparison
    share about `time_limit` seconds.
    """
    given = Results(results if isinstance(results, Iterable) else [results])
    if not given or not all(isinstance(result, Result) for result in given):
        raise InputError("write_report takes a Result, or the Results of a sweep, and then a path")
    write_text(path, _page(study(given, n, time_limit), command))
    return Path(path)


def _page(study: Study, command: str | None) -> str:
    curved = sum(result.loss is not None for result in study.curve) > 1
    return (
        templates(__package__)
        .get_template("page.html")
        .render(
            study=study,
            context=context,
            summaries=summaries,
            sections=sections,
            drawings=[_drawing(study, size) for size in (WIDE, NARROW)] if curved else None,
            recipe=recipe(study.results),
            command=command,
        )
    )


def _drawing(study: Study, size: tuple[float, float]) -> str:
    """The loss against n, as a link that holds the picture."""
    design, ax = study.design, style.offscreen(size)
    name = "full H" if design.problem.is_full else "structured H"
    method = study.curve[0].method
    study.curve.plot(ax, name if method == "exact" else f"{name}, by {method}")
    if any(result.loss is not None for result in study.full):
        study.full.plot(ax)
    plots.mark(design, ax)
    svg = io.BytesIO()
    with rc_context({"svg.hashsalt": "structured-h"}):  # the same results give the same picture
        ax.figure.savefig(svg, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return data_link("image/svg+xml", svg.getvalue())
