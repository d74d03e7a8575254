"""The best H of small whole numbers on a subset, chosen a row at a time.

Let W be the best full H, with W G̃ = I. Some rows H, with the others left free, have the average
loss of W plus ½ tr((K Kᵀ)⁻¹ R Rᵀ), where K = H G̃ and R = (H - K W) Y. Gram-Schmidt on the rows of
K makes that a sum with one term for each row, so every choice of the first rows has a bound.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import closed_loop, losses
from ..core.rules import KEPT
from ..core.tolerances import BLIND, ROUNDING
from ..running.task import Task
from .by_subset.judge import Entry, Judge

MOST_ROWS = 400_000  # that are listed for one controlled variable; beyond, they are only sampled
SAMPLES = 4000
BEAM = 30  # choices of each row that are followed, where no proof is possible
LENIENT = 1e-9  # of the room: the quick test passes whatever rounding leaves in doubt
OVERTIME = 200  # choices that are tried for a first design, after the time has run out

# The work of sorting a list of rows, and of trying one choice from it.
WORK_PER_LIST = 1e-4
WORK_PER_CHOICE = 3e-5
WORK_PER_ELEMENT = 1e-8


class Integers(Judge):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.largest = min(rule.largest for rule in task.instance.rules.wholes)

    def entry(self, chosen: Mask, cutoff: float) -> Entry:
        plant = self.instance.plant
        full = self.solve_full_H(plant, chosen, "average")
        W = None if full.H is None else closed_loop(plant, full.H)
        if W is None:
            return full
        choice = _Choice(self, chosen, W, full.bound, cutoff)
        choice.extend([], 0.0, choice.rows)
        bound = min(choice.loss, cutoff) * (1 - ROUNDING / 4) if choice.complete else 0.0
        bound = max(bound, full.bound / choice.slack)
        return Entry(chosen, bound, choice.loss, choice.H)


class _Choice:
    """The search on one subset. A list of rows holds [h, K, R] for each, side by side."""

    def __init__(self, judge: Integers, chosen: Mask, W: Array, base: float, cutoff: float) -> None:
        self.task, self.instance, self.chosen = judge.task, judge.instance, chosen
        plant, self.largest = self.instance.plant, judge.largest
        self.base, self.cutoff, self.complete, self.overtime = base, cutoff, True, OVERTIME
        self.loss = math.inf
        self.H: Array | None = None
        self.slack = plant.nu if self.instance.objective == "worst" else 1  # average over worst
        G, Y, self.W = plant.G[chosen], plant.Y(chosen), W[:, chosen]
        self.size = len(G)
        self.K, self.R = slice(self.size, self.size + plant.nu), slice(self.size + plant.nu, None)
        self.gains = np.abs(G).sum(axis=1)
        columns = np.hstack([np.eye(self.size), G, Y - G @ self.W @ Y])
        self.rows = [self._listed(i) @ columns for i in range(plant.nu)]
        rules = self.instance.rules
        alike = not (rules.on_use or rules.ties or rules.signs or rules.demands)
        pattern = self.instance.pattern[:, chosen]
        self.twins = alike & (pattern[:, None] == pattern).all(axis=2)

    def extend(self, taken: list[Array], excess: float, lists: list[Array]) -> None:
        """Try each next row. The lists have what the rows taken so far leave of K and R."""
        self.task.spend(WORK_PER_LIST * len(lists) + WORK_PER_ELEMENT * sum(r.size for r in lists))
        costs = [self._costs(rows) for rows in lists]
        fits = [cost < self._room - excess for cost in costs]
        if not all(fit.any() for fit in fits):
            return
        orders = [np.flatnonzero(f)[np.argsort(c[f])] for f, c in zip(fits, costs, strict=True)]
        (rows, *later), i = [r[order] for r, order in zip(lists, orders, strict=True)], len(taken)
        last = self._unit(later[0]) if len(later) == 1 else None
        for k, (row, cost) in enumerate(zip(rows, costs[0][orders[0]], strict=True)):
            if excess + cost >= self._room or (
                k >= BEAM and not self.complete and self.H is not None
            ):
                return
            self.task.spend(WORK_PER_CHOICE + WORK_PER_ELEMENT * sum(map(len, later)))
            if self.task.stop:
                self.complete, self.overtime = False, self.overtime - 1
                if self.H is not None or self.overtime < 0:
                    return
            if not later:
                self._offer(np.array([*taken, row[: self.size]]))
                continue
            # Rows that may change places are taken in the order of this list.
            rest = [rows[k + 1 :] if self.twins[i, i + 1 + m] else r for m, r in enumerate(later)]
            if last is not None:
                some = (part[len(part) - len(rest[0]) :] for part in last)
                rest = [rest[0][self._completes(row, self._room - excess, *some)]]
                if not len(rest[0]):
                    continue
            step = np.append(np.zeros(self.size), row[self.size :]) / (row[self.K] @ row[self.K])
            rest = [r - np.outer(r[:, self.K] @ row[self.K], step) for r in rest]
            self.extend([*taken, row[: self.size]], excess + cost, rest)

    @property
    def _room(self) -> float:
        """What the rows may add to the average loss of a full H."""
        return self.slack * min(self.loss, self.cutoff) - self.base

    def _costs(self, rows: Array) -> Array:
        gain = np.sum(rows[:, self.K] ** 2, axis=1)
        seen = gain > (BLIND * np.abs(rows[:, : self.size]) @ self.gains) ** 2
        return np.where(seen, np.sum(rows[:, self.R] ** 2, axis=1), np.inf) / (2 * gain + ~seen)

    def _unit(self, rows: Array) -> tuple[Array, Array, Array]:
        """K of unit length, R in the same scale, and the cost of each row by itself."""
        size = np.linalg.norm(rows[:, self.K], axis=1, keepdims=True)
        return rows[:, self.K] / size, rows[:, self.R] / size, self._costs(rows)

    def _completes(self, row: Array, room: float, K: Array, R: Array, costs: Array) -> Mask:
        """A quick test of last rows. At an angle θ, two cost (c₁ + c₂ - R₁·R₂ cos θ) / sin²θ."""
        if room == math.inf:
            return np.ones(len(K), dtype=bool)
        k, r = (row[part] / math.sqrt(row[self.K] @ row[self.K]) for part in (self.K, self.R))
        cosine = K @ k
        return cosine * (room * cosine - R @ r) + costs < room * (1 + LENIENT) - r @ r / 2

    def _offer(self, rows: Array) -> None:
        instance, H = self.instance, np.zeros(self.instance.pattern.shape)
        H[:, self.chosen] = rows
        if instance.rules.broken_by_use(H != 0, self.chosen):
            return
        loss = losses(instance.plant, H)[instance.objective]
        if loss < self.loss and not instance.violations(H, self.chosen, self.task.n):
            self.loss, self.H = loss, H

    def _listed(self, i: int) -> Array:
        """The choices for row i that keep its ties and signs."""
        free = self.instance.pattern[i, self.chosen]
        count, rules = int(free.sum()), self.instance.rules
        if (2 * self.largest + 1) ** count <= 2 * MOST_ROWS:
            own = _primitive(count, self.largest)
        else:
            own, self.complete = np.unique(np.vstack(list(self._sampled(free))), axis=0), False
        rows = np.zeros((len(own), self.size))
        rows[:, free] = own
        for tie in (tie for tie in rules.ties if tie.row == i):
            terms = rows * tie.weights[self.chosen]
            rows = rows[np.abs(terms.sum(axis=1)) <= KEPT * np.abs(terms).sum(axis=1)]
        for sign in (sign for sign in rules.signs if sign.row == i):
            terms = rows * sign.members[self.chosen]
            rows = rows[~((terms > 0).any(axis=1) & (terms < 0).any(axis=1))]
        return rows

    def _sampled(self, free: Mask) -> Iterator[Array]:
        """Single measurements, and rounded mixtures of the rows of the best full H."""
        rng = np.random.default_rng(0)
        mixtures = rng.normal(size=(SAMPLES, len(self.W))) @ self.W[:, free]
        scales = rng.uniform(0.5, self.largest + 1.5, (SAMPLES, 1))
        mixtures *= scales / (np.abs(mixtures).max(axis=1, keepdims=True) + 1e-300)
        yield np.eye(free.sum())
        yield mixtures.round().clip(-self.largest, self.largest)


@lru_cache(maxsize=8)
def _primitive(count: int, largest: int) -> np.ndarray:
    """Every row of whole numbers up to a size, with no common factor and a first term above 0."""
    if not count:
        return np.zeros((0, 0))
    rows = np.indices([2 * largest + 1] * count).reshape(count, -1).T - largest
    rows = rows[len(rows) // 2 + 1 :]
    return rows[np.gcd.reduce(rows, axis=1) == 1]
