"""The paper's methods: miqp, match, inequality and decouple, on any back end."""

import math
from dataclasses import dataclass, replace

import numpy as np

from formulations import Formulation, Model, feasible_point, prepare, refit

from .. import solvers
from ..core.arrays import Array, Mask
from ..core.loss import losses
from ..core.result import Status
from ..core.task import Proposal, Task
from ..core.verdict import negligible_loss
from ..search import cheap_bound
from . import modelling
from .conflicts import conflict
from .refine import refined, tidy

CLOSED = 5e-7  # relative gap between the solver's bound and the refitted objective: proven
FUZZ = 5e-6  # absolute, in the scaled model: a solver's bound is no finer than its tolerances
AGREES = 1e-5  # relative: the recomputed loss confirms the model's objective
TIE = 1e-9  # relative: dropping a measurement costs nothing
PASSES = 8  # solves for one rank; a further one is needed only if the last one leaked


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best point of a formulation, and a bound on its objective."""

    stop: Status
    x: Array | None = None
    bound: float | None = None
    message: str = ""


def design(task: Task) -> list[Proposal]:
    modelling.check_method(task.problem, task.options.method)
    modelling.style(task.options.formulation)
    solvers.backend(task.options.solver)
    found = [proposal for proposal, _ in designs(task, task.options.method, task.options.polish)]
    if found[0].H is None and not task.stop and (reason := conflict(task)):
        return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
    return found


def designs(task: Task, method: str, polish: bool) -> list[tuple[Proposal, Mask | None]]:
    """A formulation's best subsets, by their true loss, and the elements that each may use."""
    problem = task.problem
    if not (problem.pattern & problem.selection.candidates).any(axis=1).all():
        return [(Proposal(stop=Status.INFEASIBLE), None)]
    f = modelling.formulation(problem, task.n, method)
    outcomes = _ranked(task, f)
    found = [_proposal(task, f, outcome, method, polish) for outcome in outcomes]
    if method == "miqp":
        return found  # each bound belongs to its rank

    def loss(entry: tuple[Proposal, Mask | None]) -> float:
        H = entry[0].H
        return math.inf if H is None else losses(problem.plant, H)[problem.objective]

    return sorted((entry for entry in found if loss(entry) < math.inf), key=loss) or found[:1]


def _ranked(task: Task, f: Formulation) -> list[Outcome]:
    """The best subsets in turn: each is ruled out by a no-good cut for the next."""
    model, outcomes = f.model, list[Outcome]()
    while True:
        outcome = _best(task, f, model)
        if outcome.stop is Status.INFEASIBLE and outcomes:
            return outcomes
        outcomes.append(outcome)
        done = len(outcomes) == task.options.top or not len(f.selected)
        if done or outcome.x is None or task.stop:
            return outcomes
        model = model.without(outcome.x, f.selected)


def _best(task: Task, f: Formulation, model: Model) -> Outcome:
    """Solve, round the binaries, fix them and refit.

    If the refit is worse than the solver believed, something leaked through a binary. Those
    binaries are then ruled out, and the rest is solved again.
    """
    options, rest = task.options, model
    known = feasible_point(f, model, lambda: 0.0 if task.stop else task.seconds_left)
    best, doubt = None, math.inf
    for attempt in range(PASSES):
        ready = prepare(f, rest, known, modelling.style(options.formulation))
        request = solvers.Request(
            start=None if attempt else ready.start,
            time_limit=task.seconds_left,
            threads=options.threads,
            plain=options.formulation == "paper",
            interrupt=task.interrupt,
        )
        found = solvers.solve(options.solver, ready.model, request)
        if found.stop is Status.FAILED:
            return Outcome(found.stop, best, message=found.message)
        bound = math.inf if found.stop is Status.INFEASIBLE else found.bound
        bound = None if bound is None else min(doubt, max(0, bound - FUZZ) / ready.scale**2)
        point = None if found.x is None else refit(model, found.x)
        if found.x is not None and point is None:
            doubt = min(doubt, model.objective(found.x) / ready.scale**2)
        points = [x for x in (point, known) if x is not None]
        best = known = min(points, key=model.objective, default=None)
        value = math.inf if best is None else model.objective(best)
        unproven = bound is not None and bound < value * (1 - CLOSED) and not _lossless(f, best)
        if found.stop is not Status.OPTIMAL or not unproven or not model.binary.any():
            break
        assert found.x is not None
        rest = rest.without(found.x, np.flatnonzero(model.binary))
    if best is not None and task.n is None:
        best = _smallest(f, model, best)
    proof = found.stop is Status.INFEASIBLE and best is None and not attempt
    stop = found.stop if proof or found.stop not in (Status.OPTIMAL, Status.INFEASIBLE) else None
    return Outcome(stop or Status.FEASIBLE, best, None if bound is None else min(bound, value))


