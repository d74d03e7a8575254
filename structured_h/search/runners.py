"""Each engine for a structured H as a runner in the race, with the share of time it asks for."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from .certificates.block_tree import block_tree, subsets_in
from .certificates.certificate import state_bound
from .directions.direction_tree import direction_tree
from .full_plan import rank_full
from .local.walks import take_walk
from .race import Turns
from .shared.information import all_noisy, information
from .shared.job import Job
from .shared.layout import layout_of, with_rows_served
from .shared.precomputed import precomputed
from .shared.ranking import empty_ranking

KICKS = 300  # in one walk
EAGER, PATIENCE = 12, 60  # walks without a gain, after which they slow down, and end
SHARES_BY_SUBSETS = (3e7, 8.0), (1e10, 1.0), (math.inf, 0.1)  # up to so many, such a share
# The levels, as gaps below the cutoff. Each is a share of the one before: a small step, unless that
# level was quick, or took under twice the time of its own predecessor.
FIRST_GAP, LAST_GAP, LARGE_STEP, SMALL_STEP, QUICK = 0.5, 0.02, 0.7, 0.85, 0.1
SLOW = 5.0  # seconds at one level, by which its share has fallen to a quarter


def walks(job: Job) -> Turns:
    """The local search. It gives no bound, so it is worth its time only while it gains."""
    idle = 0
    for seed in count(1):
        start = job.ranking.H[0] if seed % 3 == 0 else None
        idle = 0 if take_walk(job, KICKS, seed, start) else idle + 1
        yield 0.0, 2.0 if idle < EAGER else 0.1
        if idle == PATIENCE:
            return


def directions(job: Job) -> Turns:
    """Its share falls while its bound is below half the cutoff, as a proof is then far off."""
    setting, known = job.setting, precomputed(job.task.instance)
    if known.noise_free:
        if (noisy := all_noisy(setting.plant, known.candidates)) is None:
            return
        setting = setting._replace(plant=noisy, info=information(noisy, known.candidates))
    for bound in direction_tree(replace(job, setting=setting)).rounds():
        yield bound, 4.0 if bound > job.cutoff / 2 else 0.25


def subsets(job: Job) -> Turns:
    """The tree of subsets. It gives little until it ends, so its share falls with their number."""
    two_loops = job.setting.limits.upper[0] <= job.setting.layout.rows.shape[1] + 2  # are left
    tried = 0 if two_loops else subsets_in(job)
    share = next(share for most, share in SHARES_BY_SUBSETS if tried <= most)
    for bound in block_tree(job, by_counts=False).rounds():
        yield bound, share


def levels(job: Job) -> Turns:
    """Try the subsets against a rising share of the cutoff. Each level that holds is a bound.

    The nested bounds rule out far more at a lower level, so this leaves a much smaller gap than
    the same time at the cutoff itself.
    """
    gap, last = FIRST_GAP, 0.0
    floor = yield 0.0, 1.0
    while job.has_design and job.cutoff > 0:
        gap = min(gap, SMALL_STEP * (1 - (floor or 0.0) / job.cutoff))
        if gap < max(LAST_GAP, job.setting.gap):
            return
        lowered = replace(job, setting=job.setting._replace(gap=gap))
        job.ranking.unsettled[0], began = math.inf, job.work
        for bound in block_tree(lowered, by_counts=False).rounds():
            seconds = job.work - began
            floor = yield min(bound, lowered.cutoff), 1 / (1 + seconds / SLOW) ** 2
            if (floor or 0.0) >= lowered.cutoff:
                break
        gap, last = gap * (LARGE_STEP if seconds < max(2 * last, QUICK) else SMALL_STEP), seconds


def counts(job: Job) -> Turns:
    """A bound that is close to the cutoff may well get there, and the best one is worth raising."""
    floor = None
    for bound in block_tree(job, by_counts=True).rounds():
        share = 4.0 if bound > 0.9 * job.cutoff else 1.0 if bound > (floor or 0.0) else 0.25
        floor = yield bound, share


def all_candidates(job: Job) -> Turns:
    """One certificate that ignores the size, for where the one with counts does not apply."""
    yield state_bound(job), 1.0


def full_H(job: Job) -> Turns:
    """The best full H under the same rules, which is a bound and a start. It gets ever longer."""
    task, setting = job.task, job.setting
    limits = with_rows_served(setting.limits, setting.layout, job.state)
    layout = layout_of(np.ones_like(task.instance.pattern), task.instance.selection.candidates)
    full = setting._replace(layout=layout, limits=limits, gap=setting.gap / 10)
    ranking = empty_ranking(task, 1, float(job.ranking.losses[-1]))
    for attempt in count():
        part = Job(
            task.part(task.instance),
            full,
            job.state.copy(),
            ranking.apart(),
            min(0.05 * 4**attempt, job.allowance),
        )
        rest = min(rank_full(part), part.ranking.unsettled[0])
        job.spend(part.work)
        if ranking.subsets[0].any():
            take_walk(job, KICKS // 3, attempt, ranking.H[0] * task.instance.pattern)
        yield min(rest, ranking.losses[0] * (1 - full.gap)), 0.5
        if not part.stopped:
            return
