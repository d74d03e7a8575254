"""The default method: the built-in search on the exact loss."""

from ..core.task import Proposal, Task
from ..search import search


def design(task: Task) -> list[Proposal]:
    if task.problem.relaxed is task.problem:
        return search(task)
    from . import ruled  # brings in scipy's optimizers, which a plain solve does without

    return ruled.design(task)
