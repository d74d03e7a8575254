"""Branch and bound for many loops, on the counts and the measurements.

The kernels try subsets on the nested bounds, and each that passes gets a certificate of its own. A
node with too many subsets for that gets the certificate with counts first, and is split by it.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..local.walks import take_walk
from ..shared.job import Job
from ..shared.limits import FREE, IN, OUT
from ..shared.nodes import AGAIN, CLOSED, SPLIT, copy_node
from ..shared.settling import settle
from ..shared.tree import Engine, Tree
from .block_nodes import BlockNodes, dive
from .branching import branch
from .certificate import prove_subset
from .counted import Counted
from .counts import Counts, effort, root_range

FEW = 1e4  # times the cube of the open loops: subsets that are quicker to try than to bound
REACH = 0.4  # of the open gap: a certificate is slow, so the nodes that hold the bound go first
# Singular values are cut below this share of the open gap, which costs about four times as much.
COARSE, COARSEST = 1 / 200, 1e-3


def is_countable(job: Job) -> bool:
    """Whether the certificate with counts applies."""
    setting, live = job.setting, job.state != OUT
    disjoint = (setting.layout.rows.sum(axis=0) == 1).all()
    return bool(
        disjoint and not setting.worst and setting.plant.noise[live].all() and FREE in job.state
    )


def subsets_in(job: Job) -> float:
    return effort(job.setting, _counts(job, job.state, *root_range(job.setting, job.state)))


def _counts(job: Job, state: Array, fewest: Array, most: Array) -> Counts:
    kind = job.setting.layout.kind
    inside, free = (np.bincount(kind, state == s, len(most)) * 1.0 for s in (IN, FREE))
    return Counts(fewest, most, inside, free)


def block_tree(job: Job, by_counts: bool) -> Tree:
    """The search that fills the ranking, after its first dive."""
    visit = 4e-6 + 4e-10 * len(job.state) * job.setting.info.Z.shape[1] ** 2
    root = 0.0, job.state, *root_range(job.setting, job.state), -1, by_counts
    nodes = BlockNodes(*(np.array([part], dtype=float) for part in root))
    return Tree(
        job,
        Engine(dive, (visit,), settle=_settle, seconds=5e-5, reach=REACH if by_counts else 1.0),
        nodes,
    )


def _settle(job: Job, nodes: BlockNodes, top: int) -> int:
    if FREE in nodes.state[top]:
        return _by_counts(job, nodes, top)
    _prove(job, nodes.state[top].copy(), float(nodes.bound[top]))
    return CLOSED


def _prove(job: Job, subset: Array, bound: float) -> None:
    """Find and prove a subset's best design. If that fails, set it aside with its bound."""
    square = subset.sum() == len(job.ranking.H[0])
    if not square and job.cutoff_for(subset) == math.inf:
        take_walk(replace(job, state=subset), 5, 1)
    if square or job.cutoff_for(subset) == math.inf:
        settle(job, subset, bound)
        return
    bound = max(bound, prove_subset(job, subset, bound))
    if bound < job.cutoff_for(subset):
        take_walk(replace(job, state=subset), 30, 1)
    if bound < job.cutoff_for(subset):
        job.ranking.set_aside(bound)


def _by_counts(job: Job, nodes: BlockNodes, top: int) -> int:
    """Close or split a large node by its certificate, or leave it to the kernels."""
    state, cutoff = nodes.state[top], job.cutoff
    counts = _counts(job, state, nodes.fewest[top], nodes.most[top])
    loops = np.count_nonzero((counts.most > 1) | (counts.free > 0))
    if effort(job.setting, counts) > FEW * loops**3 and cutoff < math.inf:
        open_gap = max(1 - nodes.bound[top] / cutoff, job.setting.gap)
        counted = Counted(job, state, counts, cutoff, min(COARSE * open_gap, COARSEST))
        bound = counted.solve() if counted.within_reach else 0.0
        nodes.bound[top] = max(nodes.bound[top], bound)
        if bound >= cutoff:
            return CLOSED
        if bound:
            copy_node(nodes, top)
            branch(counted, nodes, top)
            return SPLIT
    nodes.large[top] = 0
    return AGAIN
