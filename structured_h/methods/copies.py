"""Rules on which row uses what, as a zero pattern and a selection that the search can take.

Each measurement gets a copy for each set of rows that might use it, and at most one copy is chosen.
A limit on use is then a limit on the selection of copies.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Array, Mask
from ..core.problem import Problem
from ..core.selection import Limit, Selection
from ..running.task import Proposal
from ..search.shared.precomputed import precomputed

MOST_SHARING = 3  # rows; a measurement that more of them may share is not shared among the copies


@dataclass(frozen=True, eq=False)
class Copies:
    """Measurement c of `problem` is the real measurement `origin[c]`, in units of its span.

    If `complete`, every design under the rules is one of this problem, so that its bounds hold.
    """

    problem: Problem
    origin: np.ndarray
    span: Array
    complete: bool

    def real(self, proposal: Proposal) -> tuple[Array, Mask, Mask]:
        """A design's H, its subset, and the elements of H that it counts as used."""
        assert proposal.H is not None and proposal.chosen is not None
        back = (self.origin[:, None] == np.arange(len(self.span))) & proposal.chosen[:, None]
        return proposal.H @ back / self.span, back.any(axis=0), self.problem.pattern @ back

    def copied(self, H: Array) -> Array:
        """A real H on the copies that match its use, as far as there are any."""
        own = (H * self.span)[:, self.origin]
        return own * ((own != 0) == self.problem.pattern).all(axis=0)


def copies_of(problem: Problem, n: int | None) -> Copies:
    rules, select, (nu, ny) = problem.row_rules, problem.selection, problem.pattern.shape
    alone, crowded = rules.unshared_among(ny), problem.pattern.sum(axis=0) > MOST_SHARING
    origins, users = list[int](), list[Mask]()
    for j in np.flatnonzero(select.candidates).tolist():
        rows = np.flatnonzero(problem.pattern[:, j])
        for size in range(1, 2 if alone[j] or crowded[j] else len(rows) + 1):
            users += [np.isin(range(nu), some) for some in combinations(rows, size)]
        origins += [j] * (len(users) - len(origins))
    origin, pattern = np.array(origins), np.array(users).T

    def on_use(limit: Limit) -> Limit:
        weights = limit.weights.reshape(nu + 1, ny)[:, origin]
        return replace(limit, weights=(weights[:nu] * pattern).sum(axis=0) + weights[nu])

    limits = [replace(limit, weights=limit.weights[origin]) for limit in select.limits_at(n)]
    limits += map(on_use, rules.uses)
    for j in np.flatnonzero(select.required).tolist():
        limits.append(Limit(1.0 * (origin == j), 1, math.inf, "select.require"))
    G, F, noise = precomputed(problem).plant
    F = F if F.size else np.zeros((ny, 1))
    keys: dict[str, Any] = {
        "Juu": np.eye(nu),
        "Wd": 1.0,
        "structure": pattern,
        "objective": problem.objective,
    }
    copied = Problem(Gy=G[origin], F=F[origin], Wn=noise[origin], **keys)
    numbered = np.unique(origin, return_inverse=True)[1].tolist()  # the kernels index by these
    everything, alike = np.ones(len(origin), dtype=bool), _interchangeable(problem)
    ordered = alike and bool((pattern.sum(axis=0) == 1).all())
    copied._set(
        selection=Selection(
            (n,), everything, ~everything, tuple(limits), {}, tuple(numbered), ordered
        )
    )
    complete = not (crowded & ~alone & select.candidates).any()
    return Copies(copied, origin, problem.plant.span, complete)


def _interchangeable(problem: Problem) -> bool:
    """Whether the rows of H may be put in any order."""
    nu, ny = problem.pattern.shape

    def limits(order: list[int]) -> set[tuple[bytes, float, float]]:
        return {
            (rule.weights.reshape(nu + 1, ny)[[*order, nu]].tobytes(), rule.lower, rule.upper)
            for rule in problem.row_rules.uses
        }

    swaps = ([*range(i), i + 1, i, *range(i + 2, nu)] for i in range(nu - 1))
    same = (problem.pattern == problem.pattern[0]).all()
    return bool(same) and all(limits(order) == limits(list(range(nu))) for order in swaps)
