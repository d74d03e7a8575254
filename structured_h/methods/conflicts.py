"""Why no design exists."""

import numpy as np

from formulations import Choice, Spec, choices, feasible_binaries

from ..core.errors import listing
from ..core.infeasibility import obstacle
from ..core.rules import Rules
from ..core.task import Task
from . import to_formulation

REQUIRED = "select.require"


def conflict(task: Task) -> str | None:
    """A sentence that names rules which cannot all hold, none of them needlessly; else None."""
    problem, n = task.problem, task.n
    select, rules = problem.selection, problem.row_rules
    if (reason := obstacle(problem, n)) or not rules.on_use:
        return reason
    spec = to_formulation.spec(problem.relaxed, n)
    labels = [limit.label for limit in (*select.limits_at(n), *rules.uses)]
    labels += [tie.label for tie in rules.ties]
    needed = list(dict.fromkeys([REQUIRED, *labels, *(rule.label for rule in rules.unshared)]))
    if not _impossible(task, spec, needed):
        return None
    for label in list(needed):
        rest = [other for other in needed if other != label]
        if not task.stop and _impossible(task, spec, rest):
            needed = rest
    needed += [] if n is None else [f"n = {n}"]
    return f"No design exists: these cannot all be met: {listing(needed or ['the structure'])}."


def no_design(task: Task) -> str:
    """Why there is no design, when the rules on the selection alone are not to blame."""
    problem = task.problem
    rules = [tie.label for tie in problem.row_rules.ties]
    rules += [sign.label for sign in problem.row_rules.signs]
    rules += ["the margins of the outputs"] if problem.output_limits else []
    kept = f" and keeps {listing(dict.fromkeys(rules))}" if rules else ""
    return f"No allowed choice of measurements controls every input{kept}."


def _impossible(task: Task, spec: Spec, labels: list[str]) -> bool:
    """Whether these rules alone leave no way to give each row a measurement."""
    select, rules, (nu, ny) = task.problem.selection, task.problem.row_rules, spec.pattern.shape
    kept = [rule for rule in (*select.limits_at(task.n), *rules.uses) if rule.label in labels]
    limits = [(rule.weights, rule.lower, rule.upper) for rule in kept]
    limits += [(np.repeat(row, ny), 1, np.inf) for row in np.eye(nu + 1)[:nu]]
    for tie in (tie for tie in rules.ties if tie.label in labels):
        # One term alone cannot make a tie hold, so each comes with another.
        tied = np.outer(np.eye(nu + 1)[tie.row], tie.weights != 0).ravel()
        limits += [
            (tied - 2 * (np.arange(len(tied)) == k), 0, np.inf) for k in np.flatnonzero(tied)
        ]
    limits.append((np.ones(ny), nu, np.inf))
    unshared = Rules(unshared=[rule for rule in rules.unshared if rule.label in labels])
    required = select.required & (REQUIRED in labels)
    choice = Choice(task.n, required, limits, True, unshared.unshared_among(ny))
    model = choices(spec, choice)
    return feasible_binaries(model, np.zeros(len(model.names)), task.seconds_left) is False
