"""`structured-h evaluate`."""

import warnings
from typing import Any

from ..core.errors import InputError
from .shared.design import choose_design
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
    TimeLimit,
    Variables,
)
from .shared.outcome import Outcome, any_interrupted
from .shared.problems import load_problem
from .shared.progress import sweep_with_progress


def command(
    file: ProblemFile,
    cv: Variables = None,
    saved: Saved = None,
    n: Size = None,
    rank: Rank = 1,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    objective: Objective = None,
    time_limit: TimeLimit = 60.0,
    report: Report = None,
    include: Include = None,
    failures: Failures = None,
    gain_error: GainError = None,
    as_json: Json = False,
) -> Outcome:
    """The loss of a given design, beside the best of the same size.

    Give one --cv for each loop, or a saved result with --design. A formula is a linear combination
    of measurements, and a line that solve printed can be pasted, setpoint and all. A name with
    other characters than letters, digits and underscores, or that starts with a digit, goes in
    single quotes: --cv "'TI-101' - 0.5 T2" works in every shell. So do backticks, if single quotes
    keep them from sh and PowerShell.

    A design that breaks the file's rules is evaluated all the same, with a warning. One whose H Gy
    is singular has an infinite loss, and the exit status is 3. With --json, the design is at the
    top level, and the best of its size is under the key best. In Python: sh.evaluate.
    """
    from ..analysis.dynamic.ranking import RankedDynamics
    from ..results.result import Results
    from ..results.saved import to_document
    from ..results.views.printout import evaluate_sections
    from ..solving.adapting import choose_entries

    if not cv and not saved:
        raise InputError("give the design: --cv FORMULA for each input, or --design SAVED.json")
    if cv and not saved and rank != 1:
        warnings.warn("--rank picks from a saved ranking, so --cv ignores it", stacklevel=1)
        rank = 1
    problem = load_problem(
        file,
        closed_loops=closed_loops,
        manual=manual,
        objective=objective,
        failures=failures,
        gain_error=gain_error,
    )
    given = choose_design(problem, cv, saved, n, rank)

    # The yardstick is the best design with as many measurements, and at least one for each loop.
    size = max(len(given.measurements), given.problem.loop_count)
    if given.problem.loop_count != problem.loop_count:
        # A saved design has brought its own number of loops.
        problem = given.problem
    best = sweep_with_progress(choose_entries(problem, size), str(size), time_limit=time_limit)[0]
    dynamics = RankedDynamics([given])

    def make_document() -> dict[str, Any]:
        document = dynamics.add_to_document(to_document(Results([given])))
        return document | document["results"][0] | {"best": best.to_dict()}

    return Outcome(
        text=lambda: evaluate_sections(given, best, dynamics.sections()),
        document=make_document,
        warnings=[*dynamics.warnings, *given.warnings, *best.warnings],
        reported=[given, best],
        interrupted=any_interrupted([given, best]),
        failed=given.H is None,
    )
