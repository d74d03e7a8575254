"""Rules on which row uses what, as a zero pattern and a selection that the search can take.

Each measurement gets a copy for each set of rows that might use it, and at most one copy is chosen.
A limit on use is then a limit on the selection of copies.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.plant import Plant
from ...core.selection import Limit, Selection
from ...core.tolerances import TINY
from ...running.task import Proposal
from ...search.large.sizes import is_too_large_for_full_H, is_too_large_for_structure
from ...search.shared.precomputed import precompute
from ..refine import add_demanded_terms
from .base import Reduction

# A measurement that more rows than this may share would need too many copies. It gets one for
# each row alone, so the designs that share it are left out.
MAX_SHARING_ROWS = 3
# With more copies than this, the search could not even start in time. Each measurement then gets a
# single copy, for the row that seems to need it most.
MAX_COPIES = 6000


class UseAsCopies(Reduction):
    """Measurement c of the reduced instance is the real one `origin[c]`, in units of its span.

    If `is_complete`, every design under the rules on use is one of the reduced instance, so that
    its bounds hold for the original. It leaves out any ties, signs and margins.
    """

    def __init__(self, original: Instance, n: int | None) -> None:
        self.original = original
        unshared = original.rules.mark_unshared(original.plant.ny)
        crowded = original.pattern.sum(axis=0) > MAX_SHARING_ROWS
        single_user = unshared | crowded
        copy_count = _count_copies(original, single_user)
        has_all_copies = copy_count <= MAX_COPIES and not is_too_large_for_structure(
            original, copy_count
        )
        if has_all_copies:
            self.is_complete = not (crowded & ~unshared & original.selection.candidates).any()
            self.origin, pattern = _list_copies(original, single_user)
        else:
            self.is_complete = False
            self.origin, pattern = _deal_measurements(original)
        is_ordered = (
            has_all_copies
            and bool((pattern.sum(axis=0) == 1).all())
            and _are_rows_interchangeable(original)
        )
        self.reduced = Instance(
            plants=(_copy_plant(original, self.origin),),
            pattern=pattern,
            selection=_select_copies(original, n, self.origin, pattern, is_ordered),
            objective=original.objective,
        )

    def reduce_design(self, H: Array) -> Array:
        """A real H on the copies that match its use, as far as there are any."""
        on_every_copy = (H * self.original.plant.span)[:, self.origin]
        matches = ((on_every_copy != 0) == self.reduced.pattern).all(axis=0)
        return on_every_copy * matches

    def restore(self, proposal: Proposal) -> Proposal:
        if proposal.H is None or proposal.chosen is None:
            return proposal
        plant = self.original.plant
        # No two chosen copies have the same origin.
        columns = self.origin[proposal.chosen]
        chosen = np.isin(np.arange(plant.ny), columns)
        used = np.zeros_like(self.original.pattern)
        used[:, columns] = self.reduced.pattern[:, proposal.chosen]
        H: Array = np.zeros(used.shape)
        H[:, columns] = proposal.H[:, proposal.chosen]
        H = add_demanded_terms(self.original, H / plant.span, used, chosen)
        return replace(proposal, H=H, chosen=chosen)


def _count_copies(instance: Instance, single_user: Mask) -> int:
    """How many copies `_list_copies` would make."""
    row_counts = (instance.pattern & instance.selection.candidates).sum(axis=0)
    return int(row_counts[single_user].sum() + (2 ** row_counts[~single_user] - 1).sum())


def _deal_measurements(instance: Instance) -> tuple[np.ndarray, Mask]:
    """As `_list_copies`, but with one copy of each candidate, which one row may use.

    Each row stands for an input. The rows take turns to pick the measurement that responds most
    clearly to theirs, so that all get about equally many.
    """
    plant = instance.plant
    may_use = instance.pattern & instance.selection.candidates
    responses = (plant.G / plant.span[:, None]) ** 2
    # This is the share of a measurement's response that each input causes.
    shares = responses / (responses.sum(axis=1, keepdims=True) + TINY)
    _, input_of_row = linear_sum_assignment(may_use @ shares, maximize=True)
    appeal = np.where(may_use, (shares * responses).T[input_of_row], -1.0)

    pattern = np.zeros_like(may_use)
    # The rows with the least choice pick first.
    picking = np.argsort(may_use.sum(axis=1), kind="stable").tolist()
    while picking:
        for row in list(picking):
            j = appeal[row].argmax()
            if appeal[row, j] < 0:
                picking.remove(row)
            else:
                pattern[row, j] = True
                appeal[:, j] = -1.0
    origin = np.flatnonzero(pattern.any(axis=0))
    return origin, pattern[:, origin]


def _list_copies(instance: Instance, single_user: Mask) -> tuple[np.ndarray, Mask]:
    """The real measurement of each copy, and the pattern that says which rows use that copy.

    A measurement that `single_user` marks gets a copy for each row alone, and no shared copy.
    """
    origins = []
    columns = []
    for j in np.flatnonzero(instance.selection.candidates).tolist():
        rows = np.flatnonzero(instance.pattern[:, j])
        most_users = 1 if single_user[j] else len(rows)
        for count in range(1, most_users + 1):
            for users in combinations(rows, count):
                origins.append(j)
                column = np.zeros(instance.plant.nu, dtype=bool)
                column[list(users)] = True
                columns.append(column)
    return np.array(origins), np.array(columns).T


def _copy_plant(instance: Instance, origin: np.ndarray) -> Plant:
    """The plant whose measurement c is `origin[c]`, scaled so that Juu and Wd are identities."""
    plant = instance.plant
    if is_too_large_for_full_H(instance):
        # Each measurement then has one copy, so correlated noise can stay as it is.
        span = plant.span[origin, None]
        noise = plant.Wn[origin] / (span[:, 0] if plant.Wn.ndim == 1 else span)
        F = plant.Fd[origin] / span
        return Plant(plant.G[origin] / span, F, np.eye(plant.nu), np.ones(plant.nd), noise)
    G, F, noise = precompute(instance).plant
    if not F.size:
        F = np.zeros((len(G), 1))
    return Plant(G[origin], F[origin], np.eye(G.shape[1]), np.ones(F.shape[1]), noise[origin])


def _select_copies(
    instance: Instance, n: int | None, origin: np.ndarray, pattern: Mask, is_ordered: bool
) -> Selection:
    """The limits on the selection and those on use, all as limits on which copies are chosen.

    Copy c is of the real measurement `origin[c]`, and `pattern[:, c]` marks the rows that use it. n
    is the size, or None if the size is free. `is_ordered` says that the rows may change places.
    """
    limits = []
    for limit in instance.selection.limits_at(n):
        limits.append(replace(limit, weights=limit.weights[origin]))
    for use in instance.rules.uses:
        rows, for_use, for_choice = use.split(instance.loop_count)
        weights = (for_use[:, origin] * pattern[rows]).sum(axis=0) + for_choice[origin]
        limits.append(Limit(weights, use.lower, use.upper, use.label))
    for j in np.flatnonzero(instance.selection.required).tolist():
        limits.append(Limit(1.0 * (origin == j), 1, math.inf, "select.require"))

    # The kernels index by the origins, so those are numbered without gaps.
    numbered = tuple(np.unique(origin, return_inverse=True)[1].tolist())
    every_copy = np.ones(len(origin), dtype=bool)
    # Every copy is a candidate, none is required, and any balance is already among the limits.
    return Selection((n,), every_copy, ~every_copy, tuple(limits), {}, numbered, is_ordered)


def _are_rows_interchangeable(instance: Instance) -> bool:
    """Whether the rows of H may be put in any order."""
    nu = instance.loop_count
    if not (instance.pattern == instance.pattern[0]).all():
        return False

    def limits_with_rows_in(order: list[int]) -> set[tuple[frozenset, float, float]]:
        new_place = [*order, nu]
        limits = set()
        for use in instance.rules.uses:
            pairs = zip(use.rows, use.weights_by_row, strict=True)
            terms = frozenset((new_place[i], row.tobytes()) for i, row in pairs if row.any())
            limits.add((terms, use.lower, use.upper))
        return limits

    # Swaps of neighbouring rows reach every order.
    usual = limits_with_rows_in(list(range(nu)))
    swaps = ([*range(i), i + 1, i, *range(i + 2, nu)] for i in range(nu - 1))
    return all(limits_with_rows_in(order) == usual for order in swaps)
