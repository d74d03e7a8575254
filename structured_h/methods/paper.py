"""Yelchuru and Skogestad's methods: miqp, match, inequality and decouple, on any back end.

Only the model of miqp has the loss as its objective. The other three give a structured H whose
loss is an upper bound, so their lower bounds come from the built-in search's relaxation.
"""

import math
from dataclasses import replace

import numpy as np

from formulations import Formulation

from ..core.arrays import Array
from ..core.features import UPPER_BOUND_METHODS
from ..core.instance import Instance
from ..core.loss import losses, negligible_loss
from ..core.miqp_solution import MiqpSolution, name_Q_choice
from ..core.status import Status
from ..core.tolerances import MAX_BOUND_OVERSHOOT
from ..running.task import Proposal, Task
from ..search import root_bound, search
from ..search.shared.precomputed import precompute
from . import to_formulation
from .best_q import solve_with_best_Q
from .checked_solve import PROVEN_GAP, Incumbent, rank_subsets
from .conflicts import explain_no_design, find_conflict
from .given_big_m import limit_bounds, warn_of_big_m
from .model_sizes import check_model_fits
from .refine import add_demanded_terms, refine, remove_rounding_errors

# The built-in search gets this much work to beat a solver's bound on very precise sensors.
MAX_CROSS_CHECK_WORK = 0.5

# The model's bound counts only if its objective is within this share of the recomputed loss.
OBJECTIVE_TOLERANCE = 1e-5

# An element of H Gy has reached that of Q if it is within this share of the terms that make it up.
MATCH_TOLERANCE = 1e-7

# An upper bound counts as poor above this multiple of the lower bound.
POOR_LOSS_FACTOR = 1.5
TRY_BEST_Q = (
    "This upper bound may be poor, as it depends on Q and on the order of the rows. "
    'Try Q="best" (--Q best), or the default method, exact.'
)


def design(task: Task) -> list[Proposal]:
    """The best designs by the MIQP method that the task's options name."""
    options = task.options
    to_formulation.check_method(task.instance, options.method)
    to_formulation.check_options(options)
    check_model_fits(task.instance, task.n, options.method)
    Q_choice = name_Q_choice(options.Q)
    if Q_choice == "best" and options.method in UPPER_BOUND_METHODS:
        ranking = solve_with_best_Q(task, solve_formulation)
    else:
        # For miqp, every Q that is allowed gives the same design, so "best" is the root.
        ranking = solve_formulation(task, options.method, options.polish)
    ranking = [_annotate(task, proposal, Q_choice) for proposal in ranking]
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


def _annotate(task: Task, proposal: Proposal, Q_choice: str) -> Proposal:
    """The proposal with how its Q was chosen, and with advice if the default Q served it badly."""
    if proposal.miqp is not None:
        proposal = replace(proposal, miqp=replace(proposal.miqp, Q_choice=Q_choice))
    could_choose_Q = Q_choice == "root" and task.options.method in UPPER_BOUND_METHODS
    if could_choose_Q and not task.stop and _is_poor(task.instance, proposal):
        return replace(proposal, warnings=(*proposal.warnings, TRY_BEST_Q))
    return proposal


def _is_poor(instance: Instance, proposal: Proposal) -> bool:
    """Whether the method found no design, or one that loses far more than the lower bound."""
    if proposal.H is None:
        return proposal.stop is Status.FAILED
    return _average_loss(instance, proposal) > POOR_LOSS_FACTOR * (proposal.lower_bound or math.inf)


def solve_formulation(task: Task, method: str, polish: bool) -> list[Proposal]:
    """A formulation's best subsets. If there are fewer than `top`, a last entry says why."""
    instance = task.instance
    usable = instance.pattern & instance.selection.candidates
    if not usable.any(axis=1).all():
        return [Proposal(stop=Status.INFEASIBLE)]

    options = task.options
    formulation = to_formulation.formulate_instance(
        instance, task.n, method, options.Q, options.big_m
    )
    incumbents = limit_bounds(formulation, rank_subsets(task, formulation))
    ranking = []
    for rank, incumbent in enumerate(incumbents, start=1):
        if incumbent.x is None:
            proposal = _propose_no_design(task, formulation, incumbent, method, rank)
        else:
            proposal = _propose_design(task, formulation, incumbent, method, polish)
        ranking.append(proposal)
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

    solution = describe_solution(formulation, incumbent.x, method, incumbent.big_m)
    bound = 0.0
    if math.isclose(loss, solution.objective, rel_tol=OBJECTIVE_TOLERANCE):
        bound = _bound_on_loss(formulation, incumbent, method)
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
    warnings = _warnings_of(formulation, incumbent)
    return Proposal(H, chosen, bound, incumbent.stop, warnings, miqp=solution)


