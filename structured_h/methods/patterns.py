"""Zero patterns under the rules: list those of a subset, and find the best H on one of them.

A pattern is a mask of the elements of H that may be nonzero. `under_rules` solves a subset by
solving each of its patterns.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from formulations import dual_bound, feasible_point, formulate

from ..core.arrays import Array, Mask
from ..core.instance import Instance, make_instance_for_pattern
from ..running.task import Task
from ..search import root_bound, search
from ..search.large.sizes import is_too_large_for_engines
from .findings import bound_of
from .model_sizes import estimate_model_size
from .reductions.ties import TiesAsMixtures, find_alike_rows
from .refine import add_demanded_terms, loss_if_allowed, refine
from .ruled_descent import can_descend
from .to_formulation import make_spec

# A subset is out of reach if its measurements can be given to the rows in more ways than this,
# which are all screened at once, or if more patterns than this remain, which are solved in turn.
MAX_ASSIGNMENTS = 100_000
MAX_PATTERNS = 600
# It is also out of reach if those ways together have more elements of H than this.
MAX_ASSIGNED_ELEMENTS = 10_000_000

# If a pattern's best H breaks a rule on signs or a margin, the descent gets so many new starts.
RESTARTS = 4

# The proof on one pattern may take this much work, as there may be thousands of them.
MAX_PATTERN_WORK = 1.0

# A pattern is left unsolved if the bases of its rows would have more elements than this.
MAX_BASIS_ELEMENTS = 10_000_000

# The work of setting a pattern up and bounding it, beside what its search counts, and that of a QP.
WORK_PER_PATTERN = 2e-3
WORK_PER_QP = 5e-3


def subset_of(pattern: Mask) -> Mask:
    """The measurements that some row of a pattern may use."""
    return pattern.sum(axis=0) > 0


def list_patterns(instance: Instance, chosen: Mask) -> list[Mask] | None:
    """Patterns that cover every H on a subset under the rules on use; None if they are too many."""
    rules = instance.rules
    if not rules.restricts_use:
        return [instance.pattern & chosen]
    assignments = _list_assignments(instance, chosen)
    if assignments is None:
        return None
    widest = _keep_widest(assignments)
    if not rules.ties and not rules.signs:
        # The order of the rows does not change the loss, so one order is enough.
        by_rows = {tuple(sorted(map(bytes, pattern))): pattern for pattern in widest}
        widest = list(by_rows.values())
    if len(widest) > MAX_PATTERNS:
        return None
    nu, ny = instance.pattern.shape
    patterns = np.zeros((len(widest), nu, ny), dtype=bool)
    patterns[:, :, chosen] = np.reshape(widest, (len(widest), nu, int(chosen.sum())))
    return list(patterns)


def _list_assignments(instance: Instance, chosen: Mask) -> Mask | None:
    """Every way to give the chosen measurements to the rows that keeps the rules on use.

    The result is a stack of patterns on the chosen columns alone, or None if there are too many.
    """
    nu, ny = instance.pattern.shape
    possible_users = instance.pattern.T[chosen]
    unshared = instance.rules.mark_unshared(ny)[chosen]
    counts = []
    for users, is_unshared in zip(possible_users, unshared, strict=True):
        row_count = int(users.sum())
        # An unshared measurement goes to one row, and any other to a nonempty set of rows.
        counts.append(row_count if is_unshared else 2**row_count - 1)
    count = math.prod(counts)
    if count > MAX_ASSIGNMENTS or count * possible_users.size > MAX_ASSIGNED_ELEMENTS:
        return None

    # The picks count through all the combinations, the last measurement's fastest.
    strides = [math.prod(counts[k + 1 :]) for k in range(len(counts))]
    picks = [
        np.arange(count) // stride % size for stride, size in zip(strides, counts, strict=True)
    ]
    columns = [
        _list_user_sets(rows, is_unshared)[pick]
        for rows, is_unshared, pick in zip(possible_users, unshared, picks, strict=True)
    ]
    assignments = np.stack(columns, axis=2)
    every_row_has_a_term = assignments.sum(axis=2).min(axis=1) > 0
    assignments = assignments[every_row_has_a_term]
    for limit in instance.rules.uses:
        rows, for_use, for_choice = limit.split(nu)
        totals = np.tensordot(assignments[:, rows], for_use[:, chosen]) + for_choice[chosen].sum()
        holds = (limit.lower - limit.slack <= totals) & (totals <= limit.upper + limit.slack)
        assignments = assignments[holds]
    return assignments


def _list_user_sets(rows: Mask, is_unshared: bool) -> Mask:
    """Each set of rows that might use one measurement, from among the `rows` that may.

    No set is empty. If the measurement `is_unshared`, each set is a single row.
    """
    if is_unshared:
        return np.eye(len(rows), dtype=bool)[rows]
    every_set = np.array(list(product(*({False, bool(may_use)} for may_use in rows))))
    # The first set is the empty one.
    return every_set[1:]


def _keep_widest(patterns: Mask) -> list[Mask]:
    """The patterns, less each that lacks just one element of another, whose bound covers it."""
    codes = [int.from_bytes(np.packbits(pattern).tobytes()) for pattern in patterns]
    all_codes = set(codes)
    # `packbits` pads to whole bytes, which shifts the elements by up to 7 bits.
    bits = [1 << k for k in range(math.prod(patterns.shape[1:]) + 8)]
    widest = []
    for pattern, code in zip(patterns, codes, strict=True):
        wider_codes = (code | bit for bit in bits if not code & bit)
        if all_codes.isdisjoint(wider_codes):
            widest.append(pattern)
    return widest


def solve_pattern(
    task: Task, allowed: Mask, chosen: Mask, cutoff: float
) -> tuple[Array | None, float]:
    """The best H found on a pattern, and a bound for every H on it that keeps the rules.

    The search proves the best H under the ties. Signs and margins only narrow that further, so its
    bound holds for them too. There is no H if the bound reaches the cutoff.
    """
    instance = task.instance
    task.spend(WORK_PER_PATTERN)
    distinct_rows = sorted(set(find_alike_rows(instance, allowed)))
    if allowed[distinct_rows].sum() * instance.plant.ny > MAX_BASIS_ELEMENTS:
        return None, 0.0
    ties = TiesAsMixtures(instance, allowed, chosen)
    if not ties.has_designs:
        return None, math.inf
    part = task.part(ties.reduced, MAX_PATTERN_WORK, top=1, gap=task.options.gap / 2)
    # The subset is fixed, so the search takes every measurement of the reduced plant.
    part.n = ties.reduced.plant.ny
    # The search for a large plant has the same bound, and would only compute it again.
    bound = 0.0 if is_too_large_for_engines(part) else root_bound(part)
    if bound >= cutoff:
        return None, bound
    proposal = ties.restore(search(part)[0])
    bound = bound_of(proposal)
    if proposal.H is None or bound >= cutoff:
        return None, bound

    H = add_demanded_terms(instance, proposal.H, allowed, chosen)
    if loss_if_allowed(task, H, chosen) < math.inf:
        return H, bound
    if max(ties.counts) == 1:
        # Each row is fixed but for its scale, so there is no other H.
        return None, math.inf if instance.find_violations(H, chosen, task.n) else bound
    on_subset = _cut_to_subset(instance, chosen) if instance.margins else None
    if on_subset is not None and estimate_model_size(on_subset, None).suits(
        task, cutoff < math.inf
    ):
        task.spend(WORK_PER_QP)
        full_H, full_bound = _solve_full_H_within_margins(on_subset, chosen)
        bound = max(bound, full_bound)
        if full_H is None or bound >= cutoff:
            # A failure to find a full H proves nothing, so the bound is not raised for it.
            return None, bound
        # The QP minimizes the average loss, so its H need not be the best for the worst case.
        if instance.objective == "average" and loss_if_allowed(task, full_H, chosen) < math.inf:
            return full_H, bound
    return _descend_with_restarts(task, H, ties.bases, allowed, bound), bound


def _cut_to_subset(instance: Instance, chosen: Mask) -> Instance:
    """The instance of a full H within the margins, on a plant with the chosen measurements only."""
    assert instance.margins is not None
    plant = instance.plant
    if plant.Wn.ndim > 1:
        # The margins are on each source of noise, so correlated noise keeps its whole matrix.
        return instance.unstructured.with_installed(chosen)
    plant = replace(plant, Gy=plant.Gy[chosen], F=plant.F[chosen], Wn=plant.Wn[chosen])
    full_pattern = np.ones((plant.nu, plant.ny), dtype=bool)
    margins = replace(instance.margins, moved=instance.margins.moved[chosen])
    return replace(
        make_instance_for_pattern(plant, full_pattern, instance.objective), margins=margins
    )


def _solve_full_H_within_margins(instance: Instance, chosen: Mask) -> tuple[Array | None, float]:
    """The full H on a subset with the least average loss within the margins, and a lower bound.

    `instance` is from `_cut_to_subset`. The bound is on the objective of every H on the subset that
    keeps the margins, whatever its pattern. If no full H is found, the result is None and 0.
    """
    candidates = instance.selection.candidates
    # The size takes every candidate, so there is no choice of measurements.
    formulation = formulate(make_spec(instance, int(candidates.sum())))
    # Without binaries the model is a convex QP, which `feasible_point` solves to its optimum.
    x = feasible_point(formulation, formulation.model)
    if x is None:
        return None, 0.0
    H = np.zeros((instance.plant.nu, len(chosen)))
    H[:, chosen] = formulation.H(x)[:, candidates]
    # The model's objective is twice the average loss.
    return H, bound_from_average(instance, dual_bound(formulation.model, x) / 2)


def bound_from_average(instance: Instance, bound: float) -> float:
    """A bound on the instance's objective, from one on the average loss.

    The largest of nu squared singular values is at least their mean.
    """
    return bound / instance.plant.nu if instance.objective == "worst" else bound


def _descend_with_restarts(
    task: Task, H: Array, row_bases: list[Array], allowed: Mask, bound: float
) -> Array | None:
    """The best H that keeps the rules, after descents from H and from random starts.

    The columns of `row_bases[i]` span the rows that keep row i's pattern and ties. The restarts end
    once the loss is within the gap of the lower bound `bound`. The result is None if no descent
    ends within the rules.
    """
    rng = np.random.default_rng(0)
    chosen = subset_of(allowed)
    span = task.instance.plant.span[:, None]
    best_H = None
    best_loss = math.inf
    for _ in range(1 + RESTARTS):
        H = refine(task, H, allowed, chosen)
        loss = loss_if_allowed(task, H, chosen)
        if loss < best_loss:
            best_H = H
            best_loss = loss
        # Without a descent, a random start is of no use.
        if best_loss * (1 - task.options.gap) <= bound or not can_descend(task, allowed):
            break
        random_rows = []
        for basis in row_bases:
            # The division gives each basis vector a largest term of 1, whatever the units.
            coordinates = rng.normal(size=basis.shape[1]) / np.abs(basis * span).max(axis=0)
            random_rows.append(basis @ coordinates)
        H = np.array(random_rows)
    return best_H
