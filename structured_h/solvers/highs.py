"""The back end for HiGHS. It solves a QP directly, and a MIQP by outer approximation."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from formulations import Model, refit
from formulations.integer_programs import release_highs_workers

from ..core.arrays import Array
from ..core.status import Status
from .base import OPTIMALITY_GAP, Request, Solution

STOPS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnboundedOrInfeasible": Status.INFEASIBLE,  # A sum of squares is never unbounded.
    "kTimeLimit": Status.TIME_LIMIT,
    "kSolutionLimit": Status.TIME_LIMIT,  # This is how HiGHS reports its limit on nodes.
    "kInterrupt": Status.INTERRUPTED,
}
# The relaxation gets at most this many rounds of cuts. Each costs one warm LP, and not a MILP.
MAX_ROOT_ROUNDS = 60
# The cuts describe the relaxation well enough once a round adds less than this share of the bound.
ROOT_TOLERANCE = 1e-4
# Where a binary z is below this, x/z is rounding error and gives no useful tangent.
MIN_BINARY_FOR_TANGENT = 1e-4
# A tangent is added only if the point is further than this below it.
MIN_CUT_DEPTH = 1e-9
# Besides the last point of each MILP, this many of the improving points before it get cuts too.
MAX_EARLIER_POINTS = 3
# HiGHS's method for a QP can cycle for ever, deaf to Ctrl-C. It gets this many iterations for each
# variable and row, which is far more than it needs otherwise.
QP_ITERATIONS_PER_SIZE = 100


def solve(model: Model, request: Request) -> Solution:
    """Solve a QP or a MIQP that has no switches."""
    try:
        if model.binary.any():
            return _OuterApproximation(model, request).solve()
        return _solve_qp(model, request)
    finally:
        release_highs_workers()


def _solve_qp(model: Model, request: Request) -> Solution:
    """Solve a model without binaries. Its optimum is its own lower bound."""
    highs = _load_constraints(model, request)
    # HiGHS minimizes ½ xᵀ Q x, and takes the diagonal Q = 2 cost in compressed columns.
    column_starts = np.append(0, np.cumsum(model.cost > 0))
    costed = np.flatnonzero(model.cost)
    highs.passHessian(
        len(model.names),
        len(costed),
        highspy.HessianFormat.kTriangular,
        column_starts,
        costed,
        2 * model.cost[costed],
    )
    size = len(model.names) + len(model.row_lower)
    highs.setOptionValue("qp_iteration_limit", QP_ITERATIONS_PER_SIZE * size)
    stop, x = _run(highs, request)
    if stop is Status.OPTIMAL and x is not None:
        return Solution(stop, x, model.objective(x))
    return Solution(stop, message=_describe_failure(highs, stop))


def _load_constraints(model: Model, request: Request) -> Any:
    """A HiGHS object with the model's variables and constraints, but no objective or binaries."""
    highs: Any = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", OPTIMALITY_GAP / 2)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.addVars(len(model.names), model.lower, model.upper)
    _add_rows(highs, model.A, model.row_lower, model.row_upper)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(request.interrupt.is_set()))
    return highs


def _add_rows(highs: Any, A: Any, lower: Array, upper: Array) -> None:
    """Add the constraints lower ≤ A x ≤ upper, for an A in compressed rows."""
    highs.addRows(A.shape[0], lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)


def _run(highs: Any, request: Request, is_milp: bool = False) -> tuple[Status, Array | None]:
    """Run HiGHS within the request's limits. Returns why it stopped, and any feasible point."""
    if request.stop:
        return request.stop, None
    # An LP's time limit counts all runs of this object, and a MILP's only its own.
    time_limit = request.seconds_left
    if not is_milp:
        time_limit += highs.getRunTime()
    highs.setOptionValue("time_limit", time_limit)
    if request.node_limit is not None:
        highs.setOptionValue("mip_max_nodes", min(request.node_limit, highspy.kHighsIInf))

    # HiGHS reports an error by its status, and does not raise.
    highs.run()
    stop = STOPS.get(highs.getModelStatus().name, Status.FAILED)
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return stop, None
    return stop, np.array(highs.getSolution().col_value)


def _describe_failure(highs: Any, stop: Status) -> str:
    """The message for a solution, which is empty unless HiGHS has failed."""
    if stop is not Status.FAILED:
        return ""
    status = highs.modelStatusToString(highs.getModelStatus())
    return f"HiGHS stopped with the status {status!r}."


