"""Branch and bound over subsets, on thousands of nodes at a time, under a pool of cuts.

The candidates are decided in a fixed order. So the most that the undecided ones can add to a cut,
or to a limit, is an entry of a table, and a node costs a few operations for each cut. A subset is
held as its `members`: the indices of its measurements.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.infeasibility import list_selection_limits
from .cuts import Cut, Cuts
from .judge import JudgedSubsets

# About this many nodes are worked on together.
BATCH_SIZE = 1000

# The pool holds at most this many cuts, and fewer if their table of sums would be too large.
MAX_CUTS = 64
MAX_TABLE_ELEMENTS = 4_000_000

# A batch of subsets adds about this many cuts to the pool.
CUTS_PER_BATCH = 8

# A cut's count of the nodes that it has closed shrinks by this factor with each batch.
USEFULNESS_DECAY = 0.9

# The local search bounds at most so many exchanges around a subset, and judges at most so many.
MAX_BOUNDED_EXCHANGES = 4000
MAX_JUDGED_EXCHANGES = 400

# Subsets get their own cuts in chunks of about this many multiplications, between which the task
# may stop. A list of exchanges may take the second number, but has at least the third in length.
MULTIPLICATIONS_PER_CHUNK = 1e8
MAX_MULTIPLICATIONS_FOR_EXCHANGES = 1e9
MIN_EXCHANGES = 16

# The tree is not searched if its table of the limits would have more elements than this, or if the
# candidates times the size are above the second number. Its stack could then take 200 MB.
MAX_LIMIT_TABLE_ELEMENTS = 20_000_000
MAX_DEPTH_TIMES_SIZE = 50_000

# A limit's miss is divided by its largest weight, or by this if it has none.
MIN_LIMIT_SCALE = 1e-30

# This stands for a sum that cannot be reached. It is finite, so that differences stay numbers.
UNREACHABLE_SUM = -1e290

# The work of deciding one candidate in a batch of nodes, and of one subset's own cut.
WORK_PER_LEVEL = 2e-4
WORK_PER_NODE_AND_CUT = 1.5e-8
WORK_PER_SUBSET = 8e-6
# For a large plant, a subset's cut counts by its multiplications instead.
WORK_PER_MULTIPLICATION = 2e-10


class _Nodes(NamedTuple):
    """Nodes whose first `depth` candidates are decided. Index ny fills their open places."""

    depth: int
    members: np.ndarray
    bounds: Array


class _Batch(NamedTuple):
    """Nodes that are being split, one in each row, with running totals over their members."""

    members: np.ndarray
    bounds: Array
    open_places: np.ndarray
    score_sums: Array  # for each cut
    largest_scores: Array  # for each cut: the score that a failure takes away
    limit_sums: Array  # for each side of a limit

    def split(self, rows: np.ndarray, candidate: int, scores: Array, weights: Array) -> "_Batch":
        """The children of some nodes: first those that take the candidate, and then the others.

        `scores` and `weights` are what the candidate adds to each cut and to each limit.
        """
        children = _Batch(*(part[np.tile(rows, 2)] for part in self))
        taking = slice(len(rows))
        first_open_place = children.members.shape[1] - children.open_places[taking]
        children.members[np.arange(len(rows)), first_open_place] = candidate
        children.open_places[taking] -= 1
        children.score_sums[taking] += scores
        children.limit_sums[taking] += weights
        children.largest_scores[taking] = np.maximum(children.largest_scores[taking], scores)
        return children


class BranchAndBound:
    """Hands the judge every subset that its cuts cannot rule out."""

    def __init__(self, findings: JudgedSubsets, cuts: Cuts) -> None:
        self.findings = findings
        self.cuts = cuts
        self.task = findings.task
        instance = self.task.instance
        self.selection = instance.selection
        self.ny = instance.plant.ny

        # Each side of a limit says that a subset's weights sum to at least some value.
        limits = list_selection_limits(instance, self.task.n)
        sides = []
        for limit in limits:
            if limit.lower > -math.inf:
                sides.append((limit.weights, limit.lower - limit.slack))
        for limit in limits:
            if limit.upper < math.inf:
                sides.append((-limit.weights, -limit.upper - limit.slack))
        self.limit_weights = _by_measurement(np.array([weights for weights, _ in sides]))
        self.least_limit_sums = np.array([least for _, least in sides])

        # The pool starts with one cut that bounds nothing, as its prior, scores and cap are 0.
        self.pool = Cut(np.zeros(1), np.zeros((1, self.ny)), np.zeros(1))
        self.usefulness = np.zeros(1)

    def start_from(self, chosen: Mask) -> None:
        """Bring a subset within the limits, and exchange members while the loss falls."""
        members = self._repair(self._resize(np.flatnonzero(chosen | self.selection.required)))
        if members is None:
            return
        # No lower bound above 0 is known for this subset yet.
        loss = self.findings.judge_subset(self._mask(members), 0.0)
        while not self.task.stop:
            self._add_cuts(members[None])
            better = self._find_better_exchange(members, loss)
            if better is None:
                return
            members, loss = better

    def search_size(self, size: int) -> float:
        """Judge each allowed subset of a size whose lower bound is below the findings' cutoff.

        The result is a lower bound on the loss of the subsets that were not judged. It is infinite
        if there are none.
        """
        required = np.flatnonzero(self.selection.required)
        if not len(required) <= size <= self.selection.candidates.sum():
            return math.inf
        if self.task.stop:
            return 0.0
        table_size = (self.selection.candidates.sum() - len(required)) * size
        limit_count = len(self.least_limit_sums)
        if table_size > MAX_DEPTH_TIMES_SIZE or table_size * limit_count > MAX_LIMIT_TABLE_ELEMENTS:
            return self._judge_only_subset(size)
        order = self._order_candidates()
        best_limit_sums = _tabulate_best_sums(self.limit_weights[order], size)
        # The root has the required measurements. Index ny marks each place that is still open.
        root = np.append(required, [self.ny] * (size - len(required))).astype(int)
        # The root is at depth 0, as no candidate is decided yet, and its lower bound is 0.
        stack = [_Nodes(0, root[None], np.zeros(1))]
        bound = math.inf
        while stack:
            if self.task.stop:
                open_bound = min(nodes.bounds.min() for nodes in stack)
                # The nodes on the stack are unfinished, so their bounds count too.
                return min(bound, self.findings.cutoff, open_bound)
            leaves, closed_bound = self._dive(stack, order, best_limit_sums)
            bound = min(bound, closed_bound, self._judge_leaves(leaves))
        return bound

    def _judge_only_subset(self, size: int) -> float:
        """`search_size` without the tree, which settles a size only if it takes every candidate."""
        members = np.flatnonzero(self.selection.candidates)
        if size < len(members):
            self.findings.is_too_large = True
            return 0.0
        if not self._measure_misses(members[None])[0]:
            self.findings.judge_subset(self._mask(members), self._bound_each(members[None])[0])
        return math.inf

    def _order_candidates(self) -> np.ndarray:
        """The candidates that are not required: those of the best design first, then by score."""
        optional = np.flatnonzero(self.selection.candidates & ~self.selection.required)
        if not self.findings.best:
            return optional
        best = self.findings.best[0].chosen
        scores = self._scores_at(np.flatnonzero(best))
        return optional[np.lexsort((-scores[optional], ~best[optional]))]

    def _dive(
        self, stack: list[_Nodes], order: np.ndarray, best_limit_sums: Array
    ) -> tuple[np.ndarray, float]:
        """Split the last nodes of the stack until enough have become whole subsets.

        It returns those subsets, and a bound on the nodes that it closed. Nodes that do not fit
        into the batch go back on the stack.

        `order` lists the candidates in the order in which they are decided. `best_limit_sums[d, r]`
        is the most that r of the candidates from place d on can add to each side of a limit.
        """
        depth, members, bounds = stack.pop()
        scores = _by_measurement(self.pool.scores)
        best_score_sums = _tabulate_best_sums(scores[order], members.shape[1])
        batch = _Batch(
            members,
            bounds,
            open_places=np.sum(members == self.ny, axis=1),
            score_sums=scores[members].sum(axis=1),
            largest_scores=scores[members].max(axis=1),
            limit_sums=self.limit_weights[members].sum(axis=1),
        )
        leaves = [members[:0]]
        closed_bound = math.inf
        self.usefulness *= USEFULNESS_DECAY
        while True:
            self.task.spend(WORK_PER_LEVEL + WORK_PER_NODE_AND_CUT * batch.score_sums.size)
            bound_by_cut = self._bound_by_each_cut(batch, best_score_sums[depth])
            batch = batch._replace(bounds=np.maximum(batch.bounds, bound_by_cut.max(axis=1)))
            reachable_sums = batch.limit_sums + best_limit_sums[depth, batch.open_places]
            is_feasible = (reachable_sums >= self.least_limit_sums).all(axis=1)

            is_closed = is_feasible & (batch.bounds >= self.findings.cutoff)
            closed_bound = min(closed_bound, batch.bounds[is_closed].min(initial=math.inf))
            closing_cuts = bound_by_cut[is_closed].argmax(axis=1)
            self.usefulness += np.bincount(closing_cuts, minlength=len(self.usefulness))

            is_open = is_feasible & ~is_closed
            leaves.append(batch.members[is_open & (batch.open_places == 0)])
            to_split = np.flatnonzero(is_open & (batch.open_places > 0))
            has_enough = sum(map(len, leaves)) >= BATCH_SIZE / 4 or self.task.stop
            most_to_split = 0 if has_enough else BATCH_SIZE // 2
            if len(to_split) > most_to_split:
                by_bound = to_split[np.argsort(batch.bounds[to_split])]
                to_split = by_bound[:most_to_split]
                postponed = by_bound[most_to_split:]
                stack.append(_Nodes(depth, batch.members[postponed], batch.bounds[postponed]))
            if not len(to_split):
                return np.vstack(leaves), closed_bound
            candidate = order[depth]
            batch = batch.split(
                to_split, candidate, scores[candidate], self.limit_weights[candidate]
            )
            depth += 1

    def _bound_by_each_cut(self, batch: _Batch, best_sums: Array) -> Array:
        """Each node's bound by each cut. `best_sums[r]` is the most that r more members can add."""
        highest_sums = batch.score_sums + best_sums[batch.open_places]
        if self.cuts.failures:
            # A failure takes away the largest score: a member's, or that of the best newcomer, if
            # the node has an open place for one.
            best_newcomer = best_sums[np.minimum(batch.open_places, 1)]
            highest_sums -= np.maximum(batch.largest_scores, best_newcomer)
        return self.pool.bounds(highest_sums)

    def _judge_leaves(self, leaves: np.ndarray) -> float:
        """Judge the subsets that their own cuts do not rule out. Return a bound on the others."""
        if not len(leaves):
            return math.inf
        bounds = self._bound_each(leaves)
        order = np.argsort(bounds)
        # The pool let these subsets through, so the cuts of some of them are worth adding.
        missed = order[bounds[order] >= self.findings.cutoff]
        stride = len(missed) // CUTS_PER_BATCH + 1
        self._add_cuts(leaves[missed[::stride]])
        for k in order:
            if bounds[k] >= self.findings.cutoff or self.task.stop:
                # The bounds rise along the order, so this one holds for all that are left.
                return float(bounds[k])
            self.findings.judge_subset(self._mask(leaves[k]), bounds[k])
        return math.inf

    def _bound_each(self, members: np.ndarray) -> Array:
        """Each subset's bound by its own cut. After a stop, only the first chunk gets one."""
        plant_count = len(self.task.instance.plants)
        multiplications = self.cuts.count_multiplications(members.shape[1])
        work_per_subset = max(WORK_PER_SUBSET, WORK_PER_MULTIPLICATION * multiplications)
        chunk_length = max(1, int(MULTIPLICATIONS_PER_CHUNK / (multiplications * plant_count)))
        bounds = np.zeros(len(members))
        for first in range(0, len(members), chunk_length):
            chunk = slice(first, first + chunk_length)
            bounds[chunk] = self.cuts.bound_each(members[chunk])
            if self.task.stop:
                break
        self.task.spend((WORK_PER_LEVEL + work_per_subset * len(members)) * plant_count)
        return bounds

    def _add_cuts(self, members: np.ndarray) -> None:
        """Add the cuts of some subsets, in place of those that lately closed fewest nodes."""
        if not len(members) or self.task.stop:
            return
        capacity = min(MAX_CUTS, MAX_TABLE_ELEMENTS // (self.ny * members.shape[1]))
        kept = np.argsort(-self.usefulness, kind="stable")[: max(0, capacity - len(members))]
        new_cuts = self.cuts.at(members)
        parts = zip(new_cuts, self.pool, strict=True)
        self.pool = Cut(*(np.concatenate([new, old[kept]]) for new, old in parts))
        self.usefulness = np.append(np.zeros(len(members)), self.usefulness[kept])

    def _resize(self, members: np.ndarray) -> np.ndarray:
        """The subset at the task's size: less its lowest scores, or plus the best of the rest."""
        scores = self._scores_at(members)
        # The required measurements come first, then the members, and each group by its scores.
        order = np.lexsort((-scores, ~self._mask(members), ~self.selection.required))
        # H needs nu measurements, even after a sensor has failed.
        fewest = self.task.instance.plant.nu + self.cuts.failures
        size = self.task.n or max(len(members), fewest)
        return order[self.selection.candidates[order]][:size]

    def _repair(self, members: np.ndarray) -> np.ndarray | None:
        """The subset after greedy exchanges that bring it within the limits; None if they fail."""
        for _ in range(len(members)):
            if not self._measure_misses(members[None])[0]:
                break
            options = np.vstack([members, self._list_exchanges(members)])
            # The least miss wins, and among equal misses the lowest bound.
            order = np.lexsort((self._bound_each(options), self._measure_misses(options)))
            members = options[order[0]]
        if self._measure_misses(members[None])[0]:
            return None
        return members

    def _find_better_exchange(
        self, members: np.ndarray, loss: float
    ) -> tuple[np.ndarray, float] | None:
        """The first allowed exchange, by rising bound, that beats `loss`; and the new loss."""
        exchanges = self._list_exchanges(members)
        exchanges = exchanges[self._measure_misses(exchanges) == 0]
        if not len(exchanges):
            return None
        bounds = self._bound_each(exchanges)
        for k in np.argsort(bounds)[:MAX_JUDGED_EXCHANGES]:
            # The bounds rise, so once one reaches the loss, no later exchange can beat it.
            if bounds[k] >= loss or self.task.stop:
                return None
            new_loss = self.findings.judge_subset(self._mask(exchanges[k]), bounds[k])
            if new_loss < loss:
                return exchanges[k], new_loss
        return None

    def _list_exchanges(self, members: np.ndarray) -> np.ndarray:
        """The subsets in which one member gives way to one of the best-scoring other candidates."""
        outside = np.flatnonzero(self.selection.candidates & ~self._mask(members))
        scores = self._scores_at(members)
        most_newcomers = MAX_BOUNDED_EXCHANGES // len(members) + 1
        places = np.arange(len(members))
        multiplications = self.cuts.count_multiplications(len(members)) * len(self.cuts.plants)
        affordable = max(MIN_EXCHANGES, int(MAX_MULTIPLICATIONS_FOR_EXCHANGES / multiplications))
        if len(members) * min(most_newcomers, len(outside)) > affordable:
            # Only the members with the lowest scores may leave.
            places = np.argsort(scores[members])[: math.isqrt(affordable)]
            most_newcomers = affordable // len(places)
        newcomers = outside[np.argsort(-scores[outside])[:most_newcomers]]
        each_place = places[:, None] == np.arange(len(members))
        return np.where(each_place, newcomers[:, None, None], members).reshape(-1, len(members))

    def _measure_misses(self, members: np.ndarray) -> Array:
        """By how much each subset misses the limits. It is 0 for one that keeps them."""
        sums = self.limit_weights[members].sum(axis=1)
        shortfalls = np.maximum(self.least_limit_sums - sums, 0.0)
        scales = np.maximum(np.abs(self.limit_weights).max(axis=0), MIN_LIMIT_SCALE)
        return shortfalls @ (1 / scales)

    def _scores_at(self, members: np.ndarray) -> Array:
        """Every measurement's score in the cut of one subset."""
        return self.cuts.at(members[None]).scores[0]

    def _mask(self, members: np.ndarray) -> Mask:
        return np.bincount(members, minlength=self.ny) > 0


def _by_measurement(rows: Array) -> Array:
    """The transpose, with a last row of zeros for the index that marks an open place."""
    return np.vstack([rows.T, np.zeros(len(rows))])


def _tabulate_best_sums(values: Array, most: int) -> Array:
    """At [d, r]: each column's largest sum of r of the rows from d on, for r up to `most`."""
    table = np.full((len(values) + 1, most + 1, values.shape[1]), UNREACHABLE_SUM)
    table[:, 0] = 0.0
    for r in range(1, most + 1):
        # The first of the r rows is d or a later one, so take the running maximum from the end.
        starting_at_each = values + table[1:, r - 1]
        table[:-1, r] = np.maximum.accumulate(starting_at_each[::-1])[::-1]
    return table
