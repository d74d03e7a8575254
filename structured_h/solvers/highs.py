"""HiGHS. It solves a QP directly. It has no MIQP, so that goes by outer approximation."""

import math
import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from formulations import Model, refit

from ..core.arrays import Array
from ..core.status import Status
from .base import GAP, Request, Solution

STOPS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnboundedOrInfeasible": Status.INFEASIBLE,  # a sum of squares is never unbounded
    "kTimeLimit": Status.TIME_LIMIT,
    "kSolutionLimit": Status.TIME_LIMIT,  # how HiGHS reports its limit on nodes
    "kInterrupt": Status.INTERRUPTED,
}
ROOT_ROUNDS = 60  # of cuts at the relaxation, where each costs one warm LP and not a MILP
ROOT_GAP = 1e-4  # relative: the cuts describe the relaxation well enough
SMALLEST_Z = 1e-4  # below it, x/z is rounding and gives no useful tangent


def solve(model: Model, request: Request) -> Solution:
    try:
        return _Master(model, request).solve() if model.binary.any() else _qp(model, request)
    finally:
        if threading.current_thread() is not threading.main_thread():
            _release_workers()


def _release_workers() -> None:
    """HiGHS keeps workers for each thread that calls it. On Windows, a thread that ends with its
    workers alive can deadlock, so highspy releases them in threads of its own, and so do we."""
    renamed = getattr(highspy.Highs, "resetThreadScheduler", None)
    (renamed or highspy.Highs.resetGlobalScheduler)(False)


def _qp(model: Model, request: Request) -> Solution:
    highs, n = _linear_part(model, request), len(model.names)
    starts = np.append(0, np.cumsum(model.cost > 0))
    costed = np.flatnonzero(model.cost)
    triangular = highspy.HessianFormat.kTriangular
    highs.passHessian(n, len(costed), triangular, starts, costed, 2 * model.cost[costed])
    stop, x = _run(highs, request)
    if stop is Status.OPTIMAL and x is not None:
        return Solution(stop, x, model.objective(x))
    return Solution(stop, message=_complaint(highs, stop))


def _linear_part(model: Model, request: Request) -> Any:
    highs: Any = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", GAP / 2)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.addVars(len(model.names), model.lower, model.upper)
    _add_rows(highs, model.A, model.row_lower, model.row_upper)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(request.interrupt.is_set()))
    return highs


def _add_rows(highs: Any, A: Any, lower: Array, upper: Array) -> None:
    highs.addRows(A.shape[0], lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)


def _run(highs: Any, request: Request, mip: bool = False) -> tuple[Status, Array | None]:
    if request.stop:
        return request.stop, None
    # An LP's limit counts all runs of this object, and a MILP's only its own.
    highs.setOptionValue("time_limit", request.seconds_left + (0 if mip else highs.getRunTime()))
    if request.node_limit is not None:
        highs.setOptionValue("mip_max_nodes", min(request.node_limit, highspy.kHighsIInf))
    highs.run()  # reports an error by its status, and does not raise
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    stop = STOPS.get(highs.getModelStatus().name, Status.FAILED)
    return stop, np.array(highs.getSolution().col_value) if found else None


def _complaint(highs: Any, stop: Status) -> str:
    status = highs.modelStatusToString(highs.getModelStatus())
    return f"HiGHS stopped with the status {status!r}." if stop is Status.FAILED else ""


class _Master:
    """A MILP that lies below the MIQP: each term c·x² is a variable t above some of its tangents.

    The tangent at a is t ≥ c(2a·x − a²), and its perspective form is t ≥ c(2a·x − a²·z). With the
    tangents at the best point for some binaries, the MILP is exact for those binaries. Each t costs
    1: HiGHS would take a small c in the objective for 0, and then report a bound that is too high.
    """

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, self.n = model, request, len(model.names)
        self.highs = _linear_part(model, request)
        self.terms = np.flatnonzero(model.cost)
        self.cost, count = model.cost[self.terms], len(self.terms)
        self.t = self.n + np.arange(count)
        self.highs.addVars(count, np.zeros(count), np.full(count, np.inf))
        self.highs.changeColsCost(count, self.t, np.ones(count))
        switch = np.full(self.n, -1)
        switch[model.perspective[:, 0]] = model.perspective[:, 1]
        self.z = switch[self.terms]  # -1 where a term has no binary
        self.best = request.start

    def solve(self) -> Solution:
        model, highs, bound, nodes = self.model, self.highs, self._cut_relaxation(), 0
        binaries = np.flatnonzero(model.binary)
        kinds = np.full(len(binaries), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(binaries), binaries, kinds)
        highs.setOptionValue("mip_improving_solution_save", True)
        seen = set()
        while not (stop := self.request.after_nodes(nodes).stop):
            if self.best is not None:
                known = np.append(self.best, self.cost * self.best[self.terms] ** 2)
                highs.setSolution(len(known), np.arange(len(known)), known)
            stop, x = _run(highs, self.request.after_nodes(nodes), mip=True)
            if x is None:
                break
            info = highs.getInfo()
            bound, nodes = max(bound, info.mip_dual_bound), nodes + info.mip_node_count
            for saved in [*(s.col_value for s in highs.getSavedMipSolutions()[-4:-1]), x]:
                self._visit(np.array(saved))
            repeated = (key := x[binaries].round().astype(bool).tobytes()) in seen
            seen.add(key)  # a repeat is exact up to HiGHS's tolerances, so no cut can add to it
            if stop is not Status.OPTIMAL or repeated or bound >= self._value() * (1 - GAP):
                break
        return Solution(stop, self.best, bound, nodes, _complaint(highs, stop))

    def _value(self) -> float:
        return math.inf if self.best is None else self.model.objective(self.best)

    def _visit(self, x: Array) -> None:
        """Cut off a point of the MILP, and try its binaries."""
        self._cut(x)
        if (point := refit(self.model, x[: self.n])) is not None:
            self._cut(point)
            if self.model.objective(point) < self._value():
                self.best = point

    def _cut_relaxation(self) -> float:
        """Add tangents until the LP is close to the continuous relaxation. Returns its bound."""
        if self.best is not None:
            self._cut(self.best)
        bound = 0.0
        for _ in range(ROOT_ROUNDS):
            stop, x = _run(self.highs, self.request)
            if stop is not Status.OPTIMAL or x is None:
                break
            bound = self.highs.getInfo().objective_function_value
            if self._cut(x) <= ROOT_GAP * bound:
                break
        return bound

    def _cut(self, x: Array) -> float:
        """Add the tangents at x. For a point of the master, returns how far they lift its cost."""
        z = np.where(self.z < 0, 1.0, x[self.z])
        a = np.where(z > SMALLEST_Z, x[self.terms] / np.maximum(z, SMALLEST_Z), 0.0)
        lift = self.cost * a**2 * z - (x[self.t] if len(x) > self.n else 0)
        new = np.flatnonzero(lift > 1e-9)
        a, c, z = a[new], self.cost[new], self.z[new]
        values = np.concatenate([np.ones(len(new)), -2 * c * a, c * a**2 * (z >= 0)])
        columns = np.concatenate([self.t[new], self.terms[new], np.maximum(z, 0)])
        rows = np.tile(np.arange(len(new)), 3)
        cuts = sparse.csr_array((values, (rows, columns)), (len(new), self.n + len(self.t)))
        cuts.eliminate_zeros()
        _add_rows(self.highs, cuts, -c * a**2 * (z < 0), np.full(len(new), np.inf))
        return float(lift[new].sum())
