"""`structured-h solvers`."""

from .shared.console import print_json, print_sections
from .shared.options import Json


def command(as_json: Json = False) -> None:
    """List the solvers for the MIQP methods, and what each can do."""
    from ..results.views.solver_list import solver_sections
    from ..solvers import available

    solvers = available()
    if as_json:
        print_json({"solvers": solvers})
    else:
        print_sections(solver_sections(solvers))
