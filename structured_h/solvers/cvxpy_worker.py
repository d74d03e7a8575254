"""What the worker process behind `cvxpy:NAME` does: translate a model, and solve it."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from formulations import Model

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.status import Status
from .base import OPTIMALITY_GAP, Solution
from .through_cvxpy import SOLVERS

# cvxpy passes on neither a solver's bound nor its errors, so both come from the solver's own model.
# That model is called `native` here.
BOUND_READERS: dict[str, Callable[[Any], float]] = {
    "GUROBI": lambda native: native.ObjBound,
    "CPLEX": lambda native: native.solution.MIP.get_best_objective(),
    "SCIP": lambda native: native.getDualbound(),
}
# Calling this method of the native model once more raises the solver's own error.
SOLVE_METHODS = {"GUROBI": "optimize", "CPLEX": "solve", "XPRESS": "solve"}
# These words in an error mean that the model is too large for a free licence.
LICENCE_LIMIT = re.compile(r"size.limit|too large|too many|community|promotional", re.IGNORECASE)
# A solver's time limit is at most this many seconds, which also stands for no limit.
MAX_TIME_LIMIT = 1e9
# A point whose bound is within this relative gap is optimal, whatever status cvxpy reports.
ACCEPTED_GAP = 10 * OPTIMALITY_GAP


def translate_to_cvxpy(model: Model) -> tuple[Any, Any, list[Any]]:
    """The cvxpy variable, objective and constraints for a model. Its switches are left out."""
    binaries = np.flatnonzero(model.binary).tolist()
    x = cp.Variable(len(model.names), boolean=[tuple(binaries)] if binaries else False)

    constraints = []
    equations = model.row_lower == model.row_upper
    if equations.any():
        constraints.append(model.A[equations] @ x == model.row_lower[equations])
    rows_with_lower = np.isfinite(model.row_lower) & ~equations
    if rows_with_lower.any():
        constraints.append(model.A[rows_with_lower] @ x >= model.row_lower[rows_with_lower])
    rows_with_upper = np.isfinite(model.row_upper) & ~equations
    if rows_with_upper.any():
        constraints.append(model.A[rows_with_upper] @ x <= model.row_upper[rows_with_upper])

    has_lower = np.isfinite(model.lower)
    if has_lower.any():
        constraints.append(x[has_lower] >= model.lower[has_lower])
    has_upper = np.isfinite(model.upper)
    if has_upper.any():
        constraints.append(x[has_upper] <= model.upper[has_upper])
    return x, cp.Minimize(model.cost @ cp.square(x)), constraints


def solve(name: str, model: Model, seconds: float, threads: int) -> Solution:
    """Solve a model with the solver that cvxpy calls `name`, within so many seconds.

    The steps of cvxpy's `Problem.solve` are taken one by one, to get hold of the native model.
    """
    deadline = time.perf_counter() + seconds
    x, objective, constraints = translate_to_cvxpy(model)
    problem = cp.Problem(objective, constraints)
    try:
        data, chain, inverse_data = problem.get_problem_data(name, solver_opts={})
    except cp.SolverError:
        kind = "has binary variables" if model.binary.any() else "is a QP"
        raise InputError(
            f"cvxpy:{name} cannot solve this model, which {kind}; use scip or highs"
        ) from None

    native = None
    try:
        seconds_left = max(0.0, deadline - time.perf_counter())
        options = _make_options(name, seconds_left, threads)
        raw_result = chain.solve_via_data(problem, data, solver_opts=options)
        if isinstance(raw_result, dict):
            native = raw_result.get("model", raw_result.get("problem"))
        problem.unpack_results(raw_result, chain, inverse_data)
    except Exception as error:
        # Each solver has exceptions of its own. After the deadline, one counts as a time limit.
        if time.perf_counter() < deadline:
            return Solution(Status.FAILED, message=_explain_failure(name, model, native, error))
    is_late = time.perf_counter() >= deadline
    return _make_solution(name, model, native, problem.status, x.value, is_late)


def _make_options(name: str, seconds: float, threads: int) -> dict[str, Any]:
    """The time limit, the gap and the threads as cvxpy takes them. Unknown solvers get none.

    `name` is cvxpy's name for the solver, whose `option_names` list the three in that order.
    """
    if name not in SOLVERS:
        return {}
    solver = SOLVERS[name]
    values = (min(seconds, MAX_TIME_LIMIT), OPTIMALITY_GAP, threads)
    options = dict(zip(solver.option_names, values, strict=False))
    if solver.options_keyword:
        return {solver.options_keyword: options}
    return options


def _make_solution(
    name: str, model: Model, native: Any, status: str | None, x: Array | None, is_late: bool
) -> Solution:
    """The solution for cvxpy's status and point. `is_late` says that the deadline has passed."""
    if status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return Solution(Status.INFEASIBLE)
    value = math.inf if x is None else model.objective(x)
    ran_out_of_time = is_late or status == cp.USER_LIMIT
    # An older cvxpy keeps SCIP's model to itself, and calls a stop at our gap inaccurate.
    may_be_at_gap = name == "SCIP" and native is None and status == cp.OPTIMAL_INACCURATE
    is_called_optimal = status == cp.OPTIMAL or (may_be_at_gap and not ran_out_of_time)

    bound = _find_bound(name, model, native, value if is_called_optimal else None)
    is_gap_closed = bound is not None and bound >= value * (1 - ACCEPTED_GAP)
    if is_called_optimal or is_gap_closed:
        return Solution(Status.OPTIMAL, x, bound)
    return Solution(Status.TIME_LIMIT if ran_out_of_time else Status.FEASIBLE, x, bound)


def _find_bound(name: str, model: Model, native: Any, optimum: float | None) -> float | None:
    """A lower bound, if one is known. `optimum` is the value that the solver called optimal."""
    is_qp = not model.binary.any()
    is_solved_qp = is_qp and optimum is not None
    if not is_solved_qp and name in BOUND_READERS and native is not None:
        try:
            return max(0.0, BOUND_READERS[name](native))
        except Exception:
            # The solver has no bound yet.
            return None
    # A MIQP that is called optimal has a known gap only where we have set that gap.
    if optimum is not None and (is_qp or name in SOLVERS):
        return optimum * (1 - OPTIMALITY_GAP)
    return None


def _explain_failure(name: str, model: Model, native: Any, error: Exception) -> str:
    """Why the solver failed. cvxpy swallows the reason, so the solver is run once more for it."""
    if native is not None and name in SOLVE_METHODS:
        try:
            getattr(native, SOLVE_METHODS[name])()
        except Exception as native_error:
            error = native_error
    if LICENCE_LIMIT.search(str(error)):
        return (
            f"The licence of {name} is limited in size, and this model, with {len(model.names)} "
            f"variables and {len(model.row_lower)} constraints, is over the limit. Use the solver "
            "scip or highs, which have no limit, or exclude measurements, or get a full licence."
        )
    return f"{name} failed: {error}"
