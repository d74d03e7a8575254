"""A local search over zero patterns, for designs under the rules. It proves nothing."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..running.task import Task
from .patterns import subset_of
from .refine import loss_if_allowed, refine

# A move must lower the loss by this share, which is more than the descent's own rounding.
MIN_GAIN = 1e-6

# A new term starts at random, at about this share of its row's largest term.
NEW_TERM_SIZE = 0.1

# The work of seeing whether a move keeps the rules.
WORK_PER_MOVE = 5e-5


def exchange_terms(task: Task, H: Array, allowed: Mask) -> tuple[Array, Mask]:
    """Move terms between rows and measurements for as long as the loss falls.

    `allowed` is the zero pattern of H. The result is the best H found, and its pattern.
    """
    span = task.instance.plant.span
    rng = np.random.default_rng(0)
    best_loss = loss_if_allowed(task, H, subset_of(allowed))
    has_improved = True
    while has_improved:
        has_improved = False
        for flips in _list_moves(task.instance, allowed.copy()):
            if task.stop:
                return H, allowed
            task.spend(WORK_PER_MOVE)
            trial = allowed.copy()
            trial.flat[flips] ^= True
            if not _keeps_rules(task, trial):
                continue
            largest_terms = np.abs(H * span).max(axis=1, keepdims=True)
            new_terms = NEW_TERM_SIZE * largest_terms * rng.normal(size=H.shape) / span
            start = np.where(allowed, H, new_terms) * trial
            moved_H = refine(task, start, trial, subset_of(trial))
            loss = loss_if_allowed(task, moved_H, subset_of(trial))
            if loss < best_loss * (1 - MIN_GAIN):
                H = moved_H
                allowed = trial
                best_loss = loss
                has_improved = True
    return H, allowed


def _list_moves(instance: Instance, allowed: Mask) -> Iterator[list[int]]:
    """Each move from a pattern, as the flat indices of the elements that it flips."""
    nu, ny = allowed.shape
    restricts_use = instance.rules.restricts_use
    candidates = instance.selection.candidates

    # Add a term, or put it in the place of another.
    spare_elements = np.flatnonzero(instance.pattern & candidates & ~allowed).tolist()
    for added in spare_elements:
        yield [added]
    if restricts_use:
        for dropped, added in product(np.flatnonzero(allowed).tolist(), spare_elements):
            yield [dropped, added]

    # Put a new measurement in the place of a chosen one.
    chosen = subset_of(allowed)
    row_starts = ny * np.arange(nu)
    for old, new in product(np.flatnonzero(chosen), np.flatnonzero(candidates & ~chosen)):
        # Under rules on use, the new measurement serves the rows that the old one did.
        new_users = allowed[:, old] if restricts_use else instance.pattern[:, new]
        yield [*(row_starts + old)[allowed[:, old]], *(row_starts + new)[new_users]]

    # Let two chosen measurements swap the rows that use them.
    if restricts_use:
        for j, k in combinations(np.flatnonzero(chosen), 2):
            differing_rows = row_starts[allowed[:, j] != allowed[:, k]]
            if len(differing_rows):
                yield [*(differing_rows + j), *(differing_rows + k)]


def _keeps_rules(task: Task, pattern: Mask) -> bool:
    """Whether a pattern keeps the structure, the selection and the rules on use."""
    instance = task.instance
    chosen = subset_of(pattern)
    return (
        bool(pattern.any(axis=1).all())
        and not instance.rules.find_broken_by_use(pattern, chosen)
        and not instance.relaxed.find_violations(pattern.astype(float), chosen, task.n)
    )
