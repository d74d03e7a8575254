"""Branch and bound over directions and measurements together.

A node has a state of the measurements, and one cell of directions for each kind of measurement.
`dual` bounds its loss. A node that stays open is split on a measurement, or on a cell's edge.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..compiled.dense import assign, make_generator, times
from ..compiled.jit import entry, kernel
from ..local.descent import descend
from ..local.projection import project_onto_pattern
from ..local.starts import descend_and_rank, perturb
from ..local.walks import take_walk
from ..shared.job import Job, Setting, cutoff_for
from ..shared.limits import FREE, IN, OUT, indices_in_state, propagate, round_to_subset
from ..shared.nodes import AGAIN, CLOSED, HANDED_OVER, SPLIT, copy_up
from ..shared.ranking import Ranking, find_place
from ..shared.subset import rank_subset
from ..shared.tree import Engine, Tree
from .cells import (
    WHOLE,
    Edge,
    compute_valley_metrics,
    fill_corners,
    fill_projector,
    find_edge_across_valley,
    list_orthants,
    normalize_generators,
    projector_shape,
)
from .decisions import find_widest_edge, fix_measurements, relaxed_design, weigh_measurements
from .dual import Multipliers, Subproblem, allocate_multipliers, maximize_bound
from .steering import relaxed_spectrum, turn_to_worst

# One Newton step at each node of a dive takes about this many multiplications in all.
MULTIPLICATIONS_PER_DIVE = 1e6
# Besides its Newton step, a visit is reckoned to cost this many multiplications.
MULTIPLICATIONS_PER_VISIT = 3000
# A visit for the worst case is reckoned to cost this many times as much, as it also turns R.
WORST_CASE_SLOWDOWN = 4

# The root's bound gives away this share for rounding, and keeps at least this share.
ROOT_BOUND_TOLERANCE = 1e-9

# A cell is split before a measurement while what the cells' widths may cost exceeds the first
# factor times what the fractional weights may cost, plus the second factor times the open gap. Both
# were tuned on the column and on random plants.
WEIGHTS_COST_FACTOR = 1.2
OPEN_GAP_FACTOR = 0.02

# The local search gets this many kicks before the first dive.
KICKS_BEFORE_FIRST_DIVE = 3
# The local search gets this many kicks before each round of the tree.
KICKS_PER_ROUND = 30
# This many random designs must all be singular before a node is handed over to Python.
MAX_RANDOM_DESIGNS = 3
# The generators' weights in the middle of a cell differ by multiples of this, which vary with the
# kind. So two kinds with equal cells get distinct directions.
MIDDLE_SKEW = 0.1
# For the worst case, a relaxed design gets a descent if its loss is below this multiple of the
# loss to beat.
MAX_RATIO_FOR_DESCENT = 1.01

# For the worst case, R is turned at most this many times at each node.
MAX_TURNS = 12
# The step of those turns starts from this exponent; see `turn_to_worst`.
FIRST_TURN_STEP = 0.2
# The step is multiplied by this while the bound rises.
TURN_STEP_GROWTH = 1.5
# The step is multiplied by this when the bound does not rise.
TURN_STEP_SHRINKAGE = 0.4


class DirectionNodes(NamedTuple):
    """A stack of nodes. The first index of each array is the node."""

    bound: Array
    state: Array
    cells: Array  # Element [node, kind] holds the generators of that kind's cell, as rows.
    R: Array  # These are the worst case's weights, and I for the average loss.
    x: Array  # These are the multipliers, as a column. A child starts from those of its parent.


def start_direction_tree(job: Job) -> Tree:
    """The search that fills the ranking, after its first dive."""
    roots = _build_roots(job)
    # The walk has the seed 1. It starts from the best design so far, if there is one.
    take_walk(job, KICKS_BEFORE_FIRST_DIVE, 1, job.ranking.H[0])
    dive_arguments = (_count_visits_per_dive(job), compute_valley_metrics(job.setting, job.state))
    return Tree(job, Engine(dive, dive_arguments, _walk_before_round), roots)


def _build_roots(job: Job) -> DirectionNodes:
    """One node for each way to give every kind of measurement an orthant as its cell."""
    setting = job.setting
    nu = setting.layout.rows.shape[1]
    R = np.eye(nu)
    if setting.worst:
        R *= nu**-0.5

    # With a full H on every measurement, the information matrix is I. So the best Λ is the target
    # T itself, with no prices, and it gives the bound ‖T‖².
    T = setting.info.E @ R
    x = np.concatenate([T.T.ravel(), np.zeros(len(setting.limits.A))])[:, None]
    trusted_share = 1 - ROOT_BOUND_TOLERANCE - 2 * np.sqrt(setting.info.error.sum())
    bound = np.sum(T**2) * max(ROOT_BOUND_TOLERANCE, trusted_share)

    # A kind that every row may use has no direction to find, so any one cell serves.
    orthants = list_orthants(nu)
    cells_by_kind = [orthants[:1] if may_use.all() else orthants for may_use in setting.layout.rows]
    cells = list(product(*cells_by_kind))
    count = len(cells)
    return DirectionNodes(
        bound=np.array([bound] * count),
        state=np.array([job.state] * count),
        cells=np.array(cells),
        R=np.array([R] * count),
        x=np.array([x] * count),
    )


def _count_visits_per_dive(job: Job) -> int:
    """How many nodes one dive may visit, so that it soon returns to the clock. It is at least 2."""
    unknowns = job.setting.info.E.size  # Λ has as many elements as E.
    newton_step_cost = (len(job.state) + unknowns) * unknowns**2
    visits = MULTIPLICATIONS_PER_DIVE / (newton_step_cost + MULTIPLICATIONS_PER_VISIT)
    if job.setting.worst:
        visits /= WORST_CASE_SLOWDOWN
    return int(visits) + 2


def _walk_before_round(job: Job, round_index: int) -> None:
    """Look for better designs, in turn from a random design and from the best one."""
    start = job.ranking.H[0] if round_index % 2 else None
    seed = round_index + 2  # The walk before the first dive had the seed 1.
    take_walk(job, KICKS_PER_ROUND, seed, start)


@entry
def dive(
    setting: Setting,
    ranking: Ranking,
    nodes: DirectionNodes,
    height: int,
    visits_left: int,
    valley_metrics: Array,
) -> tuple[int, int]:
    """Visit the top of the stack until the stack is empty or full, or the visits are used up.

    Returns the new height of the stack, and how the last visit ended. Each design that could enter
    the ranking stays within some node of the stack.
    """
    outcome = AGAIN
    random = make_generator(1)
    while 0 < height < len(nodes.bound) and visits_left > 0:
        outcome = _visit(setting, ranking, nodes, height - 1, random, valley_metrics)
        if outcome == HANDED_OVER:
            break
        height += outcome  # CLOSED, AGAIN and SPLIT are -1, 0 and 1.
        visits_left -= 1
    return height, outcome


@kernel
def _visit(
    setting: Setting,
    ranking: Ranking,
    nodes: DirectionNodes,
    top: int,
    random: np.ndarray,
    valley_metrics: Array,
) -> int:
    """Bound the node `top`, and fix the measurements that can be fixed. Otherwise split the node.

    Returns how the visit ended. The node is CLOSED only if the limits rule it out, its bound
    reaches the cutoff, or its one design has been ranked.
    """
    info = setting.info
    layout = setting.layout
    kind_count, nu = layout.rows.shape
    state = nodes.state[top]
    R = nodes.R[top]
    if not propagate(setting.limits, state):
        return CLOSED
    cutoff = cutoff_for(setting, ranking, state)
    if nodes.bound[top] >= cutoff:
        return CLOSED

    # A subset has a closed form if H is full, or if each row has one measurement.
    is_subset = len(indices_in_state(state, FREE)) == 0
    is_full_H = kind_count == 1 and projector_shape(layout, 0) == WHOLE
    if is_subset and (is_full_H or len(indices_in_state(state, IN)) == nu):
        return rank_subset(setting, ranking, state)

    # No bound reaches an infinite cutoff, so Python must judge a node whose designs seem singular.
    if cutoff == math.inf:
        if not _try_random_design(setting, ranking, state, random):
            return HANDED_OVER
        cutoff = cutoff_for(setting, ranking, state)

    # `_bound_node` fills in the generators, the corners and the multipliers.
    generators = np.empty((kind_count, nu, nu))
    # A cell has at most one corner for each generator, and one for each pair of generators.
    X = np.empty((kind_count, nu * (nu + 1) // 2, nu, nu))
    corner_counts = np.ones(kind_count, np.int64)
    subproblem = Subproblem(layout.kind, state, X, corner_counts, times(info.E, R))
    point = allocate_multipliers(nodes.x[top], subproblem)
    bound, D = _bound_node(setting, nodes, top, subproblem, point, generators, cutoff)
    if bound >= cutoff:
        return CLOSED

    # Measurement j is the best one to branch on.
    weights, j, weights_cost = weigh_measurements(info.Z, subproblem, point, nodes.bound[top])
    _try_middle_of_cells(setting, ranking, subproblem, point, generators, R, weights, random)
    # Look at the node again if the measurement to branch on has just been fixed.
    # The bound is inverse to D, so it reaches the cutoff if D falls by D (1 - bound / cutoff).
    if fix_measurements(subproblem, point, D * (1 - bound / cutoff)) and state[j] != FREE:
        return AGAIN

    edge = find_edge_across_valley(valley_metrics, nodes.cells[top])
    is_cell_too_wide = edge.kind >= 0
    if not is_cell_too_wide:
        edge, width_cost = find_widest_edge(layout, subproblem, point, generators, weights)
        open_gap = cutoff - nodes.bound[top]
        tolerated_cost = WEIGHTS_COST_FACTOR * weights_cost + OPEN_GAP_FACTOR * open_gap
        is_cell_too_wide = width_cost > tolerated_cost
    _copy_to_child(nodes, top)
    # A full H has no cell to split, and a subset has no measurement left to branch on.
    if not is_full_H and (is_subset or is_cell_too_wide):
        _halve_edge(nodes.cells, top, edge)
    else:
        state[j] = OUT
        nodes.state[top + 1, j] = IN
    return SPLIT


@kernel
def _bound_node(
    setting: Setting,
    nodes: DirectionNodes,
    top: int,
    subproblem: Subproblem,
    point: Multipliers,
    generators: Array,
    cutoff: float,
) -> tuple[float, float]:
    """Raise the bound of the node `top`. For the worst case, turn its R between several tries.

    Returns the last try's bound and its denominator D. The unit `generators` of each kind, the
    subproblem's corners and the multipliers are left as they were in that try. The node keeps the
    best bound of all the tries.
    """
    info = setting.info
    R = nodes.R[top]
    max_turns = MAX_TURNS if setting.worst else 0
    step = FIRST_TURN_STEP
    previous_bound = 0.0
    for turn in range(1 + max_turns):
        for k in range(len(generators)):
            shape = projector_shape(setting.layout, k)
            assign(generators[k], normalize_generators(nodes.cells[top, k], shape, R))
            subproblem.corner_counts[k] = fill_corners(generators[k], shape, subproblem.X[k])
        bound, D = maximize_bound(info, setting.limits, subproblem, point, cutoff)
        nodes.bound[top] = max(nodes.bound[top], bound)
        if bound >= cutoff or turn == max_turns:
            break
        # No R closes a node whose relaxed design beats the cutoff. One turn serves its children.
        if turn > 0 and relaxed_spectrum(info, subproblem, point, R).values[0] < cutoff:
            break
        step *= TURN_STEP_GROWTH if bound > previous_bound else TURN_STEP_SHRINKAGE
        previous_bound = bound
        turn_to_worst(info, subproblem, point, R, step, 1 - nodes.bound[top] / cutoff)
    return bound, D


@kernel
def _copy_to_child(nodes: DirectionNodes, top: int) -> None:
    """Write a copy of the node `top` above it on the stack."""
    nodes.bound[top + 1] = nodes.bound[top]
    copy_up(nodes.state, top)
    copy_up(nodes.cells, top)
    copy_up(nodes.R, top)
    copy_up(nodes.x, top)


@kernel
def _halve_edge(cells: Array, top: int, edge: Edge) -> None:
    """Share a cell between the node `top` and its copy above, so that they cover it together.

    The middle of the edge replaces one end in the node, and the other end in the copy.
    """
    cell = cells[top, edge.kind]
    child_cell = cells[top + 1, edge.kind]
    for i in range(len(cell)):
        # Only a generator's direction counts, so the sum need not be halved.
        middle = cell[edge.first, i] + cell[edge.second, i]
        cell[edge.first, i] = middle
        child_cell[edge.second, i] = middle


@kernel
def _try_random_design(
    setting: Setting, ranking: Ranking, state: Array, random: np.ndarray
) -> bool:
    """Whether a random H on the measurements that are not OUT has an invertible H G̃.

    If the state is a subset, that H is also improved and ranked.
    """
    for _ in range(MAX_RANDOM_DESIGNS):
        # With a chance of 1, every row is redrawn, so the ranking's H gives only the shape.
        H = perturb(setting, ranking.H[0], state, 1.0, random)
        # With 0 sweeps and 0 steps, a descent only evaluates the loss, and needs no loss to beat.
        loss = descend(setting.plant, setting.layout, state, H, setting.worst, 0, 0, 0.0)
        if loss < math.inf:
            if len(indices_in_state(state, FREE)) > 0:
                return True
            # False says that this random H is not near an optimum.
            return descend_and_rank(setting, ranking, state, H, False) < math.inf
    return False


@kernel
def _try_middle_of_cells(
    setting: Setting,
    ranking: Ranking,
    subproblem: Subproblem,
    point: Multipliers,
    generators: Array,
    R: Array,
    weights: Array,
    random: np.ndarray,
) -> None:
    """Look for a design within a node, and rank it. The node itself does not change.

    The relaxation's `weights` are rounded to a subset, and each cell shrinks to its middle. For
    fixed directions the bound is exact, so it tells whether a descent from there is worthwhile.

    `generators[k]` holds the unit generators of kind k's cell, and R the worst case's weights.
    """
    info = setting.info
    layout = setting.layout
    limits = setting.limits
    subset = round_to_subset(limits, subproblem.state, weights)
    if not len(subset):
        return

    # Each kind gets one corner, which is the projector of the middle of its cell.
    kind_count, nu = layout.rows.shape
    X = np.empty((kind_count, 1, nu, nu))
    middle = np.empty(nu)
    for k in range(kind_count):
        for i in range(nu):
            middle[i] = 0.0
            for a in range(nu):
                middle[i] += (1 + MIDDLE_SKEW * k * a) * generators[k, a, i]
        fill_projector(middle, projector_shape(layout, k), X[k, 0])
    at_middle = Subproblem(layout.kind, subset, X, np.ones(kind_count, np.int64), subproblem.target)

    # Start from the node's Λ. A subset needs no prices, which are the last elements of x.
    x = point.x.copy()
    for r in range(len(limits.A)):
        x[len(x) - 1 - r, 0] = 0.0
    multipliers = allocate_multipliers(x, at_middle)
    loss_to_beat = ranking.losses[find_place(ranking, subset)]
    bound = maximize_bound(info, limits, at_middle, multipliers, loss_to_beat)[0]
    if bound >= loss_to_beat * (1 - setting.gap / 4):
        return
    if setting.worst:
        worst_loss = relaxed_spectrum(info, at_middle, multipliers, R).values[0]
        if not worst_loss < MAX_RATIO_FOR_DESCENT * loss_to_beat:
            return

    # Turn the relaxed design from units of the noise into units of the spans, and descend.
    W = relaxed_design(at_middle, multipliers)
    for i in range(nu):
        for j in range(len(subset)):
            W[i, j] *= info.gain[j]
    H = project_onto_pattern(W, layout, subset, random)
    # True says that H is already near an optimum.
    descend_and_rank(setting, ranking, subset, H, True)
