"""The ways to design H. Each takes a task and returns its proposals, best first."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from ..core.errors import InputError, suggestion
from ..running.subtask import subtask
from ..running.task import Proposal, Task

Method = Callable[[Task], list[Proposal]]

# name: "module:function", imported on first use
METHODS = {
    "exact": "exact:design",
    "miqp": "paper:design",
    "match": "paper:design",
    "inequality": "paper:design",
    "decouple": "paper:design",
}


def method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggestion(name, METHODS)}")
    module, function = METHODS[name].split(":")
    return partial(_on_equivalent, getattr(import_module(f"{__name__}.{module}"), function))


def _on_equivalent(design: Method, task: Task) -> list[Proposal]:
    """No method needs to know of errors in the gains."""
    if (problem := task.problem.equivalent) is task.problem:
        return design(task)
    same = subtask(task, problem)
    same.starts, same.progress = task.starts, task.progress
    return design(same)
