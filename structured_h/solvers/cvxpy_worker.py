"""What the worker process behind `cvxpy:NAME` does: translate a model, and solve it."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from formulations import Model

from ..core.errors import InputError
from ..core.status import Status
from .base import GAP, Solution
from .through_cvxpy import SOLVERS

# cvxpy passes on neither a solver's bound nor its errors, so both come from the solver's own model.
BOUNDS: dict[str, Callable[[Any], float]] = {
    "GUROBI": lambda native: native.ObjBound,
    "CPLEX": lambda native: native.solution.MIP.get_best_objective(),
    "SCIP": lambda native: native.getDualbound(),
}
AGAIN = {"GUROBI": "optimize", "CPLEX": "solve", "XPRESS": "solve"}
TOO_LARGE = re.compile(r"size.limit|too large|too many|community|promotional", re.IGNORECASE)


def translate(model: Model) -> tuple[Any, Any, list[Any]]:
    """The variable, the objective and the constraints of a model, but for its switches."""
    binaries = np.flatnonzero(model.binary).tolist()
    x = cp.Variable(len(model.names), boolean=[tuple(binaries)] if binaries else False)
    equal = model.row_lower == model.row_upper
    below, above = np.isfinite(model.row_lower) & ~equal, np.isfinite(model.row_upper) & ~equal
    low, high = np.isfinite(model.lower), np.isfinite(model.upper)
    constraints = [
        *([model.A[equal] @ x == model.row_lower[equal]] if equal.any() else []),
        *([model.A[below] @ x >= model.row_lower[below]] if below.any() else []),
        *([model.A[above] @ x <= model.row_upper[above]] if above.any() else []),
        *([x[low] >= model.lower[low]] if low.any() else []),
        *([x[high] <= model.upper[high]] if high.any() else []),
    ]
    return x, cp.Minimize(model.cost @ cp.square(x)), constraints


def options(name: str, seconds: float, threads: int) -> dict[str, Any]:
    if name not in SOLVERS:
        return {}
    given = dict(zip(SOLVERS[name].options, (min(seconds, 1e9), GAP, threads), strict=False))
    return {SOLVERS[name].within: given} if SOLVERS[name].within else given


def solve(name: str, model: Model, seconds: float, threads: int) -> Solution:
    deadline = time.perf_counter() + seconds
    x, objective, constraints = translate(model)
    problem, native = cp.Problem(objective, constraints), None
    try:
        data, chain, inverse = problem.get_problem_data(name, solver_opts={})
    except cp.SolverError:
        kind = "has binary variables" if model.binary.any() else "is a QP"
        raise InputError(
            f"cvxpy:{name} cannot solve this model, which {kind}; use scip or highs"
        ) from None
    try:
        left = max(0.0, deadline - time.perf_counter())
        raw = chain.solve_via_data(problem, data, solver_opts=options(name, left, threads))
        native = raw.get("model", raw.get("problem")) if isinstance(raw, dict) else None
        problem.unpack_results(raw, chain, inverse)
    except Exception as error:  # each solver has exceptions of its own
        if time.perf_counter() < deadline:
            return Solution(Status.FAILED, message=_reason(name, model, native, error))
    if problem.status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return Solution(Status.INFEASIBLE)
    value = math.inf if x.value is None else model.objective(x.value)
    late = time.perf_counter() >= deadline or problem.status == cp.USER_LIMIT
    # An older cvxpy keeps SCIP's model to itself, and calls a stop at our gap inaccurate.
    at_gap = name == "SCIP" and native is None and problem.status == cp.OPTIMAL_INACCURATE
    closed = problem.status == cp.OPTIMAL or (at_gap and not late)
    bound = _bound(name, model, native, value if closed else None)
    if closed or (bound is not None and bound >= value * (1 - 10 * GAP)):
        return Solution(Status.OPTIMAL, x.value, bound)
    return Solution(Status.TIME_LIMIT if late else Status.FEASIBLE, x.value, bound)


def _bound(name: str, model: Model, native: Any, optimum: float | None) -> float | None:
    """A MIQP called optimal has a known gap only where we have set it."""
    if (model.binary.any() or optimum is None) and name in BOUNDS and native is not None:
        try:
            return max(0.0, BOUNDS[name](native))
        except Exception:  # the solver has no bound yet
            return None
    known = not model.binary.any() or name in SOLVERS
    return optimum * (1 - GAP) if known and optimum is not None else None


def _reason(name: str, model: Model, native: Any, error: Exception) -> str:
    """Why the solver failed. cvxpy swallows the reason, so ask the solver once more."""
    if native is not None and name in AGAIN:
        try:
            getattr(native, AGAIN[name])()
        except Exception as own:
            error = own
    if TOO_LARGE.search(str(error)):
        return (
            f"The licence of {name} is limited in size, and this model, with {len(model.names)} "
            f"variables and {len(model.row_lower)} constraints, is over the limit. Use the solver "
            "scip or highs, which have no limit, or exclude measurements, or get a full licence."
        )
    return f"{name} failed: {error}"
