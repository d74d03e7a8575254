"""Each search for a structured H as a runner in the `race`.

A runner is a generator. After each turn it yields its lower bound and the share of the time that it
asks for. A share of 1 is the usual one, and a runner with a share of 4 gets four times as much.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from .certificates.block_tree import estimate_subsets_in_job, start_block_tree
from .certificates.certificate import bound_all_candidates
from .directions.direction_tree import start_direction_tree
from .full_plan import rank_full
from .local.walks import take_walk
from .race import Turns
from .shared.information import compute_information, give_all_own_noise
from .shared.job import Job
from .shared.layout import add_row_limits, make_layout
from .shared.precomputed import precompute
from .shared.ranking import make_empty_ranking

# One walk of the local search disturbs its design at random, or kicks it, this often at most.
MAX_KICKS = 300
# After this many walks in a row without a better design, the local search asks for less time.
MAX_IDLE_WALKS_AT_FULL_SHARE = 12
# After this many walks in a row without a better design, the local search ends.
MAX_IDLE_WALKS = 60

# These are pairs of the largest number of subsets and the share of the time that their tree gets.
TIME_SHARE_BY_SUBSET_COUNT = (3e7, 8.0), (1e10, 1.0), (math.inf, 0.1)

# A level is given by its relative gap below the loss to beat. This is the first level's gap.
MAX_LEVEL_GAP = 0.5
# No level with a gap below this is tried.
MIN_LEVEL_GAP = 0.02
# From one level to the next, the gap is usually multiplied by this.
SMALL_STEP_FACTOR = 0.85
# The factor is this after a level that was quick, or took under twice the time of the one before.
LARGE_STEP_FACTOR = 0.7
# A level is quick if it takes fewer seconds of work than this.
QUICK_LEVEL_SECONDS = 0.1
# After this many seconds of work at one level, its share of the time has fallen to a quarter.
SLOW_LEVEL_SECONDS = 5.0

# The first attempt at the best full H may take this many seconds of work.
FIRST_FULL_H_SECONDS = 0.05


def run_local_search(job: Job) -> Turns:
    """Run the local search. It gives no bound, so it gets time only while its designs improve."""
    idle_walks = 0
    for seed in count(1):
        # Every third walk starts from the best design, and the others from random ones.
        start = job.ranking.H[0] if seed % 3 == 0 else None
        has_gained = take_walk(job, MAX_KICKS, seed, start)
        idle_walks = 0 if has_gained else idle_walks + 1
        share = 2.0 if idle_walks < MAX_IDLE_WALKS_AT_FULL_SHARE else 0.1
        yield 0.0, share
        if idle_walks == MAX_IDLE_WALKS:
            return


def search_directions(job: Job) -> Turns:
    """Search the tree that branches on the loops' directions and on the measurements."""
    setting = job.setting
    prepared = precompute(job.task.instance)
    if prepared.has_noise_free:
        # This tree needs every candidate to have noise of its own.
        noisy_plant = give_all_own_noise(setting.plant, prepared.candidates)
        if noisy_plant is None:
            return
        info = compute_information(noisy_plant, prepared.candidates)
        setting = setting._replace(plant=noisy_plant, info=info)
    for bound in start_direction_tree(replace(job, setting=setting)).rounds():
        # While the bound is below half the cutoff, a proof is far off.
        share = 4.0 if bound > job.cutoff / 2 else 0.25
        yield bound, share


def search_subset_tree(job: Job) -> Turns:
    """Search the tree of subsets.

    The tree gives little until it ends, so its share of the time falls with the number of subsets.
    """
    nu = job.setting.layout.rows.shape[1]
    max_size = job.setting.limits.upper[0]  # The first limit is on the subset's size.
    # Up to n = nu + 2, all loops but two hold a single measurement and are eliminated. The tree
    # then gets the largest share, however many subsets there are.
    subset_count = 0 if max_size <= nu + 2 else estimate_subsets_in_job(job)
    share = next(share for limit, share in TIME_SHARE_BY_SUBSET_COUNT if subset_count <= limit)
    for bound in start_block_tree(job, by_counts=False).rounds():
        yield bound, share