def describe_solution(
    formulation: Formulation, x: Array, method: str, derived_big_m: float | None
) -> MiqpSolution:
    """A point of the formulation in the paper's terms."""
    spec = formulation.spec
    Q = formulation.Q
    H = formulation.H(x)
    matched = np.ones(Q.shape, dtype=bool)
    if len(formulation.unmatched):
        matched = x[formulation.unmatched].reshape(Q.shape) < 0.5
    elif method == "inequality":
        matched = Q - H @ spec.Gy <= MATCH_TOLERANCE * (np.abs(H) @ np.abs(spec.Gy))
    return MiqpSolution(
        objective=formulation.model.objective(x) / spec.objective_per_loss,
        Q=Q,
        H=H,
        matched=matched,
        big_m=spec.big_m if formulation.has_given_big_m else derived_big_m,
        big_m_given=formulation.has_given_big_m,
    )


def _bound_on_loss(formulation: Formulation, incumbent: Incumbent, method: str) -> float:
    """The solver's bound as one on the loss; 0 unless the model's objective is the loss."""
    spec = formulation.spec
    if method == "miqp" and spec.Q_keeps_the_loss:
        return incumbent.bound / spec.objective_per_loss
    return 0.0


def _propose_no_design(
    task: Task, formulation: Formulation, incumbent: Incumbent, method: str, rank: int
) -> Proposal:
    """The entry for a rank at which the solver has no point: infeasible only if that is proven."""
    bound = _relaxed_bound(task)
    solver_says_infeasible = incumbent.stop is Status.INFEASIBLE
    if math.isinf(bound) or (solver_says_infeasible and _confirm_infeasible(task, method, rank)):
        return Proposal(stop=Status.INFEASIBLE, warnings=(explain_no_design(task),))
    warnings = _warnings_of(formulation, incumbent)
    if solver_says_infeasible:
        missing = "no further H" if rank > 1 else "no H"
        reason = (
            f"{task.options.solver} found {missing} that keeps the constraints of {method}. "
            "The default method may find a design."
        )
        return Proposal(lower_bound=bound, stop=Status.FAILED, warnings=(reason, *warnings))
    bound = max(bound, _bound_on_loss(formulation, incumbent, method))
    return Proposal(lower_bound=bound, stop=incumbent.stop, warnings=warnings)


def _warnings_of(formulation: Formulation, incumbent: Incumbent) -> tuple[str, ...]:
    """The solver's message, and whether a big-M that the user set may have done harm."""
    warnings = [incumbent.message] if incumbent.message else []
    return (*warnings, *warn_of_big_m(formulation, incumbent.x, incumbent.bound))


def _confirm_infeasible(task: Task, method: str, rank: int) -> bool:
    """Whether a solver's `infeasible` at this rank holds for the instance itself.

    The other methods add constraints of their own, so only miqp can prove it. To a solver, a nearly
    singular H Gy is singular. So where no rule can be to blame, the search has to agree.
    """
    if method != "miqp":
        return False
    if task.instance.has_rules_or_margins:
        # A big-M that the user set may be all that leaves the model without a point.
        return task.options.big_m is None
    ranking = search(task.part(task.instance, top=rank))
    return len(ranking) < rank or ranking[-1].stop is Status.INFEASIBLE


def _relaxed_bound(task: Task) -> float:
    """A lower bound on every design, which takes no search."""
    relaxed = task.instance.relaxed
    required = relaxed.selection.required
    if task.n == required.sum():
        # The subset is fixed, and the closed forms are tightest on just its measurements.
        relaxed = relaxed.with_installed(required)
    return root_bound(task.part(relaxed))
