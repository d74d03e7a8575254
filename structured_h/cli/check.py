"""`structured-h check`."""

from .shared.options import ClosedLoops, Json, Manual, ProblemFile
from .shared.outcome import Outcome
from .shared.problems import load_problem


def command(
    file: ProblemFile,
    closed_loops: ClosedLoops = None,
    manual: Manual = None,
    as_json: Json = False,
) -> Outcome:
    """Validate a file, and describe the problem: sizes, ranks and conditioning.

    Ranks and condition numbers are taken after scaling, so units do not change them. Notes point
    out measurements that no input moves, that have no noise, or that repeat another. If the ranks
    or the select rules leave no design at any size, it says why, and the exit status is 3. In
    Python: sh.check.
    """
    from ..analysis.diagnosis import check

    # The warnings are findings that the user asked for, so they stay in the text.
    diagnosis = check(load_problem(file, closed_loops=closed_loops, manual=manual))
    return Outcome(diagnosis.sections, diagnosis.to_dict, failed=not diagnosis.feasible)
