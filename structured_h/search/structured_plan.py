"""Which engine a structured H gets."""

import math
from itertools import count

from ..core.arrays import Array
from ..core.task import Task
from .certificates.block_tree import best_blocks
from .certificates.certificate import certify, laminar
from .compiled.jit import run
from .directions.direction_tree import direction_tree
from .local.restarts import NOTHING, Setting, local_search
from .root import cheap_bound
from .shared.information import Information, all_noisy, information
from .shared.layout import Layout
from .shared.limits import FREE, Limits, narrow
from .shared.prepared import Prepared
from .shared.ranking import Ranking

MOST_ANGLES = 4  # of all directions together; with 6, no search on them finished in a minute
# Directions are slow where the structure costs far more than a full H. So after a trial of some
# rounds, certificates take over if the subsets are few, or the bound is not yet a promising share.
TRIAL, SHORT_TRIAL, FEW_SUBSETS, PROMISING = 100, 5, 200, 0.5
FIRST_RESTARTS = 30
PATIENCE = 2000  # restarts without a better design, after which a search without a proof ends


def rank_structured(
    task: Task, ready: Prepared, limits: Limits, state: Array, ranking: Ranking, gap: float
) -> float:
    """Fill the ranking. Return a bound on the designs that have not been proven worse."""
    plant, info, layout = ready.plant, ready.info, ready.layout
    assert info is not None
    setting = Setting(plant, layout, limits, task.problem.objective == "worst")
    certifiable, floor = laminar(layout.rows.T), 0.0
    if _angles(layout) <= MOST_ANGLES and (plant.G.shape[1] == 2 or not certifiable):
        noisy = all_noisy(plant, ready.candidates) if ready.silent else plant
        if noisy is not None:
            seen = information(noisy, ready.candidates) if ready.silent else info
            tree = direction_tree(task, setting._replace(plant=noisy), seen, state, ranking, gap)
            few = _few_subsets(task, ready)
            floor = tree.finish((SHORT_TRIAL if few else TRIAL) if certifiable else None)
            if floor > PROMISING * ranking.losses[-1] and not few:
                floor = tree.finish()
    if floor >= ranking.losses[-1] * (1 - gap):
        return floor
    floor = max(floor, cheap_bound(task))
    if task.stop and ranking.subsets[0].any():
        return floor
    return _by_certificates(task, setting, info, state, ranking, gap, floor)


def _few_subsets(task: Task, ready: Prepared) -> bool:
    pool = int(ready.candidates.sum())
    return (2**pool if task.n is None else math.comb(pool, task.n)) <= FEW_SUBSETS


def _angles(layout: Layout) -> float:
    """How many angles fix every projector; infinite unless they are free lines and planes."""
    nu = layout.rows.shape[1]
    partial = [rows for rows in layout.rows.tolist() if not all(rows)]
    lines = [rows.index(True) for rows in partial if sum(rows) == 1]
    planes = [rows for rows in partial if 1 < sum(rows) == nu - 1]
    if len(lines) + len(planes) < len(partial) or any(p[i] for p in planes for i in lines):
        return math.inf
    return len(partial) * (nu - 1)


def _by_certificates(
    task: Task,
    setting: Setting,
    info: Information,
    state: Array,
    ranking: Ranking,
    gap: float,
    floor: float,
) -> float:
    if not run(task, narrow, setting.limits, state):
        return math.inf
    seeds = count(1)

    def restart(times: int) -> bool:
        """Whether that many restarts found a better design."""
        before = ranking.losses.copy()
        for _ in range(times):
            run(task, local_search, setting, ranking, state, NOTHING, 1, next(seeds))
            task.report(float(ranking.losses[0]), floor)
            if task.stop or floor >= ranking.losses[-1] * (1 - gap):
                return False
        return bool((ranking.losses < before * (1 - gap)).any())

    restart(FIRST_RESTARTS)
    if FREE in state:
        floor = max(floor, certify(task, setting, state, ranking, lambda: ranking.losses[0], None))
    floor = max(floor, best_blocks(task, setting, info, state, ranking, gap, floor))
    while floor < ranking.losses[-1] * (1 - gap) and not task.stop and restart(PATIENCE):
        pass
    return floor
