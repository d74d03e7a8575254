"""The QP and MIQP back ends for the formulations of Yelchuru and Skogestad (2011).

A back end is a function from a `Model` and a `Request` to a `Solution`.
`~structured_h.register_solver` adds one, and :doc:`/how-to/solvers` describes those that are built
in. `Solution` takes a `~structured_h.Status`, which this module offers too.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

import numpy as np

from formulations import Model

from ..core.arrays import Array
from ..core.errors import InputError, suggest_name
from ..core.status import Status
from .base import Request, Solution, Solve
from .branching import branch_on_switches
from .parcel import Parcel, try_to_pickle

__all__ = ["Model", "Request", "Solution", "Status", "available", "register_solver", "solve"]

# A point that violates the model by more than this, relatively, is beyond any solver's tolerance.
MAX_VIOLATION = 1e-4


@dataclass(frozen=True)
class Backend:
    """A back end that is built in or registered.

    `run` is its function, or the name of a module of this package that has one. `switches` says
    whether it honours `Model.switches` by itself. Only a built-in one has a `package`, which it
    needs installed. `serial` tells two registrations of the same name apart, across processes.
    """

    run: Solve | str
    about: str
    switches: bool = False
    package: str = ""
    serial: bytes = field(default_factory=lambda: os.urandom(8))

    @property
    def is_built_in(self) -> bool:
        return bool(self.package)


# A built-in back end is a file in this folder and a line here. It must pass the problems in
# tests/solvers/test_conformance.py.
_BACKENDS = {
    "scip": Backend("scip", "QP, MIQP, warm start, indicators", switches=True, package="pyscipopt"),
    "highs": Backend("highs", "QP, MIQP by outer approximation, warm start", package="highspy"),
}
CVXPY_PREFIX = "cvxpy:"
# This holds the registered back end that came with the job that is running, by its name.
_received: ContextVar[dict[str, Backend]] = ContextVar("received")


def register_solver(name: str, solve: Solve, *, about: str = "", switches: bool = False) -> None:
    """Add a back end, which ``solver=name`` then chooses.

    Parameters
    ----------
    name : str
        An earlier registration of this name is replaced.
    solve : callable
        It takes a `~structured_h.solvers.Model` and a `~structured_h.solvers.Request`, and returns
        a `~structured_h.solvers.Solution`.
    about : str, optional
        What it can do, for `~structured_h.solvers.available`.
    switches : bool, default False
        Whether it honours ``model.switches``. Otherwise it never sees any: they are branched on,
        and it is called for each node.

    Raises
    ------
    InputError
        If the name is empty or built in, or ``solve`` is no function.

    Notes
    -----
    The back end is not taken at its word. Its point is checked against the model, and the loss is
    recomputed. If it raises an exception, the status is "failed", with the exception in a warning.

    A registration lasts for the Python process, and travels with each job to an executor. A solver
    that cloudpickle cannot pickle must be registered on each worker too.

    Examples
    --------
    This one tries every value of the binaries, and leaves each QP to `formulations.refit`.

    >>> import itertools
    >>> import numpy as np
    >>> import structured_h as sh
    >>> from formulations import refit
    >>> from structured_h.solvers import Solution, Status
    >>> def brute_force(model, request):
    ...     points, x = [], np.zeros(len(model.names))
    ...     for values in itertools.product((0, 1), repeat=model.binary.sum()):
    ...         if request.stop:
    ...             return Solution(request.stop, min(points, key=model.objective, default=None))
    ...         x[model.binary] = values
    ...         if (point := refit(model, x)) is not None:
    ...             points.append(point)
    ...     if not points:
    ...         return Solution(Status.INFEASIBLE)
    ...     best = min(points, key=model.objective)
    ...     return Solution(Status.OPTIMAL, best, bound=model.objective(best))
    >>> sh.register_solver("brute", brute_force, about="MIQP, by enumeration", switches=True)
    >>> sh.solve(sh.example("toy"), n=2, objective="average", method="miqp", solver="brute")
    <Result n=2, rank=1, optimal, loss=0.0405714: 'y2', 'y3'>
    """
    if not isinstance(name, str) or not name or not callable(solve):
        raise InputError("register_solver takes a name and a function solve(model, request)")
    if name.startswith(CVXPY_PREFIX) or (name in _BACKENDS and _BACKENDS[name].is_built_in):
        raise InputError(f"the solver name {name!r} is built in; choose another")
    _BACKENDS[name] = Backend(solve, about or "registered from Python", switches)


def pack_solver(name: str) -> Parcel | None:
    """A registered solver, to send with a job. None for any other, as every process has those."""
    entry = _find_backend(name)
    if entry is None or entry.is_built_in:
        return None
    return Parcel(name, entry.serial, try_to_pickle(entry))


@contextmanager
def receive_solver(parcel: Parcel | None) -> Iterator[None]:
    """Within this context, a job can use the registered solver that came with it."""
    received = {}
    if parcel is not None:
        received[parcel.name] = _unpack_backend(parcel)
    token = _received.set(received)
    try:
        yield
    finally:
        _received.reset(token)


def _unpack_backend(parcel: Parcel) -> Backend:
    """The back end in a parcel. Failing that, the one of its name that is registered here."""
    local = _find_backend(parcel.name)
    # A thread of the sender has the very same registration, and uses the original.
    if local is not None and local.serial == parcel.serial:
        return local
    delivered = parcel.unpickle()
    if delivered is not None:
        return delivered
    if local is None:
        raise parcel.make_delivery_error()
    return local


def _find_backend(name: str) -> Backend | None:
    """The back end with this name, or else with the name in lower case."""
    backends = _BACKENDS | _received.get({})
    return backends.get(str(name)) or backends.get(str(name).lower())


def available() -> list[dict[str, Any]]:
    """List the back ends: those that are built in, registered, or known through cvxpy.

    Returns
    -------
    list of dict
        Each has its ``name`` for ``solver=``, whether it is ``installed``, its ``version``, what it
        ``can`` do, and the command to ``install`` it. What is unknown is None.
    """
    from . import through_cvxpy

    rows = [_describe_backend(name, b.package, b.about) for name, b in _BACKENDS.items()]
    for name, solver in through_cvxpy.SOLVERS.items():
        row = _describe_backend(CVXPY_PREFIX + name, solver.package, solver.about)
        row["installed"] = solver.is_installed()
        row["install"] = solver.install_command
        rows.append(row)
    return rows


def _describe_backend(name: str, package: str, about: str) -> dict[str, Any]:
    """One entry of `available`. A back end that needs no package counts as installed."""
    try:
        version = metadata.version(package) if package else None
    except metadata.PackageNotFoundError:
        version = None
    return {
        "name": name,
        "installed": not package or version is not None,
        "version": version,
        "can": about,
        "install": f"pip install {package}" if package else None,
    }


def load_backend(name: str) -> tuple[Solve, bool]:
    """A back end's function, and whether it honours switches. It must be known and installed."""
    if isinstance(name, str) and name.lower().startswith(CVXPY_PREFIX):
        from . import through_cvxpy

        cvxpy_name = through_cvxpy.check_solver_name(name[len(CVXPY_PREFIX) :])
        return partial(through_cvxpy.solve, cvxpy_name), False
    entry = _find_backend(name)
    if entry is None:
        from .through_cvxpy import SOLVERS

        hint = suggest_name(name, [*_BACKENDS, *(CVXPY_PREFIX + solver for solver in SOLVERS)])
        raise InputError(f"unknown solver {name!r}; {hint}")
    if not isinstance(entry.run, str):
        return entry.run, entry.switches
    if find_spec(entry.package) is None:
        raise InputError(f"the solver {name} is not installed: pip install {entry.package}")
    return import_module(f"{__name__}.{entry.run}").solve, entry.switches


