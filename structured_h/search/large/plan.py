"""The search for a plant that is too large for the engines: a first design, then better ones."""

import math
from collections import deque

import numpy as np

from ...core.arrays import Array, Mask
from ...core.infeasibility import find_infeasibility_reason
from ...core.loss import best_full_H, find_most_independent_H, losses
from ...core.status import Status
from ...running.task import Proposal, Task
from ..shared.closed_forms import bound_by_full_H
from ..shared.ranking import check_ranking_fits
from .full import FullChoice
from .rows import RowSearch
from .sizes import is_too_large_for_full_H
from .subsets import SubsetLimits

# The sweeps end once this many in a row have each gained less than this share of the loss.
MAX_IDLE_SWEEPS = 8
MIN_SWEEP_GAIN = 1e-4
# The first sweep gains most by far, so it may take this much work even after a stop.
FIRST_SWEEP_WORK = 0.4
# Where rows share measurements, swaps for a full H come first, and get this share of the work.
SWAPS_SHARE = 0.3
# After a stop, the designs for further ranks may have this many elements of H in all.
MAX_ELEMENTS_AFTER_STOP = 500_000

TOO_LARGE = "The plant is too large for a proof, so this is the result of a local search."


class _Designs:
    """The best design on each of the best few subsets, and a lower bound on all designs."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.by_subset: dict[bytes, tuple[float, Array, Mask]] = {}
        self.bound = 0.0

    @property
    def ranking(self) -> list[tuple[float, Array, Mask]]:
        """The loss, the H and the subset of each design, with the least loss first."""
        return sorted(self.by_subset.values(), key=lambda design: design[0])

    @property
    def least_loss(self) -> float:
        return min((loss for loss, _, _ in self.by_subset.values()), default=math.inf)

    def offer(self, H: Array, chosen: Mask) -> None:
        """Keep a copy of a design, if it keeps the rules and is among the best."""
        instance = self.task.instance
        if not np.isfinite(H).all() or instance.find_violations(H, chosen, self.task.n):
            return
        loss = losses(instance.plant, H)[instance.objective]
        known_loss, _, _ = self.by_subset.get(chosen.tobytes(), (math.inf, H, chosen))
        if loss < known_loss:
            self.by_subset[chosen.tobytes()] = (loss, H.copy(), chosen.copy())
        for _, _, dropped in self.ranking[self.task.options.top :]:
            del self.by_subset[dropped.tobytes()]
        self.task.report(self.least_loss, self.bound)


def search_large(task: Task) -> list[Proposal]:
    """The best designs that a local search finds, each with a lower bound on all designs."""
    check_ranking_fits(task, task.options.top)
    designs = _Designs(task)
    with task.stop_if_out_of_memory():
        _fill(designs)
    stop = task.stop or Status.FEASIBLE
    ranking = designs.ranking
    if not ranking and not task.stop and find_infeasibility_reason(task.instance, task.n, False):
        return [Proposal(stop=Status.INFEASIBLE)]

    proposals = []
    for loss, H, chosen in ranking:
        is_proven = designs.bound >= loss * (1 - task.options.gap)
        warnings = () if is_proven or task.stop else (TOO_LARGE,)
        proposals.append(Proposal(H, chosen, designs.bound, stop, warnings))
    if len(proposals) < task.options.top:
        warnings = () if task.stop else (TOO_LARGE,)
        proposals.append(Proposal(lower_bound=designs.bound, stop=stop, warnings=warnings))
    return proposals


def _fill(designs: _Designs) -> None:
    """Find a bound and first designs, however little time is left, and then improve the best."""
    task = designs.task
    instance = task.instance
    plant = instance.plant
    candidates = instance.selection.candidates
    if _lacks_measurements(task):
        return
    choice = FullChoice(task)
    preference, designs.bound = _relax(choice)
    limits = SubsetLimits(task)
    is_full = bool(instance.pattern[:, candidates].all())

    for H in task.starts:
        chosen = limits.complete(np.count_nonzero(H, axis=0) > 0, preference)
        if chosen is not None:
            designs.offer(best_full_H(plant, chosen) if is_full else H, chosen)
    if first_design := _make_first_design(limits, candidates, preference):
        designs.offer(*first_design)
    if not designs.by_subset:
        return

    _, H, chosen = designs.ranking[0]
    if is_full:
        _improve_by_swaps(designs, choice, limits, chosen)
        return
    # The sweeps can hardly replace a measurement that several rows use.
    if instance.pattern.sum(axis=0).max() > 1 and not task.starts and task.n != plant.nu:
        for swapped in deque(choice.swap(limits, chosen, SWAPS_SHARE), maxlen=1):
            H, chosen = _make_first_design(limits, swapped, preference) or (H, chosen)
    _improve_by_rows(designs, RowSearch(task, instance.pattern, H, chosen), limits)


def bound_large(task: Task) -> float:
    """A lower bound on every design, from the relaxation of a full H."""
    if _lacks_measurements(task):
        return math.inf
    _, bound = _relax(FullChoice(task))
    return bound


def _lacks_measurements(task: Task) -> bool:
    """Whether no design exists, as the candidates are too few or some input moves none of them."""
    gains = task.instance.plant.Gy[task.instance.selection.candidates]
    count, nu = gains.shape
    return count < max(nu, task.n or 0) or not gains.any(axis=0).all()


def _relax(choice: FullChoice) -> tuple[Array, float]:
    """A preference for each measurement, and a lower bound on every design."""
    task = choice.task
    instance = task.instance
    plant = instance.plant
    usable = instance.selection.candidates
    # A free size is limited in some other way, so its preferences are those of a small subset.
    size = task.n or min(2 * plant.nu, int(usable.sum()))
    preference, bound = choice.relax(size)
    if task.n is None:
        bound = 0.0
    elif instance.objective == "worst":
        # The largest of nu eigenvalues is at least their mean.
        bound /= plant.nu

    if task.n == instance.selection.required.sum():
        usable = instance.selection.required
    elif bound > 0 and instance.objective == "average":
        return preference, bound
    # No design beats a full H on all the usable measurements. That is slow if many share noise.
    if plant.Wn.ndim == 1 or not is_too_large_for_full_H(instance):
        H = best_full_H(plant, usable)
        loss = losses(plant, H)[instance.objective]
        bound = max(bound, bound_by_full_H(instance, usable, H, loss))
    return preference, bound


def _make_first_design(
    limits: SubsetLimits, usable: Mask, preference: Array
) -> tuple[Array, Mask] | None:
    """An H and its subset, which has a main measurement for each row from the `usable` ones.

    The subset is `usable` itself, if that keeps the limits.
    """
    instance = limits.task.instance
    plant = instance.plant
    H: Array = np.zeros(instance.pattern.shape)
    mains = limits.pick_main_measurements(usable)
    if mains is not None:
        H[np.arange(plant.nu), mains] = 1.0
    chosen: Mask | None = usable
    if not limits.holds(limits.A @ usable):
        chosen = limits.complete(H.sum(axis=0) > 0, preference)
    if chosen is None:
        return None
    if instance.pattern[:, chosen].all():
        H = best_full_H(plant, chosen)
    elif mains is None or not chosen[mains].all():
        H, _ = find_most_independent_H(plant, instance.pattern & chosen)
    return H, chosen


def _improve_by_swaps(
    designs: _Designs, choice: FullChoice, limits: SubsetLimits, chosen: Mask
) -> None:
    """Swap measurements while that gains, and offer the full H on the last subsets."""
    task = designs.task
    last_subsets = deque(choice.swap(limits, chosen, math.inf), maxlen=task.options.top)
    for count, subset in enumerate(reversed(last_subsets)):
        if task.stop and count * task.instance.pattern.size > MAX_ELEMENTS_AFTER_STOP:
            return
        designs.offer(best_full_H(task.instance.plant, subset), subset)


def _improve_by_rows(designs: _Designs, rows: RowSearch, limits: SubsetLimits | None) -> None:
    """Sweep over the rows while that gains, and offer the design after each sweep."""
    # The first sweep only fits the coefficients, which tells what each measurement is worth.
    rows.sweep(grace=FIRST_SWEEP_WORK)
    designs.offer(rows.H, rows.chosen)
    idle_sweeps = 0
    while idle_sweeps < MAX_IDLE_SWEEPS and not designs.task.stop:
        loss_before = designs.least_loss
        rows.sweep(limits)
        designs.offer(rows.H, rows.chosen)
        has_gained = designs.least_loss < loss_before * (1 - MIN_SWEEP_GAIN)
        idle_sweeps = 0 if has_gained else idle_sweeps + 1


def polish_large(task: Task, H: Array, allowed: Mask) -> Array:
    """The best H that sweeps make of H, on the elements that `allowed` marks."""
    chosen = allowed.sum(axis=0) > 0
    part = task.part(task.instance.with_installed(chosen), top=1)
    part.n = int(chosen.sum())
    designs = _Designs(part)
    designs.offer(H, chosen)
    if not designs.by_subset:
        return H
    _improve_by_rows(designs, RowSearch(part, allowed, H, chosen), None)
    _, best_H, _ = designs.ranking[0]
    return best_H
