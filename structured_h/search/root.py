"""The job at the root of a task's search, and a lower bound that takes no search."""

import math

from ..core.tolerances import ROUNDING
from ..running.task import Task
from .shared.closed_forms import nested_bound
from .shared.job import Job, Setting
from .shared.limits import limits_of
from .shared.precomputed import precomputed
from .shared.ranking import empty_ranking
from .shared.subset import TIE
from .subsets.subset_tree import relaxed_bound

# The search closes a little more than the gap asked for, so that rounding in the recomputed loss
# cannot reopen it.
THOROUGH = 0.9


def root_job(task: Task, most: int | None = None, ceiling: float = math.inf) -> Job | None:
    """The job of finding designs with at most `most` measurements and a loss below the ceiling.

    None if the candidates together cannot see every input.
    """
    known = precomputed(task.instance)
    if known.info is None:
        return None
    worst, limits = task.instance.objective == "worst", limits_of(task, most)
    setting = Setting(known.plant, known.info, known.layout, limits, worst, closing_gap(task))
    ranking = empty_ranking(task, task.options.top, ceiling)
    return Job(task, setting, known.state.copy(), ranking, allowance=task.work_left)


def closing_gap(task: Task) -> float:
    return TIE if precomputed(task.instance).full else THOROUGH * max(task.options.gap, ROUNDING)


def root_bound(task: Task) -> float:
    """A bound on every design: the closed forms, or the relaxation of a full H at this size."""
    bound = nested_bound(task)
    if task.n == task.instance.selection.candidates.sum() or not (job := root_job(task)):
        return bound
    return max(bound, relaxed_bound(job) * precomputed(task.instance).trusted_with_info)
