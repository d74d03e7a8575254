"""`structured-h terms`."""

from typing import Annotated

import typer

from .shared.console import print_json, tell
from .shared.exits import INTERRUPTED, NO_DESIGN, interrupted
from .shared.options import (
    Json,
    Objective,
    Plot,
    ProblemFile,
    Threads,
    seconds_option,
    size_option,
)
from .shared.outputs import check_plot, save_plot


def command(
    file: ProblemFile,
    terms: Annotated[
        str | None,
        typer.Option(metavar="K", help="The most terms in a loop: 2, or a range.  [default: 1..4]"),
    ] = None,
    no_sharing: Annotated[
        bool, typer.Option("--no-sharing", help="Let no measurement be in two loops.")
    ] = False,
    no_structure: Annotated[
        bool, typer.Option("--no-structure", help="Let every loop use any measurement.")
    ] = False,
    n: Annotated[int | None, size_option("How many measurements; by default any number.")] = None,
    objective: Objective = None,
    time_limit: Annotated[float, seconds_option("The time for each number of terms.")] = 60.0,
    threads: Threads = 1,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show the least loss against the number of terms in each controlled variable.

    It solves under the rule max_terms for each number. That replaces a max_terms in the file,
    unless it names a cv. The file's own n is not used.

    With --json, each result also has max_terms, found_with and the sensors of its loops. In Python:
    sh.sweep_terms.
    """
    from ..analysis.explanation.terms import sweep_terms, term_limits
    from ..display.style import offscreen
    from ..loading import load
    from .shared.progress import watching

    check_plot(plot)
    problem = load(file, n)
    if no_structure:
        problem = problem.replace(structure=None, left_out=None)
    limits = term_limits(terms, problem.plant.ny)
    with watching(len(limits)) as listener:
        sweep = sweep_terms(
            problem,
            limits,
            n,
            no_sharing=no_sharing,
            objective=objective,
            time_limit=time_limit,
            threads=threads,
            progress=listener,
        )
    print_json(sweep.to_dict()) if as_json else print(sweep)
    for k, result in sweep.results.items():
        for warning in result.warnings:
            tell(f"warning: k = {k}: {warning}")
    if plot and sweep.found_with:
        save_plot(sweep.plot(offscreen()).figure, plot)
        tell(f"Wrote {plot}")
    if interrupted(list(sweep.results.values())):
        raise typer.Exit(INTERRUPTED)
    if not sweep.found_with:
        raise typer.Exit(NO_DESIGN)
