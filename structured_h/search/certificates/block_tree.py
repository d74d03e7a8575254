"""Branch and bound over subsets for many directions, with a certificate at each leaf.

The blocks are decided one after another, so that the nested bounds bite early.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ..compiled.dense import ROUNDOFF, cholesky, cross, eigen, forward, gram, transposed
from ..compiled.jit import entry, kernel
from ..local.restarts import restarts
from ..shared.closed_forms import confinements
from ..shared.job import Job, Setting, cutoff_for
from ..shared.limits import FREE, IN, OUT, propagate
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from ..shared.ranking import Ranking
from ..shared.settling import settle
from ..shared.tree import Engine, Tree
from .certificate import prove_subset

RIDGE = 1e-10  # information given away, so that a set that misses an input has a finite C
SLICE = 3e6  # about the multiplications in one dive


class Confined(NamedTuple):
    """`rows[u]` rows of H use only the kinds that `kinds[u]` marks."""

    kinds: Mask
    rows: np.ndarray


class BlockNodes(NamedTuple):
    bound: Array
    state: Array
    fresh: Array  # 1 if no measurement has gone OUT since the bound was computed


def best_blocks(job: Job, floor: float) -> float:
    """Fill the ranking. Return a bound on the subsets that have not been searched."""
    sets = confinements(job.setting.layout.rows.T)
    confined = Confined(np.array([kinds for kinds, _ in sets]), np.array([k for _, k in sets]))
    steps = int(SLICE / (len(job.state) * (job.setting.info.Z.shape[1] + 1) ** 2)) + 2
    root = BlockNodes(np.array([floor]), job.state[None], np.zeros(1))
    return Tree(job, Engine(dive, (steps, confined), _improve, _settle), root).finish()


def _improve(job: Job, turn: int) -> None:
    job.run(restarts, job.state, 4, turn + 2)


def _settle(job: Job, subset: Array, bound: float) -> bool:
    """Find and prove a subset's best design. If that fails, set it aside with its bound."""
    square = subset.sum() == len(job.ranking.H[0])
    if not square and job.cutoff_for(subset) == math.inf:
        job.run(restarts, subset, 3, 1)
    if square or job.cutoff_for(subset) == math.inf:
        return settle(job, subset, bound)
    bound = max(bound, prove_subset(job, subset, bound))
    if bound < job.cutoff_for(subset):
        job.run(restarts, subset, 10, 1)
    if bound < job.cutoff_for(subset):
        job.ranking.set_aside(bound)
    return True


@entry
def dive(
    setting: Setting,
    ranking: Ranking,
    nodes: BlockNodes,
    height: int,
    steps: int,
    confined: Confined,
) -> tuple[int, int]:
    outcome = AGAIN
    while 0 < height < len(nodes.bound) and steps:
        outcome = _visit(setting, ranking, nodes, height - 1, confined)
        if outcome == HANDED_OVER:
            break
        height, steps = height + outcome, steps - 1
    return height, outcome


@kernel
def _visit(
    setting: Setting, ranking: Ranking, nodes: BlockNodes, top: int, confined: Confined
) -> int:
    """Bound a node. Then split it on the first free measurement, or hand a subset over."""
    kind, state, j = setting.layout.kind, nodes.state[top], -1
    if not propagate(setting.limits, state):
        return CLOSED
    for k in range(len(state)):
        if state[k] == FREE and (j < 0 or kind[k] < kind[j]):
            j = k
    cutoff = cutoff_for(setting, ranking, state)
    if nodes.bound[top] < cutoff and (j < 0 or not nodes.fresh[top]):
        nodes.bound[top] = max(nodes.bound[top], _nested(setting, confined, state, cutoff))
    if nodes.bound[top] >= cutoff:
        return CLOSED
    if j < 0:
        return HANDED_OVER
    copy_up(nodes.state, top)
    nodes.bound[top + 1] = nodes.bound[top]
    state[j], nodes.state[top + 1, j] = OUT, IN
    nodes.fresh[top], nodes.fresh[top + 1] = 0.0, 1.0
    return SPLIT


@kernel
def _nested(setting: Setting, confined: Confined, state: Array, cutoff: float) -> float:
    """The best nested bound on all that is not OUT, or the first one above the cutoff."""
    info = setting.info
    Z, m, nu = info.Z, info.Z.shape[1], info.E.shape[1]
    parts = np.zeros((len(setting.layout.rows), m, m))
    for j in range(len(state)):
        if state[j] == OUT:
            continue
        for a in range(m):
            for b in range(m):
                parts[setting.layout.kind[j], a, b] += Z[j, a] * Z[j, b]
    prior = gram(transposed(info.prior))
    C = _covariance(prior, parts, info.E, confined.kinds[0], True)
    total = 0.0
    for a in range(nu):
        total += C[a, a]
    best = eigen(C)[0][0] if setting.worst else total
    for u in range(len(confined.rows)):
        if best >= cutoff:
            break
        D = _covariance(prior, parts, info.E, confined.kinds[u], False)
        if not setting.worst:
            for a in range(nu):
                for b in range(nu):
                    D[a, b] -= C[a, b]
        values, bound = eigen(D)[0], total
        for a in range(nu - confined.rows[u], nu):
            bound += values[a]
        bound = values[nu - confined.rows[u]] if setting.worst else bound
        best = max(best, bound - nu * ROUNDOFF * abs(values[0]))
    return best


@kernel
def _covariance(prior: Array, parts: Array, E: Array, kinds: Mask, every: bool) -> Array:
    """C for some kinds of measurement, a little too small."""
    N = prior.copy()
    for k in range(len(parts)):
        if every or kinds[k]:
            for a in range(len(N)):
                for b in range(len(N)):
                    N[a, b] += parts[k, a, b]
    for a in range(len(N)):
        N[a, a] += RIDGE
    cholesky(N)
    M = forward(N, E)
    return cross(M, M)
