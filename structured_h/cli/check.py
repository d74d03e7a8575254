"""`structured-h check`."""

import typer

from .shared.console import print_json
from .shared.exits import NO_DESIGN
from .shared.options import Json, ProblemFile


def command(file: ProblemFile, as_json: Json = False) -> None:
    """Validate a file, and describe the problem: sizes, ranks and conditioning.

    Ranks and condition numbers are taken after scaling, so units do not change them. Notes point
    out measurements that no input moves, that have no noise, or that repeat another. If the ranks
    or the select rules leave no design at any size, it says why, and the exit status is 3. In
    Python: sh.check.
    """
    from ..analysis.diagnosis import check
    from ..loading import load

    diagnosis = check(load(file))
    print_json(diagnosis.to_dict()) if as_json else print(diagnosis)
    if not diagnosis.feasible:
        raise typer.Exit(NO_DESIGN)
