"""`structured-h explain`."""

from functools import partial
from typing import Annotated

import typer

from ..running.interrupts import keep_finished
from .shared.design import choose_design, end_without_design, is_usable
from .shared.options import (
    ClosedLoops,
    Failures,
    GainError,
    Include,
    Json,
    Manual,
    Objective,
    ProblemFile,
    Rank,
    Report,
    Saved,
    Size,
    Variables,
    seconds_option,
)
from .shared.outcome import Outcome
from .shared.problems import load_problem


def command(
    file: ProblemFile,
    n: Size = None,
    cv: Variables = None,
    saved: Saved = None,
    rank: Rank = 1,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    objective: Objective = None,
    digits: Annotated[
        int, typer.Option(metavar="N", help="The significant digits to round H to.")
    ] = 3,
    time_limit: Annotated[float, seconds_option("The time for all the redesigns together.")] = 10.0,
    report: Report = None,
    include: Include = None,
    failures: Failures = None,
    gain_error: GainError = None,
    as_json: Json = False,
) -> Outcome:
    """Why this design? Explain the best one, or that of --cv or --design.

    It shows where the loss comes from, what each sensor's failure costs, the best sensor to add,
    the pairing, and how far H may be rounded. A redesign that is not proven optimal is marked with
    a star. For indirect control it also shows how far each primary variable moves. With no design
    to explain, the exit status is 3.

    The fields of --json are those of sh.Explanation, beside format and result. In Python:
    sh.explain.
    """
    from ..analysis.explanation import Explanation, explain

    problem = load_problem(
        file,
        n,
        closed_loops=closed_loops,
        manual=manual,
        objective=objective,
        failures=failures,
        gain_error=gain_error,
    )
    design = choose_design(problem, cv, saved, n, rank)
    if not is_usable(design):
        return end_without_design(design)
    work = partial(explain, design, digits=digits, time_limit=time_limit)
    explanation, interrupted = keep_finished(work, Explanation)
    return Outcome(
        text=explanation.sections,
        document=explanation.to_dict,
        warnings=design.warnings,
        reported=[design],
        interrupted=interrupted,
    )
