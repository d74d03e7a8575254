"""Choose the engine that searches for a full H, and deal with noise-free measurements first.

A noise-free measurement does not fit the kernels' sum of information. Once each of them is IN or
OUT, those that are IN only shrink the problem, and an engine chooses among the noisy measurements.
The noise-free ones are decided one by one, in Python, so the search is slow if there are many.
"""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.loss import best_full_H, is_rank_deficient, losses
from ..core.tolerances import SINGULAR_TOLERANCE
from .cliques import search_cliques
from .compiled.jit import run
from .directions.direction_tree import start_direction_tree
from .shared.closed_forms import bound_by_full_H
from .shared.information import compute_information, faint_error
from .shared.job import Job
from .shared.limits import FREE, IN, OUT, narrow
from .shared.precomputed import precompute
from .shared.settling import settle
from .subsets.subset_tree import relaxed_bound, search_subsets

# From this many inputs, the worst case with n < 2 nu is better searched by its cliques.
MIN_INPUTS_FOR_CLIQUES = 4
# With more measurements than this the cliques are not used, as each node holds ny² numbers.
MAX_MEASUREMENTS_FOR_CLIQUES = 150
# Λ has nu·(nu + nd) multipliers. With more than this, pricing the limits costs more than it saves.
MAX_MULTIPLIERS = 100
# A stopped search may look for its first design until it has done this many seconds of work.
GRACE_SECONDS = 0.3
# A node that is bounded in Python counts as this many seconds of work.
PYTHON_NODE_SECONDS = 1e-3


def rank_full(job: Job) -> float:
    """Fill the ranking. Return a lower bound on the subsets that have not been searched."""
    if precompute(job.task.instance).has_noise_free:
        return _branch_on_noise_free(job)
    return _run_engine(job)


def _branch_on_noise_free(job: Job) -> float:
    """`rank_full` by a depth-first branch and bound that decides the noise-free measurements."""
    instance = job.task.instance
    plant = instance.plant
    # Each open node is a pair of a lower bound and a state.
    open_nodes = [(0.0, job.state)]
    # This bounds whatever the engines have left unsearched.
    engines_bound = math.inf
    end_of_grace = job.work + GRACE_SECONDS
    while open_nodes:
        has_answer = job.has_design or min(job.cutoff, engines_bound) < math.inf
        # A stopped search with nothing to report goes on briefly, to look for a first design.
        if job.is_stopped and (has_answer or job.work > end_of_grace):
            break
        bound, state = open_nodes.pop()
        job.spend(PYTHON_NODE_SECONDS)
        if bound >= job.cutoff or not run(job.task, narrow, job.setting.limits, state):
            continue

        # No subset within the node beats the best full H on all of its usable measurements.
        usable = state != OUT
        H = best_full_H(plant, usable)
        loss = losses(plant, H)[instance.objective]
        bound = max(bound, bound_by_full_H(instance, usable, H, loss))
        if bound >= job.cutoff or is_rank_deficient(plant, instance.pattern & usable):
            continue

        undecided = np.flatnonzero((state == FREE) & (job.setting.plant.noise == 0))
        if len(undecided):
            # Branch on the undecided measurement that H leans on most. The child with that
            # measurement IN is searched first.
            weights = np.abs(H * plant.span)[:, undecided].sum(axis=0)
            j = undecided[weights.argmax()]
            for decision in (OUT, IN):
                child = state.copy()
                child[j] = decision
                open_nodes.append((bound, child))
        elif FREE in state:
            engines_bound = min(engines_bound, _search_noisy_measurements(job, state, bound))
        else:
            settle(job, state, bound)

    open_bounds = [bound for bound, _ in open_nodes]
    return min([engines_bound, *open_bounds])


def _search_noisy_measurements(job: Job, state: Array, bound: float) -> float:
    """Run an engine on a node whose noise-free measurements are all decided.

    `bound` is the node's lower bound. Returns a lower bound on what the engine leaves unsearched.
    """
    setting = job.setting
    usable = state != OUT
    max_size = setting.limits.upper[0]  # The first limit is on the subset's size.
    # A combination of noise-free measurements is faint if its gains nearly cancel. The engine ranks
    # the designs of `best_full_H`, which leave it out. Another H might gain by it, so the node
    # stays unproven. That cannot happen on nu measurements, where every invertible H has the same
    # loss.
    if max_size > job.task.instance.plant.nu and faint_error(setting.plant, usable) > 0:
        job.ranking.set_aside(bound)
    # Eliminate the noise-free measurements that are IN. Each reveals one direction of the inputs
    # and disturbances exactly, and the engine works in the directions that are left.
    reduced = setting._replace(info=compute_information(setting.plant, usable, SINGULAR_TOLERANCE))
    return max(bound, _run_engine(replace(job, setting=reduced, state=state)))


def _run_engine(job: Job) -> float:
    """`rank_full` for a job in which every FREE measurement has noise."""
    setting = job.setting
    ny, nu = setting.plant.G.shape
    max_size = setting.limits.upper[0]  # The first limit is on the subset's size.

    suits_cliques = nu >= MIN_INPUTS_FOR_CLIQUES and ny <= MAX_MEASUREMENTS_FOR_CLIQUES
    if setting.worst and suits_cliques and max_size < 2 * nu:
        bound = search_cliques(job)
        if bound == 0:
            # The search was stopped, and its tests give no bound.
            return relaxed_bound(job)
        return bound

    # The subset tree's exchanges of weight are quickest, but they see no limit beyond the size.
    # Only Newton's method in the direction tree puts a price on the further limits.
    is_limited_in_size_only = len(setting.limits.A) == 1
    if is_limited_in_size_only or setting.info.E.size > MAX_MULTIPLIERS or max_size == nu:
        return search_subsets(job)
    return start_direction_tree(job).finish()