def search_rising_levels(job: Job) -> Turns:
    """Search the tree of subsets with a lowered cutoff, or *level*, and then raise it in steps.

    A level that no subset beats is a lower bound. The nested bounds rule out far more at a lower
    level, so this leaves a much smaller gap than the same time spent at the cutoff itself.
    """
    gap = MAX_LEVEL_GAP
    previous_seconds = 0.0
    # The first turn does no work. It only asks for the best bound of all the runners.
    best_bound = yield 0.0, 1.0
    # A level is a share of the cutoff, so there must be a design with a positive loss.
    while job.has_design and job.cutoff > 0:
        # The level must lie at least one small step above the best bound of all the runners.
        gap = min(gap, SMALL_STEP_FACTOR * (1 - best_bound / job.cutoff))
        if gap < max(MIN_LEVEL_GAP, job.setting.gap):
            return
        level_job = replace(job, setting=job.setting._replace(gap=gap))
        # Each level starts a new tree, so the nodes that the last one set aside no longer count.
        job.ranking.unsettled[0] = math.inf
        work_before = job.work
        for bound in start_block_tree(level_job, by_counts=False).rounds():
            seconds = job.work - work_before
            share = 1 / (1 + seconds / SLOW_LEVEL_SECONDS) ** 2
            # The nodes that this tree has closed are proven only up to the level.
            best_bound = yield min(bound, level_job.cutoff), share
            if best_bound >= level_job.cutoff:
                break

        if seconds < max(2 * previous_seconds, QUICK_LEVEL_SECONDS):
            gap *= LARGE_STEP_FACTOR
        else:
            gap *= SMALL_STEP_FACTOR
        previous_seconds = seconds


def search_count_tree(job: Job) -> Turns:
    """Search the tree that branches on each block's number of measurements, with certificates."""
    best_bound = 0.0
    for bound in start_block_tree(job, by_counts=True).rounds():
        if bound > 0.9 * job.cutoff:
            # A bound that is this close to the cutoff may well get there.
            share = 4.0
        elif bound > best_bound:
            # The best bound of all the runners is the one worth raising.
            share = 1.0
        else:
            share = 0.25
        best_bound = yield bound, share


def certify_all_candidates(job: Job) -> Turns:
    """Compute one certificate that ignores the size, where the one with counts does not apply."""
    yield bound_all_candidates(job), 1.0


def search_full_H(job: Job) -> Turns:
    """Search for the best full H under the same limits, which gives a lower bound and a start.

    Each turn begins that search again with four times the work, until one attempt completes.
    """
    task = job.task
    pattern = task.instance.pattern
    limits = add_row_limits(job.setting.limits, job.setting.layout, job.state)
    layout = make_layout(np.ones_like(pattern), task.instance.selection.candidates)
    # The gap is smaller than the job's, so that this bound can reach the job's cutoff.
    gap = job.setting.gap / 10
    setting = job.setting._replace(layout=layout, limits=limits, gap=gap)
    # A full H need not keep the structure, so it has a ranking of its own, with one place.
    ranking = make_empty_ranking(task, 1, float(job.ranking.losses[-1]))

    for attempt in count():
        allowance = min(FIRST_FULL_H_SECONDS * 4**attempt, job.allowance)
        full_job = Job(
            task.part(task.instance), setting, job.state.copy(), ranking.share_designs(), allowance
        )
        open_bound = rank_full(full_job)
        open_bound = min(open_bound, full_job.ranking.unsettled[0])
        job.spend(full_job.work)
        if ranking.subsets[0].any():
            # With the structure's zeros put in, the full H is a start for the local search. The
            # number of the attempt is the walk's seed.
            take_walk(job, MAX_KICKS // 3, attempt, ranking.H[0] * pattern)
        # The subsets that were searched are proven only to within the gap of the best loss.
        yield min(open_bound, ranking.losses[0] * (1 - gap)), 0.5
        if not full_job.is_stopped:
            return
