"""Which engine a full H gets.

Noise-free measurements do not fit the kernels' sum of information. Once each is in or out, those
that are in only shrink the problem, and an engine takes the rest.
"""

import math

import numpy as np

from ..core.arrays import Array
from ..core.loss import as_bound, best_full_H, losses
from ..core.task import Task
from .cliques import best_cliques
from .compiled.jit import run
from .directions.direction_tree import direction_tree
from .local.restarts import Setting
from .shared.information import Information, information
from .shared.limits import FREE, IN, OUT, Limits, narrow
from .shared.prepared import Prepared
from .shared.ranking import Ranking, merge
from .shared.subset import TIE
from .subsets.subset_tree import best_subsets, root_bound

MANY_INPUTS = 4  # from which the worst case, with n < 2 nu, is better searched by its cliques...
MOST_FOR_CLIQUES = 150  # ...unless the measurements are more than this, as a node holds ny²
MOST_MULTIPLIERS = 100  # nu·(nu + nd), above which pricing the limits costs more than it saves


def rank_full(task: Task, ready: Prepared, limits: Limits, state: Array, ranking: Ranking) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    if not ready.silent and ready.info is not None:
        return _engine(task, ready, ready.info, limits, state, ranking)
    plant, rest, pending = task.problem.plant, math.inf, [(0.0, state)]
    while pending and not (task.stop and (ranking.subsets[0].any() or rest < math.inf)):
        bound, state = pending.pop()
        if bound >= ranking.losses[-1] * (1 - TIE) or not run(task, narrow, limits, state):
            continue
        H = best_full_H(plant, state != OUT)
        bound = losses(plant, H)[task.problem.objective]
        if bound >= ranking.losses[-1] * (1 - TIE):
            continue
        bound = as_bound(task.problem.plant, H, bound)
        undecided = np.flatnonzero((state == FREE) & (ready.plant.noise == 0))
        if len(undecided):
            j = undecided[np.abs(H * plant.span)[:, undecided].sum(axis=0).argmax()]
            pending += [(bound, np.where(np.arange(len(state)) == j, v, state)) for v in (OUT, IN)]
        elif FREE in state:
            info = information(ready.plant, state != OUT)
            rest = min(rest, max(bound, _engine(task, ready, info, limits, state, ranking)))
        else:
            run(task, merge, ranking, Ranking(np.array([bound]), state[None] == IN, H[None]))
    return min([rest] + [bound for bound, _ in pending])


def _engine(
    task: Task, ready: Prepared, info: Information, limits: Limits, state: Array, ranking: Ranking
) -> float:
    """Exchanges of weight are quickest, but only Newton's method prices limits beyond the size."""
    (ny, nu), worst = ready.plant.G.shape, task.problem.objective == "worst"
    if worst and nu >= MANY_INPUTS and limits.upper[0] < 2 * nu and ny <= MOST_FOR_CLIQUES:
        rest = best_cliques(task, info, limits, state, ranking)
        return rest or root_bound(task, ready.plant, info, limits, state)
    if len(limits.A) == 1 or info.E.size > MOST_MULTIPLIERS:
        return best_subsets(task, ready.plant, info, limits, state, ranking)
    setting = Setting(ready.plant, ready.layout, limits, worst)
    return direction_tree(task, setting, info, state, ranking, TIE).finish()
