"""How well the controlled variables can be paired with the inputs, at steady state."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem

NEGLIGIBLE = 1e-12  # a relative gain below this is rounding error: each row of them sums to 1


@dataclass(frozen=True, eq=False)
class Loops:
    """The gain H Gy, with a row for each controlled variable and a column for each input.

    `pairing` names the input for each controlled variable. `condition_number` is that of H Gy as
    it stands; the scaled one is that of H Gy Juu^-½ with rows of unit length, which has no units.
    """

    gain: Array
    rga: Array
    pairing: tuple[str, ...]
    niederlinski_index: float
    condition_number: float
    scaled_condition_number: float | None


def loops(problem: Problem, H: Array) -> Loops:
    gain = H @ problem.Gy
    K = _unit_rows(_unit_rows(gain).T).T  # scaling changes neither the RGA nor the index
    rga = K * np.linalg.inv(K).T
    rga[np.abs(rga) < NEGLIGIBLE] = 0.0
    order = _pairing(rga)
    paired = K[:, order]
    scaled = float(np.linalg.cond(_unit_rows(H @ problem.plant.G)))
    return Loops(
        gain=gain,
        rga=rga,
        pairing=tuple(problem.inputs[j] for j in order),
        niederlinski_index=float(np.linalg.det(paired / np.diag(paired)[:, None])),
        condition_number=float(np.linalg.cond(gain)),
        scaled_condition_number=None if problem.Juu is None else scaled,
    )


def _unit_rows(K: Array) -> Array:
    return K / np.linalg.norm(K, axis=1, keepdims=True)


def _pairing(rga: Array) -> list[int]:
    """The pairing with the fewest negative relative gains, and then the least Σ |λ - 1|."""
    from scipy.optimize import linear_sum_assignment

    distance = np.abs(rga - 1)
    penalty = distance.sum() + 1
    cost = distance + penalty * (rga < 0) + penalty * len(rga) * (rga == 0)
    return linear_sum_assignment(cost)[1].tolist()
