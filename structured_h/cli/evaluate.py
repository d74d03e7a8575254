"""`structured-h evaluate`."""

import typer

from ..core.errors import InputError
from .shared.console import print_json, print_sections, tell, tell_warnings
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
    """The loss of a given design, beside the best of the same size.

    Give one --cv for each input, or a saved result with --design. A formula is a linear combination
    of measurements, and a line that solve printed can be pasted, setpoint and all. A name with
    other characters than letters, digits and underscores, or that starts with a digit, goes in
    single quotes: --cv "'TI-101' - 0.5 T2" works in every shell. So do backticks, if single quotes
    keep them from sh and PowerShell.

    A design that breaks the file's rules is evaluated all the same, with a warning. One whose H Gy
    is singular has an infinite loss, and the exit status is 3. With --json, the design is at the
    top level, and the best of its size is under the key best. In Python: sh.evaluate.
    """
    from ..analysis.dynamic.ranking import RankedDynamics
    from ..loading import load
    from ..results.result import Results
    from ..results.saved import to_document
    from ..results.views.printout import evaluate_sections
    from ..solving.adapting import adapted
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
        print_sections(evaluate_sections(given, best, dynamics.sections()))
    for warning in dynamics.warnings:
        tell(f"warning: {warning}")
    tell_warnings([given])
    tell_warnings([best])
    if report:
        write_report(both, report, **parts)
    if interrupted(both) or given.H is None:
        raise typer.Exit(INTERRUPTED if interrupted(both) else NO_DESIGN)
