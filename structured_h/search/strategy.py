"""The one rule that picks an engine, and turns its ranking into proposals."""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import best_full_H, independence, losses, negligible_loss
from ..core.readable import UNUSED
from ..core.status import Status
from ..core.tolerances import ROUNDING, SINGULAR
from ..running.task import Proposal, Task
from .full_plan import rank_full
from .local.starts import descend_from
from .local.walks import take_walk
from .root import closing_gap, root_job
from .shared.closed_forms import closed_form
from .shared.layout import layout_of
from .shared.precomputed import precomputed
from .structured_plan import rank_structured

SEEDED_KICKS = 100  # from the design of another size

UNDECIDED = (
    "Some subsets leave H Gy so close to singular that arithmetic cannot tell whether they have a "
    "design. Check Gy for inputs that act almost alike."
)


def search(task: Task) -> list[Proposal]:
    """The best designs for a problem's pattern and selection, with their bounds."""
    if task.n is None and task.options.top == 1:
        return [_smallest(task, _ranked(task)[0])]
    return closed_form(task) or _ranked(task)


def _ranked(task: Task, most: int | None = None, ceiling: float = math.inf) -> list[Proposal]:
    """The best designs with at most `most` measurements and a loss below the ceiling."""
    if not (job := root_job(task, most, ceiling)):
        return [Proposal(stop=Status.INFEASIBLE)]
    plant, known = task.instance.plant, precomputed(task.instance)
    ranking, gap = job.ranking, job.setting.gap
    if task.starts and task.n != plant.nu:  # at n = nu, only a permutation is safe to evaluate
        for H in task.starts:
            take_walk(job, SEEDED_KICKS, 1, H * plant.span)
    rest = rank_full(job) if known.full else rank_structured(job)
    task.spend(job.work)
    rest, stop = min(rest, float(ranking.unsettled[0])), task.stop or Status.FEASIBLE
    # `rank_full`, which also serves n = nu, allows for a faint combination by itself.
    trusted = known.trusted if known.full or task.n == plant.nu else known.trusted_with_info
    proposals = []
    for k, loss in enumerate(ranking.losses.tolist()):
        if loss >= ceiling:
            break
        chosen, H = ranking.subsets[k], ranking.H[k] / plant.span
        if known.full and known.precise:
            H = best_full_H(plant, chosen)
        bound = min(loss * (1 - gap), rest)
        if known.full or independence(plant, H) > SINGULAR:
            proposals.append(Proposal(H, chosen, bound * trusted, stop))
        else:  # the bounds that this loss has closed nodes with still hold
            rest = bound
    if len(proposals) < len(ranking.losses) and rest < ceiling * (1 - gap):
        notes = () if task.stop else (UNDECIDED,)
        return [*proposals, Proposal(lower_bound=rest * trusted, stop=stop, warnings=notes)]
    return proposals or [Proposal(stop=Status.INFEASIBLE)]


def _smallest(task: Task, best: Proposal) -> Proposal:
    """Of the designs that are as good as the best, one with the fewest measurements."""
    instance, plant = task.instance, task.instance.plant
    if best.H is None:
        return best
    loss = losses(plant, best.H)[instance.objective]
    if loss == math.inf:
        return best
    equal = max(loss * (1 + ROUNDING), negligible_loss(instance.plant, best.H))
    while best.H is not None and best.chosen is not None and not task.stop:
        H, chosen = _without_unused(task, best.H, best.chosen)
        best = replace(best, H=H, chosen=chosen)
        if chosen.sum() == plant.nu:
            break
        other = _ranked(task, int(chosen.sum()) - 1, equal * (1 + 2 * closing_gap(task)))[0]
        if other.H is None or losses(plant, other.H)[instance.objective] > equal:
            break
        best = replace(best, H=other.H, chosen=other.chosen)
    return best


def _without_unused(task: Task, H: Array, chosen: Mask) -> tuple[Array, Mask]:
    size = np.abs(H * task.instance.plant.span)
    unused = (size <= UNUSED * size.max(axis=1, keepdims=True)).all(axis=0)
    for j in np.flatnonzero(chosen & unused):
        fewer = chosen & (np.arange(len(chosen)) != j)
        if not task.instance.violations(H * fewer, fewer, None):
            H, chosen = H * fewer, fewer
    return H, chosen


def polish(task: Task, H: Array, allowed: Mask) -> Array:
    """Descend on the exact loss from H, over the elements that `allowed` marks."""
    instance, plant, used = task.instance, task.instance.plant, allowed.sum(axis=0) > 0
    if allowed[:, used].all():
        return best_full_H(plant, used)
    if not (job := root_job(task, ceiling=losses(plant, H)[instance.objective])):
        return H
    job = replace(job, setting=job.setting._replace(layout=layout_of(allowed, used)))
    job.run(descend_from, used.astype(float), np.ascontiguousarray(H * plant.span))
    return job.ranking.H[0] / plant.span if job.has_design else H
