"""The job at the root of a task's search, and a lower bound that takes no search."""

import math

from ..core.tolerances import EQUAL_LOSS_TOLERANCE
from ..running.task import Task
from .shared.closed_forms import nested_bound
from .shared.job import Job, Setting
from .shared.limits import make_limits
from .shared.precomputed import precompute
from .shared.ranking import make_empty_ranking
from .shared.subset import TIE_TOLERANCE
from .subsets.subset_tree import relaxed_bound

# The search works to this share of the gap that was asked for, so that rounding in the recomputed
# loss cannot push the result's gap above the limit.
SHARE_OF_ALLOWED_GAP = 0.9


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
    bound = nested_bound(task)
    if task.n == task.instance.selection.candidates.sum():
        # Every candidate is chosen, so the relaxation of the choice would add nothing.
        return bound
    job = make_root_job(task)
    if job is None:
        return bound
    return max(bound, relaxed_bound(job) * precompute(task.instance).trusted_share_with_info)
