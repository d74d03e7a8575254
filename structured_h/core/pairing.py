"""Choose the input that runs each loop, by the relative gain array (RGA) at steady state.

A held constraint is a loop too. λ stands for an element of the RGA.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .held import HeldConstraint, compute_open_loop_gains, stack_constraint_gains
from .names import make_default_names
from .problem import Problem

# A relative gain below this is rounding error, as each row of the RGA sums to 1.
MIN_RELATIVE_GAIN = 1e-12
# Pairings that agree to this many decimals are tied, and the names of the inputs decide.
COMPARED_DECIMALS = 9
# The search for a stable pairing takes at most this many steps. Up to six loops, that tries all.
MAX_SEARCH_STEPS = 5_000
# Each step adds up to one entry for each loop. Many loops get fewer steps, to keep to this many.
MAX_SEARCH_ENTRIES = 150_000


@dataclass(frozen=True, eq=False)
class Pairing:
    """Single loops on the whole plant.

    Attributes
    ----------
    loops, inputs : tuple of str
        The names of the rows and the columns of `gain` and `rga`. The controlled variables come
        first, and then the held constraints, as g ≤ 0.
    gain, rga : array
        The steady-state gains with every loop open, and their relative gain array.
    columns : tuple of int
        For each loop, the column of its input.
    paired : tuple of str
        The input of each loop.
    relative_gains : list of float
        Those of the pairs.
    niederlinski_index : float
        If it is negative, single loops with integral action are unstable on a stable plant.
    """

    loops: tuple[str, ...]
    inputs: tuple[str, ...]
    gain: Array
    rga: Array
    columns: tuple[int, ...]
    niederlinski_index: float

    @property
    def paired(self) -> tuple[str, ...]:
        """The input of each loop."""
        return tuple(self.inputs[j] for j in self.columns)

    @property
    def relative_gains(self) -> list[float]:
        """The relative gain of each loop with its own input."""
        return [float(row[j]) for row, j in zip(self.rga, self.columns, strict=True)]

    @property
    def stable(self) -> bool:
        """Whether the steady state allows integral action, also with any one loop opened."""
        return min([*self.relative_gains, self.niederlinski_index]) > 0


def pair_design(problem: Problem, H: Array, manual: Sequence[str] = ()) -> Pairing:
    """The pairing of a design's variables and the held constraints with the inputs that move.

    Those are all the inputs, free or taken by a constraint, other than the `manual` ones.
    """
    Gy, Gg = compute_open_loop_gains(problem.held, problem.inputs, problem.measurements, problem.Gy)
    loops = [*make_default_names("c", len(H)), *(entry.constraint for entry in problem.held)]
    moved = [j for j, name in enumerate(problem.all_inputs) if name not in manual]
    inputs = [problem.all_inputs[j] for j in moved]
    return pair_loops(np.vstack([H @ Gy, Gg])[:, moved], loops, inputs)


def pair_constraints(held: Sequence[HeldConstraint]) -> Pairing:
    """The pairing where the held constraints take every input."""
    inputs = [entry.takes for entry in held]
    loops = [entry.constraint for entry in held]
    return pair_loops(stack_constraint_gains(held, inputs), loops, inputs)


def pair_loops(gain: Array, loops: Sequence[str], inputs: Sequence[str]) -> Pairing:
    """The stable pairing with the least Σ |λ − 1|; failing that, the one with fewest negative λ.

    `gain` is square, with a row for each of the loops and a column for each of the inputs.
    """
    if not loops:
        # The determinant of an empty matrix is 1, and that is the Niederlinski index.
        return Pairing((), (), gain, gain, (), 1.0)
    K = _equilibrate(gain)
    rga = relative_gains(gain)
    # The searches see the inputs sorted by name, so that their given order decides no tie.
    columns_by_name = np.argsort(inputs, kind="stable")
    sorted_rga = rga[:, columns_by_name]

    def make_pairing(sorted_columns: Sequence[int]) -> Pairing:
        columns = columns_by_name[list(sorted_columns)]
        paired_gain = K[:, columns]
        # With each row divided by its paired gain, the determinant is det K / Π Kᵢᵢ.
        niederlinski_index = float(np.linalg.det(paired_gain / np.diag(paired_gain)[:, None]))
        return Pairing(
            tuple(loops), tuple(inputs), gain, rga, tuple(columns.tolist()), niederlinski_index
        )

    for sorted_columns in _enumerate_positive_pairings(sorted_rga):
        candidate = make_pairing(sorted_columns)
        if candidate.stable:
            return candidate
    return make_pairing(_find_least_bad_pairing(sorted_rga))


def relative_gains(gain: Array) -> Array:
    """The RGA K ∘ K⁻ᵀ of a real or a complex gain K. Rounding errors in it become zeros."""
    K = _equilibrate(gain)
    rga = K * np.linalg.inv(K).T
    return np.where(np.abs(rga) < MIN_RELATIVE_GAIN, 0.0, rga)


def _equilibrate(gain: Array) -> Array:
    """The gain with its rows, and then its columns, scaled to a length of 1.

    That takes out the units, which change neither the RGA nor the Niederlinski index.
    """
    return scale_to_unit_rows(scale_to_unit_rows(gain).T).T


def scale_to_unit_rows(K: Array) -> Array:
    """K with each row scaled to a length of 1."""
    return K / np.linalg.norm(K, axis=1, keepdims=True)


def _enumerate_positive_pairings(rga: Array) -> Iterator[tuple[int, ...]]:
    """Yield the pairings whose λ are all positive, by rising Σ |λ − 1|, as a column for each row.

    This is a best-first search, which pairs one more row at each step.
    """
    distance = np.where(rga > 0, np.abs(rga - 1), np.inf)
    # A pair costs what it adds to the best choice in its row, so unpaired rows count as 0.
    excess = distance - distance.min(axis=1, keepdims=True)
    pair_costs = excess.round(COMPARED_DECIMALS).tolist()

    # An entry has the cost so far, a tie-breaker that puts longer entries first, and the columns.
    heap: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
    for _ in range(min(MAX_SEARCH_STEPS, MAX_SEARCH_ENTRIES // len(rga))):
        if not heap:
            return
        cost, _, columns = heapq.heappop(heap)
        row = len(columns)
        if row == len(rga):
            yield columns
            continue
        for j, pair_cost in enumerate(pair_costs[row]):
            if pair_cost < np.inf and j not in columns:
                new_cost = round(cost + pair_cost, COMPARED_DECIMALS)
                heapq.heappush(heap, (new_cost, -row, (*columns, j)))


def _find_least_bad_pairing(rga: Array) -> list[int]:
    """A column for each row: fewest λ of 0, then fewest negative λ, then the least Σ |λ − 1|."""
    from scipy.optimize import linear_sum_assignment

    distance = np.abs(rga - 1)
    # One negative λ outweighs all the distances, and one λ of 0 weighs as much as all negative.
    penalty = distance.sum() + 1
    cost = distance + penalty * (rga < 0) + penalty * len(rga) * (rga == 0)
    _, columns = linear_sum_assignment(cost)
    return columns.tolist()
