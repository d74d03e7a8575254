"""Which input should run each loop, by the steady state. A held constraint is a loop too."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .held import HeldConstraint, open_gains
from .problem import Problem

NEGLIGIBLE = 1e-12  # a relative gain below this is rounding error: each row of them sums to 1
ALIKE = 9  # digits to which two pairings must differ; else the inputs' names decide
MOST_STEPS = 5_000  # of the search for a stable pairing: all of them, for up to six loops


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
        """Those of the pairs."""
        return [float(row[j]) for row, j in zip(self.rga, self.columns, strict=True)]

    @property
    def stable(self) -> bool:
        """Whether the steady state allows integral action, also with any one loop opened."""
        return min(*self.relative_gains, self.niederlinski_index) > 0


def pairing(problem: Problem, H: Array) -> Pairing:
    """The pairing of a design's variables and the held constraints with all the inputs."""
    Gy, Gg = open_gains(problem.held, problem.inputs, problem.measurements, problem.Gy)
    names = [*(f"c{i + 1}" for i in range(len(H))), *(entry.constraint for entry in problem.held)]
    return pair(np.vstack([H @ Gy, Gg]), names, problem.all_inputs)


def constraint_pairing(held: Sequence[HeldConstraint]) -> Pairing:
    """The pairing where the held constraints take every input."""
    inputs = [entry.takes for entry in held]
    gain = [[(entry.gains or {entry.takes: 1.0}).get(u, 0.0) for u in inputs] for entry in held]
    return pair(np.array(gain), [entry.constraint for entry in held], inputs)


def pair(gain: Array, loops: Sequence[str], inputs: Sequence[str]) -> Pairing:
    """The stable pairing with the least Σ |λ − 1|; failing that, the fewest negative λ."""
    K, rga = equilibrated(gain), relative_gains(gain)
    by_name = np.argsort(inputs, kind="stable")

    def paired(order: Sequence[int]) -> Pairing:
        columns = by_name[list(order)]
        index = np.linalg.det(K[:, columns] / np.diag(K[:, columns])[:, None])
        return Pairing(
            tuple(loops), tuple(inputs), gain, rga, tuple(columns.tolist()), float(index)
        )

    stable = (p for p in map(paired, _positive(rga[:, by_name])) if p.stable)
    return next(stable, None) or paired(_least_bad(rga[:, by_name]))


def relative_gains(gain: Array) -> Array:
    """K ∘ K⁻ᵀ, for a real or a complex K."""
    K = equilibrated(gain)
    rga = K * np.linalg.inv(K).T
    return np.where(np.abs(rga) < NEGLIGIBLE, 0.0, rga)


def equilibrated(gain: Array) -> Array:
    """The gain without its units, which change neither the RGA nor the index."""
    return unit_rows(unit_rows(gain).T).T


def unit_rows(K: Array) -> Array:
    return K / np.linalg.norm(K, axis=1, keepdims=True)


def _positive(rga: Array) -> Iterator[tuple[int, ...]]:
    """The pairings on positive relative gains, the best first."""
    distance = np.where(rga > 0, np.abs(rga - 1), np.inf)
    excess = (distance - distance.min(axis=1, keepdims=True)).round(ALIKE).tolist()
    heap: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
    for _ in range(MOST_STEPS):
        if not heap:
            return
        total, _, order = heapq.heappop(heap)
        if len(order) == len(rga):
            yield order
            continue
        for j, step in enumerate(excess[len(order)]):
            if step < np.inf and j not in order:
                heapq.heappush(heap, (round(total + step, ALIKE), -len(order), (*order, j)))


def _least_bad(rga: Array) -> list[int]:
    from scipy.optimize import linear_sum_assignment

    distance = np.abs(rga - 1)
    penalty = distance.sum() + 1
    cost = distance + penalty * (rga < 0) + penalty * len(rga) * (rga == 0)
    return linear_sum_assignment(cost)[1].tolist()
