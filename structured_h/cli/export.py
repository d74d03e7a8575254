"""`structured-h export`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.options import BigM, Json, Objective, ProblemFile, QChoice, size_option
from .shared.outcome import Outcome
from .shared.problems import load_problem


def command(
    file: ProblemFile,
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT", help="A model, .mps or .lp; or the paper's arrays, .npz or .mat."
        ),
    ],
    n: Annotated[str | None, size_option("How many measurements.")] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="miqp for a full H; else match, inequality or decouple."),
    ] = None,
    formulation: Annotated[
        str, typer.Option(metavar="big-m|indicator", help="How binaries switch coefficients.")
    ] = "big-m",
    Q: QChoice = "root",
    big_m: BigM = None,
    objective: Objective = None,
    as_json: Json = False,
) -> Outcome:
    """Write the MIQP for any other solver.

    The default method is miqp for a full H, and match for a structured one; decouple, under output
    constraints. For the names and the scaling in the file, see sh.export.
    """
    from ..deliverables.miqp import export
    from ..deliverables.miqp.summary import describe_export

    problem = load_problem(file, n, objective=objective)
    model = export(problem, out, n, method=method, formulation=formulation, Q=Q, big_m=big_m)
    return Outcome(
        text=None,
        document=lambda: model,
        warnings=model["warnings"],
        notes=[describe_export(model)],
    )
