"""The ways to design H. Each takes a task and returns its proposals, best first.

    exact          the default method, which picks one of the next four
    search         (beside this package) for a zero pattern and limits on the selection
    under_rules    for rules on H and margins, with `patterns`, `exchanges`, `refine`,
                   `ruled_descent` and `conflicts`
    by_subset/     for `robust/` designs and for `integers` (see `rounding`), a subset at a time
    fewer_loops    for `closed_loops`: one of those three for each choice of the manual inputs
    paper          the MIQP formulations, with `to_formulation`, `checked_solve`, `choices` and
                   `best_q`; `model_sizes` says whether one fits
    reductions/    simpler instances with the same designs
    findings       the best designs by subset, and their bounds

`core.features` says which method takes which features of a problem.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module

from ..core.errors import InputError, suggest_name
from ..core.status import Status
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

OUT_OF_MEMORY = (
    "Memory ran out, so the search ended early. Exclude some measurements, or ask for fewer ranks "
    "or threads."
)


def find_method(name: str) -> Method:
    """The method of that name."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggest_name(name, METHODS)}")
    module, function = METHODS[name].split(":")
    design = getattr(import_module(f"{__name__}.{module}"), function)
    return partial(_design_within_memory, design)


def _design_within_memory(design: Method, task: Task) -> list[Proposal]:
    """Run a method. If memory runs out, return what it has kept, with a warning."""
    proposals = [Proposal(stop=Status.FAILED)]
    with task.stop_if_out_of_memory():
        proposals = _design_without_gain_errors(design, task)
    if not task.memory.has_run_out:
        return proposals
    return [
        replace(proposal, warnings=(*proposal.warnings, OUT_OF_MEMORY)) for proposal in proposals
    ]


def _design_without_gain_errors(design: Method, task: Task) -> list[Proposal]:
    """Run a method on the task, with any errors in the gains turned into more noise."""
    if task.instance.gain_errors is None:
        return design(task)
    reduction = GainErrorsAsNoise(task.instance)
    part = task.part(reduction.reduced)
    part.starts = task.starts
    part.progress = task.progress
    return [reduction.restore(proposal) for proposal in design(part)]
