"""`structured-h evaluate`."""

import typer

from ..core.errors import InputError
from .shared.console import print_json, tell, tell_warnings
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
    TimeLimit,
    Variables,
)
from .shared.outputs import check_report, report_parts, write_report
from .shared.robustness import Failures, GainError, robust


def command(
    file: ProblemFile,
    cv: Variables = None,
    saved: Saved = None,
    n: Size = None,
    rank: Rank = 1,
    objective: Objective = None,
    time_limit: TimeLimit = 60.0,
    report: Report = None,
    include: Include = None,
    failures: Failures = None,
    gain_error: GainError = None,
    as_json: Json = False,
) -> None:
    """The loss of a given design, beside the best of the same size."""
    from ..adapting import adapted
    from ..dynamic.ranking import RankedDynamics
    from ..loading import load
    from ..results.printout import evaluated
    from ..results.result import Results
    from ..results.saved import to_document
    from .shared.design import chosen_design
    from .shared.progress import sweep_in_view

    if not cv and not saved:
        raise InputError("give the design: --cv FORMULA for each input, or --design SAVED.json")
    check_report(report)
    parts = report_parts(file, include, report)
    problem = robust(load(file), failures, gain_error)
    if objective:
        problem = problem.replace(objective=objective)
    given = chosen_design(problem, cv, saved, n, rank)
    size = max(len(given.measurements), problem.plant.nu)
    best = sweep_in_view(adapted(problem, size), str(size), time_limit=time_limit)[0]
    both = Results((given, best))
    dynamics = RankedDynamics([given])
    if as_json:
        document = dynamics.within(to_document(Results([given])))
        print_json(document | document["results"][0] | {"best": best.to_dict()})
    else:
        print(evaluated(given, best, dynamics.section))
    for warning in dynamics.warnings:
        tell(f"warning: {warning}")
    tell_warnings([given])
    tell_warnings([best])
    if report:
        write_report(both, report, **parts)
    if interrupted(both) or given.H is None:
        raise typer.Exit(INTERRUPTED if interrupted(both) else NO_DESIGN)
