"""The default method: the built-in search on the exact loss.

The modules for rules and robust designs are imported only when they are needed, as they bring in
scipy's optimizers, which a plain solve does without.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.arrays import Array, Mask
from ..running.task import Options, Proposal, Task
from ..search import search
from . import fewer_loops

if TYPE_CHECKING:
    from .robust.failures import Failures


def design(task: Task) -> list[Proposal]:
    """The best designs, by whichever search takes the instance's features."""
    _check_solver_options(task.options)
    instance = task.instance
    if instance.manual_inputs is not None:
        return fewer_loops.design(task, design)
    if instance.failures or instance.has_points or instance.rules.wholes:
        return _design_by_subset(task)
    if instance.has_rules_or_margins:
        from . import under_rules

        return under_rules.design(task)
    return [_meet_demands(task, proposal) for proposal in search(task)]


def find_fallbacks(task: Task, chosen: Mask) -> dict[int, Array]:
    """By the index of each chosen sensor, the best H after it fails, where there is one."""
    return _make_failure_judge(task).find_fallbacks(chosen)


def _check_solver_options(options: Options) -> None:
    """A misspelt solver or formulation is an error even where it is not used."""
    if (options.solver, options.formulation) != (Options.solver, Options.formulation):
        from .to_formulation import check_options

        check_options(options)


def _design_by_subset(task: Task) -> list[Proposal]:
    """The best designs under failures, operating points or whole numbers, a subset at a time."""
    from . import by_subset
    from .integers import Integers
    from .robust.points import Points

    if task.instance.failures:
        return by_subset.design(task, _make_failure_judge(task))
    if task.instance.has_points:
        return by_subset.design(task, Points(task))
    return by_subset.design(task, Integers(task))


def _make_failure_judge(task: Task) -> "Failures":
    from .robust.failures import Failures

    redesign = _design_by_subset if task.instance.rules.wholes else search
    return Failures(task, redesign)


def _meet_demands(task: Task, proposal: Proposal) -> Proposal:
    """The proposal, with a trace of each term that a rule demands and H lacks.

    The search selects what a row must use, but may find its best coefficient to be 0.
    """
    instance = task.instance
    if proposal.H is None or proposal.chosen is None or not instance.rules.demands:
        return proposal
    from .refine import add_demanded_terms, remove_rounding_errors

    allowed = instance.pattern & proposal.chosen
    H = remove_rounding_errors(instance, proposal.H)
    H = add_demanded_terms(instance, H, allowed, proposal.chosen)
    return replace(proposal, H=H)