def solve(name: str, model: Model, request: Request | None = None) -> Solution:
    """Solve a model on a back end, and check the point that comes back.

    Parameters
    ----------
    name : str
        One from `available`.
    model : Model
        Best from `formulations.prepare`, which scales it for a solver's tolerances.
    request : Request, optional
        By default there is no start and no time limit.

    Returns
    -------
    Solution
        A point that misses a constraint by more than 10⁻⁴ is dropped, and the request's start takes
        its place. It is ``FAILED`` if the back end calls such a point optimal, or calls a model
        with a start infeasible.

    Raises
    ------
    InputError
        If the back end is unknown or not installed, or returns no `Solution`.
    """
    request = request or Request()
    run, honours_switches = load_backend(name)
    # Some interfaces drop a constraint with no terms, even if 0 is outside its range.
    is_empty_row = np.diff(model.A.indptr) == 0
    if (model.row_lower[is_empty_row] > 0).any() or (model.row_upper[is_empty_row] < 0).any():
        return Solution(Status.INFEASIBLE)

    if request.stop:
        solution = Solution(request.stop)
    elif honours_switches or not len(model.switches):
        solution = run(model, request)
    else:
        solution = branch_on_switches(run, model, request)
    if not isinstance(solution, Solution):
        raise InputError(f"the solver {name} must return a Solution, not {type(solution).__name__}")
    return _check_solution(solution, model, request, name)


def _check_solution(solution: Solution, model: Model, request: Request, name: str) -> Solution:
    """The solution of the back end `name`, less any claim that the model or the start disproves."""
    x = _take_feasible_point(solution, model)
    stop = Status(solution.stop)
    if stop is Status.OPTIMAL and x is None:
        return Solution(Status.FAILED, message=f"{name} called an infeasible point optimal.")
    if stop is Status.INFEASIBLE:
        if request.start is None:
            return Solution(stop, nodes=solution.nodes)
        return Solution(Status.FAILED, message=f"{name} called a feasible model infeasible.")
    if x is None and stop is not Status.FAILED:
        x = request.start
    was_stopped = stop in (Status.TIME_LIMIT, Status.INTERRUPTED)
    if was_stopped and x is not None and request.start is not None:
        # A back end that takes no warm start may be stopped before it has caught up with it.
        x = min(x, request.start, key=model.objective)
    return replace(solution, stop=stop, x=x)


def _take_feasible_point(solution: Solution, model: Model) -> Array | None:
    """The solution's point as an array, or None if it has none that meets the model."""
    if solution.x is None:
        return None
    x = np.asarray(solution.x, dtype=float)
    if x.shape == model.cost.shape and model.violation(x) <= MAX_VIOLATION:
        return x
    return None
