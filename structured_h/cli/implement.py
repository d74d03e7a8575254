"""`structured-h implement`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .shared.design import choose_design, end_without_design, is_usable
from .shared.options import (
    ClosedLoops,
    Failures,
    GainError,
    Json,
    Manual,
    Objective,
    ProblemFile,
    Rank,
    Saved,
    Size,
    Variables,
    out_option,
)
from .shared.outcome import Outcome
from .shared.problems import load_problem


def command(
    file: ProblemFile,
    out: Annotated[
        list[Path] | None, out_option("Write it as .xlsx, .m or .mat. May be repeated.")
    ] = None,
    n: Size = None,
    cv: Variables = None,
    saved: Saved = None,
    rank: Rank = 1,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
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
) -> Outcome:
    """Write a design for those who will build it: tags, setpoints, pairing and gains.

    It takes the best design of the size --n, or that of --cv or --design. H is rounded first, and
    every setpoint, gain and loss follows from the rounded coefficients. For the content of each
    file, see sh.implement.
    """
    from ..deliverables import control_room
    from ..results.saved import has_fallbacks

    unit_by_name = _parse_units(units or [])
    for path in out or ():
        control_room.check_file_name(path)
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
    sheet = control_room.prepare_sheet(design, digits, unit_by_name)

    warnings = list(sheet.warnings)
    if saved and not problem.robustness.failures and has_fallbacks(saved):
        warnings.append(f"this leaves out the fallbacks of {saved}; add --failures 1 for them.")
    notes = []
    left_out = control_room.describe_workbook_extras(sheet)
    if left_out and not out:
        notes.append(f"This leaves out the {left_out}; add --out NAME.xlsx for them.")
    return Outcome(
        text=sheet.sections,
        document=sheet.to_dict,
        warnings=warnings,
        notes=notes,
        save=partial(control_room.write_sheet, sheet),
    )


def _parse_units(entries: list[str]) -> dict[str, str]:
    unit_by_name = {}
    for entry in entries:
        name, equals, unit = entry.rpartition("=")
        if not equals:
            raise InputError(f"--unit takes NAME=UNIT, not {entry!r}")
        unit_by_name[name.strip()] = unit.strip()
    return unit_by_name
