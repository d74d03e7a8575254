"""The default method under rules that the built-in search cannot take as they are.

Rules on use alone become an instance that it can take, on copies of the measurements. Otherwise,
dropping the rules gives a relaxed instance, whose subsets the search ranks. Each is solved under
the rules in turn, until the next one's relaxed bound is no better than the best design. If that
leaves a gap, the MIQP formulations and a local search add designs.
"""

import math

import numpy as np

from ..core.arrays import Array, Mask
from ..core.features import list_applicable_formulations
from ..core.infeasibility import find_infeasibility_reason
from ..core.instance import Instance
from ..core.loss import negligible_loss
from ..core.status import Status
from ..core.tolerances import MAX_BOUND_OVERSHOOT
from ..running.task import Proposal, Task
from ..search import search
from ..search.large.subsets import SubsetLimits
from ..search.shared.ranking import MAX_RANKING_ELEMENTS
from . import paper, to_formulation
from .conflicts import explain_no_design, find_conflict
from .exchanges import exchange_terms
from .findings import Candidate, Findings, bound_of
from .model_sizes import estimate_model_size
from .patterns import bound_from_average, list_patterns, solve_pattern, subset_of
from .reductions.copies import UseAsCopies
from .reductions.ties import mark_needed_terms
from .refine import loss_if_allowed, remove_rounding_errors

# At most this many subsets are solved one by one, for each design that is asked for. They are far
# fewer where an exact MIQP can take over.
MAX_SUBSETS = 8192
MAX_SUBSETS_BEFORE_MIQP = 32

# A ranking of subsets that turns out too short is made this many times longer.
RANKING_GROWTH = 4

# The local search starts from this many of the best designs.
EXCHANGE_STARTS = 3

# A start from a smaller size is filled up in at most this many ways.
MAX_FILLINGS = 200

# The share of the remaining work that each step may take.
RELAXED_SHARE = 1 / 5
MAX_RELAXED_WORK = 1.0
COPIES_SHARE = 1 / 4
RANKING_SHARE = 1 / 3
FULL_H_SHARE = 1 / 3
FORMULATIONS_SHARE = 1 / 3
EXCHANGES_SHARE = 1 / 2


class _RuledFindings(Findings):
    """Findings that take a design only if it keeps the rules.

    `cut_short` says that a step used up its share of the work, so that a larger limit may help.
    `first_relaxed` is the best design without the rules, once that is known.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.gap = MAX_BOUND_OVERSHOOT if task.instance.is_full else task.options.gap
        self.cut_short = False
        self.first_relaxed = Proposal()
        self.warnings: tuple[str, ...] = ()

    def offer(self, H: Array | None, chosen: Mask | None) -> bool:
        """Add a design if it keeps the rules, and return whether it does."""
        if H is None or chosen is None:
            return False
        loss = loss_if_allowed(self.task, H, chosen)
        if math.isinf(loss):
            return False
        if loss <= negligible_loss(self.task.instance.plant, H):
            loss = 0.0
        self.add(Candidate(chosen, loss, H))
        return True

    @property
    def cutoff(self) -> float:
        """A subset whose bound reaches this cannot improve the answer."""
        return self.loss_to_beat * (1 - self.gap)

    @property
    def is_proven(self) -> bool:
        # A ranking with too few designs is proven only if no other subset can have one.
        if not self.is_complete and not math.isinf(self.bound_after(len(self.best))):
            return False
        return all(
            self.bound_after(rank) >= design.loss * (1 - self.gap)
            for rank, design in enumerate(self.best)
        )

    def contradicts(self, bounds: dict[bytes, float], rest: float) -> bool:
        """Whether a known design beats a solver's lower bound on its subset.

        `bounds` has the solver's bounds by subset, and `rest` is its bound on all other subsets. If
        one is beaten, none of them is believed.
        """
        return any(
            bounds.get(key, rest) > design.loss * (1 + MAX_BOUND_OVERSHOOT)
            for key, design in self.designs.items()
        )

    def take_bounds(self, bounds: dict[bytes, float], rest: float) -> None:
        """Add a ranking's lower bounds: `bounds` on its subsets, and `rest` on all others."""
        if self.contradicts(bounds, rest):
            return
        for key in {*self.bounds, *bounds}:
            self.bounds[key] = max(self.bounds.get(key, self.rest), bounds.get(key, rest))
        self.rest = max(self.rest, rest)

    def report(self) -> None:
        self.task.report(self.best[0].loss if self.best else math.inf, self.bound_after(0))


