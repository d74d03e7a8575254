"""Settle in Python the nodes that the kernels hand over, with the arithmetic of `evaluate`.

To settle a node is to close it, or else to set it aside with its lower bound.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.loss import (
    best_full_H,
    find_most_independent_H,
    is_rank_deficient,
    losses,
    negligible_loss,
)
from ...core.tolerances import MAX_BOUND_OVERSHOOT
from ..compiled.jit import run
from .closed_forms import bound_by_full_H
from .job import Job
from .layout import find_assignment
from .limits import FREE, OUT
from .ranking import add_design


def settle(job: Job, state: Array, bound: float) -> bool:
    """Close a node, or set it aside with its bound. False if it has to be split instead.

    The node has this `state` of the measurements, and the lower bound `bound`.
    """
    plant = job.task.instance.plant
    layout = job.setting.layout
    usable = state != OUT
    # Element [i, j] says whether row i of H may use measurement j within this node.
    allowed = layout.rows[layout.kind].T & usable
    if FREE in state:
        # A node with undecided measurements is closed only if every H within it is singular.
        return is_rank_deficient(plant, allowed)

    if usable.sum() == plant.nu:
        # All invertible H on nu measurements have the same loss, and none is further from singular
        # than one that gives each row a measurement of its own.
        H = run(job.task, find_assignment, layout, state)
        # H is empty if there is no such assignment, and then the subset has no design.
        if len(H):
            _rank_optimal_design(job, state, H, bound)
        return True

    is_full = layout.rows.all()
    if is_full:
        is_invertible = _rank_optimal_design(job, state, best_full_H(plant, usable), bound)
        if is_invertible:
            return True
    if is_rank_deficient(plant, allowed):
        return True

    # The subset may have a design, but its best one is unknown. Rank the H that is furthest from
    # singular, and leave the subset unproven.
    _rank_design(job, state, find_most_independent_H(plant, allowed)[0])
    job.ranking.set_aside(max(bound, _full_H_bound(job, state)))
    return True


def _full_H_bound(job: Job, state: Array) -> float:
    """A bound from the best full H on the measurements not OUT; 0 if that H is singular."""
    instance = job.task.instance
    usable = state != OUT
    H = best_full_H(instance.plant, usable)
    loss = losses(instance.plant, H)[instance.objective]
    return bound_by_full_H(instance, usable, H, loss)


def _rank_optimal_design(job: Job, subset: Array, H: Array, bound: float) -> bool:
    """Rank H, which is the best design on its subset. Return False if H is singular.

    `bound` is the lower bound that the subset's node had before.
    """
    loss = _rank_design(job, subset, H)
    is_invertible = loss < math.inf
    if is_invertible:
        # Rounding may leave the bound that H proves too far below its loss to close the subset.
        proven_bound = bound_by_full_H(job.task.instance, subset != OUT, H, loss)
        if proven_bound < loss * (1 - max(job.setting.gap, MAX_BOUND_OVERSHOOT / 2)):
            job.ranking.set_aside(max(bound, proven_bound))
    return is_invertible


def _rank_design(job: Job, subset: Array, H: Array) -> float:
    """Offer H to the ranking. Return its loss, which counts as 0 if it is all rounding error."""
    instance = job.task.instance
    loss = losses(instance.plant, H)[instance.objective]
    if not loss > negligible_loss(instance.plant, H):
        loss = 0.0
    H_in_spans = np.ascontiguousarray(H * instance.plant.span)
    add_design(job.task, job.ranking, loss, subset, H_in_spans)
    return loss
