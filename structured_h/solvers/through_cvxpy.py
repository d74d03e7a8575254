"""Any solver that cvxpy can call, as `cvxpy:NAME`.

The solver runs in a worker process. cvxpy has no way to stop one, and some write to stdout, where
only the JSON may go.
"""

import atexit
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from formulations import Model

from ..core.errors import InputError, suggestion
from ..core.status import Status
from .base import Request, Solution

GRACE = 2.0  # seconds past the time limit, for the solver to hand over what it has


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

_idle: list[Any] = []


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
        worker = _idle.pop()
    except IndexError:
        worker = _start()
    with ThreadPoolExecutor(1) as pool:
        job = (name, model, request.seconds_left, request.threads)
        answer, late = pool.submit(_ask, worker, job), 0.0
        try:
            while not wait([answer], timeout=0.02).done:
                late += 0.02 * (request.stop is Status.TIME_LIMIT)
                if request.interrupt.is_set() or late > GRACE:
                    return Solution(request.stop or Status.INTERRUPTED)
        finally:
            if not answer.done() or answer.exception():
                _end(worker)
    if answer.exception():
        return Solution(Status.FAILED, message=f"The process that ran cvxpy:{name} died.")
    _idle.append(worker)
    if isinstance(found := answer.result(), InputError):
        raise found
    return found


def _start() -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.cvxpy_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,  # Ctrl-C is for this process to handle
    )


def _ask(worker: Any, job: Any) -> Any:
    pickle.dump(job, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def _end(worker: Any) -> None:
    worker.kill()
    worker.wait()
    for pipe in (worker.stdin, worker.stdout):
        with suppress(OSError):
            pipe.close()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())
