"""`structured-h explain`."""

from typing import Annotated

import typer

from .shared.console import print_json, tell_warnings
from .shared.exits import INTERRUPTED, NO_DESIGN, interrupted
from .shared.options import (
    Include,
    Json,
    Objective,
    ProblemFile,
    Rank,
    Report,
    Saved,
    Size,
    Variables,
    seconds_option,
)
from .shared.outputs import check_report, report_parts, write_report
from .shared.robustness import Failures, GainError, robust


def command(
    file: ProblemFile,
    n: Size = None,
    cv: Variables = None,
    saved: Saved = None,
    rank: Rank = 1,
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
) -> None:
    """Why this design? Explain the best one, or that of --cv or --design.

    It shows where the loss comes from, what each sensor's failure costs, the best sensor to add,
    the pairing, and how far H may be rounded. A redesign that is not proven optimal is marked with
    a star. With no design to explain, the exit status is 3.

    The fields of --json are those of sh.Explanation, beside format and result. In Python:
    sh.explain.
    """
    from ..analysis.explanation import explain
    from ..core.design import FORMAT
    from ..loading import load
    from ..results.result import Results
    from .shared.design import check_rank, chosen_design

    check_rank(rank, saved)
    check_report(report)
    parts = report_parts(file, include, report)
    problem = robust(load(file, n), failures, gain_error)
    if objective:
        problem = problem.replace(objective=objective)
    design = chosen_design(problem, cv, saved, n, rank)
    if design.H is None or interrupted([design]):
        document = {"format": FORMAT, "result": design.to_dict()}
        print_json(document) if as_json else print(design)
        raise typer.Exit(INTERRUPTED if interrupted([design]) else NO_DESIGN)
    why = explain(design, digits=digits, time_limit=time_limit)
    if as_json:
        print_json(why.to_dict())
        tell_warnings([design])
    else:
        print(why)
    if report:
        write_report(Results([design]), report, **parts)
