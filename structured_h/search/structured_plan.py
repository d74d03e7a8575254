"""Which engines a structured H gets, and what share of the time."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from ..core.subtask import subtask
from .certificates.block_tree import block_tree, is_countable, subsets_in
from .certificates.certificate import laminar, state_bound
from .compiled.jit import run
from .directions.direction_tree import direction_tree
from .full_plan import rank_full
from .local.walks import take_walk
from .race import Runner, Turns, race
from .root import root_bound
from .shared.information import all_noisy, information
from .shared.job import Job
from .shared.layout import Layout, layout_of, with_rows_served
from .shared.limits import FREE, narrow
from .shared.precomputed import precomputed
from .shared.ranking import empty_ranking
from .shared.subset import TIE

MOST_ANGLES = 4  # of all directions together; with 6, no search on them finished in a minute
KICKS = 300  # in one walk
EAGER, PATIENCE = (
    12,
    60,
)  # walks without a gain, after which they slow down, and after which they end
# Head starts, in seconds: most problems are solved before these are over, and compile no more.
BEFORE_COUNTS, BEFORE_FULL, BEFORE_SECOND = 0.15, 0.05, 0.1
SHARES_BY_SUBSETS = (3e7, 8.0), (1e10, 1.0), (math.inf, 0.1)  # up to so many, such a share
# The levels, as gaps below the cutoff. Each is a share of the one before: a small step, unless that
# level was quick, or took under twice the time of its own predecessor.
FIRST_GAP, LAST_GAP, LARGE_STEP, SMALL_STEP, QUICK = 0.5, 0.02, 0.7, 0.85, 0.1
SLOW = 5.0  # seconds at one level, by which its share has fallen to a quarter


def rank_structured(job: Job) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    layout, limits = job.setting.layout, job.setting.limits
    if limits.upper[0] == layout.rows.shape[1]:
        # The structure only says which measurements go together.
        served = job.setting._replace(limits=with_rows_served(limits, layout, job.state), gap=TIE)
        return rank_full(replace(job, setting=served))
    if not run(job.task, narrow, limits, job.state):
        return math.inf
    certifiable = laminar(layout.rows.T)
    runners, wait = [], 0.0
    if _angles(layout) <= MOST_ANGLES and not (certifiable and layout.rows.shape[1] > 2):
        runners, wait = [Runner(_directions)], BEFORE_SECOND
    runners += [Runner(_walks, wait), Runner(_subsets, wait)]
    if not len(limits.origin):  # on copies, a full H would only find the same subsets many times
        runners.append(Runner(_full_H, wait + BEFORE_FULL))
    if len(job.ranking.losses) == 1 and FREE in job.state:
        runners.append(Runner(_levels, wait + BEFORE_COUNTS))
    if is_countable(job):
        runners.append(Runner(_counts, wait + BEFORE_COUNTS))
    elif certifiable and FREE in job.state:
        runners.append(Runner(_all_candidates, wait + BEFORE_FULL))
    floor = race(job, runners)
    return floor if floor >= job.cutoff else max(floor, root_bound(job.task))


def _walks(job: Job) -> Turns:
    idle = 0
    for seed in count(1):
        start = job.ranking.H[0] if seed % 3 == 0 else None
        idle = 0 if take_walk(job, KICKS, seed, start) else idle + 1
        yield 0.0, 2.0 if idle < EAGER else 0.1
        if idle == PATIENCE:
            return


def _directions(job: Job) -> Turns:
    setting, known = job.setting, precomputed(job.task.problem)
    if known.noise_free:
        if (noisy := all_noisy(setting.plant, known.candidates)) is None:
            return
        setting = setting._replace(plant=noisy, info=information(noisy, known.candidates))
    for bound in direction_tree(replace(job, setting=setting)).rounds():
        yield bound, 4.0 if bound > job.cutoff / 2 else 0.25


def _angles(layout: Layout) -> float:
    """How many angles fix every projector; infinite unless they are free lines and planes."""
    nu = layout.rows.shape[1]
    partial = [rows for rows in layout.rows.tolist() if not all(rows)]
    lines = [rows.index(True) for rows in partial if sum(rows) == 1]
    planes = [rows for rows in partial if 1 < sum(rows) == nu - 1]
    if len(lines) + len(planes) < len(partial) or any(p[i] for p in planes for i in lines):
        return math.inf
    return len(partial) * (nu - 1)


def _subsets(job: Job) -> Turns:
    share = next(share for most, share in SHARES_BY_SUBSETS if subsets_in(job) <= most)
    for bound in block_tree(job, by_counts=False).rounds():
        yield bound, share


def _levels(job: Job) -> Turns:
    """Try the subsets against a rising share of the cutoff. Each level that holds is a bound.

    The nested bounds rule out far more at a lower level, so this leaves a much smaller gap than
    the same time at the cutoff itself.
    """
    task, gap, last = job.task, FIRST_GAP, 0.0
    floor = yield 0.0, 1.0
    while job.has_design and job.cutoff > 0:
        gap = min(gap, SMALL_STEP * (1 - (floor or 0.0) / job.cutoff))
        if gap < max(LAST_GAP, job.setting.gap):
            return
        lowered = replace(job, setting=job.setting._replace(gap=gap))
        job.ranking.unsettled[0], seconds, began = math.inf, 0.0, task.seconds
        for bound in block_tree(lowered, by_counts=False).rounds():
            seconds += task.seconds - began
            floor = yield min(bound, lowered.cutoff), 1 / (1 + seconds / SLOW) ** 2
            began = task.seconds
            if (floor or 0.0) >= lowered.cutoff:
                break
        gap, last = gap * (LARGE_STEP if seconds < max(2 * last, QUICK) else SMALL_STEP), seconds


def _counts(job: Job) -> Turns:
    """A bound that is close to the cutoff may well get there, and the best one is worth raising."""
    floor = None
    for bound in block_tree(job, by_counts=True).rounds():
        floor = yield (
            bound,
            4.0 if bound > 0.9 * job.cutoff else 1.0 if bound > (floor or 0) else 0.25,
        )


def _all_candidates(job: Job) -> Turns:
    yield state_bound(job), 1.0


def _full_H(job: Job) -> Turns:
    """The best full H under the same rules, which is a bound and a start. It gets ever longer."""
    task, setting = job.task, job.setting
    limits = with_rows_served(setting.limits, setting.layout, job.state)
    layout = layout_of(np.ones_like(task.problem.pattern), task.problem.selection.candidates)
    full = setting._replace(layout=layout, limits=limits, gap=setting.gap / 10)
    ranking = empty_ranking(task, 1, float(job.ranking.losses[-1]))
    for attempt in count():
        part = subtask(task, task.problem, 0.03 * 4**attempt)
        rest = rank_full(Job(part, full, job.state.copy(), ranking))
        if ranking.subsets[0].any():
            take_walk(job, KICKS // 3, attempt, ranking.H[0] * task.problem.pattern)
        yield min(rest, ranking.unsettled[0], ranking.losses[0] * (1 - full.gap)), 0.5
        if not part.stop:
            return
