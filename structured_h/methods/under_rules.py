"""The default method under rules that the built-in search cannot take as they are.

Rules on use alone become a problem that it can take, on copies of the measurements. Otherwise,
dropping the rules gives a relaxed problem, whose subsets the search ranks. Each is solved under the
rules in turn, until the next one's relaxed bound is no better than the best design. If that leaves
a gap, the MIQP formulations and a local search add designs.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array, Mask
from ..core.infeasibility import obstacle
from ..core.loss import negligible_loss
from ..core.status import Status
from ..core.tolerances import OVERSHOOT
from ..running.subtask import subtask
from ..running.task import Proposal, Task
from ..search import search
from ..search.shared.ranking import LARGEST
from . import paper, to_formulation
from .conflicts import conflict, no_design
from .copies import copies_of
from .patterns import best_on, bound_from_average, bound_of, chosen_by, exchanged, patterns_of
from .refine import kept_loss, tidy, with_demanded_terms

MOST_SUBSETS = 8192  # ranked one by one, for each design that is asked for
BEFORE_MIQP = 32  # subsets, where an exact MIQP can take over
RELAXED_SECONDS = 1.0  # for the problem without its rules on use
GROWTH = 4  # of the ranking, each time that it is too short


@dataclass(frozen=True, eq=False)
class _Design:
    loss: float
    H: Array
    chosen: Mask


@dataclass
class _Findings:
    """The best design on each subset, and bounds that together cover every subset."""

    task: Task
    designs: dict[bytes, _Design] = field(default_factory=dict)
    bounds: dict[bytes, float] = field(default_factory=dict)  # of the subsets looked into
    rest: float = 0.0  # bounds every other subset
    floor: float = 0.0  # bounds them all
    cut_short: bool = False
    warnings: tuple[str, ...] = ()

    def add(self, H: Array | None, chosen: Mask | None) -> bool:
        """Keep a design if it is the best on its subset. Returns whether it keeps the rules."""
        if H is None or chosen is None or math.isinf(loss := kept_loss(self.task, H, chosen)):
            return False
        loss = 0.0 if loss <= negligible_loss(self.task.problem.plant, H) else loss
        known = self.designs.get(chosen.tobytes())
        if known is None or loss < known.loss:
            self.designs[chosen.tobytes()] = _Design(loss, H, chosen)
        return True

    @property
    def best(self) -> list[_Design]:
        """The designs to return; among equals, the smallest first."""
        ranked = sorted(
            self.designs.values(), key=lambda d: (float(f"{d.loss:.8e}"), d.chosen.sum())
        )
        return ranked[: self.task.options.top]

    @property
    def gap(self) -> float:
        return OVERSHOOT if self.task.problem.is_full else self.task.options.gap

    @property
    def cutoff(self) -> float:
        """A subset whose bound reaches this cannot improve the answer."""
        best = self.best
        return best[-1].loss * (1 - self.gap) if len(best) == self.task.options.top else math.inf

    def bound(self, before: list[_Design]) -> float:
        taken = {design.chosen.tobytes() for design in before}
        others = (bound for key, bound in self.bounds.items() if key not in taken)
        return max(self.floor, min(self.rest, min(others, default=math.inf)))

    def contradicts(self, bounds: dict[bytes, float], rest: float) -> bool:
        """Whether a design beats a solver's bound on its subset. Then none of them is believed."""
        return any(
            bounds.get(key, rest) > design.loss * (1 + OVERSHOOT)
            for key, design in self.designs.items()
        )

    @property
    def proven(self) -> bool:
        best = self.best
        complete = len(best) == self.task.options.top or math.isinf(self.bound(best))
        return complete and all(
            self.bound(best[:k]) >= design.loss * (1 - self.gap) for k, design in enumerate(best)
        )

    def report(self) -> None:
        self.task.report(min((d.loss for d in self.best), default=math.inf), self.bound([]))


