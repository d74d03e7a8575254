"""Bring an H exactly within the rules on its coefficients, and improve it there."""

import math

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.loss import losses
from ..core.rules import multiply_with_exact_zeros
from ..running.task import Task
from ..search import polish
from .ruled_descent import RuledDescent, can_descend, row_basis

# A term is a coefficient times its measurement's span. Where a rule puts a 0, rounding may leave
# this share of the row's largest term.
ZERO_TOLERANCE = 1e-10

# A solver's tolerances may leave a tie off by this share of the row's largest term.
TIE_TOLERANCE = 1e-6

# A rule may demand a term that the loss has no use for. It gets the first of these shares of the
# row's largest term that raises the loss by no more than the share MAX_TRACE_COST.
TRACE_SIZES = (1e-6, 1e-9)
MAX_TRACE_COST = 1e-8

# The end of a descent is kept unless its loss is above the start's by more than this share.
LOSS_TOLERANCE = 1e-10

# The work of setting up a descent, and of checking where it ends.
WORK_PER_DESCENT = 1.5e-3


def remove_rounding_errors(instance: Instance, H: Array) -> Array:
    """H without the rounding errors that would break a rule: zeros and ties hold exactly."""
    rules = instance.rules
    if not (rules or rules.demands):
        return H
    span = instance.plant.span
    terms = np.abs(H * span)
    clean = np.where(terms > ZERO_TOLERANCE * terms.max(axis=1, keepdims=True), H, 0.0)

    # Work the tied coefficients out from the free ones, if that hardly changes them.
    for i in {tie.row for tie in rules.ties}:
        used = H[i] != 0
        free, free_to_row = rules.solve_ties(i, used, span)
        tied = np.flatnonzero(used)[rules.stack_ties(i, used).any(axis=0)]
        exact = multiply_with_exact_zeros(free_to_row[tied], clean[i, free])
        change = np.abs(exact - H[i, tied]) * span[tied]
        if (change <= TIE_TOLERANCE * terms[i].max()).all():
            clean[i, tied] = exact
    return clean


def loss_if_allowed(task: Task, H: Array, chosen: Mask) -> float:
    """The loss of H if it keeps every rule, and infinity if not."""
    instance = task.instance
    if not np.isfinite(H).all() or instance.find_violations(H, chosen, task.n):
        return math.inf
    return losses(instance.plant, H)[instance.objective]


def refine(task: Task, H: Array, allowed: Mask, chosen: Mask) -> Array:
    """A local optimum near H that keeps the rules; H itself if nothing better is found.

    `allowed` marks the elements that may be nonzero.
    """
    instance = task.instance
    task.spend(WORK_PER_DESCENT)
    if instance.rules.ties or instance.rules.signs or instance.margins:
        improved = H
        if can_descend(task, allowed):
            improved = RuledDescent(task, allowed).run(H)
        if task.stop or improved is H:
            improved = _drop_opposed_terms(instance, improved)
    else:
        improved = polish(task.part(instance.relaxed), H, allowed)
    improved = remove_rounding_errors(instance, improved)
    improved = add_demanded_terms(instance, improved, allowed, chosen)
    original = add_demanded_terms(instance, H, allowed, chosen)
    improved_loss = loss_if_allowed(task, improved, chosen)
    original_loss = loss_if_allowed(task, original, chosen)
    if improved_loss <= original_loss * (1 + LOSS_TOLERANCE):
        return improved
    return original


def _drop_opposed_terms(instance: Instance, H: Array) -> Array:
    """H within the rules on signs, for when no descent can bring it there.

    Each rule's members keep the sign that has the most weight, and the others become 0.
    """
    H = H.copy()
    for rule in instance.rules.signs:
        terms = H[rule.row] * instance.plant.span * rule.members
        H[rule.row, terms * (np.sign(terms.sum()) or 1.0) < 0] = 0.0
    return H


def add_demanded_terms(instance: Instance, H: Array, allowed: Mask, chosen: Mask) -> Array:
    """H, and if it breaks a rule on use, with a trace of each allowed term that it lacks."""
    if not np.isfinite(H).all() or not instance.rules.find_broken_by_use(H != 0, chosen):
        return H
    highest_loss = losses(instance.plant, H)[instance.objective] * (1 + MAX_TRACE_COST)
    for size in TRACE_SIZES:
        with_traces = _add_traces(instance, H, allowed, size)
        if losses(instance.plant, with_traces)[instance.objective] <= highest_loss:
            break
    # If every size costs too much, the last and smallest traces stay, as the rule demands them.
    return with_traces


def _add_traces(instance: Instance, H: Array, allowed: Mask, size: float) -> Array:
    """H with a small term in each allowed element that is 0, within the ties and the signs.

    `size` is roughly the share of its row's largest term that a new term gets.
    """
    H = H.copy()
    span = instance.plant.span
    for i, allowed_in_row in enumerate(allowed):
        signs = np.ones(len(span))
        for rule in instance.rules.signs:
            if rule.row == i:
                # A trace takes the sign that the rule's terms have, or + if they are all 0.
                signs[rule.members] = np.sign(H[i, rule.members].sum()) or 1.0
        # The traces differ in size, so that the projection on the ties does not cancel them.
        wanted_terms = signs * (H[i] == 0) * np.linspace(1, 2, len(span))
        projected_terms = wanted_terms * allowed_in_row
        if instance.rules.stack_ties(i, allowed_in_row).any():
            basis = row_basis(instance, i, allowed_in_row) * span[:, None]
            projected_terms = basis @ (np.linalg.pinv(basis) @ wanted_terms)
        H[i] += size * np.abs(H[i] * span).max() * projected_terms / span
    return remove_rounding_errors(instance, H)
