"""`structured-h linearize`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.options import Json, ModelFile, out_option
from .shared.outcome import Outcome
from .shared.values import split_names


def command(
    file: ModelFile,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="INPUT", help="An input to keep free; one for each that remains."),
    ] = None,
    out: Annotated[Path | None, out_option("Write the problem here.")] = None,
    as_json: Json = False,
) -> Outcome:
    """Optimize a model, and print the problem file for that point.

    Comments at its top describe the optimum. With --json it gives active, multipliers and warnings
    beside the problem's keys, and that output reads as a problem file too. In Python:
    sh.nonlinear.linearize.
    """
    from ..nonlinear import linearize, load_model

    model = load_model(file)
    linearization = linearize(model, split_names(free, model.inputs))
    return Outcome(
        text=None if out else linearization.file_text(),
        document=linearization.to_dict,
        warnings=linearization.warnings,
        problem_file=linearization.file_text,
    )
