"""Rules on which row uses what, as a zero pattern and a selection that the search can take.

Each measurement gets a copy for each set of rows that might use it, and at most one copy is chosen.
A limit on use is then a limit on the selection of copies.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...core.arrays import Array, Mask
from ...core.instance import Instance
from ...core.plant import Plant
from ...core.selection import Limit, Selection
from ...running.task import Proposal
from ...search.shared.precomputed import precompute
from ..refine import add_demanded_terms
from .base import Reduction

# A measurement that more rows than this may share would need too many copies. It gets one for
# each row alone, so the designs that share it are left out.
MAX_SHARING_ROWS = 3


class UseAsCopies(Reduction):
    """Measurement c of the reduced instance is the real one `origin[c]`, in units of its span.

    If `is_complete`, every design under the rules on use is one of the reduced instance, so that
    its bounds hold for the original. It leaves out any ties, signs and margins.
    """

    def __init__(self, original: Instance, n: int | None) -> None:
        self.original = original
        unshared = original.rules.mark_unshared(original.plant.ny)
        crowded = original.pattern.sum(axis=0) > MAX_SHARING_ROWS
        self.is_complete = not (crowded & ~unshared & original.selection.candidates).any()
        self.origin, pattern = _list_copies(original, single_user=unshared | crowded)
        self.reduced = Instance(
            plants=(_copy_plant(original, self.origin),),
            pattern=pattern,
            selection=_select_copies(original, n, self.origin, pattern),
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
        # Row c marks the real measurement of copy c, if that copy is chosen.
        to_real = (self.origin[:, None] == np.arange(plant.ny)) & proposal.chosen[:, None]
        chosen = to_real.any(axis=0)
        used = self.reduced.pattern @ to_real
        H = add_demanded_terms(self.original, proposal.H @ to_real / plant.span, used, chosen)
        return replace(proposal, H=H, chosen=chosen)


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
                columns.append(np.isin(range(instance.plant.nu), users))
    return np.array(origins), np.array(columns).T


def _copy_plant(instance: Instance, origin: np.ndarray) -> Plant:
    """The plant whose measurement c is `origin[c]`, scaled so that Juu and Wd are identities."""
    G, F, noise = precompute(instance).plant
    if not F.size:
        F = np.zeros((len(G), 1))
    return Plant(G[origin], F[origin], np.eye(G.shape[1]), np.ones(F.shape[1]), noise[origin])


def _select_copies(
    instance: Instance, n: int | None, origin: np.ndarray, pattern: Mask
) -> Selection:
    """The limits on the selection and those on use, all as limits on which copies are chosen.

    Copy c is of the real measurement `origin[c]`, and `pattern[:, c]` marks the rows that use it. n
    is the size, or None if the size is free.
    """
    nu, ny = instance.pattern.shape
    limits = []
    for limit in instance.selection.limits_at(n):
        limits.append(replace(limit, weights=limit.weights[origin]))
    for limit in instance.rules.uses:
        # The weights have a row for each row of H, and a last one for the selection.
        weights = limit.weights.reshape(nu + 1, ny)[:, origin]
        limits.append(replace(limit, weights=(weights[:nu] * pattern).sum(axis=0) + weights[nu]))
    for j in np.flatnonzero(instance.selection.required).tolist():
        limits.append(Limit(1.0 * (origin == j), 1, math.inf, "select.require"))

    # The kernels index by the origins, so those are numbered without gaps.
    numbered = tuple(np.unique(origin, return_inverse=True)[1].tolist())
    ordered = _are_rows_interchangeable(instance) and bool((pattern.sum(axis=0) == 1).all())
    every_copy = np.ones(len(origin), dtype=bool)
    # Every copy is a candidate, none is required, and any balance is already among the limits.
    return Selection((n,), every_copy, ~every_copy, tuple(limits), {}, numbered, ordered)


def _are_rows_interchangeable(instance: Instance) -> bool:
    """Whether the rows of H may be put in any order."""
    nu, ny = instance.pattern.shape
    if not (instance.pattern == instance.pattern[0]).all():
        return False

    def limits_with_rows_in(order: list[int]) -> set[tuple[bytes, float, float]]:
        return {
            (rule.weights.reshape(nu + 1, ny)[[*order, nu]].tobytes(), rule.lower, rule.upper)
            for rule in instance.rules.uses
        }

    # Swaps of neighbouring rows reach every order.
    usual = limits_with_rows_in(list(range(nu)))
    swaps = ([*range(i), i + 1, i, *range(i + 2, nu)] for i in range(nu - 1))
    return all(limits_with_rows_in(order) == usual for order in swaps)
