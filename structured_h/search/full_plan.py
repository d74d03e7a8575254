"""Which engine a full H gets.

Noise-free measurements do not fit the kernels' sum of information. Once each is in or out, those
that are in only shrink the problem, and an engine takes the rest. They are decided one by one, in
Python, so the search is slow if there are many.
"""

import math
from dataclasses import replace

import numpy as np

from ..core.loss import best_full_H, is_blind, losses
from ..core.tolerances import SINGULAR
from .cliques import best_cliques
from .compiled.jit import run
from .directions.direction_tree import direction_tree
from .shared.closed_forms import bound_by_full_H
from .shared.information import faint_doubt, information
from .shared.job import Job
from .shared.limits import FREE, IN, OUT, narrow
from .shared.precomputed import precomputed
from .shared.settling import settle
from .subsets.subset_tree import best_subsets, relaxed_bound

MANY_INPUTS = 4  # from which the worst case, with n < 2 nu, is better searched by its cliques...
MOST_FOR_CLIQUES = 150  # ...unless the measurements are more than this, as a node holds ny²
GRACE = 0.3  # seconds of work in which a stopped search may still look for its first design
MOST_MULTIPLIERS = 100  # nu·(nu + nd), above which pricing the limits costs more than it saves


def rank_full(job: Job) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    task, setting = job.task, job.setting
    if not precomputed(task.instance).noise_free:
        return _by_engine(job)
    plant, rest, pending = task.instance.plant, math.inf, [(0.0, job.state)]
    grace = job.work + GRACE
    while pending:
        has_answer = job.has_design or min(job.cutoff, rest) < math.inf
        if job.stopped and (has_answer or job.work > grace):
            break
        bound, state = pending.pop()
        job.spend(1e-3)
        if bound >= job.cutoff or not run(task, narrow, setting.limits, state):
            continue
        H = best_full_H(plant, state != OUT)
        loss = losses(plant, H)[task.instance.objective]
        bound = max(bound, bound_by_full_H(task.instance, state != OUT, H, loss))
        if bound >= job.cutoff or is_blind(plant, task.instance.pattern & (state != OUT)):
            continue
        undecided = np.flatnonzero((state == FREE) & (setting.plant.noise == 0))
        if len(undecided):
            j = undecided[np.abs(H * plant.span)[:, undecided].sum(axis=0).argmax()]
            pending += [(bound, np.where(np.arange(len(state)) == j, v, state)) for v in (OUT, IN)]
        elif FREE in state:
            # The engine ranks the designs of `best_full_H`, which leave a faint combination out.
            if setting.limits.upper[0] > plant.nu and faint_doubt(setting.plant, state != OUT):
                job.ranking.set_aside(bound)
            reduced = setting._replace(info=information(setting.plant, state != OUT, SINGULAR))
            rest = min(rest, max(bound, _by_engine(replace(job, setting=reduced, state=state))))
        else:
            settle(job, state, bound)
    return min([rest] + [bound for bound, _ in pending])


def _by_engine(job: Job) -> float:
    """Exchanges of weight are quickest, but only Newton's method prices limits beyond the size."""
    setting = job.setting
    (ny, nu), size = setting.plant.G.shape, setting.limits.upper[0]
    if setting.worst and nu >= MANY_INPUTS and size < 2 * nu and ny <= MOST_FOR_CLIQUES:
        return best_cliques(job) or relaxed_bound(job)
    if len(setting.limits.A) == 1 or setting.info.E.size > MOST_MULTIPLIERS or size == nu:
        return best_subsets(job)
    return direction_tree(job).finish()
