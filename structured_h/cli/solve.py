"""`structured-h solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .shared.console import print_json, print_sections, tell, tell_warnings
from .shared.exits import INTERRUPTED, NO_DESIGN, interrupted
from .shared.options import (
    Include,
    Json,
    Objective,
    ProblemFile,
    Report,
    Size,
    Threads,
    TimeLimit,
    out_option,
)
from .shared.outputs import check_not_read, check_report, check_writable, report_parts, write_report
from .shared.robustness import Failures, GainError, robust

if TYPE_CHECKING:
    from ..results.result import Results

ASIDE = 5.0  # seconds for the best full H, over all sizes


def command(
    file: ProblemFile,
    n: Size = None,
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
) -> None:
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
    from ..loading import load
    from ..results.saved import save_results, to_document
    from ..results.views.printout import solve_sections
    from .shared.progress import sweep_in_view

    _check_outputs(file, out or [])
    check_report(report)
    parts = report_parts(file, include, report)
    results = sweep_in_view(
        robust(load(file, n), failures, gain_error),
        n,
        objective=objective,
        top=top,
        method=method,
        polish=polish,
        solver=solver,
        formulation=formulation,
        gap=gap,
        time_limit=time_limit,
        threads=threads,
    )
    full = () if as_json or interrupted(results) else _full(results, time_limit, threads)
    dynamics = RankedDynamics(results)
    if as_json:
        print_json(dynamics.within(to_document(results)))
    else:
        print_sections(solve_sections(results, full, formulas) + dynamics.sections())
    tell_warnings(results)
    for warning in dynamics.warnings:
        tell(f"warning: {warning}")
    for path in out or []:
        tell(f"Wrote {save_results(results, path)}")
    if report:
        write_report(results, report, **parts)
    if interrupted((*results, *full)):
        raise typer.Exit(INTERRUPTED)
    if all(result.H is None for result in results):
        raise typer.Exit(NO_DESIGN)


def _check_outputs(file: Path, outputs: list[Path]) -> None:
    from ..results.saved import check_suffix

    check_writable(*outputs)
    for path in outputs:
        check_suffix(path)
    check_not_read(file, outputs)


def _full(results: "Results", time_limit: float, threads: int) -> "Results":
    """The yardstick for a structure. It is an aside, so it may not keep the user waiting long."""
    from ..solving.evaluation import full_counterparts
    from .shared.progress import watching

    sizes = len({result.n for result in results})
    seconds = min(time_limit, max(1.0, ASIDE / sizes))
    with watching(sizes, "full H, ") as listener:
        return full_counterparts(results, time_limit=seconds, threads=threads, progress=listener)