def design(task: Task) -> list[Proposal]:
    to_formulation.check_options(task.options)
    problem, found = task.problem, _Findings(task)
    exact = problem.is_full and problem.objective == "average"
    if problem.row_rules.on_use:
        _add_relaxed(found)
        if not found.designs and not task.stop and (reason := conflict(task)):
            return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
        if found.proven or _add_copies(found):
            return _proposals(found)
    _add_starts(found)
    ranking = subtask(task, problem, task.seconds_left / 3)
    _rank(found, ranking, BEFORE_MIQP if exact else MOST_SUBSETS)
    found.cut_short |= bool(ranking.stop)
    if not found.designs and not task.stop and (reason := obstacle(problem, task.n)):
        return [Proposal(stop=Status.INFEASIBLE, warnings=(reason,))]
    if not found.proven and problem.output_limits and not exact:
        _bound_by_full_H(found)
    if not found.proven:
        _add_formulations(found, exact)
    if not found.proven and not exact and found.rest < found.cutoff:
        _add_exchanges(found, subtask(task, problem, task.seconds_left / 2))
        if ranking.stop:
            _rank(found, task, MOST_SUBSETS)
    return _proposals(found)


def _add_relaxed(found: _Findings) -> None:
    """The best design without the rules bounds all the others, and may happen to keep them."""
    task, relaxed = found.task, found.task.problem.relaxed
    seconds = min(task.seconds_left / 5, RELAXED_SECONDS)
    entry = search(subtask(task, relaxed, seconds, top=1, gap=found.gap / 2))[0]
    found.floor = bound_of(entry)
    if entry.H is not None:
        found.add(tidy(task.problem, entry.H), entry.chosen)
    found.report()


def _add_copies(found: _Findings) -> bool:
    """Search with the rules on use inside. True if that is all that there is to do."""
    task, problem = found.task, found.task.problem
    copies, top = copies_of(problem, task.n), task.options.top
    exact = copies.complete and not (
        problem.row_rules.ties or problem.row_rules.signs or problem.output_limits
    )
    whole = subtask(task, problem, task.seconds_left / (1 if exact else 4))
    while True:
        part = subtask(whole, copies.problem, top=top)
        part.starts = tuple(map(copies.copied, task.starts))
        if task.progress and copies.complete:
            part.progress = task.progress
        entries, own = search(part), dict[bytes, float]()
        for entry in (entry for entry in entries if entry.H is not None):
            H, chosen, used = copies.real(entry)
            found.add(with_demanded_terms(problem, H, used, chosen), chosen)
            own.setdefault(chosen.tobytes(), bound_of(entry))
        ended = len(entries) < top and entries[-1].H is not None
        if copies.complete:
            found.floor = max(found.floor, bound_of(entries[0]))
        if exact:
            _take_bounds(found, own, math.inf if ended else bound_of(entries[-1]))
        found.cut_short |= bool(whole.stop)
        top *= GROWTH  # as several choices of copies make one subset
        enough = len(own) >= task.options.top or len(entries) < top // GROWTH
        if enough or not exact or whole.stop or top * copies.problem.pattern.size > LARGEST:
            return found.proven or bool(task.stop)


def _add_starts(found: _Findings) -> None:
    """A design of a smaller size is one of this size, with more measurements that it ignores."""
    task, select = found.task, found.task.problem.selection
    for H in task.starts:
        used = H.any(axis=0) | select.required
        spare = np.flatnonzero(select.candidates & ~used)
        for first in range(len(spare)):
            more = np.roll(spare, -first)[: max(0, (task.n or 0) - used.sum())]
            if found.add(H, used | np.isin(range(len(used)), more)):
                break


def _rank(found: _Findings, task: Task, most: int) -> None:
    """Look into the subsets in the order of their relaxed loss."""
    relaxed, top = task.problem.relaxed, task.options.top + 1
    while True:
        ranking = search(subtask(task, relaxed, task.seconds_left / 2, top=top, gap=found.gap / 2))
        late = ranking[-1].stop is Status.TIME_LIMIT
        found.cut_short |= late
        for entry in ranking:
            found.rest = max(found.rest, bound_of(entry))
            if entry.chosen is None or found.rest >= found.cutoff or task.stop:
                return
            if entry.chosen.tobytes() not in found.bounds:
                if (bound := _look_into(found, task, entry, bound_of(entry))) is None:
                    return
                found.bounds[entry.chosen.tobytes()] = bound
                found.report()
        if len(ranking) < top:  # there is no other subset
            found.rest = math.inf
            return
        top *= GROWTH
        if top > most * task.options.top or top * relaxed.pattern.size > LARGEST or late:
            return


