"""`structured-h classic`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .common import NO_DESIGN, Json, ProblemFile, TimeLimit, print_json, tell
from .linearize import listed, write_problem
from .scenarios import OneSize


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
    time_limit: TimeLimit = 60.0,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write the problem with --measured."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare the null-space methods and the minimum singular value rule with the optimum."""
    from ..classic import compare, with_measured_disturbances
    from ..files.document import dump
    from ..loading import load

    problem = load(file)
    if measured:
        problem = with_measured_disturbances(problem, named_numbers(measured, "--measured"))
    if out:
        write_problem(out, dump(problem.to_dict()), source=file)
    names = listed(use, problem.measurements)
    table = compare(problem, n, measurements=names, top=top, scaling=scaling, time_limit=time_limit)
    for warning in dict.fromkeys(w for result in table.results.values() for w in result.warnings):
        tell(f"warning: {warning}")
    print_json(table.to_dict()) if as_json else print(table)
    if any(result.status == "interrupted" for result in table.results.values()):
        raise KeyboardInterrupt
    if table["optimum"].H is None:
        raise typer.Exit(NO_DESIGN)


def named_numbers(entries: list[str], option: str) -> dict[str, float]:
    """The values of an option such as "F=0.01,zF=0.002"."""
    pairs = [entry.rpartition("=") for entry in listed(entries) or ()]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"{option} takes NAME=NUMBER, not {' '.join(entries)!r}") from None
