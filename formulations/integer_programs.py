"""Small linear programs in whole numbers, such as the choice of a subset within some limits.

They go to HiGHS through highspy. The HiGHS behind scipy's `milp` can print lines for debugging,
which no option turns off.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .model import Array


class IntegerSolution(NamedTuple):
    """The best point that was found, whether it is proven that none exists, and the nodes used."""

    x: Array | None
    is_infeasible: bool
    nodes: int


def solve_integer_program(
    cost: Array, bounds: tuple[Any, Any], A: Any, row_bounds: tuple[Array, Array], **options: Any
) -> IntegerSolution:
    """Minimize cost·x over whole numbers x within `bounds`, with A x within `row_bounds`.

    The options are those of HiGHS. One that is None keeps its default.
    """
    import highspy

    highs: Any = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        if value is not None:
            highs.setOptionValue(name, value)

    count = len(cost)
    columns = np.arange(count)
    lower, upper = (np.full(count, bound, dtype=float) for bound in bounds)
    rows = sparse.csr_array(A)
    statuses = [
        highs.addVars(count, lower, upper),
        highs.changeColsCost(count, columns, cost),
        highs.changeColsIntegrality(count, columns, np.full(count, highspy.HighsVarType.kInteger)),
        highs.addRows(
            rows.shape[0], *row_bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        ),
    ]
    if highspy.HighsStatus.kError in statuses:
        # HiGHS has left out what it refused, so an answer would be that of another program.
        return IntegerSolution(None, is_infeasible=False, nodes=0)

    try:
        highs.run()
    finally:
        release_highs_workers()
    info = highs.getInfo()
    x = None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        x = np.round(highs.getSolution().col_value)
    is_infeasible = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return IntegerSolution(x, is_infeasible, max(0, info.mip_node_count))


def release_highs_workers() -> None:
    """End the worker threads that HiGHS keeps for this thread, unless it is the main one.

    On Windows, a thread that ends with its workers alive can deadlock. So highspy releases them in
    threads of its own, and so do we.
    """
    import highspy

    if threading.current_thread() is threading.main_thread():
        return
    # The method's name depends on the version of highspy.
    reset_scheduler = getattr(highspy.Highs, "resetThreadScheduler", None)
    if reset_scheduler is None:
        reset_scheduler = highspy.Highs.resetGlobalScheduler
    reset_scheduler(False)