class _OuterApproximation:
    """A MILP that lies below the MIQP: each term c·x² is a variable t above some of its tangents.

    The tangent at a is t ≥ c(2a·x − a²). If a binary z switches x, it has the tighter perspective
    form t ≥ c(2a·x − a²·z). With the tangents at the best point for some binaries, the MILP is
    exact for those binaries. So it is solved again and again, with the tangents at each new point.

    Each t costs 1: HiGHS would take a small c in the objective for 0, and then report a bound that
    is too high. The MILP's variables are the model's, and then the t.
    """

    def __init__(self, model: Model, request: Request) -> None:
        self.model = model
        self.request = request
        self.variable_count = len(model.names)
        self.best_point = request.start
        self.highs = _load_constraints(model, request)

        # These arrays have an entry for each term: its c, and the columns of its x, t and z.
        self.x_columns = np.flatnonzero(model.cost)
        self.costs = model.cost[self.x_columns]
        term_count = len(self.x_columns)
        self.t_columns = self.variable_count + np.arange(term_count)
        # A term without a binary has -1 for its z.
        binary_of_variable = np.full(self.variable_count, -1)
        # Each row of `perspective` is a variable and then its binary.
        binary_of_variable[model.perspective[:, 0]] = model.perspective[:, 1]
        self.z_columns = binary_of_variable[self.x_columns]

        self.highs.addVars(term_count, np.zeros(term_count), np.full(term_count, np.inf))
        self.highs.changeColsCost(term_count, self.t_columns, np.ones(term_count))

    @property
    def best_value(self) -> float:
        return math.inf if self.best_point is None else self.model.objective(self.best_point)

    def solve(self) -> Solution:
        """Solve MILPs and add cuts, until the bound meets the best point or a limit is reached."""
        highs = self.highs
        bound = self._cut_relaxation()
        binaries = np.flatnonzero(self.model.binary)
        kinds = np.full(len(binaries), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(binaries), binaries, kinds)
        highs.setOptionValue("mip_improving_solution_save", True)

        node_count = 0
        seen_binaries = set()
        while True:
            request = self.request.after_nodes(node_count)
            stop = request.stop
            if stop is not None:
                break
            self._suggest_best_point()
            stop, x = _run(highs, request, is_milp=True)
            if x is None:
                break
            info = highs.getInfo()
            bound = max(bound, info.mip_dual_bound)
            node_count += info.mip_node_count

            # The last saved point is left out, as x stands for it.
            earlier = highs.getSavedMipSolutions()[:-1][-MAX_EARLIER_POINTS:]
            points = [np.array(saved.col_value) for saved in earlier]
            for point in [*points, x]:
                self._try_point(point)

            # For binaries that come again, the MILP is exact up to HiGHS's tolerances, so no cut
            # can add to it.
            binary_values = x[binaries].round().astype(bool).tobytes()
            is_repeat = binary_values in seen_binaries
            seen_binaries.add(binary_values)
            is_gap_closed = bound >= self.best_value * (1 - OPTIMALITY_GAP)
            if stop is not Status.OPTIMAL or is_repeat or is_gap_closed:
                break
        return Solution(stop, self.best_point, bound, node_count, _describe_failure(highs, stop))

    def _suggest_best_point(self) -> None:
        """Give HiGHS the best point so far as a start, with each t at its term's value."""
        if self.best_point is None:
            return
        terms = self.costs * self.best_point[self.x_columns] ** 2
        start = np.append(self.best_point, terms)
        self.highs.setSolution(len(start), np.arange(len(start)), start)

    def _try_point(self, x: Array) -> None:
        """Cut off a point of the MILP. Then solve the QP for its binaries, and keep any gain."""
        self._add_tangents(x)
        point = refit(self.model, x[: self.variable_count])
        if point is None:
            return
        self._add_tangents(point)
        if self.model.objective(point) < self.best_value:
            self.best_point = point

    def _cut_relaxation(self) -> float:
        """Add tangents until the LP is close to the continuous relaxation. Returns its bound."""
        if self.best_point is not None:
            self._add_tangents(self.best_point)
        bound = 0.0
        for _ in range(MAX_ROOT_ROUNDS):
            stop, x = _run(self.highs, self.request)
            if stop is not Status.OPTIMAL or x is None:
                break
            bound = self.highs.getInfo().objective_function_value
            total_depth = self._add_tangents(x)
            if total_depth <= ROOT_TOLERANCE * bound:
                break
        return bound

    def _add_tangents(self, point: Array) -> float:
        """Add the tangents at a point, and return by how much in all they lie above its t.

        A point of the model, unlike one of the MILP, has no t. Each t then counts as 0.
        """
        z = np.where(self.z_columns < 0, 1.0, point[self.z_columns])
        x_over_z = point[self.x_columns] / np.maximum(z, MIN_BINARY_FOR_TANGENT)
        a = np.where(z > MIN_BINARY_FOR_TANGENT, x_over_z, 0.0)
        t = point[self.t_columns] if len(point) > self.variable_count else 0
        # With a = x/z, the tangent's value c(2a·x − a²·z) at the point is c·a²·z.
        depths = self.costs * a**2 * z - t
        terms = np.flatnonzero(depths > MIN_CUT_DEPTH)
        self._add_cuts(terms, a[terms])
        return float(depths[terms].sum())

    def _add_cuts(self, terms: np.ndarray, a: Array) -> None:
        """Add t − 2c·a·x + c·a²·z ≥ 0 for some terms. `a` has their tangent points."""
        c = self.costs[terms]
        z_columns = self.z_columns[terms]
        has_binary = z_columns >= 0
        # Without a binary, z is 1. So c·a² moves to the row's lower end, and leaves a zero behind.
        values = np.concatenate([np.ones(len(terms)), -2 * c * a, c * a**2 * has_binary])
        columns = np.concatenate(
            [self.t_columns[terms], self.x_columns[terms], np.maximum(z_columns, 0)]
        )
        rows = np.tile(np.arange(len(terms)), 3)
        shape = (len(terms), self.variable_count + len(self.t_columns))
        cuts = sparse.csr_array((values, (rows, columns)), shape)
        cuts.eliminate_zeros()
        lower = -c * a**2 * ~has_binary
        _add_rows(self.highs, cuts, lower, np.full(len(terms), np.inf))
