"""The job at the root of a task's search, and a lower bound that takes no search."""

import math

from ..core.loss import best_full_H, losses
from ..core.tolerances import EQUAL_LOSS_TOLERANCE
from ..running.task import Task
from .large.plan import bound_large
from .large.sizes import count_unknowns, is_too_large_for_full_H
from .shared.closed_forms import bound_by_full_H, nested_bound
from .shared.job import Job, Setting
from .shared.limits import make_limits
from .shared.precomputed import precompute
from .shared.ranking import make_empty_ranking
from .shared.subset import TIE_TOLERANCE
from .subsets.subset_tree import relaxed_bound

# The search works to this share of the gap that was asked for, so that rounding in the recomputed
# loss cannot push the result's gap above the limit.
SHARE_OF_ALLOWED_GAP = 0.9

# The nested bound is left out if nu ny m² is above this, where m is as in `large.sizes`. It would
# take over a quarter of a second, and that after the time limit.
MAX_NESTED_SIZE = 2e7


def make_root_job(task: Task, max_size: int | None = None, ceiling: float = math.inf) -> Job | None:
    """The job of finding designs with at most `max_size` measurements and a loss below `ceiling`.

    Returns None if the candidates together cannot see every input.
    """
    prepared = precompute(task.instance)
    if prepared.info is None:
        return None
    is_worst_case = task.instance.objective == "worst"
    limits = make_limits(task, max_size)
    gap = closing_gap(task)
    setting = Setting(prepared.plant, prepared.info, prepared.layout, limits, is_worst_case, gap)
    ranking = make_empty_ranking(task, task.options.top, ceiling)
    return Job(task, setting, prepared.root_state.copy(), ranking, allowance=task.work_left)


def closing_gap(task: Task) -> float:
    """A node is closed once its bound is within this relative gap of the loss to beat."""
    if precompute(task.instance).is_full:
        return TIE_TOLERANCE
    return SHARE_OF_ALLOWED_GAP * max(task.options.gap, EQUAL_LOSS_TOLERANCE)


def root_bound(task: Task) -> float:
    """A lower bound on every design: the closed forms, or the relaxation of a full H at size n."""
    instance = task.instance
    if is_too_large_for_full_H(instance):
        return bound_large(task)
    plant = instance.plant
    candidates = instance.selection.candidates
    if plant.nu * candidates.sum() * count_unknowns(instance) ** 2 <= MAX_NESTED_SIZE:
        bound = nested_bound(task)
    else:
        H = best_full_H(plant, candidates)
        bound = bound_by_full_H(instance, candidates, H, losses(plant, H)[instance.objective])
    if task.n == candidates.sum():
        # Every candidate is chosen, so the relaxation of the choice would add nothing.
        return bound
    job = make_root_job(task)
    if job is None:
        return bound
    return max(bound, relaxed_bound(job) * precompute(task.instance).trusted_share_with_info)
