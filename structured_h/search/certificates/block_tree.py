"""Branch and bound for many loops, on the counts and the measurements.

The kernels in `block_nodes` try subsets on the nested bounds, and hand over each one that passes.
It then gets a certificate of its own here. In the tree *by counts*, they also hand over a node with
too many subsets to try. That node gets the certificate with counts first, and is split by it.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..local.walks import take_walk
from ..shared.job import Job
from ..shared.limits import FREE, OUT
from ..shared.nodes import AGAIN, CLOSED, SPLIT, copy_node
from ..shared.settling import settle
from ..shared.tree import Engine, Tree
from .block_nodes import BlockNodes, dive
from .branching import branch
from .certificate import prove_subset
from .counted import solve_counted_program
from .counted_program import CountedProgram, build_counted_program
from .counts import count_state, estimate_subsets_to_try, find_root_range

# Up to this many subsets, times the cube of the number of open loops, trying them all is quicker
# than the certificate with counts.
MAX_SUBSETS_PER_CUBED_LOOP = 1e4
# A round of the tree by counts takes only the nodes within this share of the open gap from the
# least bound. A certificate is slow, so the nodes that hold the bound down go first.
MAX_SHARE_OF_GAP_IN_ROUND = 0.4
# The certificate with counts cuts off singular values below this share of the open gap. That costs
# about four times this share of the gap.
CUT_SHARE_OF_GAP = 1 / 200
# However wide the gap is, no singular value above this is cut off.
MAX_CUT_SINGULAR_VALUE = 1e-3

# A subset that has no design yet gets a walk with this many kicks, to have a loss to prove.
KICKS_BEFORE_PROOF = 5
# A subset whose proof fails gets a walk with this many kicks, as a better design may exist.
KICKS_AFTER_FAILED_PROOF = 30

# The counted work of a visit, in seconds, has a fixed part and a part for each element of each
# measurement's information matrix.
SECONDS_PER_VISIT = 4e-6
SECONDS_PER_INFORMATION_ELEMENT = 4e-10
# With more open loops than this, the eigenvalues of the nested bounds outweigh the rest of a visit.
# They take the second number of seconds, times the fourth power of those loops.
MAX_LOOPS_WITH_CHEAP_BOUNDS = 8
SECONDS_PER_FOURTH_POWER = 3e-8
# Each call of the kernels from Python counts as this many seconds besides.
SECONDS_PER_CALL = 5e-5


def has_certificate_with_counts(job: Job) -> bool:
    """Whether the certificate with counts applies.

    It needs disjoint sets, the average loss, noise on every candidate, and a choice to make.
    """
    setting = job.setting
    are_sets_disjoint = (setting.layout.rows.sum(axis=0) == 1).all()
    are_all_noisy = setting.plant.noise[job.state != OUT].all()
    return bool(are_sets_disjoint and not setting.worst and are_all_noisy and FREE in job.state)


def estimate_subsets_in_job(job: Job) -> float:
    """About how many subsets the tree has to try, if no bound closes a node early."""
    fewest, most = find_root_range(job.setting, job.state)
    counts = count_state(job.setting, job.state, fewest, most)
    return estimate_subsets_to_try(job.setting, counts)


def start_block_tree(job: Job, by_counts: bool) -> Tree:
    """The search that fills the ranking, after its first dive.

    With `by_counts`, a node with many subsets gets the certificate with counts.
    """
    fewest, most = find_root_range(job.setting, job.state)
    root = BlockNodes(
        bound=np.zeros(1),
        state=np.array([job.state], dtype=float),
        fewest=np.array([fewest]),
        most=np.array([most]),
        out_at_last_bound=np.array([-1.0]),  # No bound has been computed yet.
        is_large=np.array([by_counts], dtype=float),
    )
    m = job.setting.info.Z.shape[1]
    seconds_per_visit = SECONDS_PER_VISIT + SECONDS_PER_INFORMATION_ELEMENT * len(job.state) * m**2
    nu = job.setting.layout.rows.shape[1]
    # A loop with a single measurement is held, except for the worst case.
    open_loops = nu if job.setting.worst else min(nu, job.setting.limits.upper[0] - nu)
    if open_loops > MAX_LOOPS_WITH_CHEAP_BOUNDS:
        seconds_per_visit += SECONDS_PER_FOURTH_POWER * float(open_loops) ** 4
    engine = Engine(
        dive,
        (seconds_per_visit,),
        settle=_settle_node,
        seconds=SECONDS_PER_CALL,
        reach=MAX_SHARE_OF_GAP_IN_ROUND if by_counts else 1.0,
    )
    return Tree(job, engine, root)


def _settle_node(job: Job, nodes: BlockNodes, top: int) -> int:
    """Visit a node that the kernels have handed over, and return how the visit ended."""
    if FREE in nodes.state[top]:
        return _settle_large_node(job, nodes, top)
    _settle_subset(job, nodes.state[top].copy(), float(nodes.bound[top]))
    return CLOSED


def _settle_subset(job: Job, subset: Array, bound: float) -> None:
    """Find and prove a subset's best design. If that fails, set the subset aside with its bound.

    `bound` is the lower bound that the subset's node has so far.
    """
    nu = len(job.ranking.H[0])
    if subset.sum() == nu:
        # All designs with one measurement for each row have the same loss.
        settle(job, subset, bound)
        return
    if job.cutoff_for(subset) == math.inf:
        take_walk(replace(job, state=subset), KICKS_BEFORE_PROOF, seed=1)
    if job.cutoff_for(subset) == math.inf:
        # The walk found only singular designs, so there is no loss for a certificate to prove.
        settle(job, subset, bound)
        return

    bound = max(bound, prove_subset(job, subset, bound))
    if bound < job.cutoff_for(subset):
        take_walk(replace(job, state=subset), KICKS_AFTER_FAILED_PROOF, seed=1)
    # The walk may have lowered the cutoff to the bound.
    if bound < job.cutoff_for(subset):
        job.ranking.set_aside(bound)


def _settle_large_node(job: Job, nodes: BlockNodes, top: int) -> int:
    """Close or split a node by its certificate with counts, or leave the node to the kernels."""
    cutoff = job.cutoff
    counted = _build_program_if_worthwhile(job, nodes, top)
    if counted is not None:
        bound = solve_counted_program(job, counted)
        nodes.bound[top] = max(nodes.bound[top], bound)
        if bound >= cutoff:
            return CLOSED
        # A bound of 0 means that the program failed, so its solution cannot guide a split.
        if bound != 0:
            copy_node(nodes, top)
            branch(counted, nodes, top)
            return SPLIT
    # The kernels will try this node's subsets, and not hand the whole node over again.
    nodes.is_large[top] = 0
    return AGAIN


def _build_program_if_worthwhile(job: Job, nodes: BlockNodes, top: int) -> CountedProgram | None:
    """The program with counts for node `top`; None if out of reach, or if its subsets are few."""
    state = nodes.state[top]
    cutoff = job.cutoff
    counts = count_state(job.setting, state, nodes.fewest[top], nodes.most[top])
    # A kind with one measurement that is already decided belongs to a held loop.
    open_loops = np.count_nonzero((counts.most > 1) | (counts.free > 0))
    has_many_subsets = (
        estimate_subsets_to_try(job.setting, counts) > MAX_SUBSETS_PER_CUBED_LOOP * open_loops**3
    )
    # No bound can reach an infinite cutoff.
    if not has_many_subsets or cutoff == math.inf:
        return None
    open_gap = max(1 - nodes.bound[top] / cutoff, job.setting.gap)
    min_singular_value = min(CUT_SHARE_OF_GAP * open_gap, MAX_CUT_SINGULAR_VALUE)
    return build_counted_program(job, state, counts, cutoff, min_singular_value)
