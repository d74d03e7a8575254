"""The default method: the built-in search on the exact loss."""

from dataclasses import replace

from ..running.task import Options, Proposal, Task
from ..search import search


def design(task: Task) -> list[Proposal]:
    if (task.options.solver, task.options.formulation) != (Options.solver, Options.formulation):
        from .to_formulation import (
            check_options,  # a misspelt name is an error even where it is unused
        )

        check_options(task.options)
    if task.problem.robustness or task.problem.row_rules.wholes:
        from . import robust

        return robust.design(task)
    if task.problem.relaxed is task.problem:
        return [_as_demanded(task, proposal) for proposal in search(task)]
    from . import under_rules  # brings in scipy's optimizers, which a plain solve does without

    return under_rules.design(task)


def _as_demanded(task: Task, proposal: Proposal) -> Proposal:
    """The search selects what a row must use, but may find its best coefficient to be 0."""
    problem, H, chosen = task.problem, proposal.H, proposal.chosen
    if H is None or chosen is None or not problem.row_rules.demands:
        return proposal
    from .refine import tidy, with_demanded_terms

    H = with_demanded_terms(problem, tidy(problem, H), problem.pattern & chosen, chosen)
    return replace(proposal, H=H)
