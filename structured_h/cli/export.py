"""`structured-h export`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.console import print_json, tell
from .shared.options import Json, ProblemFile, size_option


def command(
    file: ProblemFile,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The model file: .mps or .lp.")],
    n: Annotated[str | None, size_option("How many measurements.")] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="miqp for a full H; else match, inequality or decouple."),
    ] = None,
    formulation: Annotated[
        str, typer.Option(metavar="big-m|indicator", help="How binaries switch coefficients.")
    ] = "big-m",
    as_json: Json = False,
) -> None:
    """Write the MIQP for any other solver.

    The default method is miqp for a full H, and match for a structured one; decouple, under output
    constraints. For the names and the scaling in the file, see sh.export.
    """
    from ..deliverables.miqp import export
    from ..loading import load

    written = export(load(file, n), out, n, method=method, formulation=formulation)
    if as_json:
        return print_json(written)
    scaled = " Its objective is multiplied by {objective_factor:g}, for the solver's sake."
    return tell(
        "Wrote {path}: {method}, with {variables} variables ({binaries} binary) "
        "and {constraints} constraints.".format(**written)
        + scaled.format(**written) * (written["objective_factor"] != 1)
    )