def _look_into(found: _Findings, task: Task, entry: Proposal, bound: float) -> float | None:
    """Solve one subset under the rules, and bound it. None if that is beyond reach."""
    assert entry.H is not None and entry.chosen is not None
    if found.add(tidy(task.problem, entry.H), entry.chosen):
        return bound
    if (patterns := patterns_of(task.problem, entry.chosen)) is None:
        return None
    least = math.inf
    for allowed in patterns:
        if task.stop:
            return None
        H, own = best_on(task, allowed, entry.chosen, found.cutoff)
        found.add(H, entry.chosen)
        least = min(least, own)
    return max(bound, least)


def _bound_by_full_H(found: _Findings) -> None:
    """The margins bind a full H too, and for that the MIQP is exact."""
    task = found.task
    full = subtask(task, task.problem.unstructured, task.seconds_left / 3, top=1)
    entry = paper.proposals(full, "miqp", polish=False)[0]
    if entry.chosen is not None and entry.chosen.tobytes() not in found.bounds:
        for allowed in patterns_of(task.problem, entry.chosen) or ():
            found.add(best_on(found.task, allowed, entry.chosen, found.cutoff)[0], entry.chosen)
    floor = bound_from_average(task.problem, bound_of(entry))
    if not found.contradicts({}, floor):
        found.floor = max(found.floor, floor)


def _add_formulations(found: _Findings, exact: bool) -> None:
    task, methods = found.task, to_formulation.applicable(found.task.problem)
    for k, method in enumerate(methods):
        if found.proven or task.stop:
            return
        share = 1 if exact else 1 / (3 * len(methods) - k)  # together, a third
        entries = paper.proposals(
            subtask(task, task.problem, task.seconds_left * share), method, polish=not exact
        )
        for entry in entries:
            found.add(entry.H, entry.chosen)
            found.cut_short |= entry.stop is Status.TIME_LIMIT
        if exact:
            if entries[-1].stop is not Status.INFEASIBLE:
                found.warnings += entries[-1].warnings
            own = {e.chosen.tobytes(): bound_of(e) for e in entries if e.chosen is not None}
            _take_bounds(found, own, bound_of(entries[-1]))
        found.report()


def _take_bounds(found: _Findings, own: dict[bytes, float], beyond: float) -> None:
    """Bounds from a ranking under the rules: on its own subsets, and on all those after them."""
    if found.contradicts(own, beyond):
        return
    for key in {*found.bounds, *own}:
        found.bounds[key] = max(found.bounds.get(key, found.rest), own.get(key, beyond))
    found.rest = max(found.rest, beyond)


def _add_exchanges(found: _Findings, task: Task) -> None:
    problem = task.problem
    for start in sorted(found.designs.values(), key=lambda design: design.loss)[:3]:
        allowed = start.H != 0 if problem.row_rules.on_use else problem.pattern & start.chosen
        H, allowed = exchanged(task, start.H, allowed)
        found.add(H, chosen_by(allowed))
        found.report()
    found.cut_short |= bool(task.stop)


def _proposals(found: _Findings) -> list[Proposal]:
    best = found.best
    stop = found.task.stop or (Status.TIME_LIMIT if found.cut_short else Status.FEASIBLE)
    designs = [
        Proposal(d.H, d.chosen, found.bound(best[:k]) if d.loss else 0.0, stop, found.warnings)
        for k, d in enumerate(best)
    ]
    if len(best) == found.task.options.top:
        return designs
    if math.isinf(bound := found.bound(best)):
        return designs or [Proposal(stop=Status.INFEASIBLE, warnings=(no_design(found.task),))]
    further = "further " if best else ""
    reason = (
        f"No {further}design that keeps every rule was found, though none is proven impossible."
    )
    return [*designs, Proposal(lower_bound=bound, stop=stop, warnings=(*found.warnings, reason))]
