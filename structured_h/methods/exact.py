"""The default method: the built-in search on the exact loss."""

from ..core.task import Proposal, Task
from ..search import search


def design(task: Task) -> list[Proposal]:
    return search(task)
