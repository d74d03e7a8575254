"""The sizes of one sweep lend each other designs and bounds, where a proof has left room."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..core.status import Status
from ..core.tolerances import ROUNDING
from ..results.result import Result
from ..running.task import Proposal, Task
from .verdict import verdict

Method = Callable[[Task], list[Proposal]]


def reconciled(tasks: list[Task], results: list[Result], design: Method) -> list[Result]:
    """Start each size from its neighbours' designs: downward, and then upward.

    A start is never made worse. So afterwards the loss does not rise with n, wherever the rules let
    a measurement be added.
    """
    results = list(results)
    pairs = [(a, b) for a, b in pairwise(range(len(tasks))) if tasks[a].problem is tasks[b].problem]
    for lender, k in [(b, a) for a, b in reversed(pairs)] + pairs:
        other, own, task = results[lender], results[k], tasks[k]
        rises = lender < k and _loss(own) > _loss(other) * (1 + ROUNDING)
        unsettled = own.status not in (Status.OPTIMAL, Status.INFEASIBLE)
        if other.H is not None and (unsettled or rises) and not task.interrupt.is_set():
            results[k] = _with_start(task, own, other, design)
    return results


def _loss(result: Result) -> float:
    return math.inf if result.loss is None else result.loss


def _with_start(task: Task, own: Result, other: Result, design: Method) -> Result:
    assert other.H is not None
    problem, select = task.problem, task.problem.selection
    options = replace(task.options, time_limit=0.0)
    brief = Task(problem, task.n, options, task.interrupt, starts=(other.H,))
    found = verdict(task, replace(design(brief)[0], lower_bound=None), 1, 0.0)
    best, bound = min(own, found, key=_loss), own.lower_bound or 0.0
    may_grow = not (select.limits or select.balance or problem.row_rules.on_use)
    if may_grow and (other.n or 0) > (task.n or math.inf):
        bound = max(bound, other.lower_bound or 0.0)
    if best.H is None or (best is own and bound == (own.lower_bound or 0.0)):
        return own
    chosen = np.isin(problem.measurements, best.measurements)
    fallbacks = {problem.catalog.index[k]: v.H for k, v in (best.fallbacks or {}).items()}
    proposal = Proposal(best.H, chosen, bound, own.status, fallbacks=fallbacks)
    return verdict(task, proposal, 1, own.seconds + brief.seconds)
