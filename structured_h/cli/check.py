"""`structured-h check`."""

import typer

from .shared.console import print_json
from .shared.exits import NO_DESIGN
from .shared.options import Json, ProblemFile


def command(file: ProblemFile, as_json: Json = False) -> None:
    """Validate a file, and describe the problem: sizes, ranks and conditioning."""
    from ..diagnosis import check
    from ..loading import load

    diagnosis = check(load(file))
    print_json(diagnosis.to_dict()) if as_json else print(diagnosis)
    if not diagnosis.feasible:
        raise typer.Exit(NO_DESIGN)
