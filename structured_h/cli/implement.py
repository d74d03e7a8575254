"""`structured-h implement`."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .shared.console import print_json, tell
from .shared.exits import INTERRUPTED, NO_DESIGN, interrupted
from .shared.options import (
    Json,
    Objective,
    ProblemFile,
    Rank,
    Saved,
    Size,
    Variables,
    out_option,
)
from .shared.outputs import check_not_read, check_writable
from .shared.robustness import Failures, GainError, robust


def command(
    file: ProblemFile,
    out: Annotated[
        list[Path] | None, out_option("Write it as .xlsx, .m or .mat. May be repeated.")
    ] = None,
    n: Size = None,
    cv: Variables = None,
    saved: Saved = None,
    rank: Rank = 1,
    objective: Objective = None,
    digits: Annotated[
        int | None,
        typer.Option(metavar="N", help="Significant digits in H; by default, all that matter."),
    ] = None,
    units: Annotated[
        list[str] | None,
        typer.Option("--unit", metavar="NAME=UNIT", help="The unit of a tag, a group or an input."),
    ] = None,
    failures: Failures = None,
    gain_error: GainError = None,
    as_json: Json = False,
) -> None:
    """Write a design for those who will build it: tags, setpoints, pairing and gains.

    It takes the best design of the size --n, or that of --cv or --design. H is rounded first, and
    every setpoint, gain and loss follows from the rounded coefficients. For the content of each
    file, see sh.implement.
    """
    from ..core.design import FORMAT
    from ..deliverables import control_room as implementation
    from ..loading import load
    from ..results.saved import has_fallbacks
    from .shared.design import check_rank, chosen_design

    check_rank(rank, saved)
    paths, labels = out or [], dict(map(_unit, units or ()))
    check_writable(*paths)
    for path in paths:
        implementation.check_name(path)
    check_not_read(file, paths)
    problem = robust(load(file, n), failures, gain_error)
    if objective:
        problem = problem.replace(objective=objective)
    design = chosen_design(problem, cv, saved, n, rank)
    if design.H is None or interrupted([design]):
        print_json({"format": FORMAT, "result": design.to_dict()}) if as_json else print(design)
        raise typer.Exit(INTERRUPTED if interrupted([design]) else NO_DESIGN)
    sheet = implementation.prepared(design, digits, labels)
    for path in paths:
        implementation.write(sheet, path)
    if as_json:
        print_json(sheet.to_dict())
    else:
        print(sheet)
    for line in (*(f"warning: {w}" for w in sheet.warnings), *(f"Wrote {path}" for path in paths)):
        tell(line)
    if not paths and (more := implementation.only_in_workbook(sheet)):
        tell(f"This leaves out the {more}; add --out NAME.xlsx for them.")
    if saved and not problem.robustness.failures and has_fallbacks(saved):
        tell(f"warning: this leaves out the fallbacks of {saved}; add --failures 1 for them.")


def _unit(text: str) -> tuple[str, str]:
    name, equals, unit = text.rpartition("=")
    if not equals:
        raise InputError(f"--unit takes NAME=UNIT, not {text!r}")
    return name.strip(), unit.strip()
