"""Yelchuru and Skogestad's methods: miqp, match, inequality and decouple, on any back end.

Only the model of miqp has the loss as its objective. The other three give a structured H whose
loss is an upper bound, so their lower bounds come from the built-in search's relaxation.
"""

import math
from dataclasses import replace

from formulations import Formulation

from ..core.instance import Instance
from ..core.loss import losses, negligible_loss
from ..core.status import Status
from ..core.tolerances import MAX_BOUND_OVERSHOOT
from ..running.task import Proposal, Task
from ..search import root_bound, search
from ..search.shared.precomputed import precompute
from . import to_formulation
from .checked_solve import PROVEN_GAP, Incumbent, rank_subsets
from .conflicts import explain_no_design, find_conflict
from .refine import add_demanded_terms, refine, remove_rounding_errors

# The built-in search gets this much work to beat a solver's bound on very precise sensors.
MAX_CROSS_CHECK_WORK = 0.5

# The model's bound counts only if its objective is within this share of the recomputed loss.
OBJECTIVE_TOLERANCE = 1e-5


def design(task: Task) -> list[Proposal]:
    """The best designs by the MIQP method that the task's options name."""
    options = task.options
    to_formulation.check_method(task.instance, options.method)
    to_formulation.check_options(options)
    ranking = solve_formulation(task, options.method, options.polish)
    if ranking[0].H is None and not task.stop and (reason := find_conflict(task)):
        return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
    if options.method != "miqp":
        # The model's objective is not the loss, and each bound holds for every rank.
        ranking.sort(key=lambda proposal: _average_loss(task.instance, proposal))
    # After rank 1, an infeasible entry only says that the ranking has ended, so it is dropped.
    first, *lower_ranks = ranking
    return [
        first,
        *(proposal for proposal in lower_ranks if proposal.stop is not Status.INFEASIBLE),
    ]


def solve_formulation(task: Task, method: str, polish: bool) -> list[Proposal]:
    """A formulation's best subsets. If there are fewer than `top`, a last entry says why."""
    instance = task.instance
    usable = instance.pattern & instance.selection.candidates
    if not usable.any(axis=1).all():
        return [Proposal(stop=Status.INFEASIBLE)]

    formulation = to_formulation.formulate_instance(instance, task.n, method)
    ranking = []
    for rank, incumbent in enumerate(rank_subsets(task, formulation), start=1):
        if incumbent.x is None:
            ranking.append(_propose_no_design(task, incumbent, method, rank))
        else:
            ranking.append(_propose_design(task, formulation, incumbent, method, polish))
    if (
        method == "miqp"
        and not instance.has_rules_or_margins
        and precompute(instance).has_precise_sensor
    ):
        ranking = _cross_check(task, ranking)
    if len(ranking) < task.options.top and ranking[-1].H is not None:
        # The selection allows no further subset.
        ranking.append(Proposal(stop=Status.INFEASIBLE))
    return ranking


def _average_loss(instance: Instance, proposal: Proposal) -> float:
    if proposal.H is None:
        return math.inf
    return losses(instance.plant, proposal.H)["average"]


def _cross_check(task: Task, ranking: list[Proposal]) -> list[Proposal]:
    """A solver's ranking, without the bounds that the built-in search can beat.

    With very precise sensors, a solver's tolerances can hide a better subset.
    """
    rivals = search(task.part(task.instance, MAX_CROSS_CHECK_WORK, top=len(ranking)))
    checked = []
    ranked_before: set[bytes] = set()
    for proposal in ranking:
        least_rival_loss = math.inf
        for rival in rivals:
            if rival.chosen is not None and rival.chosen.tobytes() not in ranked_before:
                least_rival_loss = min(least_rival_loss, _average_loss(task.instance, rival))
        if (proposal.lower_bound or 0.0) > least_rival_loss * (1 + MAX_BOUND_OVERSHOOT):
            warnings = (*proposal.warnings, f"{task.options.solver} missed a better subset.")
            # The search's first bound takes the place of the solver's, as it holds for every
            # subset.
            proposal = replace(proposal, lower_bound=rivals[0].lower_bound, warnings=warnings)
        checked.append(proposal)
        if proposal.chosen is not None:
            ranked_before.add(proposal.chosen.tobytes())
    return checked


def _propose_design(
    task: Task, formulation: Formulation, incumbent: Incumbent, method: str, polish: bool
) -> Proposal:
    """The H of a solver's point, with a bound on the true loss.

    With `polish`, H then descends to a local optimum of the true loss.
    """
    assert incumbent.x is not None
    instance = task.instance
    chosen = formulation.chosen(incumbent.x)
    H = remove_rounding_errors(instance, formulation.H(incumbent.x))
    loss = losses(instance.plant, H)["average"]

    # The model's objective is twice the loss.
    model_loss = formulation.model.objective(incumbent.x) / 2
    bound = 0.0
    if method == "miqp" and math.isclose(loss, model_loss, rel_tol=OBJECTIVE_TOLERANCE):
        bound = incumbent.bound / 2
    # A negligible loss counts as 0, and no bound may be above it.
    if loss < math.inf and loss <= negligible_loss(instance.plant, H):
        bound = 0.0
    elif bound < loss * (1 - PROVEN_GAP):
        bound = max(bound, _relaxed_bound(task))
    task.report(loss, bound)

    allowed = formulation.allowed(incumbent.x)
    H = add_demanded_terms(instance, H, allowed, chosen)
    if polish:
        H = refine(task, H, allowed, chosen)
    return Proposal(H, chosen, bound, incumbent.stop, _warnings_of(incumbent))


def _propose_no_design(task: Task, incumbent: Incumbent, method: str, rank: int) -> Proposal:
    """The entry for a rank at which the solver has no point: infeasible only if that is proven."""
    bound = _relaxed_bound(task)
    solver_says_infeasible = incumbent.stop is Status.INFEASIBLE
    if math.isinf(bound) or (solver_says_infeasible and _confirm_infeasible(task, method, rank)):
        return Proposal(stop=Status.INFEASIBLE, warnings=(explain_no_design(task),))
    if solver_says_infeasible:
        missing = "no further H" if rank > 1 else "no H"
        reason = (
            f"{task.options.solver} found {missing} that keeps the constraints of {method}. "
            "The default method may find a design."
        )
        return Proposal(lower_bound=bound, stop=Status.FAILED, warnings=(reason,))
    if method == "miqp":
        # The model's objective is twice the loss.
        bound = max(bound, incumbent.bound / 2)
    return Proposal(lower_bound=bound, stop=incumbent.stop, warnings=_warnings_of(incumbent))


def _warnings_of(incumbent: Incumbent) -> tuple[str, ...]:
    return (incumbent.message,) if incumbent.message else ()


def _confirm_infeasible(task: Task, method: str, rank: int) -> bool:
    """Whether a solver's `infeasible` at this rank holds for the instance itself.

    The other methods add constraints of their own, so only miqp can prove it. To a solver, a nearly
    singular H Gy is singular. So where no rule can be to blame, the search has to agree.
    """
    if method != "miqp":
        return False
    if task.instance.has_rules_or_margins:
        return True
    ranking = search(task.part(task.instance, top=rank))
    return len(ranking) < rank or ranking[-1].stop is Status.INFEASIBLE


def _relaxed_bound(task: Task) -> float:
    """A lower bound on every design, which takes no search."""
    return root_bound(task.part(task.instance.relaxed))
