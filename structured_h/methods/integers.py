"""The best H of small whole numbers on a subset, chosen a row at a time.

Let W be the best full H, with W G̃ = I. Some rows H, with the others left free, have the average
loss of W plus ½ tr((K Kᵀ)⁻¹ R Rᵀ), where K = H G̃ is their gain and R = (H - K W) Y their residual.
Gram-Schmidt on the rows of K makes that a sum with one term for each row, the row's cost. So every
choice of the first rows has a bound.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.arrays import Array, Mask
from ..core.loss import closed_loop, losses
from ..core.tolerances import EQUAL_LOSS_TOLERANCE, RANK_DEFICIENCY_TOLERANCE, TINY
from ..running.task import Task
from .by_subset.judge import Entry, Judge
from .rounding import keep_allowed_rows, round_rows

# At most this many choices are listed for one row. Beyond that, some are sampled, and there is no
# proof. Only the cheapest BEAM_WIDTH choices of each row are then followed.
MAX_LISTED_ROWS = 400_000
SAMPLED_ROWS = 4000
BEAM_WIDTH = 30

# The search holds the lists once for each row that it has taken. If that would come to more numbers
# than this, it samples in place of listing, and then samples fewer, down to the second number.
# Beyond that there is no search, and the design is a rounding of the best full H.
MAX_HELD_ELEMENTS = 25_000_000
MIN_SAMPLED_ROWS = 100

# The quick test of last rows passes what is within this share of the room, as rounding leaves that
# in doubt.
QUICK_TEST_TOLERANCE = 1e-9

# After the task has stopped, this many more choices are tried for a first design, as long as their
# lists hold no more than the second number of elements in all.
MAX_CHOICES_AFTER_STOP = 200
MAX_ELEMENTS_AFTER_STOP = 500_000

# The work of sorting a list of rows, and of trying one choice from it.
WORK_PER_LIST = 1e-4
WORK_PER_CHOICE = 3e-5
WORK_PER_ELEMENT = 1e-8

Value = TypeVar("Value")


class Integers(Judge):
    """Judges a subset by its best H in whole numbers, none of them beyond ±`largest`."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.largest = min(rule.largest for rule in task.instance.rules.wholes)

    def solve_subset(self, chosen: Mask, cutoff: float) -> Entry:
        plant = self.instance.plant
        full = self.solve_full_H(plant, chosen, "average")
        W = None if full.H is None else closed_loop(plant, full.H)
        if W is None:
            # H Gy is singular even for the best full H, so there are no rows to search for.
            return full
        search = _RowSearch(self, chosen, W, full.bound, cutoff)
        search.run()
        bound = full.bound / search.average_per_loss
        # A complete search has missed no design below the cutoff. The factor allows for rounding.
        if search.is_complete:
            bound = max(min(search.best_loss, cutoff) * (1 - EQUAL_LOSS_TOLERANCE / 4), bound)
        return Entry(chosen, bound, search.best_loss, search.best_H)


class _UnitRows(NamedTuple):
    """Choices for a row, each scaled to a gain K of unit length, with their costs."""

    K: Array
    R: Array
    costs: Array

    def keep_last(self, count: int) -> "_UnitRows":
        first = len(self.K) - count
        return _UnitRows(self.K[first:], self.R[first:], self.costs[first:])


