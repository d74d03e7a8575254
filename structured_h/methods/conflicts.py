"""Why no design exists under the rules on use and the ties: the rules that are to blame.

`core.infeasibility` does the same for the limits on the selection alone, which is quicker.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from formulations import Choice, Spec, choices

from ..core.arrays import Mask
from ..core.errors import join_names
from ..core.infeasibility import find_infeasibility_reason
from ..core.instance import Instance
from ..core.rules import Rules, Tie
from ..core.selection import Limit
from ..running.task import Task
from . import to_formulation
from .choices import has_no_choice

REQUIRED_LABEL = "select.require"

# A conflict is looked for only if its limits have at most this many weights in all.
MAX_TESTED_WEIGHTS = 2_000_000


def find_conflict(task: Task) -> str | None:
    """A sentence that names rules which cannot all hold, none of them needlessly; else None."""
    instance = task.instance
    rules = instance.rules
    reason = find_infeasibility_reason(instance, task.n)
    if reason or not rules.restricts_use or _is_too_large_to_test(instance):
        return reason

    spec = to_formulation.make_spec(instance.relaxed, task.n)
    selection_labels = [limit.label for limit in instance.selection.limits_at(task.n)]
    use_labels = [rule.label for rule in rules.uses]
    unshared_labels = [rule.label for rule in rules.unshared]
    labels = [REQUIRED_LABEL, *selection_labels, *use_labels, *unshared_labels]
    to_blame = _narrow_down(task, labels, partial(_is_no_pattern_left, task, spec))
    if to_blame is not None and task.n is not None:
        to_blame.append(f"n = {task.n}")
    if to_blame is None and rules.ties:
        labels = [*use_labels, *(tie.label for tie in rules.ties), *unshared_labels]
        to_blame = _narrow_down(task, labels, partial(_are_too_few_terms_left, task, spec))
    if to_blame is None:
        return None
    if not to_blame:
        to_blame = ["the structure"]
    return f"No design exists: these cannot all be met: {join_names(to_blame)}."


def _is_too_large_to_test(instance: Instance) -> bool:
    """Whether an integer program on the elements of H would take seconds just to set up."""
    rules = instance.rules
    tied_count = sum(int(np.count_nonzero(tie.weights)) for tie in rules.ties)
    # Each row of H has a limit of its own, and so has each element that a tie covers.
    limit_count = instance.loop_count + len(rules.uses) + tied_count
    return limit_count * instance.pattern.size > MAX_TESTED_WEIGHTS


def explain_no_design(task: Task) -> str:
    """Why there is no design, when the rules on the selection alone are not to blame."""
    instance = task.instance
    labels = [tie.label for tie in instance.rules.ties]
    labels += [sign.label for sign in instance.rules.signs]
    if instance.margins:
        labels.append("the margins of the outputs")
    sentence = "No allowed choice of measurements controls every input"
    if labels:
        sentence += f" and keeps {join_names(dict.fromkeys(labels))}"
    return f"{sentence}."


def _narrow_down(
    task: Task, labels: list[str], are_in_conflict: Callable[[list[str]], bool]
) -> list[str] | None:
    """The labels of rules in conflict, less each that the conflict can do without.

    It is None if the rules are not in conflict at all.
    """
    to_blame = list(dict.fromkeys(labels))
    if not are_in_conflict(to_blame):
        return None
    for label in list(to_blame):
        without_it = [other for other in to_blame if other != label]
        if not task.stop and are_in_conflict(without_it):
            to_blame = without_it
    return to_blame


def _is_no_pattern_left(task: Task, spec: Spec, labels: list[str]) -> bool:
    """Whether the rules with these labels leave no way to give each row a measurement."""
    selection = task.instance.selection
    uses = [use.expand(len(spec.pattern)) for use in task.instance.rules.uses]
    every_limit = (*selection.limits_at(task.n), *uses)
    limits = [limit for limit in every_limit if limit.label in labels]
    required = selection.required
    if REQUIRED_LABEL not in labels:
        required = np.zeros_like(required)
    return _has_no_pattern(task, spec, labels, task.n, required, limits)


def _are_too_few_terms_left(task: Task, spec: Spec, labels: list[str]) -> bool:
    """Whether the rules with these labels leave no pattern of nonzero terms that suits the ties.

    A tie may force a selected measurement's coefficient to 0, so the selection is left free.
    """
    rules = task.instance.rules
    nu, ny = spec.pattern.shape
    limits = []
    for rule in rules.uses:
        _, _, for_choice = rule.split(nu)
        if rule.label in labels and not for_choice.any():
            limits.append(rule.expand(nu))
    for tie in rules.ties:
        if tie.label in labels:
            limits += _forbid_single_term(tie, nu)
    # The size is free, and no measurement is required.
    return _has_no_pattern(task, spec, labels, None, np.zeros(ny, dtype=bool), limits)


def _forbid_single_term(tie: Tie, nu: int) -> list[Limit]:
    """One term alone cannot sum to 0. So if a tied element is used, another one must be too."""
    # A limit has a row of weights for each row of H, and a last one for the selection.
    tied = np.outer(np.eye(nu + 1)[tie.row], tie.weights != 0).ravel()
    limits = []
    for k in np.flatnonzero(tied):
        others_less_this = tied.copy()
        others_less_this[k] = -1
        limits.append(Limit(others_less_this, 0, np.inf, tie.label))
    return limits


def _has_no_pattern(
    task: Task, spec: Spec, labels: list[str], n: int | None, required: Mask, limits: list[Limit]
) -> bool:
    """Whether it is proven that no zero pattern keeps these limits and the rules on sharing.

    A rule on sharing counts if its label is in `labels`. The subset has n measurements, or any
    number if n is None, and holds those that `required` marks.
    """
    nu, ny = spec.pattern.shape
    rows = [(limit.weights, limit.lower, limit.upper) for limit in limits]
    # Each row of H uses a measurement, and at least nu measurements are chosen.
    for one_row in np.eye(nu + 1)[:nu]:
        rows.append((np.repeat(one_row, ny), 1, np.inf))
    rows.append((np.ones(ny), nu, np.inf))

    sharing_rules = [rule for rule in task.instance.rules.unshared if rule.label in labels]
    unshared = Rules(unshared=sharing_rules).mark_unshared(ny)
    # True is `per_row`: a binary for each element of H, which says whether it is used.
    return has_no_choice(task, choices(spec, Choice(n, required, rows, True, unshared)))
