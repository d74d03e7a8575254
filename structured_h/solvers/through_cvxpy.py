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

from ..core.errors import InputError, suggest_name
from ..core.status import Status
from ..running.children import Child, ChildDiedError
from .base import Request, Solution

# A solver gets this many seconds past the time limit to hand over what it has.
MAX_SECONDS_PAST_LIMIT = 2.0


@dataclass(frozen=True)
class KnownSolver:
    """A solver whose package and options are known here. Others that cvxpy has can be used too.

    `package` is its name for pip, and `module` its name for an import. `option_names` are its names
    for the time limit, the relative gap and the threads, in that order, as far as they are set. If
    there is an `options_keyword`, cvxpy takes those options in a dict under that keyword.
    """

    package: str
    module: str
    solves_miqp: bool = True
    option_names: tuple[str, ...] = ()
    options_keyword: str = ""

    @property
    def about(self) -> str:
        return "QP, MIQP" if self.solves_miqp else "QP"

    @property
    def install_command(self) -> str:
        return f"pip install cvxpy {self.package}"

    def is_installed(self) -> bool:
        return _can_import("cvxpy") and _can_import(self.module)


SOLVERS = {
    "GUROBI": KnownSolver("gurobipy", "gurobipy", option_names=("TimeLimit", "MIPGap", "Threads")),
    "CPLEX": KnownSolver(
        "cplex",
        "cplex",
        option_names=("timelimit", "mip.tolerances.mipgap", "threads"),
        options_keyword="cplex_params",
    ),
    "XPRESS": KnownSolver("xpress", "xpress", option_names=("timelimit", "miprelstop", "threads")),
    "MOSEK": KnownSolver(
        "Mosek",
        "mosek",
        option_names=(
            "MSK_DPAR_OPTIMIZER_MAX_TIME",
            "MSK_DPAR_MIO_TOL_REL_GAP",
            "MSK_IPAR_NUM_THREADS",
        ),
        options_keyword="mosek_params",
    ),
    "COPT": KnownSolver("coptpy", "coptpy", option_names=("TimeLimit", "RelGap", "Threads")),
    "SCIP": KnownSolver(
        "pyscipopt",
        "pyscipopt",
        option_names=("limits/time", "limits/gap"),
        options_keyword="scip_params",
    ),
    "CLARABEL": KnownSolver("clarabel", "clarabel", solves_miqp=False),
    "OSQP": KnownSolver("osqp", "osqp", solves_miqp=False),
}

# Workers are kept between solves, as importing cvxpy takes a second.
_idle_workers: list[Child] = []


class _StoppedError(Exception):
    """The solver is not waited for any longer."""


def _can_import(module: str) -> bool:
    return find_spec(module) is not None


def check_solver_name(name: str) -> str:
    """The name as cvxpy spells it, in capitals. A solver that is not installed is refused."""
    name = name.upper()
    if name in SOLVERS:
        solver = SOLVERS[name]
        if not solver.is_installed():
            raise InputError(f"the solver cvxpy:{name} is not installed: {solver.install_command}")
        return name
    if not _can_import("cvxpy"):
        raise InputError(f"the solver cvxpy:{name} needs cvxpy: pip install cvxpy")
    import cvxpy

    installed = cvxpy.installed_solvers()
    if name not in installed:
        hint = suggest_name(name, dict.fromkeys([*installed, *SOLVERS]))
        raise InputError(f"cvxpy has no installed solver named {name!r}; {hint}")
    return name


def solve(name: str, model: Model, request: Request) -> Solution:
    """Solve a model in a worker process, which is ended on Ctrl-C or if it overruns its time."""
    try:
        worker = _idle_workers.pop()
    except IndexError:
        worker = Child()
    deadline = time.monotonic() + request.seconds_left + MAX_SECONDS_PAST_LIMIT

    def check_for_stop() -> None:
        if request.interrupt.is_set() or time.monotonic() > deadline:
            raise _StoppedError

    work = partial(_solve_in_worker, name, model, request.seconds_left, request.threads)
    # The worker can be used again only if it has answered, with a solution or with a refusal.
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
