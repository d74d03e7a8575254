"""`structured-h classic`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.options import Json, OneSize, ProblemFile, out_option, seconds_option
from .shared.outcome import Outcome, any_interrupted
from .shared.problems import load_problem
from .shared.progress import watch_searches
from .shared.values import parse_named_numbers, split_names


def command(
    file: ProblemFile,
    n: OneSize = None,
    use: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Only these measurements or groups, such as y2,y3."),
    ] = None,
    measured: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=NOISE", help="A disturbance that is measured, and its noise."),
    ] = None,
    top: Annotated[int, typer.Option(metavar="K", help="How many sets the rule ranks.")] = 5,
    scaling: Annotated[
        str, typer.Option(metavar="diagonal|full", help="How much of Juu scales the inputs.")
    ] = "diagonal",
    time_limit: Annotated[float, seconds_option("The time for each of its four searches.")] = 60.0,
    out: Annotated[Path | None, out_option("Write the problem with --measured.")] = None,
    as_json: Json = False,
) -> Outcome:
    """Compare the null-space methods and the minimum singular value rule with the optimum.

    Every loss is the exact one, recomputed from that method's H. These methods know no structure
    and no rules, so each design has a full H. The optimum uses the best --n measurements, by
    default all. For the definitions, see sh.classic.compare.
    """
    from ..classic import compare, with_measured_disturbances
    from ..files.document import dump_yaml

    problem = load_problem(file)
    if measured:
        problem = with_measured_disturbances(problem, parse_named_numbers(measured, "--measured"))
    names = split_names(use, problem.measurements)
    with watch_searches(1) as listener:
        comparison = compare(
            problem,
            n,
            measurements=names,
            top=top,
            scaling=scaling,
            time_limit=time_limit,
            progress=listener,
        )

    warnings: list[str] = []
    for result in comparison.results.values():
        warnings += result.warnings
    return Outcome(
        text=comparison.sections,
        document=comparison.to_dict,
        warnings=warnings,
        problem_file=lambda: dump_yaml(problem.to_dict()),
        interrupted=any_interrupted(comparison.results.values()),
        failed=comparison["optimum"].H is None,
    )
