"""The report: one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..display.render import templates
from ..explanation import sections
from ..files.text import PathLike, write_text
from ..results import summaries
from ..results.result import Result, Results
from . import context, drawings
from .reproduce import recipe
from .study import study


def write_report(
    results: Result | Iterable[Result],
    path: PathLike,
    *,
    n: int | None = None,
    command: str | None = None,
    time_limit: float | None = 20.0,
    model: Any = None,
    include: Any = (),
) -> Path:
    """Write the report on a result or a sweep.

    Parameters
    ----------
    results : Result or iterable of Result
        One design, or a sweep.
    path : path-like
        The HTML file.
    n : int, optional
        The size at which to present a sweep: by default the smallest within twice its least loss.
    command : str, optional
        What the page records as the command that was run.
    time_limit : float, optional
        Seconds for all the solves that the page needs for comparison.
    model : Model or Simulator, optional
        The plant behind the problem, for `include`.
    include : list
        Any of "validation", "regions" and "simulation", which are then run for the design; or a
        `Validation`, `Regions` or `Simulation` that you have made.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If there is no design of that size, or something to include needs a model or dynamics.
    """
    given = Results(results if isinstance(results, Iterable) else [results])
    if not given or not all(isinstance(result, Result) for result in given):
        raise InputError("write_report takes a Result, or the Results of a sweep, and then a path")
    include = list(include) if type(include) in (list, tuple) else [include]
    if include:
        from . import trials

        trials.check(include, model, given[0].problem.dynamics is not None)
    found = study(given, n, time_limit)
    page = templates(__package__).get_template("page.html")
    text = page.render(
        study=found,
        context=context,
        summaries=summaries,
        sections=sections,
        drawings=drawings,
        trials=trials.parts(include, model, found.design) if include and found.why else [],
        recipe=recipe(found.results),
        command=command,
    )
    write_text(path, text)
    return Path(path)