class _RowSearch:
    """Branch and bound over the rows of H, on one subset.

    A choice for a row is an array [h, K, R], and the slices `h`, `K` and `R` pick its parts. A
    list of choices has one in each of its rows.

    h has the row's whole numbers on the chosen measurements. `full_loss` is a lower bound on the
    average loss of W, and only designs with a loss below `cutoff` are sought.
    """

    def __init__(
        self, judge: Integers, chosen: Mask, W: Array, full_loss: float, cutoff: float
    ) -> None:
        self.task = judge.task
        self.instance = judge.instance
        self.largest = judge.largest
        self.chosen = chosen
        self.full_loss = full_loss
        self.cutoff = cutoff
        self.best_loss = math.inf
        self.best_H: Array | None = None
        self.is_complete = True
        self.choices_after_stop = 0
        self.elements_after_stop = 0

        # The bounds are on the average loss, which is at most nu times the worst case.
        plant = self.instance.plant
        self.average_per_loss = plant.nu if self.instance.objective == "worst" else 1

        G = plant.G[chosen]
        self.W = W[:, chosen]
        self.size = len(G)
        self.h = slice(self.size)
        self.K = slice(self.size, self.size + plant.nu)
        self.R = slice(self.size + plant.nu, None)
        self.gain_sizes = np.abs(G).sum(axis=1)

        rules = self.instance.rules
        rows_have_no_rules = not (rules.restricts_use or rules.ties or rules.signs or rules.demands)
        self.pattern = self.instance.pattern[:, chosen]
        # Rows with the same measurements, and no ties or signs, share the first such row's list.
        ruled_rows = {rule.row for rule in rules.ties} | {rule.row for rule in rules.signs}
        first_rows: dict[bytes | int, int] = {}
        self.list_of_row = [
            first_rows.setdefault(i if i in ruled_rows else free.tobytes(), i)
            for i, free in enumerate(self.pattern)
        ]
        self.may_swap = rows_have_no_rules & np.equal.outer(self.list_of_row, self.list_of_row)

    def run(self) -> None:
        """Search the lists if they fit. A rounding is the design if they do not, or give none."""
        lists = self._make_lists()
        if lists is None:
            self.is_complete = False
        else:
            # The search starts with no row taken, and so with no cost.
            self.extend([], 0.0, lists)
        if self.best_H is None and (lists is None or self.choices_after_stop):
            plant = self.instance.plant
            self.task.spend(plant.nu * (WORK_PER_LIST + WORK_PER_ELEMENT * self.W.size))
            rows = round_rows(self.instance, self.chosen, self.W, self.largest)
            if rows is not None:
                self._offer(rows)

    def _make_lists(self) -> list[Array] | None:
        """The choices for each row; None if even the shortest lists would be too large."""
        plant = self.instance.plant
        first_rows = sorted(set(self.list_of_row))
        noise_count = self.size if plant.Wn.ndim == 1 else plant.Wn.shape[1]
        width = self.size + plant.nu + plant.nd + noise_count
        most_elements = MAX_ELEMENTS_AFTER_STOP if self.task.stop else MAX_HELD_ELEMENTS
        most_choices = most_elements // (width * plant.nu)

        # Only half of all rows are listed, as a row and its negative are the same variable.
        free_counts = {i: int(self.pattern[i].sum()) for i in first_rows}
        lengths = {i: (2 * self.largest + 1) ** count // 2 for i, count in free_counts.items()}
        sampled = {i for i in first_rows if lengths[i] >= MAX_LISTED_ROWS}
        share = most_choices // len(first_rows)
        if sum(lengths[i] for i in first_rows if i not in sampled) > most_choices:
            sampled = {i for i in first_rows if lengths[i] > share}
        # A sample also has the single measurements, and may have each row in two forms.
        sample_size = min([SAMPLED_ROWS, *((share - free_counts[i]) // 2 for i in sampled)])
        if sample_size < MIN_SAMPLED_ROWS:
            return None

        G = plant.G[self.chosen]
        Y = plant.Y(self.chosen)
        h_to_choice = np.hstack([np.eye(self.size), G, Y - G @ self.W @ Y])
        lists = {}
        for i in first_rows:
            lists[i] = self._list_rows(i, sample_size if i in sampled else None) @ h_to_choice
        return [lists[i] for i in self.list_of_row]

    def extend(self, taken: list[Array], taken_cost: float, lists: list[Array]) -> None:
        """Try each choice for the next row, after the rows `taken`, the cheapest first.

        `lists` has the choices for each remaining row, with what the taken rows leave of K and R.
        """
        element_count = sum(choices.size for choices in lists)
        self.task.spend(WORK_PER_LIST * len(lists) + WORK_PER_ELEMENT * element_count)
        sorted_lists = _map_once(partial(self._sort_affordable, taken_cost=taken_cost), lists)
        # The unsorted lists may be large, and would stay in memory throughout the search below.
        del lists
        # If some remaining row has no choice that fits, the taken rows cannot be completed.
        if not all(len(choices) for choices, _ in sorted_lists):
            return
        choices, costs = sorted_lists[0]
        later_lists = [later for later, _ in sorted_lists[1:]]
        last_row = self._scale_to_unit(later_lists[0]) if len(later_lists) == 1 else None

        for k, (choice, cost) in enumerate(zip(choices, costs, strict=True)):
            # The costs rise, so no later choice fits if this one does not.
            if taken_cost + cost >= self._room or self._is_beyond_beam(k):
                return
            self.task.spend(WORK_PER_CHOICE + WORK_PER_ELEMENT * sum(map(len, later_lists)))
            if self._must_give_up(choices.size * len(later_lists)):
                return
            rows = [*taken, choice[self.h]]
            if not later_lists:
                self._offer(np.array(rows))
                continue
            next_lists = self._skip_swaps(len(taken), choices[k + 1 :], later_lists)
            if last_row is not None:
                remaining = last_row.keep_last(len(next_lists[0]))
                may_fit = self._may_complete(choice, self._room - taken_cost, remaining)
                if not may_fit.any():
                    continue
                next_lists = [next_lists[0][may_fit]]
            self.extend(rows, taken_cost + cost, self._project_out(choice, next_lists))

    @property
    def _room(self) -> float:
        """What the rows' costs may add to the average loss of a full H, for a better design."""
        return self.average_per_loss * min(self.best_loss, self.cutoff) - self.full_loss

    def _is_beyond_beam(self, place: int) -> bool:
        """Whether to skip the choices from this place on, as there is a design and no proof."""
        return place >= BEAM_WIDTH and not self.is_complete and self.best_H is not None

    def _must_give_up(self, element_count: int) -> bool:
        """Whether the task has stopped, and there is a design or no more patience for one.

        `element_count` is about the size of the lists that the next choice would work on.
        """
        if not self.task.stop:
            return False
        self.is_complete = False
        self.choices_after_stop += 1
        self.elements_after_stop += element_count
        return (
            self.best_H is not None
            or self.choices_after_stop > MAX_CHOICES_AFTER_STOP
            or self.elements_after_stop > MAX_ELEMENTS_AFTER_STOP
        )

    def _sort_affordable(self, choices: Array, taken_cost: float) -> tuple[Array, Array]:
        """The choices that fit into the room that is left, the cheapest first, and their costs."""
        costs = self._costs(choices)
        fits = costs < self._room - taken_cost
        order = np.flatnonzero(fits)[np.argsort(costs[fits])]
        return choices[order], costs[order]

    def _skip_swaps(self, row: int, dearer_choices: Array, later_lists: list[Array]) -> list[Array]:
        """The lists for the rows after `row`, so that no H is tried again with its rows swapped.

        A row that may swap with this one takes only the choices that come after this one's.
        """
        return [
            dearer_choices if self.may_swap[row, later_row] else choices
            for later_row, choices in enumerate(later_lists, start=row + 1)
        ]

    def _project_out(self, choice: Array, lists: list[Array]) -> list[Array]:
        """One step of Gram-Schmidt: the lists, with each K made orthogonal to that of `choice`."""
        # The part h stays as it is, since it holds the row's own whole numbers.
        K_and_R = np.append(np.zeros(self.size), choice[self.size :])
        step = K_and_R / (choice[self.K] @ choice[self.K])
        gain = choice[self.K]
        return _map_once(lambda choices: choices - np.outer(choices[:, self.K] @ gain, step), lists)

    def _costs(self, choices: Array) -> Array:
        """‖R‖² / 2‖K‖² for each choice. It is infinite where K is only rounding error."""
        squared_gain = np.sum(choices[:, self.K] ** 2, axis=1)
        rounding_error = RANK_DEFICIENCY_TOLERANCE * np.abs(choices[:, self.h]) @ self.gain_sizes
        has_gain = squared_gain > rounding_error**2
        squared_residual = np.where(has_gain, np.sum(choices[:, self.R] ** 2, axis=1), np.inf)
        return squared_residual / np.where(has_gain, 2 * squared_gain, 1.0)

    def _scale_to_unit(self, choices: Array) -> _UnitRows:
        gain = np.linalg.norm(choices[:, self.K], axis=1, keepdims=True)
        return _UnitRows(choices[:, self.K] / gain, choices[:, self.R] / gain, self._costs(choices))

    def _may_complete(self, choice: Array, room: float, last_rows: _UnitRows) -> Mask:
        """A quick test of which last rows fit into the room together with `choice`.

        Two rows with unit gains at an angle θ cost (c₁ + c₂ - R₁·R₂ cos θ) / sin²θ together. The
        test is that inequality multiplied by sin²θ.

        c₁ and c₂ are the rows' own costs, and `room` is what the two may cost together.
        """
        if room == math.inf:
            return np.ones(len(last_rows.K), dtype=bool)
        gain = math.sqrt(choice[self.K] @ choice[self.K])
        K = choice[self.K] / gain
        R = choice[self.R] / gain
        cosine = last_rows.K @ K
        needed = cosine * (room * cosine - last_rows.R @ R) + last_rows.costs
        return needed < room * (1 + QUICK_TEST_TOLERANCE) - R @ R / 2

    def _offer(self, rows: Array) -> None:
        """Keep these rows, on the chosen measurements, if they are the best allowed H so far."""
        instance = self.instance
        if instance.rules.forbids_as_idle(rows):
            return
        H = np.zeros(instance.pattern.shape)
        H[:, self.chosen] = rows
        if instance.rules.find_broken_by_use(H != 0, self.chosen):
            return
        loss = losses(instance.plant, H)[instance.objective]
        if loss < self.best_loss and not instance.find_violations(H, self.chosen, self.task.n):
            self.best_loss = loss
            self.best_H = H

    def _list_rows(self, i: int, sample_size: int | None) -> Array:
        """The rows of whole numbers that row i may be, or a sample of them if a size is given."""
        free = self.pattern[i]
        if sample_size is None:
            coefficients = _list_primitive_rows(int(free.sum()), self.largest)
        else:
            coefficients = self._sample_rows(free, sample_size)
            self.is_complete = False
        rows = np.zeros((len(coefficients), self.size))
        rows[:, free] = coefficients
        return keep_allowed_rows(self.instance, i, self.chosen, rows)

    def _sample_rows(self, free: Mask, count: int) -> Array:
        """Single measurements, and rounded random mixtures of the rows of the best full H.

        The rows have a column for each chosen measurement that `free` marks.
        """
        rng = np.random.default_rng(0)
        mixtures = rng.normal(size=(count, len(self.W))) @ self.W[:, free]
        largest_elements = rng.uniform(0.5, self.largest + 1.5, (count, 1))
        mixtures *= largest_elements / (np.abs(mixtures).max(axis=1, keepdims=True) + TINY)
        rounded = mixtures.round().clip(-self.largest, self.largest)
        rows = [np.eye(free.sum()), rounded]
        if not self.instance.rules.allows_idle:
            # Rounding leaves many zeros, so each row also comes with ±1 in their places.
            rows.append(np.where(rounded == 0, np.sign(mixtures), rounded))
        return np.unique(np.vstack(rows), axis=0)


def _map_once(function: Callable[[Array], Value], lists: list[Array]) -> list[Value]:
    """The function of each list. Rows that share a list go on sharing the result."""
    results: dict[int, Value] = {}
    for choices in lists:
        if id(choices) not in results:
            results[id(choices)] = function(choices)
    return [results[id(choices)] for choices in lists]


@lru_cache(maxsize=8)
def _list_primitive_rows(length: int, largest: int) -> np.ndarray:
    """Every row of whole numbers within ±largest, with no common factor and a first term > 0."""
    if not length:
        return np.zeros((0, 0))
    rows = np.indices([2 * largest + 1] * length).reshape(length, -1).T - largest
    # The rows are in lexical order, so those after the row of zeros start with a positive term.
    rows = rows[len(rows) // 2 + 1 :]
    return rows[np.gcd.reduce(rows, axis=1) == 1]
