"""The search for instances whose subsets must be solved one by one, by a `Judge`.

That is so with failures, operating points and whole numbers. A full H with free coefficients bounds
each subset (`cuts`), and `branch_and_bound` leaves only the subsets whose bound is below the best
loss so far. The judge says what those are really worth. See docs/method/robust.md.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Mask
from ...core.infeasibility import find_infeasibility_reason, list_selection_limits
from ...core.instance import Instance
from ...core.loss import is_rank_deficient
from ...core.status import Status
from ...running.task import Proposal, Task
from ...search import search
from ...search.large.plan import TOO_LARGE
from ...search.large.sizes import is_too_large_for_full_H
from ..findings import bound_of
from .branch_and_bound import BranchAndBound
from .cuts import Cuts
from .judge import Judge, JudgedSubsets

# The search starts from the usual design of each plant. These get a share of the work, up to a cap.
START_SHARE = 0.2
MAX_START_WORK = 2.0
MAX_START_PLANTS = 8

# With more loops than this, it takes too many exchanges to give each a spare sensor afterwards. So
# the start is sought with the spares.
MAX_LOOPS_FOR_REPAIR = 12

NO_DESIGN = "No design was found, though none is proven impossible."


def design(task: Task, judge: Judge) -> list[Proposal]:
    """The best designs by the judge's loss, with their bounds."""
    instance = task.instance
    # H needs nu measurements, even after a sensor has failed.
    fewest = instance.plant.nu + instance.failures
    if (task.n or fewest) < fewest:
        return [_explain_infeasible(task)]
    # For a large plant the test of the rank is slow, and so waits until no design has been found.
    is_large = is_too_large_for_full_H(instance)
    if not is_large and _find_rank_deficient_point(instance) is not None:
        return [_explain_infeasible(task)]

    findings = JudgedSubsets(task, judge)
    with task.stop_if_out_of_memory():
        starts = _solve_each_plant(findings)
        starts += [np.count_nonzero(H, axis=0) > 0 for H in task.starts]
        if is_large:
            _judge_starts(findings, starts)
        else:
            _search_from(findings, starts, fewest)
    may_be_deficient = is_large and not findings.best and not task.stop
    if may_be_deficient and _find_rank_deficient_point(instance) is not None:
        return [_explain_infeasible(task)]
    return _make_proposals(findings)


def _search_from(findings: JudgedSubsets, starts: list[Mask], fewest: int) -> None:
    """Improve the starts, and then search all the subsets of `fewest` or more measurements."""
    task = findings.task
    tree = BranchAndBound(findings, Cuts(task.instance))
    for chosen in starts:
        # After a stop one design is enough, but those that other sizes have lent are still tried.
        if findings.best and task.stop and not task.starts:
            break
        tree.start_from(chosen)
    most = int(task.instance.selection.candidates.sum())
    sizes = [task.n] if task.n else range(fewest, most + 1)
    findings.rest = min((tree.search_size(size) for size in sizes), default=math.inf)


def _judge_starts(findings: JudgedSubsets, starts: list[Mask]) -> None:
    """Judge those starts that keep the limits. That is all the search that a large plant gets."""
    task = findings.task
    findings.is_too_large = True
    limits = list_selection_limits(task.instance, task.n)
    for chosen in starts:
        if findings.best and task.stop:
            return
        if all(limit.holds(chosen) for limit in limits):
            # No lower bound above 0 is known for this subset yet.
            findings.judge_subset(chosen, 0.0)


def _find_rank_deficient_point(instance: Instance) -> int | None:
    """The first operating point at which every allowed H leaves H Gy singular, if there is one."""
    usable = instance.pattern & instance.selection.candidates
    for k, plant in enumerate(instance.plants):
        if is_rank_deficient(plant, usable):
            return k
    return None


def _solve_each_plant(findings: JudgedSubsets) -> list[Mask]:
    """The best subset for each operating point by itself.

    No design beats a plant's own lower bound on that plant. So those bounds together become
    `findings.floor`, which bounds every subset.
    """
    task = findings.task
    instance = task.instance
    plants = instance.plants[:MAX_START_PLANTS]
    work = min(task.share_of_work(START_SHARE), MAX_START_WORK) / len(plants)
    # A plant beyond MAX_START_PLANTS is not solved, and keeps the bound 0.
    bounds = [0.0] * len(instance.plants)
    subsets: list[Mask] = []
    if instance.failures and instance.loop_count > MAX_LOOPS_FOR_REPAIR:
        limits = tuple(list_selection_limits(instance, task.n))
        instance = replace(instance, selection=replace(instance.selection, limits=limits))
    for k, plant in enumerate(plants):
        if subsets and task.stop:
            break
        best = search(task.part(instance.with_plant(plant).relaxed, work, top=1))[0]
        bounds[k] = bound_of(best)
        if best.chosen is not None:
            subsets.append(best.chosen)
    findings.floor = instance.combine_losses(bounds)
    return subsets


def _make_proposals(findings: JudgedSubsets) -> list[Proposal]:
    """The ranking with its bounds, and an entry for the first rank that may still have a design."""
    task = findings.task
    stop = task.stop or (Status.TIME_LIMIT if findings.judge.cut_short else Status.FEASIBLE)
    size_warnings = (TOO_LARGE,) if findings.is_too_large and not task.stop else ()
    proposals = []
    for rank, design in enumerate(findings.best):
        bound = findings.bound_after(rank)
        proposal = replace(findings.judge.propose(design), lower_bound=bound, stop=stop)
        if bound < design.loss * (1 - task.options.gap):
            proposal = replace(proposal, warnings=size_warnings)
        proposals.append(proposal)
    warnings = findings.judge.warnings if findings.best or task.stop else (NO_DESIGN,)
    proposals += findings.end_of_ranking(stop, warnings + size_warnings)
    return proposals or [_explain_infeasible(task)]


def _explain_infeasible(task: Task) -> Proposal:
    """The proposal that says that no design exists, with the reason if one is known."""
    instance = task.instance
    reason = find_infeasibility_reason(instance, task.n)
    if not reason and instance.failures:
        reason = (
            "No design survives a failure: every subset that the rules allow has a sensor without "
            "which H Gy is singular."
        )
    elif not reason and instance.has_points:
        point = _find_rank_deficient_point(instance)
        place = "one operating point" if point is None else repr(instance.point_names[point])
        reason = f"No design exists: every subset leaves H Gy singular at {place}."
    return Proposal(stop=Status.INFEASIBLE, warnings=(reason,) if reason else ())
