"""The way into the search: pick a closed form or a plan, and turn its ranking into proposals.

The engines work with each measurement in units of its span. So an H is multiplied by `plant.span`
on its way into the search, and divided by it on its way out.
"""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import best_full_H, independence, losses, negligible_loss
from ..core.readable import UNUSED_TERM_TOLERANCE
from ..core.status import Status
from ..core.tolerances import EQUAL_LOSS_TOLERANCE, SINGULAR_TOLERANCE
from ..running.task import Proposal, Task
from .full_plan import rank_full
from .large.plan import polish_large, search_large
from .large.sizes import is_too_large_for_engines, is_too_large_for_structure
from .local.starts import descend_from
from .local.walks import take_walk
from .root import closing_gap, make_root_job
from .shared.closed_forms import solve_in_closed_form
from .shared.job import Job
from .shared.layout import make_layout
from .shared.precomputed import Precomputed, precompute
from .shared.ranking import add_design
from .structured_plan import rank_structured

# The local search disturbs a starting design from another size at most this many times.
MAX_KICKS_FROM_START = 100

# With more inputs than this, the engines for a full H are slow to find a good design. They then
# start from that of the search for large plants, which gets this share of the work.
MAX_INPUTS_WITHOUT_START = 30
START_SHARE = 0.5
# So they do if H has more elements than this, and there are noise-free measurements to decide.
MAX_ELEMENTS_WITH_NOISE_FREE = 2000
# With more inputs than this, that search also gets a try if the engines stop without a design.
MAX_INPUTS_WITHOUT_LAST_TRY = 8

UNDECIDED = (
    "Some subsets leave H Gy so close to singular that arithmetic cannot tell whether they have a "
    "design. Check Gy for inputs that act almost alike."
)


def search(task: Task) -> list[Proposal]:
    """The best designs for a problem's pattern and selection, with their bounds."""
    if is_too_large_for_engines(task):
        return _search_without_engines(task)
    if task.n is None and task.options.top == 1:
        # The number of measurements is free, so the smallest of equally good designs is wanted.
        best = _rank_designs(task)[0]
        return [_minimize_size(task, best)]
    proposals = solve_in_closed_form(task)
    if proposals:
        return proposals
    return _rank_designs(task)


def _search_without_engines(task: Task) -> list[Proposal]:
    """`search` for a plant that is too large for the engines."""
    if may_have_closed_form(task) and (proposals := solve_in_closed_form(task)):
        return proposals
    return search_large(task)


def may_have_closed_form(task: Task) -> bool:
    """Whether the subset is fixed, and H is full or has some rows on one smaller set."""
    instance = task.instance
    candidates = instance.selection.candidates
    if task.n != candidates.sum():
        return False
    pattern = instance.pattern[:, candidates]
    smaller_sets = {row.tobytes() for row in pattern if not row.all()}
    return len(smaller_sets) <= 1


def _rank_designs(
    task: Task, max_size: int | None = None, ceiling: float = math.inf
) -> list[Proposal]:
    """The best designs with at most `max_size` measurements and a loss below `ceiling`."""
    job = make_root_job(task, max_size, ceiling)
    if job is None:
        return [Proposal(stop=Status.INFEASIBLE)]
    prepared = precompute(task.instance)
    # If memory runs out, the open nodes are lost, and 0 is all that is known of them.
    open_bound = 0.0
    with task.stop_if_out_of_memory():
        if not _needs_large_start(task, prepared):
            _walk_from_starts(job)
        elif max_size is None:
            _start_from_large_search(job)
        open_bound = rank_full(job) if prepared.is_full else rank_structured(job)
        is_cut_short = not job.has_design and open_bound < ceiling == math.inf
        if is_cut_short and task.instance.plant.nu > MAX_INPUTS_WITHOUT_LAST_TRY:
            _start_from_large_search(job)
    task.spend(job.work)
    open_bound = min(open_bound, float(job.ranking.unsettled[0]))
    return _make_proposals(job, prepared, open_bound, ceiling)


def _needs_large_start(task: Task, prepared: Precomputed) -> bool:
    """Whether the engines would be slow to find a good first design."""
    instance = task.instance
    if prepared.has_noise_free and instance.pattern.size > MAX_ELEMENTS_WITH_NOISE_FREE:
        return True
    return instance.plant.nu > MAX_INPUTS_WITHOUT_START


def _walk_from_starts(job: Job) -> None:
    """Rank the designs that the local search makes of those from other sizes."""
    task = job.task
    plant = task.instance.plant
    # At n = nu, only a permutation is safe to evaluate, so the starting designs are not used.
    if task.n != plant.nu:
        for H in task.starts:
            # Each walk has the seed 1.
            take_walk(job, MAX_KICKS_FROM_START, 1, H * plant.span)


def _start_from_large_search(job: Job) -> None:
    """Rank the design that the search for large plants finds."""
    task = job.task
    plant = task.instance.plant
    origin = task.instance.selection.origin
    # That search does not know that copies exclude each other.
    if len(set(origin)) < len(origin):
        return
    part = task.part(task.instance, task.share_of_work(START_SHARE), top=1)
    part.starts = task.starts
    start = search_large(part)[0]
    if start.H is not None and start.chosen is not None:
        loss = losses(plant, start.H)[task.instance.objective]
        if loss <= negligible_loss(plant, start.H):
            loss = 0.0
        add_design(task, job.ranking, loss, start.chosen.astype(float), start.H * plant.span)


