"""The way into the search: pick a closed form or a plan, and turn its ranking into proposals.

The engines work with each measurement in units of its span. So an H is multiplied by `plant.span`
on its way into the search, and divided by it on its way out.
"""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import best_full_H, independence, losses, negligible_loss
from ..core.readable import UNUSED_TERM_TOLERANCE
from ..core.status import Status
from ..core.tolerances import EQUAL_LOSS_TOLERANCE, SINGULAR_TOLERANCE
from ..running.task import Proposal, Task
from .full_plan import rank_full
from .local.starts import descend_from
from .local.walks import take_walk
from .root import closing_gap, make_root_job
from .shared.closed_forms import solve_in_closed_form
from .shared.job import Job
from .shared.layout import make_layout
from .shared.precomputed import Precomputed, precompute
from .structured_plan import rank_structured

# The local search disturbs a starting design from another size at most this many times.
MAX_KICKS_FROM_START = 100

UNDECIDED = (
    "Some subsets leave H Gy so close to singular that arithmetic cannot tell whether they have a "
    "design. Check Gy for inputs that act almost alike."
)


def search(task: Task) -> list[Proposal]:
    """The best designs for a problem's pattern and selection, with their bounds."""
    if task.n is None and task.options.top == 1:
        # The number of measurements is free, so the smallest of equally good designs is wanted.
        best = _rank_designs(task)[0]
        return [_minimize_size(task, best)]
    proposals = solve_in_closed_form(task)
    if proposals:
        return proposals
    return _rank_designs(task)


def _rank_designs(
    task: Task, max_size: int | None = None, ceiling: float = math.inf
) -> list[Proposal]:
    """The best designs with at most `max_size` measurements and a loss below `ceiling`."""
    job = make_root_job(task, max_size, ceiling)
    if job is None:
        return [Proposal(stop=Status.INFEASIBLE)]
    plant = task.instance.plant
    prepared = precompute(task.instance)

    # At n = nu, only a permutation is safe to evaluate, so the starting designs are not used.
    if task.starts and task.n != plant.nu:
        for H in task.starts:
            # Each walk has the seed 1.
            take_walk(job, MAX_KICKS_FROM_START, 1, H * plant.span)

    open_bound = rank_full(job) if prepared.is_full else rank_structured(job)
    task.spend(job.work)
    open_bound = min(open_bound, float(job.ranking.unsettled[0]))
    return _make_proposals(job, prepared, open_bound, ceiling)


def _make_proposals(
    job: Job, prepared: Precomputed, open_bound: float, ceiling: float
) -> list[Proposal]:
    """A proposal for each design in the job's ranking whose loss is below `ceiling`.

    `open_bound` is a lower bound on the designs that the search has not ruled out. If some of them
    might fill an empty rank, a last proposal without an H carries that bound.
    """
    task = job.task
    plant = task.instance.plant
    ranking = job.ranking
    gap = job.setting.gap
    stop = task.stop or Status.FEASIBLE
    # Every bound is lowered by what rounding could have added to it. `rank_full`, which also serves
    # n = nu, has already allowed for a faint combination (see `shared.information`).
    if prepared.is_full or task.n == plant.nu:
        trusted_share = prepared.trusted_share
    else:
        trusted_share = prepared.trusted_share_with_info

    proposals = []
    for k, loss in enumerate(ranking.losses.tolist()):
        if loss >= ceiling:
            break  # The unused places come last, and have the ceiling as their loss.
        chosen = ranking.subsets[k]
        H = ranking.H[k] / plant.span
        if prepared.is_full and prepared.has_precise_sensor:
            # With so little noise, the kernels' own H is not accurate.
            H = best_full_H(plant, chosen)
        bound = min(loss * (1 - gap), open_bound)
        if prepared.is_full or independence(plant, H) > SINGULAR_TOLERANCE:
            proposals.append(Proposal(H, chosen, bound * trusted_share, stop))
        else:
            # This H is singular and is dropped. The nodes that its loss has closed are then open
            # again, but their bounds still hold.
            open_bound = bound

    if len(proposals) < len(ranking.losses) and open_bound < ceiling * (1 - gap):
        # If nothing stopped the search, only the nodes that it set aside can still be open.
        warnings = () if task.stop else (UNDECIDED,)
        bound = open_bound * trusted_share
        proposals.append(Proposal(lower_bound=bound, stop=stop, warnings=warnings))
    if not proposals:
        return [Proposal(stop=Status.INFEASIBLE)]
    return proposals


def _minimize_size(task: Task, best: Proposal) -> Proposal:
    """Of the designs that are as good as `best`, one with the fewest measurements."""
    plant = task.instance.plant
    objective = task.instance.objective
    if best.H is None:
        return best
    loss = losses(plant, best.H)[objective]
    if loss == math.inf:
        return best
    # A design with a loss up to this is as good as the best, to within rounding.
    max_loss = max(loss * (1 + EQUAL_LOSS_TOLERANCE), negligible_loss(plant, best.H))

    while best.H is not None and best.chosen is not None and not task.stop:
        H, chosen = _drop_unused(task, best.H, best.chosen)
        best = replace(best, H=H, chosen=chosen)
        size = int(chosen.sum())
        if size == plant.nu:
            break  # No design has fewer measurements than inputs.
        # The search ignores designs within its gap of the ceiling, so the ceiling is set higher.
        ceiling = max_loss * (1 + 2 * closing_gap(task))
        smaller = _rank_designs(task, size - 1, ceiling)[0]
        if smaller.H is None or losses(plant, smaller.H)[objective] > max_loss:
            break
        best = replace(best, H=smaller.H, chosen=smaller.chosen)
    return best


def _drop_unused(task: Task, H: Array, chosen: Mask) -> tuple[Array, Mask]:
    """H and its subset without the measurements that no row uses, as far as the rules allow."""
    magnitude = np.abs(H * task.instance.plant.span)
    largest_in_row = magnitude.max(axis=1, keepdims=True)
    unused = (magnitude <= UNUSED_TERM_TOLERANCE * largest_in_row).all(axis=0)
    for j in np.flatnonzero(chosen & unused):
        without_j = chosen.copy()
        without_j[j] = False
        # With None for the size, the subset may have any number of measurements.
        if not task.instance.find_violations(H * without_j, without_j, None):
            H = H * without_j
            chosen = without_j
    return H, chosen


def polish(task: Task, H: Array, allowed: Mask) -> Array:
    """Descend on the exact loss from H, over the elements that `allowed` marks.

    Returns H itself if the descent finds nothing better.
    """
    plant = task.instance.plant
    used = allowed.sum(axis=0) > 0
    if allowed[:, used].all():
        # Every row may use all of these measurements, so the optimum has a closed form.
        return best_full_H(plant, used)

    job = make_root_job(task, ceiling=losses(plant, H)[task.instance.objective])
    if job is None:
        return H
    setting = job.setting._replace(layout=make_layout(allowed, used))
    job = replace(job, setting=setting)
    job.run(descend_from, used.astype(float), np.ascontiguousarray(H * plant.span))
    if not job.has_design:
        return H
    return job.ranking.H[0] / plant.span
