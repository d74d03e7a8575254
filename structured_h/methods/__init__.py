"""The ways to design H. Each takes a task and returns its proposals, best first.

    exact          the default method, which picks one of the next four
    search         (beside this package) for a zero pattern and limits on the selection
    under_rules    for rules on H and margins, with `patterns`, `exchanges`, `refine`,
                   `ruled_descent` and `conflicts`
    by_subset/     for `robust/` designs and for `integers`, which each judge one subset
    fewer_loops    for `closed_loops`: one of those three for each choice of the manual inputs
    paper          the MIQP formulations, with `to_formulation`, `checked_solve`, `choices` and
                   `best_q`
    reductions/    simpler instances with the same designs
    findings       the best designs by subset, and their bounds

`core.features` says which method takes which features of a problem.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ..core.errors import InputError, suggest_name
from ..running.task import Proposal, Task
from .reductions.gain_errors import GainErrorsAsNoise

Method = Callable[[Task], list[Proposal]]

# Each method's "module:function", which is imported on first use.
METHODS = {
    "exact": "exact:design",
    "miqp": "paper:design",
    "match": "paper:design",
    "inequality": "paper:design",
    "decouple": "paper:design",
}


def find_method(name: str) -> Method:
    """The method of that name."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggest_name(name, METHODS)}")
    module, function = METHODS[name].split(":")
    design = getattr(import_module(f"{__name__}.{module}"), function)
    return partial(_design_without_gain_errors, design)


def _design_without_gain_errors(design: Method, task: Task) -> list[Proposal]:
    """Run a method on the task, with any errors in the gains turned into more noise."""
    if task.instance.gain_errors is None:
        return design(task)
    reduction = GainErrorsAsNoise(task.instance)
    part = task.part(reduction.reduced)
    part.starts = task.starts
    part.progress = task.progress
    return [reduction.restore(proposal) for proposal in design(part)]
