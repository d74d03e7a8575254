"""`structured-h terms`."""

from functools import partial
from typing import Annotated

import typer

from ..display.style import draw_offscreen
from .shared.options import (
    ClosedLoops,
    Json,
    Manual,
    Objective,
    Plot,
    ProblemFile,
    Threads,
    seconds_option,
    size_option,
)
from .shared.outcome import Outcome, any_interrupted
from .shared.problems import load_problem
from .shared.progress import watch_searches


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
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    objective: Objective = None,
    time_limit: Annotated[float, seconds_option("The time for each number of terms.")] = 60.0,
    threads: Threads = 1,
    plot: Plot = None,
    as_json: Json = False,
) -> Outcome:
    """Show the least loss against the number of terms in each controlled variable.

    It solves under the rule max_terms for each number. That replaces a max_terms in the file,
    unless it names a cv. The file's own n is not used.

    With --json, each result also has max_terms, found_with and the sensors of its loops. In Python:
    sh.sweep_terms.
    """
    from ..analysis.explanation.terms import read_term_limits, sweep_terms

    problem = load_problem(file, n, closed_loops=closed_loops, manual=manual, objective=objective)
    if no_structure:
        problem = problem.replace(structure=None, left_out=None)
    limits = read_term_limits(terms, problem.plant.ny)
    with watch_searches(len(limits)) as listener:
        sweep = sweep_terms(
            problem,
            limits,
            n,
            no_sharing=no_sharing,
            time_limit=time_limit,
            threads=threads,
            progress=listener,
        )

    warnings = []
    for k, result in sweep.results.items():
        warnings += [f"k = {k}: {warning}" for warning in result.warnings]
    return Outcome(
        text=sweep.sections,
        document=sweep.to_dict,
        warnings=warnings,
        draw=partial(draw_offscreen, sweep.plot) if sweep.found_with else None,
        interrupted=any_interrupted(sweep.results.values()),
        failed=not sweep.found_with,
    )