def _make_proposals(
    job: Job, prepared: Precomputed, open_bound: float, ceiling: float
) -> list[Proposal]:
    """A proposal for each design in the job's ranking whose loss is below `ceiling`.

    `open_bound` is a lower bound on the designs that the search has not ruled out. If some of them
    might fill an empty rank, a last proposal without an H carries that bound.
    """
    task = job.task
    plant = task.instance.plant
    ranking = job.ranking
    gap = job.setting.gap
    stop = task.stop or Status.FEASIBLE
    # Every bound is lowered by what rounding could have added to it. `rank_full`, which also serves
    # n = nu, has already allowed for a faint combination (see `shared.information`).
    if prepared.is_full or task.n == plant.nu:
        trusted_share = prepared.trusted_share
    else:
        trusted_share = prepared.trusted_share_with_info

    proposals = []
    for k, loss in enumerate(ranking.losses.tolist()):
        if loss >= ceiling:
            break  # The unused places come last, and have the ceiling as their loss.
        chosen = ranking.subsets[k]
        H = ranking.H[k] / plant.span
        if prepared.is_full and prepared.has_precise_sensor:
            # With so little noise, the kernels' own H is not accurate.
            H = best_full_H(plant, chosen)
        bound = min(loss * (1 - gap), open_bound)
        if prepared.is_full or independence(plant, H) > SINGULAR_TOLERANCE:
            proposals.append(Proposal(H, chosen, bound * trusted_share, stop))
        else:
            # This H is singular and is dropped. The nodes that its loss has closed are then open
            # again, but their bounds still hold.
            open_bound = bound

    if len(proposals) < len(ranking.losses) and open_bound < ceiling * (1 - gap):
        # If nothing stopped the search, only the nodes that it set aside can still be open.
        warnings = () if task.stop else (UNDECIDED,)
        bound = open_bound * trusted_share
        proposals.append(Proposal(lower_bound=bound, stop=stop, warnings=warnings))
    if not proposals:
        return [Proposal(stop=Status.INFEASIBLE)]
    return proposals


def _minimize_size(task: Task, best: Proposal) -> Proposal:
    """Of the designs that are as good as `best`, one with the fewest measurements."""
    plant = task.instance.plant
    objective = task.instance.objective
    if best.H is None:
        return best
    loss = losses(plant, best.H)[objective]
    if loss == math.inf:
        return best
    # A design with a loss up to this is as good as the best, to within rounding.
    max_loss = max(loss * (1 + EQUAL_LOSS_TOLERANCE), negligible_loss(plant, best.H))

    while best.H is not None and best.chosen is not None and not task.stop:
        H, chosen = _drop_unused(task, best.H, best.chosen)
        best = replace(best, H=H, chosen=chosen)
        size = int(chosen.sum())
        if size == plant.nu:
            break  # No design has fewer measurements than inputs.
        # The search ignores designs within its gap of the ceiling, so the ceiling is set higher.
        ceiling = max_loss * (1 + 2 * closing_gap(task))
        smaller = _rank_designs(task, size - 1, ceiling)[0]
        if smaller.H is None or losses(plant, smaller.H)[objective] > max_loss:
            break
        best = replace(best, H=smaller.H, chosen=smaller.chosen)
    return best


def _drop_unused(task: Task, H: Array, chosen: Mask) -> tuple[Array, Mask]:
    """H and its subset without the measurements that no row uses, as far as the rules allow."""
    magnitude = np.abs(H * task.instance.plant.span)
    largest_in_row = magnitude.max(axis=1, keepdims=True)
    unused = (magnitude <= UNUSED_TERM_TOLERANCE * largest_in_row).all(axis=0)
    for j in np.flatnonzero(chosen & unused):
        without_j = chosen.copy()
        without_j[j] = False
        # With None for the size, the subset may have any number of measurements.
        if not task.instance.find_violations(H * without_j, without_j, None):
            H = H * without_j
            chosen = without_j
    return H, chosen


def polish(task: Task, H: Array, allowed: Mask) -> Array:
    """Descend on the exact loss from H, over the elements that `allowed` marks.

    Returns H itself if the descent finds nothing better.
    """
    plant = task.instance.plant
    used = allowed.sum(axis=0) > 0
    if allowed[:, used].all():
        # Every row may use all of these measurements, so the optimum has a closed form.
        return best_full_H(plant, used)
    if is_too_large_for_structure(task.instance):
        return polish_large(task, H, allowed)

    job = make_root_job(task, ceiling=losses(plant, H)[task.instance.objective])
    if job is None:
        return H
    setting = job.setting._replace(layout=make_layout(allowed, used))
    job = replace(job, setting=setting)
    job.run(descend_from, used.astype(float), np.ascontiguousarray(H * plant.span))
    if not job.has_design:
        return H
    return job.ranking.H[0] / plant.span
