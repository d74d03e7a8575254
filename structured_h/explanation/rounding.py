"""The design as it is typed into a control system: rounded coefficients, and setpoints."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from .scalings import loss_of

ALL_DIGITS = 17  # of a double
HARMLESS = 0.01  # a relative rise in the loss that no model is accurate enough to notice


@dataclass(frozen=True, eq=False)
class Rounding:
    """H at `digits` significant digits, with the loss and the setpoints that go with that H.

    `enough_digits` is the fewest, from `digits` up, that keep the loss within 1%.
    """

    digits: int
    H: Array
    loss: float | None
    setpoints: tuple[float | None, ...]
    enough_digits: int | None


def rounding(problem: Problem, H: Array, digits: int) -> Rounding:
    rounded = _rounded(H, digits)
    return Rounding(
        digits=digits,
        H=rounded,
        loss=loss_of(problem, rounded),
        setpoints=setpoints(problem, rounded),
        enough_digits=_enough_digits(problem, H, digits),
    )


def setpoints(problem: Problem, H: Array) -> tuple[float | None, ...]:
    """c = H y at the nominal point; None for a row that uses a measurement with no such value."""
    nominal = problem.nominal or {}
    y = np.array([nominal.get(name, np.nan) for name in problem.measurements])
    values = [float(row[row != 0] @ y[row != 0]) for row in H]
    return tuple(None if np.isnan(value) else value for value in values)


def _rounded(H: Array, digits: int) -> Array:
    rounded = H.copy()
    rounded[H != 0] = [float(f"{h:.{digits}g}") for h in H[H != 0]]
    return rounded


def _enough_digits(problem: Problem, H: Array, least: int) -> int | None:
    exact = loss_of(problem, H)
    if not exact:  # unknown, or 0, which no rounded design is within 1% of
        return None
    for digits in range(least, ALL_DIGITS):
        loss = loss_of(problem, _rounded(H, digits))
        if loss is not None and loss <= exact * (1 + HARMLESS):
            return digits
    return ALL_DIGITS
