"""How well the controlled variables can be paired with the inputs, at steady state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.pairing import Pairing, pair_design, relative_gains, scale_to_unit_rows
from ...core.problem import Problem


@dataclass(frozen=True, eq=False)
class Loops:
    """The pairing of a design and the conditioning of its gain, at steady state.

    Attributes
    ----------
    gain, rga : ndarray, shape (nu, nu)
        K = H Gy, from the free inputs with the constraints held, and its relative gain array K ∘
        K⁻ᵀ. Inputs in manual are left out, here and in `whole`.
    pairing : tuple of str
        Each controlled variable's :doc:`input </how-to/control-room>`, among all the inputs.
    relative_gains : tuple of float
        Those of the pairs, in the whole plant.
    niederlinski_index : float
        det K / Π Kᵢᵢ for the whole plant's gain, with the pairs on its diagonal. If it is negative,
        single loops with integral action are unstable on a stable plant.
    condition_number : float
        That of H Gy, which depends on the units. It is 1 if no loop is closed.
    scaled_condition_number : float or None
        That of H Gy Juu^-½ with rows of unit length, which does not. None without Juu.
    whole : object
        The whole plant with every loop open, from which the pairing comes. Its ``gain`` and ``rga``
        have a row for each of its ``loops``, the held constraints last, and a column for each of
        its ``inputs``. Its ``columns`` has the column of each loop's input, and it has the
        ``niederlinski_index`` too.

    Notes
    -----
    Where the rows of H may be mixed, as in a full H, mixing changes these figures and leaves the
    loss alone: K⁻¹ H has the same loss as H, and the identity for its gain.
    """

    gain: Array
    rga: Array
    pairing: tuple[str, ...]
    relative_gains: tuple[float, ...]
    niederlinski_index: float
    condition_number: float
    scaled_condition_number: float | None
    whole: Pairing


def analyze_loops(problem: Problem, H: Array, manual: Sequence[str]) -> Loops:
    """Pair the variables H y with the inputs, and find how well their gain is conditioned."""
    plant = problem.keep_manual(manual).plant
    gain = H @ plant.Gy
    # The pairing of the whole plant has the rows of H first, and then the held constraints.
    whole = pair_design(problem, H, manual)
    nu = len(H)
    scaled_condition_number = None
    if problem.Juu is not None:
        # G is Gy Juu^-½ up to a rotation: the gain from inputs that all cost the same.
        scaled_condition_number = _compute_condition(scale_to_unit_rows(H @ plant.G))
    return Loops(
        gain=gain,
        rga=relative_gains(gain),
        pairing=whole.paired[:nu],
        relative_gains=tuple(whole.relative_gains[:nu]),
        niederlinski_index=whole.niederlinski_index,
        condition_number=_compute_condition(gain),
        scaled_condition_number=scaled_condition_number,
        whole=whole,
    )


def _compute_condition(gain: Array) -> float:
    """The condition number. numpy has none for the empty gain of a design without loops."""
    return float(np.linalg.cond(gain)) if gain.size else 1.0