def design(task: Task) -> list[Proposal]:
    """The best designs that keep the rules and the margins, with their bounds."""
    to_formulation.check_options(task.options)
    findings = _RuledFindings(task)
    with task.stop_if_out_of_memory():
        reason = _fill(findings)
        if reason:
            return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
        if not findings.designs:
            _try_first_subset(findings)
    return _make_proposals(findings)


def _fill(findings: _RuledFindings) -> str | None:
    """Find designs and bounds. If a quick test shows that no design exists, return the reason."""
    task = findings.task
    instance = task.instance
    if instance.rules.restricts_use:
        _solve_relaxed(findings)
        if not findings.designs and not task.stop and (reason := find_conflict(task)):
            return reason
        if not findings.is_proven:
            _search_copies(findings)
        if findings.is_proven or task.stop:
            return None

    _offer_starts(findings)
    # For the average loss of a full H, the MIQP is exact, so it can finish the proof.
    miqp_is_exact = instance.is_full and instance.objective == "average"
    miqp_is_exact &= _suits_miqp(findings, instance)
    ranking_part = task.part(instance, task.share_of_work(RANKING_SHARE))
    most_subsets = MAX_SUBSETS_BEFORE_MIQP if miqp_is_exact else MAX_SUBSETS
    _solve_subsets(findings, ranking_part, most_subsets)
    ranking_was_stopped = bool(ranking_part.stop)
    findings.cut_short |= ranking_was_stopped
    if not findings.designs and not task.stop:
        reason = find_infeasibility_reason(instance, task.n)
        if reason:
            return reason

    if not findings.is_proven and not task.stop:
        if miqp_is_exact and _suits_miqp(findings, instance):
            _solve_formulations(findings, miqp_is_exact=True)
        else:
            _narrow_gap(findings, ranking_was_stopped)
    return None


def _suits_miqp(findings: _RuledFindings, instance: Instance) -> bool:
    """Whether the MIQP formulations of an instance are small enough to be of help."""
    task = findings.task
    return estimate_model_size(instance, task.n).suits(task, has_design=bool(findings.designs))


def _try_first_subset(findings: _RuledFindings) -> None:
    """Look for a design near the best one without the rules, as the steps so far found none."""
    task = findings.task
    instance = task.instance
    H = findings.first_relaxed.H
    chosen = findings.first_relaxed.chosen
    is_infeasible = math.isinf(findings.bound_after(0))
    if H is None or chosen is None or instance.rules.restricts_use or is_infeasible:
        return
    if instance.rules.ties and not instance.is_full:
        chosen = SubsetLimits(task).complete(mark_needed_terms(instance, H), 1.0 * chosen)
    if chosen is not None and chosen.tobytes() not in findings.bounds:
        # The part has no work to spend, so it takes the first design that it finds.
        H, _ = solve_pattern(task.part(instance, 0.0), instance.pattern & chosen, chosen, math.inf)
        findings.offer(H, chosen)


def _narrow_gap(findings: _RuledFindings, ranking_was_stopped: bool) -> None:
    """Look for better designs and bounds, where no exact MIQP applies and a gap is left.

    With `ranking_was_stopped`, the ranking of subsets ran out of work, and is taken up again.
    """
    task = findings.task
    if task.instance.margins and _suits_miqp(findings, task.instance.unstructured):
        _bound_by_full_H(findings)
    if _suits_miqp(findings, task.instance):
        _solve_formulations(findings, miqp_is_exact=False)
    # `rest` bounds the subsets that were not solved. At the cutoff, none of them can do better.
    if findings.is_proven or findings.rest >= findings.cutoff:
        return
    local_search = task.part(task.instance, task.share_of_work(EXCHANGES_SHARE))
    _search_locally(findings, local_search)
    if ranking_was_stopped and not task.stop:
        _solve_subsets(findings, task, MAX_SUBSETS)
    if local_search.stop and not findings.is_proven:
        # The local search was still gaining, so it gets whatever is left.
        _search_locally(findings, task)


def _solve_relaxed(findings: _RuledFindings) -> None:
    """The best design without the rules bounds all the others, and may happen to keep them."""
    task = findings.task
    work = min(task.share_of_work(RELAXED_SHARE), MAX_RELAXED_WORK)
    best = search(task.part(task.instance.relaxed, work, top=1, gap=findings.gap / 2))[0]
    findings.floor = bound_of(best)
    if best.H is not None:
        findings.offer(remove_rounding_errors(task.instance, best.H), best.chosen)
    findings.report()


