"""How well the controlled variables can be paired with the inputs, at steady state."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..results.pairing import Pairing, pairing, relative_gains, unit_rows


@dataclass(frozen=True, eq=False)
class Loops:
    """The pairing of a design, and the conditioning of its gain.

    Attributes
    ----------
    gain, rga
        H Gy and its relative gain array: from the free inputs, with the constraints held.
    pairing, relative_gains
        For each controlled variable its input, among all the inputs, and their relative gain.
    niederlinski_index
        That of all the loops.
    condition_number, scaled_condition_number
        That of H Gy as it stands, and that of H Gy Juu^-½ with rows of unit length.
    whole
        All the loops against all the inputs. The pairing comes from this.
    """

    gain: Array
    rga: Array
    pairing: tuple[str, ...]
    relative_gains: tuple[float, ...]
    niederlinski_index: float
    condition_number: float
    scaled_condition_number: float | None
    whole: Pairing


def loops(problem: Problem, H: Array) -> Loops:
    gain, whole = H @ problem.Gy, pairing(problem, H)
    scaled = float(np.linalg.cond(unit_rows(H @ problem.plant.G)))
    return Loops(
        gain=gain,
        rga=relative_gains(gain),
        pairing=whole.paired[: len(H)],
        relative_gains=tuple(whole.relative_gains[: len(H)]),
        niederlinski_index=whole.niederlinski_index,
        condition_number=float(np.linalg.cond(gain)),
        scaled_condition_number=None if problem.Juu is None else scaled,
        whole=whole,
    )
