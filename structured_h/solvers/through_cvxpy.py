"""Any solver that cvxpy can call, as `cvxpy:NAME`.

The solver runs in a worker process. cvxpy has no way to stop one, and some write to stdout, where
only the JSON may go.
"""

import atexit
import time
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from formulations import Model

from ..core.errors import InputError, suggestion
from ..core.status import Status
from ..running.children import Child, ChildDiedError
from .base import Request, Solution

# A solver gets so many seconds past the time limit to hand over what it has.
MAX_SECONDS_PAST_LIMIT = 2.0


@dataclass(frozen=True)
class Known:
    """A solver's package, and its names for the time limit, the relative gap and the threads."""

    package: str
    module: str
    miqp: bool
    options: tuple[str, ...] = ()
    within: str = ""  # the keyword under which cvxpy takes those options


SOLVERS = {
    "GUROBI": Known("gurobipy", "gurobipy", True, ("TimeLimit", "MIPGap", "Threads")),
    "CPLEX": Known(
        "cplex", "cplex", True, ("timelimit", "mip.tolerances.mipgap", "threads"), "cplex_params"
    ),
    "XPRESS": Known("xpress", "xpress", True, ("timelimit", "miprelstop", "threads")),
    "MOSEK": Known(
        "Mosek",
        "mosek",
        True,
        ("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP", "MSK_IPAR_NUM_THREADS"),
        "mosek_params",
    ),
    "COPT": Known("coptpy", "coptpy", True, ("TimeLimit", "RelGap", "Threads")),
    "SCIP": Known("pyscipopt", "pyscipopt", True, ("limits/time", "limits/gap"), "scip_params"),
    "CLARABEL": Known("clarabel", "clarabel", False),
    "OSQP": Known("osqp", "osqp", False),
}

# Workers are kept between solves, as importing cvxpy takes a second.
_idle_workers: list[Child] = []


class _StoppedError(Exception):
    """The solver is not waited for any longer."""


def solvers() -> list[tuple[str, str, bool, str]]:
    """The well-known solvers: name, package, whether it can be used, and what it can do."""
    return [
        (name, s.package, _has("cvxpy") and _has(s.module), "QP, MIQP" if s.miqp else "QP")
        for name, s in SOLVERS.items()
    ]


def install(name: str) -> str:
    return f"pip install cvxpy {SOLVERS[name].package}"


def _has(module: str) -> bool:
    return find_spec(module) is not None


def checked(name: str) -> str:
    """cvxpy's name for an installed solver."""
    name = name.upper()
    if name in SOLVERS:
        if not (_has("cvxpy") and _has(SOLVERS[name].module)):
            raise InputError(f"the solver cvxpy:{name} is not installed: {install(name)}")
        return name
    if not _has("cvxpy"):
        raise InputError(f"the solver cvxpy:{name} needs cvxpy: pip install cvxpy")
    import cvxpy

    if name not in (installed := cvxpy.installed_solvers()):
        hint = suggestion(name, dict.fromkeys([*installed, *SOLVERS]))
        raise InputError(f"cvxpy has no installed solver named {name!r}; {hint}")
    return name


def solve(name: str, model: Model, request: Request) -> Solution:
    try:
        worker = _idle_workers.pop()
    except IndexError:
        worker = Child()
    deadline = time.monotonic() + request.seconds_left + MAX_SECONDS_PAST_LIMIT

    def check_for_stop() -> None:
        if request.interrupt.is_set() or time.monotonic() > deadline:
            raise _StoppedError

    work = partial(_solve_in_worker, name, model, request.seconds_left, request.threads)
    is_idle = False
    try:
        solution = worker.call(work, check_for_stop)
        is_idle = True
        return solution
    except InputError:
        is_idle = True
        raise
    except _StoppedError:
        return Solution(request.stop or Status.INTERRUPTED)
    except ChildDiedError:
        return Solution(Status.FAILED, message=f"The process that ran cvxpy:{name} died.")
    finally:
        if is_idle:
            _idle_workers.append(worker)
        else:
            worker.end()


def _solve_in_worker(name: str, model: Model, seconds: float, threads: int) -> Solution:
    # Only the worker imports that module, and cvxpy with it.
    return import_module(".cvxpy_worker", __package__).solve(name, model, seconds, threads)


@atexit.register
def _end_idle_workers() -> None:
    while _idle_workers:
        _idle_workers.pop().end()
