"""`structured-h solve`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .shared.options import (
    BigM,
    ClosedLoops,
    Failures,
    GainError,
    Include,
    Json,
    Manual,
    Objective,
    ProblemFile,
    QChoice,
    Report,
    Size,
    Threads,
    TimeLimit,
    out_option,
)
from .shared.outcome import Outcome, any_interrupted, has_design, list_warnings
from .shared.problems import load_problem
from .shared.progress import sweep_with_progress, watch_searches

if TYPE_CHECKING:
    from ..results.result import Result, Results

# The searches for the best full H share this much counted work, which is roughly seconds.
FULL_H_WORK = 5.0

# However many sizes there are, each gets at least this much of it.
MIN_FULL_H_WORK_PER_SIZE = 1.0

# A small plant gets these seconds for it, even if the time limit is used up.
MIN_FULL_H_SECONDS = 0.3


def command(
    file: ProblemFile,
    n: Size = None,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    objective: Objective = None,
    top: Annotated[int, typer.Option(metavar="K", help="The K best subsets of each size.")] = 1,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="exact: the built-in search, with a proof. miqp: the convex QP or the MIQP, for a "
            "full H. match, inequality, decouple: the upper bounds of Yelchuru and Skogestad for a "
            "structured H. All but exact refuse the worst case.",
        ),
    ] = "exact",
    polish: Annotated[
        bool,
        typer.Option("--polish", help="After a MIQP method, descend on the exact loss."),
    ] = False,
    solver: Annotated[
        str,
        typer.Option(metavar="NAME", help="For the MIQP methods: scip, highs or cvxpy:NAME."),
    ] = "scip",
    formulation: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of a MIQP: paper, big-m, indicator or perspective."),
    ] = None,
    Q: QChoice = "root",
    big_m: BigM = None,
    gap: Annotated[
        float,
        typer.Option(
            metavar="G", help="The relative gap that counts as proven for a structured H."
        ),
    ] = 1e-4,
    time_limit: TimeLimit = 60.0,
    threads: Threads = 1,
    formulas: Annotated[
        bool, typer.Option("--formulas", help="Print the formulas of every design in a long table.")
    ] = False,
    out: Annotated[
        list[Path] | None, out_option("Save as .json, .csv or .xlsx. May be repeated.")
    ] = None,
    report: Report = None,
    include: Include = None,
    failures: Failures = None,
    gain_error: GainError = None,
    as_json: Json = False,
) -> Outcome:
    """Find the best controlled variables. The options override the file.

    Each formula ends in its setpoint. Coefficients get three digits, or as many more as keep the
    printed design within 0.1% of the printed loss. Several sizes or ranks print as a table; past 12
    designs, only the first three get their formulas.

    "Best full H" is the best design of the same size under the same select rules, with no
    structure, rules or margins. It is not in --json; sh.full_counterparts gives it. The difference
    is put down to the structure only if the design is proven optimal.

    A terminal shows the loss, the bound and the gap in a progress bar, and a log gets them every
    five seconds. Ctrl-C prints and saves the results so far; a second one stops at once. In Python:
    sh.solve and sh.sweep.
    """
    from ..analysis.dynamic.ranking import RankedDynamics
    from ..results.saved import check_suffix, save_results, to_document
    from ..results.views.printout import solve_sections

    for path in out or ():
        check_suffix(path)
    problem = load_problem(
        file,
        n,
        closed_loops=closed_loops,
        manual=manual,
        objective=objective,
        failures=failures,
        gain_error=gain_error,
    )
    results = sweep_with_progress(
        problem,
        n,
        top=top,
        method=method,
        polish=polish,
        solver=solver,
        formulation=formulation,
        Q=Q,
        big_m=big_m,
        gap=gap,
        time_limit=time_limit,
        threads=threads,
    )
    full: list[Result] = []
    if not as_json and not any_interrupted(results):
        full += _solve_full_counterparts(results, time_limit, threads)
    dynamics = RankedDynamics(results)
    return Outcome(
        text=lambda: solve_sections(results, full, formulas) + dynamics.sections(),
        document=lambda: dynamics.add_to_document(to_document(results)),
        warnings=list_warnings(results) + dynamics.warnings,
        save=partial(save_results, results),
        reported=results,
        interrupted=any_interrupted([*results, *full]),
        failed=not has_design(results),
    )


def _solve_full_counterparts(results: "Results", time_limit: float, threads: int) -> "Results":
    """The yardstick for a structure. It is an aside, so it may not keep the user waiting long."""
    from ..results.result import Results
    from ..search.large.sizes import is_slow_to_start
    from ..solving.evaluation import full_counterparts

    # It gets what the slowest size has left of the time limit.
    seconds_left = time_limit - max(result.seconds for result in results)
    if seconds_left < MIN_FULL_H_SECONDS and is_slow_to_start(results[0].problem.instance):
        return Results()
    size_count = len({result.n for result in results})
    work_limit = max(MIN_FULL_H_WORK_PER_SIZE, FULL_H_WORK / size_count)
    with watch_searches(size_count, "full H, ") as listener:
        return full_counterparts(
            results,
            time_limit=max(seconds_left, MIN_FULL_H_SECONDS),
            work_limit=work_limit,
            threads=threads,
            progress=listener,
        )
