"""Why no design exists."""

from collections.abc import Callable
from functools import partial

import numpy as np

from formulations import Choice, Spec, choices

from ..core.arrays import Mask
from ..core.errors import listing
from ..core.infeasibility import obstacle
from ..core.rules import Rules
from ..core.selection import Limit
from ..running.task import Task
from . import to_formulation
from .choices import has_no_choice

REQUIRED = "select.require"


def conflict(task: Task) -> str | None:
    """A sentence that names rules which cannot all hold, none of them needlessly; else None."""
    instance, rules = task.instance, task.instance.rules
    if (reason := obstacle(instance, task.n)) or not rules.on_use:
        return reason
    spec = to_formulation.spec(instance.relaxed, task.n)
    unshared = [rule.label for rule in rules.unshared]
    labels = [limit.label for limit in (*instance.selection.limits_at(task.n), *rules.uses)]
    needed = _to_blame(task, [REQUIRED, *labels, *unshared], partial(_impossible, task, spec))
    if needed is not None:
        needed += [] if task.n is None else [f"n = {task.n}"]
    elif rules.ties:
        labels = [rule.label for rule in rules.uses] + [tie.label for tie in rules.ties]
        needed = _to_blame(task, [*labels, *unshared], partial(_too_few_terms, task, spec))
    if needed is None:
        return None
    return f"No design exists: these cannot all be met: {listing(needed or ['the structure'])}."


def _to_blame(
    task: Task, labels: list[str], impossible: Callable[[list[str]], bool]
) -> list[str] | None:
    needed = list(dict.fromkeys(labels))
    if not impossible(needed):
        return None
    for label in list(needed):
        rest = [other for other in needed if other != label]
        if not task.stop and impossible(rest):
            needed = rest
    return needed


def no_design(task: Task) -> str:
    """Why there is no design, when the rules on the selection alone are not to blame."""
    instance = task.instance
    rules = [tie.label for tie in instance.rules.ties]
    rules += [sign.label for sign in instance.rules.signs]
    rules += ["the margins of the outputs"] if instance.margins else []
    kept = f" and keeps {listing(dict.fromkeys(rules))}" if rules else ""
    return f"No allowed choice of measurements controls every input{kept}."


def _impossible(task: Task, spec: Spec, labels: list[str]) -> bool:
    """Whether these rules alone leave no way to give each row a measurement."""
    select, rules = task.instance.selection, task.instance.rules
    kept = [rule for rule in (*select.limits_at(task.n), *rules.uses) if rule.label in labels]
    return _no_choice(task, spec, labels, task.n, select.required & (REQUIRED in labels), kept)


def _too_few_terms(task: Task, spec: Spec, labels: list[str]) -> bool:
    """The same for the terms that are not 0, where one alone cannot make a tie hold.

    A tie may force a selected measurement's coefficient to 0, so the selection is left free.
    """
    rules, (nu, ny) = task.instance.rules, spec.pattern.shape
    kept = [rule for rule in rules.uses if rule.label in labels and not rule.weights[-ny:].any()]
    for tie in (tie for tie in rules.ties if tie.label in labels):
        tied = np.outer(np.eye(nu + 1)[tie.row], tie.weights != 0).ravel()
        others = (tied - 2 * (np.arange(len(tied)) == k) for k in np.flatnonzero(tied))
        kept += [Limit(weights, 0, np.inf, tie.label) for weights in others]
    return _no_choice(task, spec, labels, None, np.zeros(ny, dtype=bool), kept)


def _no_choice(
    task: Task, spec: Spec, labels: list[str], n: int | None, required: Mask, kept: list[Limit]
) -> bool:
    rules, (nu, ny) = task.instance.rules, spec.pattern.shape
    limits = [(rule.weights, rule.lower, rule.upper) for rule in kept]
    limits += [(np.repeat(row, ny), 1, np.inf) for row in np.eye(nu + 1)[:nu]]
    limits.append((np.ones(ny), nu, np.inf))
    unshared = Rules(unshared=[rule for rule in rules.unshared if rule.label in labels])
    model = choices(spec, Choice(n, required, limits, True, unshared.unshared_among(ny)))
    return has_no_choice(task, model)