def _lossless(f: Formulation, x: Array | None) -> bool:
    return x is not None and f.model.objective(x) <= (TIE * np.abs(x[f.h]).max()) ** 2


def _smallest(f: Formulation, model: Model, x: Array) -> Array:
    """At a free size, drop each measurement that adds nothing."""
    columns, limit = f.spec.owners, model.objective(x) * (1 + TIE)
    size = np.bincount(columns, x[f.h] ** 2)
    lossless = _lossless(f, x)
    for k in np.argsort(size):
        if x[f.selected[k]] > model.lower[f.selected[k]] and (
            lossless or size[k] <= TIE * size.max()
        ):
            fewer = x.copy()
            fewer[[f.selected[k], *(f.used[columns == k] if len(f.used) else ())]] = 0
            point = refit(model, fewer)
            if point is not None and (model.objective(point) <= limit or _lossless(f, point)):
                x = point
    return x


def _proposal(
    task: Task, f: Formulation, outcome: Outcome, method: str, polish: bool
) -> tuple[Proposal, Mask | None]:
    """Only the model of miqp is exact. The others' bounds say nothing about the true loss."""
    problem, exact = task.problem, method == "miqp"
    stop, warnings = outcome.stop, (outcome.message,) if outcome.message else ()
    if stop is Status.INFEASIBLE:
        if exact:
            return Proposal(stop=stop, warnings=(no_design(task),)), None
        stop, warnings = Status.FAILED, (f"No H keeps the constraints of {method}; try exact.",)
    H = chosen = allowed = None
    bound = outcome.bound / 2 if exact and outcome.bound is not None else 0.0
    loss = math.inf
    if outcome.x is not None:
        H, chosen, allowed = (
            tidy(problem, f.H(outcome.x)),
            f.chosen(outcome.x),
            f.allowed(outcome.x),
        )
        loss = losses(problem.plant, H)["average"]
        if not math.isclose(loss, f.model.objective(outcome.x) / 2, rel_tol=AGREES):
            bound = 0.0
        if polish:
            H = refined(task, H, allowed, chosen)
    if bound < loss * (1 - CLOSED):
        bound = max(bound, cheap_bound(replace(task, problem=problem.relaxed)))
    if math.isinf(bound) and H is None:
        stop, warnings = Status.INFEASIBLE, (no_design(task),)
    if H is not None and loss < math.inf and loss <= negligible_loss(problem, H):
        bound = 0.0
    task.report(loss, bound)
    return Proposal(
        H, chosen, bound, Status.FEASIBLE if stop is Status.FAILED else stop, warnings
    ), allowed


def no_design(task: Task) -> str:
    problem = task.problem
    rules = [tie.label for tie in problem.row_rules.ties]
    rules += [sign.label for sign in problem.row_rules.signs]
    rules += ["the margins of the outputs"] if problem.output_limits else []
    kept = f" and keeps {', '.join(dict.fromkeys(rules))}" if rules else ""
    return f"No allowed choice of measurements controls every input{kept}."
