"""Which engine a structured H gets."""

import math
from itertools import count

import numpy as np

from ...core.arrays import Array
from ...core.task import Task
from ..closed_forms import cheap_bound
from ..full.branch import root_bound
from ..information import Information, all_noisy, information
from ..jit import run
from ..limits import FREE, Limits, narrow
from ..prepared import Prepared
from ..ranking import Ranking
from .blocks import best_blocks
from .certificate import certify, laminar
from .directions import best_directions
from .layout import Layout
from .restarts import NOTHING, Setting, local_search

MOST_ANGLES = 4  # of all directions together; with 6, no search on them finished in a minute
MOST_LENDERS = 100  # candidates; lending noise to the noise-free makes each a disturbance
FIRST_RESTARTS = 30
PATIENCE = 2000  # restarts without a better design, after which a search without a proof ends


def rank_structured(
    task: Task, ready: Prepared, limits: Limits, state: Array, ranking: Ranking, gap: float
) -> float:
    """Fill the ranking. Return a bound on the designs that have not been proven worse."""
    plant, info, layout = ready.plant, ready.info, ready.layout
    assert info is not None
    worst, nu = task.problem.objective == "worst", plant.G.shape[1]
    fixed = task.n == ready.candidates.sum()
    if _angles(layout) <= MOST_ANGLES and (nu == 2 or not (fixed and laminar(layout.rows.T))):
        noisy = plant
        if ready.silent:
            noisy = (
                all_noisy(plant, ready.candidates)
                if ready.candidates.sum() <= MOST_LENDERS
                else None
            )
        if noisy is not None:
            info = information(noisy, ready.candidates) if ready.silent else info
            rest = best_directions(
                task, Setting(noisy, layout, limits, worst), info, state, ranking, gap
            )
            return rest if rest >= ranking.losses[-1] * (1 - gap) else max(rest, cheap_bound(task))
    return _by_certificates(task, Setting(plant, layout, limits, worst), info, state, ranking, gap)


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
    task: Task, setting: Setting, info: Information, state: Array, ranking: Ranking, gap: float
) -> float:
    if not run(task, narrow, setting.limits, state):
        return math.inf
    seeds, floor = count(1), cheap_bound(task)

    def restart(patience: int) -> None:
        idle = 0
        while idle < patience and floor < ranking.losses[-1] * (1 - gap):
            before = ranking.losses.copy()
            run(task, local_search, setting, ranking, state, NOTHING, 1, next(seeds))
            idle = (
                0
                if (ranking.losses < before * (1 - gap)).any() and patience == PATIENCE
                else idle + 1
            )
            task.report(float(ranking.losses[0]), floor)
            if task.stop:
                return

    restart(FIRST_RESTARTS)
    if FREE in state:
        if setting.plant.noise.all():
            floor = max(floor, root_bound(task, setting.plant, info, setting.limits, state))
        floor = max(floor, certify(task, setting, state, ranking, lambda: ranking.losses[0], None))
    floor = max(floor, best_blocks(task, setting, info, state, ranking, gap, floor))
    if floor < np.inf and not task.stop:
        restart(PATIENCE)
    return floor
