"""Which engine a structured H gets."""

import math
from dataclasses import replace
from itertools import count

from .certificates.block_tree import best_blocks
from .certificates.certificate import laminar, state_bound
from .compiled.jit import run
from .directions.direction_tree import direction_tree
from .local.restarts import restarts
from .root import root_bound
from .shared.information import all_noisy, information
from .shared.job import Job
from .shared.layout import Layout
from .shared.limits import FREE, narrow
from .shared.precomputed import precomputed

MOST_ANGLES = 4  # of all directions together; with 6, no search on them finished in a minute
# Directions are slow where the structure costs far more than a full H. So after a trial of some
# rounds, certificates take over if the subsets are few, or the bound is not yet a promising share.
TRIAL, SHORT_TRIAL, FEW_SUBSETS, PROMISING = 100, 5, 200, 0.5
FIRST_RESTARTS = 30
PATIENCE = 2000  # restarts without a better design, after which a search without a proof ends


def rank_structured(job: Job) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    floor = _by_directions(job)
    if floor >= job.cutoff:
        return floor
    floor = max(floor, root_bound(job.task))
    return floor if job.task.stop and job.has_design else _by_certificates(job, floor)


def _by_directions(job: Job) -> float:
    """The bound that the directions reach; 0 where they do not apply."""
    setting, known = job.setting, precomputed(job.task.problem)
    certifiable = laminar(setting.layout.rows.T)
    if _angles(setting.layout) > MOST_ANGLES or (certifiable and setting.plant.G.shape[1] > 2):
        return 0.0
    if known.noise_free:
        if (noisy := all_noisy(setting.plant, known.candidates)) is None:
            return 0.0
        setting = setting._replace(plant=noisy, info=information(noisy, known.candidates))
    tree, n, pool = (
        direction_tree(replace(job, setting=setting)),
        job.task.n,
        known.candidates.sum(),
    )
    few = (2 ** int(pool) if n is None else math.comb(pool, n)) <= FEW_SUBSETS
    floor = tree.finish((SHORT_TRIAL if few else TRIAL) if certifiable else None)
    return tree.finish() if floor > PROMISING * job.ranking.losses[-1] and not few else floor


def _angles(layout: Layout) -> float:
    """How many angles fix every projector; infinite unless they are free lines and planes."""
    nu = layout.rows.shape[1]
    partial = [rows for rows in layout.rows.tolist() if not all(rows)]
    lines = [rows.index(True) for rows in partial if sum(rows) == 1]
    planes = [rows for rows in partial if 1 < sum(rows) == nu - 1]
    if len(lines) + len(planes) < len(partial) or any(p[i] for p in planes for i in lines):
        return math.inf
    return len(partial) * (nu - 1)


def _by_certificates(job: Job, floor: float) -> float:
    task, ranking = job.task, job.ranking
    if not run(task, narrow, job.setting.limits, job.state):
        return math.inf
    seeds = count(1)

    def improves(times: int) -> bool:
        """Whether that many restarts find a better design."""
        before = ranking.losses.copy()
        for _ in range(times):
            job.run(restarts, job.state, 1, next(seeds))
            job.report(floor)
            if task.stop or floor >= job.cutoff:
                return False
        return bool((ranking.losses < before * (1 - job.setting.gap)).any())

    improves(FIRST_RESTARTS)
    if FREE in job.state:
        floor = max(floor, state_bound(job))
    floor = max(floor, min(best_blocks(job, floor), ranking.unsettled[0]))
    while floor < job.cutoff and not task.stop and improves(PATIENCE):
        pass
    return floor
