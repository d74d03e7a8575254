"""The report: one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...analysis.explanation import sections
from ...analysis.explanation.budget import read_effort
from ...core.errors import InputError
from ...display.render import load_templates
from ...files.text import PathLike, write_text
from ...results.result import Result, Results
from ...results.views import summaries
from ...running.interrupts import Interrupted, interruptible
from ...running.stages import stage
from . import context, drawings
from .reproduce import make_recipe
from .study import Study, make_study


def write_report(
    results: Result | Iterable[Result],
    path: PathLike,
    *,
    n: int | None = None,
    command: str | None = None,
    time_limit: float | None = 20.0,
    model: Any = None,
    include: Any = (),
    work_limit: float | None = None,
) -> Path:
    """Write the report on a design or a sweep, as one HTML page.

    The page has no script and needs no network. It fits a phone, and prints from any browser. **It
    holds the plant's matrices**, up to 5 MB, so share it as you would the model. A printed PDF
    leaves them out.

    Parameters
    ----------
    results : Result or iterable of Result
        One design, or a sweep.
    path : path-like
        The HTML file.
    n : int, optional
        The size of the one design that is presented. By default, the smallest whose loss is at most
        twice the sweep's least.
    command : str, optional
        What the page records as the command that was run.
    time_limit : float or None, default 20
        Seconds for what the page solves by itself: up to ten sizes around a single design, the full
        H, the alternatives and the redesigns. A figure that is not proven in that time is marked.
    model : `~structured_h.nonlinear.Model` or `~structured_h.nonlinear.Simulator`, optional
        The nonlinear plant behind the problem, for `include`.
    include : list, optional
        Further sections, which take their own time. One that cannot be made says why, and the rest
        of the page is written.

        - "validation": the design on 300 random scenarios. It needs `model`.
        - "regions": those over nominal ± Wd, each with a design of this size. It needs `model`.
        - "simulation": the design in time, as single loops, or decoupled if it has no stable
          pairing. It needs the key ``dynamics``.
        - A `~structured_h.nonlinear.Validation`, `~structured_h.nonlinear.Regions` or
          `~structured_h.nonlinear.Simulation` that you have run with options of your own.
    work_limit : float, optional
        Counted work for the page's own solves, as in `solve`. By default it is that of the time
        limit.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If there is no design of the size `n`, something to include is unknown or lacks its model or
        dynamics, or the file cannot be written.
    KeyboardInterrupt
        After Ctrl-C, once the page has been written with what was finished.

    Notes
    -----
    The page has those of these sections that apply:

    - The design: its formulas, setpoints, pairing and loss, what is proven, how far each
      constrained output can move, and the main points.
    - The nominal optimum, and each held constraint's multiplier and back-off.
    - The loss against n with its bound, and the full H beside a structured one.
    - A map of the sensors chosen at each size, up to 48 of each, coloured by controlled variable.
    - H as a table. Where names are long, the formulas use its symbols y₁, y₂ and so on.
    - The `Explanation`, with a plot of any dynamics, and then what `include` adds.
    - The alternatives: the five best subsets of this size, or the ranking that was given.
    - A table of the sizes, with what the structure costs, and the other designs' formulas. Those
      formulas are not printed.
    - The problem's names and rules.
    - How to reproduce it: the command, the versions, and the problem as a JSON file to save.

    Examples
    --------
    >>> import structured_h as sh
    >>> results = sh.sweep(sh.example("toy"), "1..4")
    >>> sh.write_report(results, "toy.html", n=2).name
    'toy.html'
    """
    all_results = Results(results if isinstance(results, Iterable) else [results])
    if not all_results or not all(isinstance(result, Result) for result in all_results):
        raise InputError("write_report takes a Result, or the Results of a sweep, and then a path")
    # The exact type is tested, because one thing to include may itself be a sequence.
    include = list(include) if type(include) in (list, tuple) else [include]
    if include:
        from . import trials  # This imports the nonlinear tools, which most reports do not need.

        trials.check_included(include, model, all_results[0].problem.dynamics is not None)

    with stage("Report"):
        with interruptible() as interrupt:
            study = make_study(all_results, n, read_effort(time_limit, work_limit))
        trial_parts = []
        if include and study.explanation:
            trial_parts = trials.make_parts(include, model, study.design, interrupt)
        write_text(path, _render_page(study, trial_parts, command))
    if interrupt.is_set():
        raise Interrupted(Path(path))
    return Path(path)


def _render_page(study: Study, trial_parts: list[Any], command: str | None) -> str:
    template = load_templates(__package__).get_template("page.html")
    return template.render(
        study=study,
        context=context,
        summaries=summaries,
        sections=sections,
        drawings=drawings,
        trials=trial_parts,
        recipe=make_recipe(study.results),
        command=command,
    )
