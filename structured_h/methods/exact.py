"""The default method: the built-in search on the exact loss."""

from ..core.task import Options, Proposal, Task
from ..search import search


def design(task: Task) -> list[Proposal]:
    if (task.options.solver, task.options.formulation) != (Options.solver, Options.formulation):
        from .to_formulation import (
            check_options,  # a misspelt name is an error even where it is unused
        )

        check_options(task.options)
    if task.problem.relaxed is task.problem:
        return search(task)
    from . import under_rules  # brings in scipy's optimizers, which a plain solve does without

    return under_rules.design(task)
