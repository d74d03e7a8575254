"""Yelchuru and Skogestad's methods: miqp, match, inequality and decouple, on any back end."""

import math
from dataclasses import replace

from formulations import Formulation

from ..core.loss import losses, negligible_loss
from ..core.status import Status
from ..core.tolerances import OVERSHOOT
from ..running.task import Proposal, Task
from ..search import root_bound, search
from ..search.shared.precomputed import precomputed
from . import to_formulation
from .checked_solve import CLOSED, Incumbent, ranked
from .conflicts import conflict, no_design
from .refine import refined, tidy, with_demanded_terms

MAX_CROSS_CHECK_WORK = 0.5
AGREES = 1e-5  # relative: the recomputed loss confirms the model's objective


def design(task: Task) -> list[Proposal]:
    instance, options = task.instance, task.options
    to_formulation.check_method(instance, options.method)
    to_formulation.check_options(options)
    found = proposals(task, options.method, options.polish)
    if found[0].H is None and not task.stop and (reason := conflict(task)):
        return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
    if options.method != "miqp":  # their objective is not the loss, and their bounds have no rank
        found.sort(
            key=lambda p: math.inf if p.H is None else losses(instance.plant, p.H)["average"]
        )
    return found[:1] + [p for p in found[1:] if p.stop is not Status.INFEASIBLE]


def proposals(task: Task, method: str, polish: bool) -> list[Proposal]:
    """A formulation's best subsets. If there are fewer than `top`, a last entry says why."""
    instance = task.instance
    if not (instance.pattern & instance.selection.candidates).any(axis=1).all():
        return [Proposal(stop=Status.INFEASIBLE)]
    f = to_formulation.formulation(instance, task.n, method)
    entries = [
        _without_design(task, found, method, rank)
        if found.x is None
        else _design(task, f, found, method, polish)
        for rank, found in enumerate(ranked(task, f), start=1)
    ]
    if method == "miqp" and not instance.has_rules_or_margins and precomputed(instance).precise:
        entries = _cross_checked(task, entries)
    exhausted = len(entries) < task.options.top and entries[-1].H is not None
    return entries + [Proposal(stop=Status.INFEASIBLE)] * exhausted


def _cross_checked(task: Task, entries: list[Proposal]) -> list[Proposal]:
    """With very precise sensors, a solver's tolerances can hide a better subset.

    So its bound at each rank stands only if the search has no design that beats it.
    """
    plant, top = task.instance.plant, len(entries)
    others = search(task.part(task.instance, MAX_CROSS_CHECK_WORK, top=top))
    checked, before = list[Proposal](), set[bytes]()
    for entry in entries:
        rivals = (p.H for p in others if p.chosen is not None and p.chosen.tobytes() not in before)
        least = min(
            (losses(plant, H)["average"] for H in rivals if H is not None), default=math.inf
        )
        if (entry.lower_bound or 0.0) > least * (1 + OVERSHOOT):
            notes = (*entry.warnings, f"{task.options.solver} missed a better subset.")
            entry = replace(entry, lower_bound=others[0].lower_bound, warnings=notes)
        checked.append(entry)
        before |= set() if entry.chosen is None else {entry.chosen.tobytes()}
    return checked


def _design(task: Task, f: Formulation, found: Incumbent, method: str, polish: bool) -> Proposal:
    """Only the model of miqp is exact. The others' bounds say nothing about the true loss."""
    assert found.x is not None
    instance, chosen = task.instance, f.chosen(found.x)
    H = tidy(instance, f.H(found.x))
    loss = losses(instance.plant, H)["average"]
    agrees = math.isclose(loss, f.model.objective(found.x) / 2, rel_tol=AGREES)
    bound = found.bound / 2 if method == "miqp" and agrees else 0.0
    if loss < math.inf and loss <= negligible_loss(instance.plant, H):
        bound = 0.0
    elif bound < loss * (1 - CLOSED):
        bound = max(bound, _relaxed_bound(task))
    task.report(loss, bound)
    allowed = f.allowed(found.x)
    H = with_demanded_terms(instance, H, allowed, chosen)
    if polish:
        H = refined(task, H, allowed, chosen)
    return Proposal(H, chosen, bound, found.stop, (found.message,) if found.message else ())


def _without_design(task: Task, found: Incumbent, method: str, rank: int) -> Proposal:
    bound = _relaxed_bound(task)
    if found.stop is Status.INFEASIBLE:
        if math.isinf(bound) or _is_infeasible(task, method, rank):
            return Proposal(stop=Status.INFEASIBLE, warnings=(no_design(task),))
        further = "further " * (rank > 1)
        reason = (
            f"{task.options.solver} found no {further}H that keeps the constraints of {method}. "
            "The default method may find a design."
        )
        return Proposal(lower_bound=bound, stop=Status.FAILED, warnings=(reason,))
    if math.isinf(bound):
        return Proposal(stop=Status.INFEASIBLE, warnings=(no_design(task),))
    warnings = (found.message,) if found.message else ()
    bound = max(bound, found.bound / 2 if method == "miqp" else 0.0)
    return Proposal(lower_bound=bound, stop=found.stop, warnings=warnings)


def _is_infeasible(task: Task, method: str, rank: int) -> bool:
    """Whether a solver's `infeasible` holds for the problem.

    To a solver, a nearly singular H Gy is singular. Where nothing else can be to blame, the search
    has to agree.
    """
    if method != "miqp" or task.instance.has_rules_or_margins:
        return method == "miqp"
    others = search(task.part(task.instance, top=rank))
    return len(others) < rank or others[-1].stop is Status.INFEASIBLE


def _relaxed_bound(task: Task) -> float:
    return root_bound(task.part(task.instance.relaxed))
