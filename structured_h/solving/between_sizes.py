"""The sizes of one sweep lend each other designs and bounds, where a proof has left room."""

import math
from dataclasses import replace
from itertools import pairwise
from threading import Event

from ..core.status import Status
from ..core.tolerances import EQUAL_LOSS_TOLERANCE
from ..methods import Method
from ..results.result import Result
from ..running.task import Proposal, Task
from ..search.large.sizes import is_slow_to_start
from .verdict import Attempt, judge_proposal

SETTLED_STATUSES = (Status.OPTIMAL, Status.INFEASIBLE)


def share_between_sizes(
    attempts: list[Attempt], results: list[Result], design: Method, interrupt: Event
) -> list[Result]:
    """Start each size from its neighbours' designs: downward, and then upward.

    There is one result for each attempt. A start is never made worse. So afterwards the loss does
    not rise with n, wherever the rules let a measurement be added.
    """
    results = list(results)
    losses = [_loss_or_inf(result) for result in results]
    upward = [
        (smaller, larger)
        for smaller, larger in pairwise(range(len(attempts)))
        if attempts[smaller].problem is attempts[larger].problem
    ]
    downward = [(larger, smaller) for smaller, larger in reversed(upward)]
    for lender, borrower in downward + upward:
        current = results[borrower]
        is_worse = losses[borrower] > losses[lender] * (1 + EQUAL_LOSS_TOLERANCE)
        loss_rises = lender < borrower and is_worse
        # A proof leaves a gap, so even a settled size borrows if a smaller size loses less.
        if current.status in SETTLED_STATUSES and not loss_rises:
            continue
        # For a large plant a new start takes long, so it is made only to keep the losses in order.
        if is_slow_to_start(attempts[borrower].problem.instance) and not loss_rises:
            continue
        lent = results[lender]
        if lent.H is not None and not interrupt.is_set():
            results[borrower] = _borrow(attempts[borrower], current, lent, design, interrupt)
            losses[borrower] = _loss_or_inf(results[borrower])
    return results


def _loss_or_inf(result: Result) -> float:
    return math.inf if result.loss is None else result.loss


def _borrow(
    attempt: Attempt, current: Result, lent: Result, design: Method, interrupt: Event
) -> Result:
    """A size's result, with any better design or bound that another size's result leads to.

    `current` is the attempt's result so far, and `lent` is the other size's. The method `design` is
    run again from the H of `lent`.
    """
    assert lent.H is not None
    problem = attempt.problem
    n = attempt.n

    # With no work to spend, a method only improves its start locally.
    options = replace(attempt.options, work_limit=0.0)
    task = Task(problem.instance, n, options, interrupt, starts=(lent.H,))
    restarted = judge_proposal(problem, n, options, replace(design(task)[0], lower_bound=None))
    best = min(current, restarted, key=_loss_or_inf)

    # If any measurement may be added and left unused, a larger size's bound holds for this one.
    current_bound = current.lower_bound or 0.0
    bound = current_bound
    selection = problem.selection
    rules = problem.instance.rules
    has_limits = bool(selection.limits or selection.balance)
    may_grow = rules.allows_idle and not (has_limits or rules.restricts_use)
    # A free size is None, and neither lends a bound nor borrows one.
    if may_grow and (lent.n or 0) > (n or math.inf):
        bound = max(bound, lent.lower_bound or 0.0)
    if best.H is None or (best is current and bound == current_bound):
        return current

    fallbacks = {
        problem.catalog.index[sensor]: fallback.H
        for sensor, fallback in (best.fallbacks or {}).items()
    }
    chosen = problem.catalog.mask_exact_names(best.measurements)
    proposal = Proposal(best.H, chosen, bound, current.status, fallbacks=fallbacks)
    return judge_proposal(problem, n, options, proposal, current.seconds + task.clock.seconds)
