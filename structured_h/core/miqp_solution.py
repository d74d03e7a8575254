"""What a MIQP method solved, which a result keeps beside its exact loss."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .arrays import Array, Axis, Mask, read_finite_number, read_sized_matrix
from .errors import InputError

# These say where Q came from: the option's two words, or a matrix that the user gave.
Q_CHOICES = ("root", "best", "given")


@dataclass(frozen=True, eq=False, kw_only=True)
class MiqpSolution:
    """The solution of one of Yelchuru and Skogestad's formulations, before any ``polish``.

    Attributes
    ----------
    objective : float
        What the MIQP minimized, in the units of the loss: ½‖H Y‖²_F / r², where Q is r times an
        orthogonal matrix times Juu^½. It equals the loss if H Gy = Q for such a Q. For any other Q,
        r is the root mean square of the singular values of Q Juu^-½.
    Q : ndarray, shape (nu, nu)
        What H Gy was held to. Row i goes with row i of `H`.
    H : ndarray, shape (nu, ny)
        As the MIQP scaled it. The result's own H has its rows mixed and scaled for reading.
    matched : ndarray of bool, shape (nu, nu)
        The elements of H Gy that are held equal to those of Q. For "inequality", those that reach
        it.
    big_m : float or None
        The largest size that the model allowed an element of `H`. None if no subset was to be
        chosen, or an element had no big-M.
    Q_choice : {"root", "best", "given"}
        How Q was chosen.
    big_m_given : bool
        Whether you set `big_m`. Otherwise it was derived, and cuts off no optimum.
    """

    objective: float
    Q: Array
    H: Array
    matched: Mask
    big_m: float | None
    Q_choice: str = "root"
    big_m_given: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {
            "objective": self.objective,
            "Q": self.Q.tolist(),
            "H": self.H.tolist(),
            "matched": self.matched.tolist(),
            "big_m": self.big_m,
            "Q_choice": self.Q_choice,
            "big_m_given": self.big_m_given,
        }


def name_Q_choice(Q: str | Array) -> str:
    """Which of `Q_CHOICES` the checked option Q is."""
    return Q if isinstance(Q, str) else "given"


def read_miqp_solution(entry: Mapping[str, Any], inputs: Axis, measurements: Axis) -> MiqpSolution:
    """The checked solution from the plain data that `MiqpSolution.to_dict` gives."""
    big_m = entry["big_m"]
    if entry["Q_choice"] not in Q_CHOICES:
        raise InputError(f"unknown Q_choice {entry['Q_choice']!r}", ("miqp", "Q_choice"))
    matched = [[float(is_matched) for is_matched in row] for row in entry["matched"]]
    return MiqpSolution(
        objective=read_finite_number(entry["objective"], ("miqp", "objective"), least=0),
        Q=read_sized_matrix(entry["Q"], "Q", inputs, inputs),
        H=read_sized_matrix(entry["H"], "H", inputs, measurements),
        matched=read_sized_matrix(matched, "matched", inputs, inputs) != 0,
        big_m=None if big_m is None else read_finite_number(big_m, ("miqp", "big_m"), least=0),
        Q_choice=entry["Q_choice"],
        big_m_given=bool(entry["big_m_given"]),
    )
