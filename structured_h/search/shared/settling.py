"""The nodes that the kernels hand over, settled with the same arithmetic as `evaluate`."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.loss import best_full_H, is_blind, losses, most_independent, negligible_loss
from ...core.tolerances import OVERSHOOT
from ..compiled.jit import run
from .closed_forms import bound_by_full_H
from .job import Job
from .layout import assignment
from .limits import FREE, OUT
from .ranking import add_design


def settle(job: Job, state: Array, bound: float) -> bool:
    """Close a node, or set it aside with its bound. False if it has to be split instead."""
    plant, layout, chosen = job.task.instance.plant, job.setting.layout, state != OUT
    allowed = layout.rows[layout.kind].T & chosen
    if FREE in state:
        return is_blind(plant, allowed)
    if chosen.sum() == plant.nu:
        H = run(job.task, assignment, layout, state)
        if len(H):  # no other H on these is further from singular, and all have one loss
            _rank_best(job, state, H, bound)
    elif not (layout.rows.all() and _rank_best(job, state, best_full_H(plant, chosen), bound)):
        if is_blind(plant, allowed):
            return True
        _rank(job, state, most_independent(plant, allowed)[0])
        job.ranking.set_aside(max(bound, full_bound(job, state)))
    return True


def full_bound(job: Job, state: Array) -> float:
    """The least loss of a full H on all that is not OUT, as a bound; 0 if that H is singular."""
    instance = job.task.instance
    H = best_full_H(instance.plant, state != OUT)
    return bound_by_full_H(instance, state != OUT, H, losses(instance.plant, H)[instance.objective])


def _rank_best(job: Job, subset: Array, H: Array, bound: float) -> bool:
    """Rank a subset's best design. False if it is singular."""
    loss = _rank(job, subset, H)
    if loss < math.inf:
        own = bound_by_full_H(job.task.instance, subset != OUT, H, loss)
        if own < loss * (1 - max(job.setting.gap, OVERSHOOT / 2)):
            job.ranking.set_aside(max(bound, own))
    return loss < math.inf


def _rank(job: Job, subset: Array, H: Array) -> float:
    instance = job.task.instance
    loss = losses(instance.plant, H)[instance.objective]
    loss = loss if loss > negligible_loss(instance.plant, H) else 0.0
    add_design(job.task, job.ranking, loss, subset, np.ascontiguousarray(H * instance.plant.span))
    return loss