def _search_copies(findings: _RuledFindings) -> None:
    """Search with the rules on use inside, on copies of the measurements."""
    task = findings.task
    instance = task.instance
    copies = UseAsCopies(instance, task.n)
    has_other_rules = instance.rules.ties or instance.rules.signs or instance.margins
    is_exact = copies.is_complete and not has_other_rules
    step = task.part(instance, math.inf if is_exact else task.share_of_work(COPIES_SHARE))

    top = task.options.top
    while True:
        part = step.part(copies.reduced, top=top)
        part.starts = tuple(copies.reduce_design(H) for H in task.starts)
        if task.progress and copies.is_complete:
            part.progress = task.progress
        ranking = [copies.restore(proposal) for proposal in search(part)]
        for proposal in ranking:
            findings.offer(proposal.H, proposal.chosen)
        if copies.is_complete:
            # Only copies that cover every design give a bound on the real instance.
            findings.floor = max(findings.floor, bound_of(ranking[0]))
        findings.cut_short |= bool(step.stop)
        if not is_exact:
            return

        # Several choices of copies make one real subset, so a longer ranking may be needed.
        subset_count = _take_bounds_of_copies(findings, ranking, top)
        is_long_enough = subset_count >= task.options.top or len(ranking) < top
        top *= RANKING_GROWTH
        if is_long_enough or step.stop or top * copies.reduced.pattern.size > MAX_RANKING_ELEMENTS:
            return


def _take_bounds_of_copies(findings: _RuledFindings, ranking: list[Proposal], top: int) -> int:
    """Add the bounds of a ranking of `top` choices of copies, and count its real subsets."""
    bounds: dict[bytes, float] = {}
    for proposal in ranking:
        if proposal.chosen is not None:
            # A subset's first place in the ranking has its lowest bound.
            bounds.setdefault(proposal.chosen.tobytes(), bound_of(proposal))
    has_every_subset = len(ranking) < top and ranking[-1].H is not None
    findings.take_bounds(bounds, math.inf if has_every_subset else bound_of(ranking[-1]))
    return len(bounds)


def _offer_starts(findings: _RuledFindings) -> None:
    """Offer the findings each of the task's starts, filled up to the task's size.

    A design of a smaller size is one of this size, with more measurements that it ignores.
    """
    task = findings.task
    selection = task.instance.selection
    for H in task.starts:
        used = H.any(axis=0) | selection.required
        spare = np.flatnonzero(selection.candidates & ~used)
        missing = max(0, (task.n or 0) - used.sum())
        for first in range(min(len(spare), MAX_FILLINGS if missing else 1)):
            # Each pass adds other spare measurements, as the rules may refuse some fillings.
            added = np.roll(spare, -first)[:missing]
            if findings.offer(H, used | np.isin(range(len(used)), added)):
                break


def _solve_subsets(findings: _RuledFindings, task: Task, most_subsets: int) -> None:
    """Solve the subsets under the rules, in the order of their relaxed loss.

    `task` limits the work, and may be a part of the findings' own task. At most about
    `most_subsets` are ranked for each design that is asked for.
    """
    relaxed = task.instance.relaxed
    # One subset more than is asked for gives a bound on all the rest.
    top = task.options.top + 1
    while True:
        # The ranking may take half the work, which leaves the other half for its subsets.
        ranking = search(
            task.part(relaxed, task.share_of_work(1 / 2), top=top, gap=findings.gap / 2)
        )
        was_stopped = ranking[-1].stop is Status.TIME_LIMIT
        findings.cut_short |= was_stopped
        if findings.first_relaxed.H is None:
            findings.first_relaxed = ranking[0]
        for proposal in ranking:
            findings.rest = max(findings.rest, bound_of(proposal))
            if proposal.chosen is None or findings.rest >= findings.cutoff or task.stop:
                return
            if proposal.chosen.tobytes() in findings.bounds:
                continue
            bound = _solve_subset(findings, task, proposal)
            if bound is None:
                return
            findings.bounds[proposal.chosen.tobytes()] = bound
            findings.report()
        if len(ranking) < top:
            # There is no other subset.
            findings.rest = math.inf
            return
        top *= RANKING_GROWTH
        is_too_long = (
            top > most_subsets * task.options.top
            or top * relaxed.pattern.size > MAX_RANKING_ELEMENTS
        )
        if is_too_long or was_stopped:
            return


