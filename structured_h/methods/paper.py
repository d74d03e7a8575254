"""The paper's methods: miqp, match, inequality and decouple, on any back end."""

import math

from formulations import Formulation

from ..core.loss import losses, negligible_loss
from ..core.status import Status
from ..core.task import Proposal, Task
from ..search import root_bound
from . import to_formulation
from .checked_solve import CLOSED, Incumbent, ranked
from .conflicts import conflict, no_design
from .refine import refined, tidy
from .subtask import subtask

AGREES = 1e-5  # relative: the recomputed loss confirms the model's objective


def design(task: Task) -> list[Proposal]:
    problem, options = task.problem, task.options
    to_formulation.check_method(problem, options.method)
    to_formulation.check_options(options)
    found = proposals(task, options.method, options.polish)
    if found[0].H is None and not task.stop and (reason := conflict(task)):
        return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
    designs = [(losses(problem.plant, p.H)["average"], p) for p in found if p.H is not None]
    if options.method != "miqp":  # their objective is not the loss, and their bounds have no rank
        designs.sort(key=lambda entry: entry[0])
    return [proposal for loss, proposal in designs if loss < math.inf] or found[:1]


def proposals(task: Task, method: str, polish: bool) -> list[Proposal]:
    """A formulation's best subsets. If there are fewer than `top`, a last entry says why."""
    problem = task.problem
    if not (problem.pattern & problem.selection.candidates).any(axis=1).all():
        return [Proposal(stop=Status.INFEASIBLE)]
    f = to_formulation.formulation(problem, task.n, method)
    return [
        _without_design(task, found, method)
        if found.x is None
        else _design(task, f, found, method, polish)
        for found in ranked(task, f)
    ]


def _design(task: Task, f: Formulation, found: Incumbent, method: str, polish: bool) -> Proposal:
    """Only the model of miqp is exact. The others' bounds say nothing about the true loss."""
    assert found.x is not None
    problem, chosen = task.problem, f.chosen(found.x)
    H = tidy(problem, f.H(found.x))
    loss = losses(problem.plant, H)["average"]
    agrees = math.isclose(loss, f.model.objective(found.x) / 2, rel_tol=AGREES)
    bound = found.bound / 2 if method == "miqp" and agrees else 0.0
    if loss < math.inf and loss <= negligible_loss(problem.plant, H):
        bound = 0.0
    elif bound < loss * (1 - CLOSED):
        bound = max(bound, _relaxed_bound(task))
    task.report(loss, bound)
    if polish:
        H = refined(task, H, f.allowed(found.x), chosen)
    return Proposal(H, chosen, bound, found.stop)


def _without_design(task: Task, found: Incumbent, method: str) -> Proposal:
    bound = max(found.bound / 2 if method == "miqp" else 0.0, _relaxed_bound(task))
    if math.isinf(bound):
        return Proposal(stop=Status.INFEASIBLE, warnings=(no_design(task),))
    if found.stop is Status.INFEASIBLE:
        reason = f"No H keeps the constraints of {method}. The default method may find a design."
        return Proposal(lower_bound=bound, stop=Status.FAILED, warnings=(reason,))
    warnings = (found.message,) if found.message else ()
    return Proposal(lower_bound=bound, stop=found.stop, warnings=warnings)


def _relaxed_bound(task: Task) -> float:
    return root_bound(subtask(task, task.problem.relaxed))
