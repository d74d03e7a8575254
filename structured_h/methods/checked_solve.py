"""The best points of a formulation, from a back end that is not taken at its word."""

import math
from dataclasses import dataclass, replace

import numpy as np

from formulations import (
    Formulation,
    Model,
    dual_bound,
    prepare,
    refit,
)

from .. import solvers
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.status import Status
from ..core.tolerances import OVERSHOOT
from ..running.task import Task
from .choices import find_start, has_no_choice
from .to_formulation import style

CLOSED = 5e-7  # relative gap between the solver's bound and the refitted objective: proven
FUZZ = 5e-6  # absolute, in the scaled model: a solver's bound is no finer than its tolerances
TIE = 1e-9  # relative: dropping a measurement costs nothing
PASSES = 8  # solves for one rank; a further one is needed only if the last one leaked

# A solver's work is counted by its nodes, and that of a node grows with the model's variables. The
# factors are fitted to SCIP on 50 to 600 variables. The presolve and the root count as many nodes.
NODE_WORK_PER_VARIABLE = 3e-5
NODE_WORK_PER_CUBED_VARIABLE = 2e-9
ROOT_AS_NODES = 40


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best point found, and a bound on the objective. Without a known bound, that is 0."""

    stop: Status
    x: Array | None = None
    bound: float = 0.0
    message: str = ""


def ranked(task: Task, f: Formulation) -> list[Incumbent]:
    """The best subsets in turn, each ruled out by a no-good cut for the next.

    If there are fewer than `top`, a last entry without a point says why, unless the rules on the
    selection allow no other subset.
    """
    model, optima = f.model, [_best(task, f, f.model)]
    while len(optima) < task.options.top and (x := optima[-1].x) is not None:
        if not len(f.selected):
            break
        model = model.without(x, f.selected)
        if has_no_choice(task, model):
            break
        found = _best(task, f, model)
        optima.append(replace(found, bound=max(found.bound, optima[-1].bound)))
    return optima


def _best(task: Task, f: Formulation, model: Model) -> Incumbent:
    """Solve, round the binaries, fix them and refit.

    If the refit is worse than the solver believed, something leaked through a binary. Those
    binaries are then ruled out, and the rest is solved again. If it is better than the solver's
    bound, none of the solver's bounds is believed.
    """
    best = find_start(task, f, model)
    rest, bound, ruled_out = model, 0.0, math.inf  # the last bounds the binaries that `rest` lacks
    for attempt in range(PASSES):
        found = _solve(task, f, rest, best, warm=not attempt)
        if found.stop is Status.FAILED and not attempt:
            return found
        point = None if found.x is None else refit(model, found.x)
        best = min((x for x in (best, point) if x is not None), key=model.objective, default=None)
        value = math.inf if best is None else model.objective(best)
        if (best is point or not attempt) and found.bound > value * (1 + OVERSHOOT):
            found, bound = Incumbent(Status.FEASIBLE, message=_contradiction(task)), 0.0
        bound = min(value, ruled_out, max(bound, found.bound))
        settled = min(value, ruled_out) * (1 - CLOSED) <= bound and best is not None
        if settled or _lossless(f, best) or found.stop is not Status.OPTIMAL:
            break
        assert found.x is not None
        own = 0.0 if point is None else dual_bound(model, point)
        rest = rest.without(found.x, np.flatnonzero(model.binary))
        ruled_out = min(ruled_out, max(own, found.bound))
    if best is not None and not model.binary.any():
        bound = dual_bound(model, best)
    if best is not None and task.n is None:
        best = _smallest(f, model, best)
    stop = Status.INFEASIBLE if math.isinf(bound) else Status.FEASIBLE
    stopped = found.stop in (Status.TIME_LIMIT, Status.INTERRUPTED)
    return Incumbent(found.stop if stopped else stop, best, bound, found.message)


def _contradiction(task: Task) -> str:
    return f"The bound of {task.options.solver} is above a feasible point, so it proves nothing."


def _solve(task: Task, f: Formulation, model: Model, known: Array | None, warm: bool) -> Incumbent:
    """One run of the back end, in the formulation's own scale."""
    options = task.options
    ready = prepare(f, model, known, style(options.formulation, options.solver))
    request = solvers.Request(
        start=ready.start if warm else None,
        time_limit=task.seconds_left,
        threads=options.threads,
        plain=options.formulation == "paper",
        interrupt=task.interrupt,
        node_limit=_count_affordable_nodes(task, ready.model),
    )
    if request.node_limit == 0:
        return Incumbent(task.stop or Status.TIME_LIMIT)
    try:
        found = solvers.solve(options.solver, ready.model, request)
    except InputError:
        raise
    except Exception as error:  # each solver has exceptions of its own
        return Incumbent(Status.FAILED, message=f"{options.solver} failed: {error!r}.")
    task.spend(_work_per_node(ready.model) * (ROOT_AS_NODES + found.nodes))
    if found.stop is Status.INFEASIBLE:
        if warm and known is not None:  # false, though the back end was not told of the point
            return Incumbent(Status.FEASIBLE)
        return Incumbent(found.stop, bound=math.inf)
    x = None if found.x is None else np.where(model.binary, found.x, found.x / ready.scale)
    bound = max(0.0, (found.bound or 0.0) - FUZZ) / ready.scale**2
    more_to_gain = found.bound is not None and model.binary.any()
    stop = Status.FEASIBLE if found.stop is Status.OPTIMAL and not more_to_gain else found.stop
    return Incumbent(stop, x, bound, found.message)


def _work_per_node(model: Model) -> float:
    count = len(model.names)
    return NODE_WORK_PER_VARIABLE * count + NODE_WORK_PER_CUBED_VARIABLE * count**3


def _count_affordable_nodes(task: Task, model: Model) -> int | None:
    """The solver's nodes that the task's work limit leaves room for; None if it has no limit."""
    if task.work_left == math.inf:
        return None
    return max(0, math.ceil(task.work_left / _work_per_node(model)) - ROOT_AS_NODES)


def _lossless(f: Formulation, x: Array | None) -> bool:
    return x is not None and f.model.objective(x) <= (TIE * np.abs(x[f.h]).max()) ** 2


def _smallest(f: Formulation, model: Model, x: Array) -> Array:
    """At a free size, drop each measurement that adds nothing."""
    owners, limit = f.spec.owners, model.objective(x) * (1 + TIE)
    size = np.bincount(owners, x[f.h] ** 2)
    idle = _lossless(f, x) | (size <= TIE * size.max())
    for k in np.argsort(size):
        if idle[k] and x[f.selected[k]] > model.lower[f.selected[k]]:
            fewer = x.copy()
            fewer[[f.selected[k], *(f.used[owners == k] if len(f.used) else ())]] = 0
            point = refit(model, fewer)
            if point is not None and (model.objective(point) <= limit or _lossless(f, point)):
                x = point
    return x
