"""Q = "best" for the upper bounds: solve the MIQP for several Q, and keep the least exact loss.

Every Q that is tried is an orthogonal matrix times Juu^½. First come the orders of the rows of
Juu^½. Then comes a rotation, which points the rows of Q where those of a good design point.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from formulations.paper import has_negative_element

from ..core.arrays import Array
from ..core.instance import make_instance_for_pattern
from ..core.loss import average_losses
from ..core.status import Status
from ..running.task import Proposal, Task
from .refine import refine
from .to_formulation import make_spec

# This solves one MIQP, from a task with its Q, the method's name and whether to polish.
SolveFormulation = Callable[[Task, str, bool], list[Proposal]]
Order = tuple[int, ...]

# Up to this many loops, every order of the rows is tried.
MAX_LOOPS_FOR_ALL_ORDERS = 3
# With more loops, this many orders are tried beside the given one.
SCREENED_ORDERS = 4
# Finding those orders may take this share of the work.
SCREENING_SHARE = 0.25
# The work of rating one order is this much for each element of H, and a fixed part.
WORK_PER_RATED_ELEMENT = 1e-7
WORK_PER_RATED_ORDER = 2e-5
# A rotation follows from the best design so far, so one that finds another subset may give a
# further rotation. At most this many are tried.
MAX_ROTATIONS = 3
# Another Q is better only if it lowers the loss by more than this share.
MIN_IMPROVEMENT = 1e-6


def solve_with_best_Q(task: Task, solve_formulation: SolveFormulation) -> list[Proposal]:
    """The best subsets over all the Q that are tried, each with the design of its best Q."""
    trials = _Trials(task, solve_formulation)
    with task.stop_if_out_of_memory():
        _run_trials(trials)
    return trials.make_ranking()


def _run_trials(trials: "_Trials") -> None:
    """Try the orders of the rows, and then the rotations."""
    task = trials.task
    orders = _choose_orders(trials)
    trials_left = len(orders) + MAX_ROTATIONS
    for order in orders:
        is_given_order = order == orders[0]
        Q = "root" if is_given_order else trials.adapt_signs(trials.root[list(order)])
        trials.run(Q, task.share_of_work(1 / trials_left))
        trials_left -= 1

    for rotations_left in range(MAX_ROTATIONS, 0, -1):
        if not trials.best or task.stop:
            break
        leader = trials.best[0]
        Q = trials.adapt_signs(_rotate_toward(task, leader))
        trials.run(Q, task.share_of_work(1 / rotations_left))
        if trials.best[0] is leader:
            break
    trials.finish()


class _Trials:
    """The MIQPs that have been solved for one task, and the best design on each subset."""

    def __init__(self, task: Task, solve_formulation: SolveFormulation) -> None:
        self.task = task
        self.solve_formulation = solve_formulation
        spec = make_spec(task.instance, task.n)
        self.root = spec.rotation @ spec.R
        self.rankings: list[list[Proposal]] = []
        self.designs: dict[bytes, tuple[float, Proposal]] = {}
        self.unfinished: list[str | Array] = []

    @property
    def best(self) -> list[Proposal]:
        """The designs with a finite loss, the least first."""
        return [proposal for _, proposal in sorted(self.designs.values(), key=lambda pair: pair[0])]

    def adapt_signs(self, Q: Array) -> Array:
        """Q, and for the method inequality, with each row that has no negative element negated."""
        if self.task.options.method != "inequality":
            return Q
        return np.where(has_negative_element(Q)[:, None], Q, -Q)

    def run(self, Q: str | Array, most_work: float) -> None:
        """Solve the MIQP for one Q, within this much work."""
        task = self.task
        if task.stop and self.rankings:
            self.unfinished.append(Q)
            return
        part = task.part(task.instance, most_work, Q=Q)
        ranking = self.solve_formulation(part, task.options.method, task.options.polish)
        self.rankings.append(ranking)
        for proposal in ranking:
            self._keep_if_better(proposal)
        if any(proposal.stop in (Status.TIME_LIMIT, Status.INTERRUPTED) for proposal in ranking):
            self.unfinished.append(Q)

    def finish(self) -> None:
        """Solve again each MIQP whose share of the work was too small, while the task has time."""
        cut_short = self.unfinished
        self.unfinished = []
        for Q in cut_short:
            self.run(Q, math.inf)

    def make_ranking(self) -> list[Proposal]:
        """The best designs. If there are too few, a last entry says why."""
        top = self.task.options.top
        ranking = self.best[:top]
        if len(ranking) < top:
            ranking.append(self._find_reason_for_end(len(ranking)))
        # The verdict turns this into FAILED for an entry without a design.
        stop = Status.FEASIBLE
        if self.unfinished:
            stop = self.task.stop or Status.TIME_LIMIT
        return [
            proposal if proposal.stop is Status.INFEASIBLE else replace(proposal, stop=stop)
            for proposal in ranking
        ]

    def _keep_if_better(self, proposal: Proposal) -> None:
        if proposal.H is None or proposal.chosen is None:
            return
        loss = average_losses(self.task.instance.plant, proposal.H[None])[0]
        key = proposal.chosen.tobytes()
        known_loss, _ = self.designs.get(key, (math.inf, None))
        if loss < known_loss * (1 - MIN_IMPROVEMENT):
            self.designs[key] = (loss, proposal)
            least_loss = min(loss for loss, _ in self.designs.values())
            self.task.report(least_loss, proposal.lower_bound or 0.0)

    def _find_reason_for_end(self, design_count: int) -> Proposal:
        """The entry for the first missing rank, after this many designs."""
        # A MIQP that was solved again comes last, and has the better word.
        for ranking in reversed(self.rankings):
            # Only a ranking of the same length can say that no further subset is allowed.
            if len(ranking) == design_count + 1 and ranking[-1].H is None:
                return ranking[-1]
        reason = "No Q that was tried gave a design here. The default method may find one."
        return Proposal(stop=Status.FAILED, warnings=(reason,))


def _choose_orders(trials: _Trials) -> list[Order]:
    """The orders of the rows of Juu^½ to try, with the given order first."""
    nu = len(trials.root)
    given = tuple(range(nu))
    if trials.task.instance.is_full:
        # The rows of a full H can be swapped too, so every order has the same loss.
        return [given]
    if nu <= MAX_LOOPS_FOR_ALL_ORDERS:
        return list(permutations(given))
    rows = _design_rows_for_every_target(trials)
    if rows is None:
        return [given]
    promising = [order for order in _rank_orders(trials.task, rows) if order != given]
    return [given, *promising[:SCREENED_ORDERS]]


def _design_rows_for_every_target(trials: _Trials) -> Array | None:
    """At [i, k], the method's row i of H if it is held to row k of Juu^½, on all the candidates.

    With no subset to choose and no rules, each row of H depends on its own row of Q alone. So nu
    small solves, one for each cyclic shift, give them all. Returns None if one of them fails.
    """
    task = trials.task
    plant = task.instance.plant
    pattern = task.instance.pattern & task.instance.selection.candidates
    instance = make_instance_for_pattern(plant, pattern, "average")
    work = task.share_of_work(SCREENING_SHARE) / plant.nu
    rows = np.zeros((plant.nu, *pattern.shape))
    loops = np.arange(plant.nu)
    for shift in loops:
        if task.stop:
            return None
        targets = np.roll(loops, -shift)
        Q = trials.adapt_signs(trials.root[targets])
        part = replace(task.part(instance, work, Q=Q, top=1, big_m=None), n=plant.ny)
        H = trials.solve_formulation(part, task.options.method, False)[0].H
        if H is None:
            return None
        rows[loops, targets] = H
    return rows


def _rank_orders(task: Task, rows: Array) -> list[Order]:
    """Some orders by the exact loss of the H that `rows` gives for them, the least first.

    It starts from the cyclic shifts, and swaps two rows of the best order while that helps.
    """
    plant = task.instance.plant
    loops = np.arange(plant.nu)
    order_losses: dict[Order, float] = {}
    neighbours = [tuple(np.roll(loops, -shift).tolist()) for shift in loops]
    leader = None
    while True:
        for order in neighbours:
            if order not in order_losses and not (order_losses and task.stop):
                order_losses[order] = average_losses(plant, rows[loops, list(order)][None])[0]
                task.spend(WORK_PER_RATED_ORDER + WORK_PER_RATED_ELEMENT * rows[0].size)
        ranked = sorted(order_losses, key=lambda order: order_losses[order])
        if ranked[0] == leader or task.stop:
            return ranked
        leader = ranked[0]
        neighbours = [_swap(leader, i, k) for i, k in combinations(range(plant.nu), 2)]


def _swap(order: Order, i: int, k: int) -> Order:
    swapped = list(order)
    swapped[i], swapped[k] = order[k], order[i]
    return tuple(swapped)


def _rotate_toward(task: Task, design: Proposal) -> Array:
    """The Q = O R whose rows follow the gains H Gy of a design, after a descent on its exact loss.

    O is the rows of H G̃, made orthonormal one by one, from the row with the fewest measurements.
    If the rows' sets lie inside each other, that only adds to a row what its structure allows. Some
    H with this Q then has the loss of the design, and decouple finds it.
    """
    assert design.H is not None
    assert design.chosen is not None
    instance = task.instance
    allowed = instance.pattern & design.chosen
    if instance.rules.restricts_use:
        allowed = design.H != 0
    gains = refine(task, design.H, allowed, design.chosen) @ instance.plant.G

    order = np.argsort(allowed.sum(axis=1), kind="stable")
    basis, triangle = np.linalg.qr(gains[order].T)
    rotation = np.empty_like(gains)
    # QR may reverse a direction, which matters to the method inequality.
    rotation[order] = (basis * np.where(np.diag(triangle) < 0, -1, 1)).T
    return rotation @ instance.plant.Juu_factor