def _solve_subset(findings: _RuledFindings, task: Task, relaxed: Proposal) -> float | None:
    """Solve the subset of a relaxed design under the rules, and return its lower bound.

    The result is None if the subset has too many patterns, or if the task stops first.
    """
    assert relaxed.H is not None and relaxed.chosen is not None
    # If the relaxed design happens to keep the rules, no pattern needs to be solved.
    if findings.offer(remove_rounding_errors(task.instance, relaxed.H), relaxed.chosen):
        return bound_of(relaxed)
    patterns = list_patterns(task.instance, relaxed.chosen)
    if patterns is None:
        return None
    least_bound = math.inf
    for allowed in patterns:
        if task.stop:
            return None
        H, bound = solve_pattern(task, allowed, relaxed.chosen, findings.cutoff)
        findings.offer(H, relaxed.chosen)
        least_bound = min(least_bound, bound)
    # Every H lies on some pattern, so the least of their bounds holds for the subset.
    return max(bound_of(relaxed), least_bound)


def _bound_by_full_H(findings: _RuledFindings) -> None:
    """Raise the floor to the bound of the best full H within the margins, and try its subset.

    The margins bind a full H too, and for a full H the MIQP is exact.
    """
    task = findings.task
    part = task.part(task.instance.unstructured, task.share_of_work(FULL_H_SHARE), top=1)
    full = paper.solve_formulation(part, "miqp", polish=False)[0]
    findings.cut_short |= full.stop is Status.TIME_LIMIT
    if full.chosen is not None and full.chosen.tobytes() not in findings.bounds:
        for allowed in list_patterns(task.instance, full.chosen) or ():
            H, _ = solve_pattern(task, allowed, full.chosen, findings.cutoff)
            findings.offer(H, full.chosen)
    floor = bound_from_average(task.instance, bound_of(full))
    # There are no bounds by subset here: the floor is one bound on them all.
    if not findings.contradicts({}, floor):
        findings.floor = max(findings.floor, floor)


def _solve_formulations(findings: _RuledFindings, miqp_is_exact: bool) -> None:
    """Add the designs of each MIQP that applies. An exact one adds its bounds too."""
    task = findings.task
    methods = list_applicable_formulations(task.instance)
    work = math.inf if miqp_is_exact else task.share_of_work(FORMULATIONS_SHARE) / len(methods)
    for method in methods:
        if findings.is_proven or task.stop:
            return
        ranking = paper.solve_formulation(
            task.part(task.instance, work), method, polish=not miqp_is_exact
        )
        for proposal in ranking:
            findings.offer(proposal.H, proposal.chosen)
            findings.cut_short |= proposal.stop is Status.TIME_LIMIT
        if miqp_is_exact:
            if ranking[-1].stop is not Status.INFEASIBLE:
                findings.warnings += ranking[-1].warnings
            bounds = {p.chosen.tobytes(): bound_of(p) for p in ranking if p.chosen is not None}
            findings.take_bounds(bounds, bound_of(ranking[-1]))
        findings.report()


def _search_locally(findings: _RuledFindings, task: Task) -> None:
    """Improve the best few designs by a local search."""
    instance = task.instance
    by_loss = sorted(findings.designs.values(), key=lambda design: design.loss)
    for start in by_loss[:EXCHANGE_STARTS]:
        assert start.H is not None
        allowed = start.H != 0 if instance.rules.restricts_use else instance.pattern & start.chosen
        H, allowed = exchange_terms(task, start.H, allowed)
        findings.offer(H, subset_of(allowed))
        findings.report()
    findings.cut_short |= bool(task.stop)


def _make_proposals(findings: _RuledFindings) -> list[Proposal]:
    """The ranking with its bounds, and an entry for the first rank that may still have a design."""
    task = findings.task
    stop = task.stop or (Status.TIME_LIMIT if findings.cut_short else Status.FEASIBLE)
    proposals = []
    for rank, design in enumerate(findings.best):
        # `offer` records a negligible loss as 0, and no bound may be above the loss.
        bound = findings.bound_after(rank) if design.loss else 0.0
        proposals.append(Proposal(design.H, design.chosen, bound, stop, findings.warnings))
    missing = "No further design" if findings.best else "No design"
    reason = f"{missing} that keeps every rule was found, though none is proven impossible."
    proposals += findings.end_of_ranking(stop, (*findings.warnings, reason))
    return proposals or [Proposal(stop=Status.INFEASIBLE, warnings=(explain_no_design(task),))]
