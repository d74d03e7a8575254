"""A lower bound that takes no search."""

from ..core.task import Task
from .shared.closed_forms import nested_bound
from .shared.limits import limits_of, root_state
from .shared.prepared import prepared
from .subsets.subset_tree import root_bound


def cheap_bound(task: Task) -> float:
    """A bound on every design: the closed forms, or the relaxation of a full H at this size."""
    ready, bound = prepared(task.problem), nested_bound(task)
    if ready.info is None or task.n == ready.candidates.sum():
        return bound
    return max(bound, root_bound(task, ready.plant, ready.info, limits_of(task), root_state(task)))
