"""The back end for SCIP, through pyscipopt. It takes a QP or a MIQP, and honours switches."""

import ctypes
import math
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from formulations import Model

from ..core.arrays import Array
from ..core.status import Status
from .base import OPTIMALITY_GAP, Request, Solution
from .silence import silence_compiled_stderr

STOPS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "inforunbd": Status.INFEASIBLE,  # A sum of squares is never unbounded.
    "timelimit": Status.TIME_LIMIT,
    "totalnodelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}

# While SCIP runs, the request's interrupt is looked at every so many seconds.
POLL_SECONDS = 0.02
# SCIP gets these as its limits on seconds and on nodes, where the request's are larger.
MAX_TIME_LIMIT = 1e20
MAX_NODE_LIMIT = 10**15

SETTINGS = {
    "limits/gap": OPTIMALITY_GAP,
    # Python's handler for Ctrl-C sets the request's interrupt instead.
    "misc/catchctrlc": False,
    # Ipopt finds nothing that the refit does not, and is not thread-safe.
    "nlp/disable": True,
}

# These cuts and restarts cost more than they gain: without them the column takes half the time.
TUNING = {
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "presolving/maxrestarts": 0,
}

# SCIP gives up on an LP whose point misses a tolerance that it has tightened itself. A bound rests
# on the LP's dual, which is still checked. The other errors come from heuristics.
SECOND_TRY = {"constraints/nonlinear/tightenlpfeastol": False, "lp/checkprimfeas": False}


class _Epigraph(NamedTuple):
    """A SCIP variable t that lies above the sum of cost·x² over some of the model's variables."""

    t: Any
    variables: np.ndarray


def solve(model: Model, request: Request) -> Solution:
    """Solve a model. After an error, which is numerical trouble as a rule, SCIP tries once more."""
    for is_second_try in (False, True):
        try:
            _print_errors_without_python()
            # No option stops SCIP's errors, or its LP solver's lines about their tolerance.
            with silence_compiled_stderr():
                return _solve_once(model, request, is_second_try)
        except MemoryError:
            # A second try would need as much memory. The method stops, and keeps its design.
            raise
        except Exception as error:
            # pyscipopt raises nothing more specific.
            cause = str(error).removeprefix("SCIP: ").rstrip("!")
    stop = Status.FAILED if request.start is None else Status.FEASIBLE
    return Solution(stop, message=f"SCIP gave up: {cause}.")


def _print_errors_without_python() -> None:
    """Undo any `redirectOutput`, which cvxpy calls, and which holds for every model of a process.

    It has Python print SCIP's errors. That would crash here, as SCIP runs without Python's lock.
    """
    # Windows does not look for this function in the libraries behind pyscipopt's.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrintingDefault()


def _solve_once(model: Model, request: Request, is_second_try: bool) -> Solution:
    """Build the model in SCIP, and solve it. A second try does without the heuristics."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    if is_second_try:
        scip.setParams(SECOND_TRY)
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParams(SETTINGS if request.plain else SETTINGS | TUNING)

    # Each switch becomes a pair of which one must be 0: its variable, and 1 minus its binary.
    # Those complements are new variables, after the model's own.
    extended, pairs = model.with_sos1()
    x = _add_variables_and_rows(scip, extended)
    for pair in pairs:
        scip.addConsSOS1([x[j] for j in pair])
    epigraphs = _add_objective(scip, model, x)

    if request.start is not None:
        start = np.append(request.start, np.zeros(len(x) - len(model.names)))
        # Column 1 of `pairs` has the complements, and column 1 of `switches` their binaries.
        start[pairs[:, 1]] = 1 - start[model.switches[:, 1]]
        _suggest_start(scip, x, start, epigraphs, model.cost * request.start**2)
    scip.setParam("limits/time", min(request.seconds_left, MAX_TIME_LIMIT))
    if request.node_limit is not None:
        scip.setParam("limits/totalnodes", min(request.node_limit, MAX_NODE_LIMIT))
    _optimize(scip, request)
    return _read_solution(scip, x[: len(model.names)])


def _convert_bound(bound: float) -> float | None:
    """A bound as pyscipopt takes it, with None for an infinite one."""
    return float(bound) if math.isfinite(bound) else None


def _add_variables_and_rows(scip: Any, model: Model) -> list[Any]:
    """Give SCIP the model's variables and linear constraints. Returns its variables."""
    x = []
    for is_binary, lower, upper in zip(model.binary, model.lower, model.upper, strict=True):
        kind = "B" if is_binary else "C"
        x.append(scip.addVar(vtype=kind, lb=_convert_bound(lower), ub=_convert_bound(upper)))

    # A is stored in compressed rows: row i has the entries from starts[i] up to starts[i + 1].
    starts = model.A.indptr.tolist()
    columns = model.A.indices.tolist()
    values = model.A.data.tolist()
    for i, (lower, upper) in enumerate(zip(model.row_lower, model.row_upper, strict=True)):
        row = quicksum(values[k] * x[columns[k]] for k in range(starts[i], starts[i + 1]))
        scip.addCons(pyscipopt.ExprCons(row, _convert_bound(lower), _convert_bound(upper)))
    return x


def _add_objective(scip: Any, model: Model, x: list[Any]) -> list[_Epigraph]:
    """Minimize a sum of new variables t, with the squares moved into constraints below them.

    The terms that one binary z switches share a rotated cone, Σ cost·x² ≤ t·z. The other terms
    share one with z = 1.
    """
    switched, binaries = model.perspective.T
    groups = [(switched[binaries == k], x[k]) for k in np.unique(binaries)]
    unswitched = np.setdiff1d(np.flatnonzero(model.cost), switched)
    groups.append((unswitched, 1))
    epigraphs = []
    for variables, z in groups:
        t = scip.addVar(obj=1)
        scip.addCons(quicksum(float(model.cost[j]) * x[j] * x[j] for j in variables) <= t * z)
        epigraphs.append(_Epigraph(t, variables))
    return epigraphs


def _suggest_start(
    scip: Any, x: list[Any], start: Array, epigraphs: list[_Epigraph], terms: Array
) -> None:
    """Give SCIP the point x = start. `terms` has cost·x² there, from which each t follows."""
    solution = scip.createSol()
    for variable, value in zip(x, start, strict=True):
        scip.setSolVal(solution, variable, value)
    for epigraph in epigraphs:
        scip.setSolVal(solution, epigraph.t, terms[epigraph.variables].sum())
    scip.addSol(solution)


def _optimize(scip: Any, request: Request) -> None:
    """Solve in another thread, so that this one can see an interrupt."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(scip.optimizeNogil)
        try:
            while not running.done() and not request.interrupt.is_set():
                wait([running], timeout=POLL_SECONDS)
        finally:
            # SCIP refuses an interrupt while it sets up, so it is asked until it ends.
            while not running.done():
                with suppress(Exception):
                    scip.interruptSolve()
                wait([running], timeout=POLL_SECONDS)
        # This raises any error that SCIP had.
        running.result()


def _read_solution(scip: Any, variables: list[Any]) -> Solution:
    """Why SCIP stopped, its bound, and the values of these variables at its best point."""
    point: Array | None = None
    if scip.getNSols():
        best = scip.getBestSol()
        point = np.array([scip.getSolVal(best, variable) for variable in variables])
    stop = STOPS.get(scip.getStatus(), Status.FAILED)
    message = f"SCIP stopped with the status {scip.getStatus()}." if stop is Status.FAILED else ""
    return Solution(stop, point, max(0.0, scip.getDualbound()), scip.getNTotalNodes(), message)
