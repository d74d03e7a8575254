"""`structured-h solvers`."""

from .shared.options import Json
from .shared.outcome import Outcome


def command(as_json: Json = False) -> Outcome:
    """List the solvers for the MIQP methods, and what each can do."""
    from ..results.views.solver_list import solver_sections
    from ..solvers import available

    solvers = available()
    return Outcome(lambda: solver_sections(solvers), lambda: {"solvers": solvers})
