"""SCIP, through pyscipopt."""

import ctypes
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from formulations import Model

from ..core.arrays import Array
from ..core.status import Status
from .base import GAP, Request, Solution

STOPS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "inforunbd": Status.INFEASIBLE,  # a sum of squares is never unbounded
    "timelimit": Status.TIME_LIMIT,
    "totalnodelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}

POLL = 0.02  # seconds between looks at the interrupt

SETTINGS = {
    "limits/gap": GAP,
    "misc/catchctrlc": False,  # Python's handler sets the request's interrupt instead
    "nlp/disable": True,  # Ipopt finds nothing that the refit does not, and is not thread-safe
}

TUNING = {  # these cost more than they gain here: without them the column takes half the time
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "presolving/maxrestarts": 0,
}

# SCIP gives up on an LP whose point misses a tolerance that it has tightened itself. A bound rests
# on the LP's dual, which is still checked. The other errors come from heuristics.
SECOND_TRY = {"constraints/nonlinear/tightenlpfeastol": False, "lp/checkprimfeas": False}


def solve(model: Model, request: Request) -> Solution:
    """After an error, which is numerical trouble as a rule, SCIP gets one more try."""
    for again in (False, True):
        try:
            with _errors_unprinted():
                return _solve(model, request, again)
        except Exception as error:  # pyscipopt raises nothing more specific
            message = f"SCIP gave up: {str(error).removeprefix('SCIP: ').rstrip('!')}."
    return Solution(Status.FAILED if request.start is None else Status.FEASIBLE, message=message)


@contextmanager
def _errors_unprinted() -> Iterator[None]:
    """SCIP writes its C stack to stderr on an error, and pyscipopt has no switch for that."""
    try:
        library = ctypes.CDLL(pyscipopt.scip.__file__)
        restore = library.SCIPmessageSetErrorPrintingDefault
        library.SCIPmessageSetErrorPrinting(None, None)
    except (OSError, AttributeError):  # Windows does not look into the libraries behind this one
        restore = None
    try:
        yield
    finally:
        if restore:
            restore()


def _solve(model: Model, request: Request, again: bool) -> Solution:
    scip = pyscipopt.Model()
    scip.hideOutput()
    if again:
        scip.setParams(SECOND_TRY)
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParams(SETTINGS if request.plain else SETTINGS | TUNING)
    extended, pairs = model.with_sos1()
    x = _linear_part(scip, extended)
    for pair in pairs:
        scip.addConsSOS1([x[j] for j in pair])
    epigraphs = _objective(scip, model, x)
    if request.start is not None:
        start = np.append(request.start, np.zeros(len(x) - len(model.names)))
        start[pairs[:, 1]] = 1 - start[model.switches[:, 1]]
        terms = model.cost * request.start**2
        _suggest(scip, [*zip(x, start, strict=True), *((t, terms[j].sum()) for t, j in epigraphs)])
    scip.setParam("limits/time", min(request.seconds_left, 1e20))
    if request.node_limit is not None:
        scip.setParam("limits/totalnodes", min(request.node_limit, 10**15))
    _optimize(scip, request)
    point: Array | None = None
    if scip.getNSols():
        best = scip.getBestSol()
        point = np.array([scip.getSolVal(best, variable) for variable in x[: len(model.names)]])
    stop = STOPS.get(scip.getStatus(), Status.FAILED)
    message = f"SCIP stopped with the status {scip.getStatus()}." if stop is Status.FAILED else ""
    return Solution(stop, point, max(0.0, scip.getDualbound()), scip.getNTotalNodes(), message)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _linear_part(scip: Any, model: Model) -> list[Any]:
    x = [
        scip.addVar(vtype="B" if binary else "C", lb=_finite(lower), ub=_finite(upper))
        for binary, lower, upper in zip(model.binary, model.lower, model.upper, strict=True)
    ]
    starts, columns, values = (a.tolist() for a in (model.A.indptr, model.A.indices, model.A.data))
    for i, ends in enumerate(zip(model.row_lower, model.row_upper, strict=True)):
        row = quicksum(values[k] * x[columns[k]] for k in range(starts[i], starts[i + 1]))
        scip.addCons(pyscipopt.ExprCons(row, *map(_finite, ends)))
    return x


def _objective(scip: Any, model: Model, x: list[Any]) -> list[tuple[Any, Any]]:
    """Move the squares into constraints. Returns each new variable, and the terms that it bounds.

    The terms that one binary z switches share a rotated cone, Σ cost·x² ≤ t·z.
    """
    switched, by = model.perspective.T
    groups = [(switched[by == k], x[k]) for k in np.unique(by)]
    rest = np.setdiff1d(np.flatnonzero(model.cost), switched)
    epigraphs = []
    for terms, z in [*groups, (rest, 1)]:
        t = scip.addVar(obj=1)
        scip.addCons(quicksum(float(model.cost[j]) * x[j] * x[j] for j in terms) <= t * z)
        epigraphs.append((t, terms))
    return epigraphs


def _suggest(scip: Any, values: list[Any]) -> None:
    solution = scip.createSol()
    for variable, value in values:
        scip.setSolVal(solution, variable, value)
    scip.addSol(solution)


def _optimize(scip: Any, request: Request) -> None:
    """Solve in another thread, so that this one can see an interrupt."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(scip.optimizeNogil)
        try:
            while not request.interrupt.is_set() and not wait([running], timeout=POLL).done:
                pass
        finally:
            while not running.done():
                with suppress(Exception):  # SCIP refuses while it sets up, so ask until it ends
                    scip.interruptSolve()
                wait([running], timeout=POLL)
        running.result()
