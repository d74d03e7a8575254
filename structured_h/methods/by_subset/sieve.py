"""Branch and bound over subsets, on thousands of nodes at a time.

The candidates are decided in a fixed order. So the most that the undecided ones can add to a cut,
or to a limit, is an entry of a table, and a node costs a few operations for each cut.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.infeasibility import every_limit
from .cuts import Cut, Cuts
from .judge import JudgedSubsets

BATCH = 1000  # nodes
MOST_CUTS, NEW_CUTS = 64, 8  # in the pool, and from one batch of subsets
MOST_IN_TABLE = 4_000_000  # elements, which leaves fewer cuts on a very large plant
MOST_EXCHANGES, MOST_JUDGED = 4000, 400  # around one subset: those bounded, and those judged
FADING = 0.9  # of a cut's record of closed nodes, with each batch

# The work of deciding one candidate in a batch of nodes, and of one subset's own cut.
WORK_PER_LEVEL = 2e-4
WORK_PER_NODE_AND_CUT = 1.5e-8
WORK_PER_SUBSET = 8e-6


class _Nodes(NamedTuple):
    """The first `depth` candidates are decided. Index ny fills the places that are still open."""

    depth: int
    members: np.ndarray
    bounds: Array


class Sieve:
    def __init__(self, found: JudgedSubsets, cuts: Cuts) -> None:
        self.found, self.cuts, self.task = found, cuts, found.task
        instance = self.task.instance
        self.select, self.ny = instance.selection, instance.plant.ny
        limits = every_limit(instance, self.task.n)
        sides = [(k.weights, k.lower - k.slack) for k in limits if k.lower > -math.inf]
        sides += [(-k.weights, -k.upper - k.slack) for k in limits if k.upper < math.inf]
        self.weights = _padded(np.array([weights for weights, _ in sides]))
        self.least = np.array([least for _, least in sides])
        self.pool = Cut(np.zeros(1), np.zeros((1, self.ny)), np.zeros(1))
        self.record = np.zeros(1)

    def start_from(self, chosen: Mask) -> None:
        """Bring a subset within the limits, and exchange members for as long as that gains."""
        members = self._resized(np.flatnonzero(chosen | self.select.required))
        for _ in range(len(members)):
            if not self._excess(members[None])[0]:
                break
            others = np.vstack([members, self._exchanges(members)])
            members = others[np.lexsort((self._own_bounds(others), self._excess(others)))[0]]
        if self._excess(members[None])[0]:
            return
        loss = self.found.judge_subset(self._mask(members), 0.0)
        while not self.task.stop:
            self._add_cuts(members[None])
            others = self._exchanges(members)
            if not len(others := others[self._excess(others) == 0]):
                return
            bounds = self._own_bounds(others)
            for k in np.argsort(bounds)[:MOST_JUDGED]:
                if bounds[k] >= loss or self.task.stop:
                    return
                if (new := self.found.judge_subset(self._mask(others[k]), bounds[k])) < loss:
                    members, loss = others[k], new
                    break
            else:
                return

    def through(self, size: int) -> float:
        """Judge every subset of a size that is worth it. Returns a bound on the others."""
        required = np.flatnonzero(self.select.required)
        if not len(required) <= size <= self.select.candidates.sum():
            return math.inf
        free = np.flatnonzero(self.select.candidates > self.select.required)
        if self.found.best:
            best = np.flatnonzero(self.found.best[0].chosen)
            scores = self.cuts.at(best[None]).scores[0]
            free = free[np.lexsort((-scores[free], ~self.found.best[0].chosen[free]))]
        root = np.append(required, [self.ny] * (size - len(required))).astype(int)
        stack, rest = [_Nodes(0, root[None], np.zeros(1))], math.inf
        reach = _best_sums(self.weights[free], size)
        while stack:
            if self.task.stop:
                return min(rest, self.found.cutoff, *(nodes.bounds.min() for nodes in stack))
            leaves, closed = self._descend(stack, free, reach)
            rest = min(rest, closed, self._judge(leaves))
        return rest

    def _descend(
        self, stack: list[_Nodes], free: np.ndarray, reach: Array
    ) -> tuple[np.ndarray, float]:
        """Split the last nodes until enough are subsets. Returns those, and a bound on the closed.

        `sums` has the scores of a node's members, and `largest` the one that a failure takes away.
        """
        depth, members, bounds = stack.pop()
        size, pool, cutoff = members.shape[1], self.pool, self.found.cutoff
        scores, failures = _padded(pool.scores), self.cuts.failures
        table = _best_sums(scores[free], size)
        room = np.sum(members == self.ny, axis=1)
        sums, largest = scores[members].sum(axis=1), scores[members].max(axis=1)
        loads, leaves, closed = self.weights[members].sum(axis=1), [members[:0]], math.inf
        self.record *= FADING
        while len(members):
            self.task.spend(WORK_PER_LEVEL + WORK_PER_NODE_AND_CUT * sums.size)
            most = sums + table[depth, room]
            if failures:
                most -= np.maximum(largest, table[depth, np.minimum(room, 1)])
            each = pool.bounds(most)
            bounds = np.maximum(bounds, each.max(axis=1))
            allowed = (loads + reach[depth, room] >= self.least).all(axis=1)
            closing = allowed & (bounds >= cutoff)
            closed = min(closed, bounds[closing].min(initial=math.inf))
            self.record += np.bincount(each[closing].argmax(axis=1), minlength=len(self.record))
            allowed &= ~closing
            leaves.append(members[allowed & (room == 0)])
            kept = np.flatnonzero(allowed & (room > 0))
            full = sum(map(len, leaves)) >= BATCH / 4 or self.task.stop
            if len(kept) > (now := 0 if full else BATCH // 2):
                kept = kept[np.argsort(bounds[kept])]
                stack.append(_Nodes(depth, members[kept[now:]], bounds[kept[now:]]))
                kept = kept[:now]
            if not len(kept):
                break
            both, j, taking = np.tile(kept, 2), free[depth], slice(len(kept))
            members, bounds, room = members[both], bounds[both], room[both]
            sums, largest, loads = sums[both], largest[both], loads[both]
            members[np.arange(len(kept)), size - room[taking]] = j
            room[taking] -= 1
            sums[taking] += scores[j]
            loads[taking] += self.weights[j]
            largest[taking] = np.maximum(largest[taking], scores[j])
            depth += 1
        return np.vstack(leaves), closed

    def _judge(self, leaves: np.ndarray) -> float:
        """Judge the subsets that their own cuts leave. Returns a bound on the others."""
        if not len(leaves):
            return math.inf
        bounds = self._own_bounds(leaves)
        order = np.argsort(bounds)
        missed = order[bounds[order] >= self.found.cutoff]
        self._add_cuts(leaves[missed[:: len(missed) // NEW_CUTS + 1]])
        for k in order:
            if bounds[k] >= self.found.cutoff or self.task.stop:
                return float(bounds[k])
            self.found.judge_subset(self._mask(leaves[k]), bounds[k])
        return math.inf

    def _own_bounds(self, members: np.ndarray) -> Array:
        """Each subset's bound by its own cut."""
        work = WORK_PER_LEVEL + WORK_PER_SUBSET * len(members)
        self.task.spend(work * len(self.task.instance.plants))
        return self.cuts.own_bounds(members)

    def _add_cuts(self, members: np.ndarray) -> None:
        """They take the places of those that have closed the fewest nodes of late."""
        if len(members):
            most = min(MOST_CUTS, MOST_IN_TABLE // (self.ny * members.shape[1]))
            kept = np.argsort(-self.record, kind="stable")[: max(0, most - len(members))]
            pairs = zip(self.cuts.at(members), self.pool, strict=True)
            self.pool = Cut(*(np.concatenate([new, old[kept]]) for new, old in pairs))
            self.record = np.append(np.zeros(len(members)), self.record[kept])

    def _resized(self, members: np.ndarray) -> np.ndarray:
        """With the task's size: less those with the least scores, or with the highest of others."""
        scores = self.cuts.at(members[None]).scores[0]
        order = np.lexsort((-scores, ~self._mask(members), ~self.select.required))
        fewest = self.task.instance.plant.nu + self.cuts.failures
        return order[self.select.candidates[order]][: self.task.n or max(len(members), fewest)]

    def _exchanges(self, members: np.ndarray) -> np.ndarray:
        """The subsets with one other member, of those that score highest."""
        outside = np.flatnonzero(self.select.candidates > self._mask(members))
        scores = self.cuts.at(members[None]).scores[0]
        outside = outside[np.argsort(-scores[outside])[: MOST_EXCHANGES // len(members) + 1]]
        places = np.eye(len(members), dtype=bool)
        return np.where(places, outside[:, None, None], members).reshape(-1, len(members))

    def _excess(self, members: np.ndarray) -> Array:
        """By how much each subset misses the limits."""
        missing = np.maximum(self.least - self.weights[members].sum(axis=1), 0.0)
        return missing @ (1 / np.maximum(np.abs(self.weights).max(axis=0), 1e-30))

    def _mask(self, members: np.ndarray) -> Mask:
        return np.bincount(members, minlength=self.ny) > 0


def _padded(rows: Array) -> Array:
    """The transpose, with a last row of zeros for the open places."""
    return np.vstack([rows.T, np.zeros(len(rows))])


def _best_sums(values: Array, most: int) -> Array:
    """[d, r]: in each column, the largest sum of r of the rows from d on; very low if too few."""
    table = np.full((len(values) + 1, most + 1, values.shape[1]), -1e290)
    table[:, 0] = 0.0
    for r in range(1, most + 1):
        table[:-1, r] = np.maximum.accumulate((values + table[1:, r - 1])[::-1])[::-1]
    return table
