"""The local search as the rest of the search calls on it: walks of a bounded length."""

import numpy as np

from ...core.arrays import Array
from ..shared.job import Job
from ..shared.limits import OUT
from .kicks import walk

# One walk takes about this many multiplications at most, so that the clock is soon read again.
MAX_MULTIPLICATIONS = 2e8
# To stay within that limit, a kick is reckoned to cost this many sweeps over the rows.
SWEEPS_PER_KICK = 10
# Likewise, each change that a row is allowed to make is reckoned to cost this many sweeps.
SWEEPS_PER_CHANGE = 4

# The counted work of a walk, in seconds, has a fixed part and two parts for each kick.
SECONDS_PER_WALK = 3e-4
SECONDS_PER_KICK = 2e-5
SECONDS_PER_MULTIPLICATION = 1e-8
# A walk for the worst case counts as this many times the work.
WORST_CASE_SLOWDOWN = 3
# With more inputs than this, the worst case's eigenvalues outweigh the rest of a sweep. They take
# the second number of multiplications, times nu⁴.
MAX_INPUTS_WITH_CHEAP_EIGENVALUES = 8
EIGENVALUE_FACTOR = 100


def take_walk(job: Job, kicks: int, seed: int, start: Array | None = None) -> bool:
    """Take one walk of the local search, with at most `kicks` kicks, and rank its designs.

    The walk begins at `start`, an H in units of the spans, or else at a random design. Returns
    whether any loss in the ranking fell by more than the gap.
    """
    losses_before = job.ranking.losses.copy()
    if start is None:
        start = np.zeros_like(job.ranking.H[0])
    sweep_cost = _estimate_sweep_cost(job)
    kicks = min(kicks, int(MAX_MULTIPLICATIONS / SWEEPS_PER_KICK / sweep_cost))
    max_changes = int(MAX_MULTIPLICATIONS / SWEEPS_PER_CHANGE / sweep_cost)
    nu = len(start)
    if job.setting.worst and nu > MAX_INPUTS_WITH_CHEAP_EIGENVALUES:
        sweep_cost += EIGENVALUE_FACTOR * nu**4
        kicks = min(kicks, max(1, int(MAX_MULTIPLICATIONS / SWEEPS_PER_KICK / sweep_cost)))
    job.run(walk, job.state, np.ascontiguousarray(start), kicks, max_changes, seed)

    seconds_per_kick = SECONDS_PER_KICK + SECONDS_PER_MULTIPLICATION * sweep_cost
    seconds = SECONDS_PER_WALK + kicks * seconds_per_kick
    if job.setting.worst:
        seconds *= WORST_CASE_SLOWDOWN
    job.spend(seconds)
    return bool((job.ranking.losses < losses_before * (1 - job.setting.gap)).any())


def _estimate_sweep_cost(job: Job) -> float:
    """About how many multiplications it takes to re-choose every row of H once."""
    setting = job.setting
    is_candidate = job.state != OUT
    # For each row, count the measurements that it may use, and guess how many of them are chosen.
    candidates = setting.layout.rows[setting.layout.kind[is_candidate]].sum(axis=0)
    largest_size = setting.limits.upper[0]  # The first limit is on the subset's size.
    share_of_size = largest_size * candidates / np.count_nonzero(is_candidate)
    terms = np.minimum(candidates, share_of_size) + 2
    nu = len(candidates)
    return float(np.sum(candidates * terms * (terms + setting.info.Z.shape[1] + nu)))
