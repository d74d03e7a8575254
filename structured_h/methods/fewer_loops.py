"""The default method where some inputs stay in manual: a search for each choice of those inputs.

A choice is searched only while its bound leaves room for a better design. The choices take turns
with more and more work, so that one hard proof does not keep the others from their designs. Each
subset is ranked with its best choice, and a rank's bound is the least over all the choices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array
from ..core.manual_inputs import Choice
from ..core.status import Status
from ..core.tolerances import EQUAL_LOSS_TOLERANCE, MAX_BOUND_OVERSHOOT
from ..running.task import Proposal, Task
from .findings import Candidate, Findings, bound_of
from .reductions.manual_inputs import ManualInputsRemoved, compute_least_loss

# A choice's first search gets this much work. One that is cut short starts again with this many
# times as much, so the work that is repeated stays a small part of the whole.
FIRST_WORK = 0.2
WORK_GROWTH = 5

# Setting a search up counts as this much work, so that a work limit also ends many small searches.
SETUP_WORK = 0.003

# For the worst case, the level lies this share of the gap below the loss to beat, and the search
# may leave the second share. Together they stay within the gap.
LEVEL_SHARE_OF_GAP = 0.5
SEARCH_SHARE_OF_GAP = 0.25

# Such levels usually close the gap in this many searches, but they can creep. From then on, every
# second level lies halfway between the bound and the loss, which halves the gap.
SEARCHES_BEFORE_HALVING = 3

# Rating a choice takes about nu³ multiplications. After a stop, they may take this many in all.
MAX_RATING_AFTER_STOP = 1e8

Search = Callable[[Task], list[Proposal]]


@dataclass(eq=False)
class _Branch:
    """One choice of the manual inputs, and what is known of its designs.

    `work` is what its next search may spend.
    `rankings` has the restored proposals of each search so far. `finished` has the level and the
    length of the searches that more work would not improve.
    """

    manual: Choice
    least_loss: float
    work: float
    starts: tuple[Array, ...] = ()
    rankings: list[list[Proposal]] = field(default_factory=list)
    finished: set[tuple[float, int]] = field(default_factory=set)

    def list_bounds(self, best: list[Candidate]) -> Array:
        """For each k up to len(best), a bound on the subsets other than those of `best[:k]`."""
        bounds = np.full(len(best) + 1, self.least_loss)
        if not self.rankings:
            return bounds
        place_after = {design.key: k for k, design in enumerate(best, start=1)}
        for ranking in self.rankings:
            # A proposal's bound holds once every subset before it in its own ranking is left out.
            first = 0
            for proposal in ranking:
                bounds[first] = max(bounds[first], bound_of(proposal))
                if proposal.chosen is None or proposal.chosen.tobytes() not in place_after:
                    break
                first = max(first, place_after[proposal.chosen.tobytes()])
        return np.maximum.accumulate(bounds)


def design(task: Task, search: Search) -> list[Proposal]:
    """The best designs over all choices of the manual inputs. `search` solves a reduced task."""
    if task.instance.loop_count == 0:
        return [_close_no_loop(task)]
    return _Tournament(task, search).run()


def _close_no_loop(task: Task) -> Proposal:
    """The only design, which has no row and no sensor. Its loss is its own bound."""
    instance = task.instance
    H = np.zeros(instance.pattern.shape)
    chosen = np.zeros(instance.plant.ny, dtype=bool)
    broken = instance.find_violations(H, chosen, 0)
    if broken:
        reason = f"No design exists: with every input constant, {', '.join(broken)} is broken."
        return Proposal(stop=Status.INFEASIBLE, warnings=(reason,))
    return Proposal(H, chosen, instance.loss(H))


class _Tournament:
    """The searches of all the choices for one task, and the best designs that they have found."""

    def __init__(self, task: Task, search: Search) -> None:
        self.task = task
        self.search = search
        self.findings = Findings(task)
        instance = task.instance
        self.is_worst_case = instance.objective == "worst"
        self.gap = max(task.options.gap, EQUAL_LOSS_TOLERANCE)
        if instance.is_full:
            self.gap = MAX_BOUND_OVERSHOOT

        branches = {}
        for count, manual in enumerate(instance.manual_choices):
            # After a stop, most of a long list of choices keep the bound 0, which is valid.
            is_rated = count * instance.plant.nu**3 <= MAX_RATING_AFTER_STOP or not task.stop
            least_loss = compute_least_loss(instance, manual) if is_rated else 0.0
            branches[manual] = _Branch(manual, least_loss, FIRST_WORK)
        for H in task.starts:
            branches[instance.choose_manual(H)].starts += (H,)
        # A choice with a start goes first, and then those whose manual inputs lose least.
        self.branches = sorted(
            branches.values(), key=lambda branch: (not branch.starts, branch.least_loss)
        )

    def run(self) -> list[Proposal]:
        """Search in rounds, until no choice has anything left to show or the task must stop."""
        with self.task.stop_if_out_of_memory():
            self._search_in_rounds()
        return self._make_proposals()

    def _search_in_rounds(self) -> None:
        # Even a task with no time left gets what one search finds at once.
        self._advance(self.branches[0], is_alone=len(self.branches) == 1)
        while not self.task.stop:
            contenders = [branch for branch in self.branches if self._plan_search(branch)]
            if not contenders:
                break
            for branch in contenders:
                if not self.task.stop:
                    self._advance(branch, is_alone=len(contenders) == 1)
            best = self.findings.best
            self.task.report(best[0].loss if best else math.inf, self._list_bounds()[0])

    def _plan_search(self, branch: _Branch) -> tuple[float, int] | None:
        """The level and the length of the ranking to search for next; None if none would help."""
        best = self.findings.best
        top = self.task.options.top
        losses = np.array([*(design.loss for design in best), math.inf][:top])
        bounds = branch.list_bounds(best)[:top]
        for rank in np.flatnonzero(bounds < losses * (1 - self.gap)).tolist():
            if not self.is_worst_case or rank == len(best):
                # One search without a level serves every rank, or fills those that are missing.
                if (math.inf, top) not in branch.finished:
                    return math.inf, top
                continue
            loss = best[rank].loss
            near_loss = (loss * (1 - LEVEL_SHARE_OF_GAP * self.gap), rank + 1)
            if near_loss in branch.finished:
                continue
            halfway = ((float(bounds[rank]) + loss) / 2, rank + 1)
            searches = len(branch.rankings)
            takes_half = searches >= SEARCHES_BEFORE_HALVING and searches % 2 == 1
            return halfway if takes_half and halfway not in branch.finished else near_loss
        return None

    def _advance(self, branch: _Branch, is_alone: bool) -> None:
        """Run a choice's next search, if it has one. `is_alone` says that no other choice waits."""
        plan = self._plan_search(branch)
        if plan is None:
            return
        level, top = plan
        task = self.task
        reduction = ManualInputsRemoved(task.instance, branch.manual, level)

        # The worst case takes several searches even for one choice, so none may have all the work.
        work = branch.work
        if (is_alone and not self.is_worst_case) or work >= task.share_of_work(1):
            work = math.inf
        gap = self.gap * SEARCH_SHARE_OF_GAP if self.is_worst_case else self.gap
        part = task.part(reduction.reduced, work, top=top, gap=gap)
        part.starts = branch.starts
        ranking = [reduction.restore(proposal) for proposal in self.search(part)]
        task.spend(SETUP_WORK)

        was_cut_short = any(proposal.stop is Status.TIME_LIMIT for proposal in ranking)
        if was_cut_short and work < math.inf:
            branch.work *= WORK_GROWTH
        else:
            branch.finished.add(plan)
        if len(ranking) < top and ranking[-1].H is not None:
            # A ranking that ends early, with no reason, says that no other subset has a design.
            ranking.append(Proposal(stop=Status.INFEASIBLE))
        branch.rankings.append(ranking)
        for proposal in ranking:
            self._offer(reduction, proposal)

    def _offer(self, reduction: ManualInputsRemoved, proposal: Proposal) -> None:
        """Add a proposal's design to the findings, if it has one that keeps the rules."""
        if proposal.H is None or proposal.chosen is None:
            return
        instance = reduction.with_manual
        loss = instance.loss(proposal.H)
        broken = instance.find_violations(proposal.H, proposal.chosen, self.task.n)
        if loss < math.inf and not broken:
            self.findings.add(Candidate(proposal.chosen, loss, proposal.H))

    def _list_bounds(self) -> list[float]:
        """The bound of each rank that has a design, and then that on all the other subsets."""
        best = self.findings.best
        return np.min([branch.list_bounds(best) for branch in self.branches], axis=0).tolist()

    def _make_proposals(self) -> list[Proposal]:
        """The ranking, with an entry for the first missing rank unless that has no design."""
        bounds = self._list_bounds()
        best = self.findings.best

        # The last search of each choice that is still open says why it ended.
        highest_cutoff = self.findings.loss_to_beat * (1 - self.gap)
        endings = [
            branch.rankings[-1][-1]
            for branch in self.branches
            if branch.rankings and branch.list_bounds(best)[0] < highest_cutoff
        ]
        stop = self.task.stop or Status.FEASIBLE
        if stop is Status.FEASIBLE and any(end.stop is Status.TIME_LIMIT for end in endings):
            stop = Status.TIME_LIMIT
        warnings = [text for end in endings if end.stop is stop for text in end.warnings]
        unfinished = Proposal(stop=stop, warnings=tuple(dict.fromkeys(warnings)))

        proposals = []
        for design, bound in zip(best, bounds, strict=False):
            proposal = Proposal(design.H, design.chosen, bound, stop)
            if bound < design.loss * (1 - self.gap):
                proposal = replace(proposal, warnings=unfinished.warnings)
            proposals.append(proposal)
        if not self.findings.is_complete and bounds[-1] < math.inf:
            proposals.append(replace(unfinished, lower_bound=bounds[-1]))
        return proposals or [Proposal(stop=Status.INFEASIBLE)]
