"""The design as it is typed into a control system: rounded coefficients, and setpoints."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..core.result import Result
from ..core.verdict import negligible_loss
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


def rounding(result: Result, digits: int) -> Rounding:
    assert result.H is not None
    problem, rounded = result.problem, _rounded(result.H, digits)
    return Rounding(
        digits=digits,
        H=rounded,
        loss=loss_of(problem, rounded),
        setpoints=setpoints(problem, rounded),
        enough_digits=enough_digits(result, digits, HARMLESS),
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


def enough_digits(result: Result, least: int, tolerance: float) -> int | None:
    """The fewest digits at which H keeps its loss; None if that is unknown, or 0."""
    if result.H is None or not result.loss:
        return None
    if result.loss <= negligible_loss(result.problem, result.H):
        return None
    for digits in range(least, ALL_DIGITS):
        loss = loss_of(result.problem, _rounded(result.H, digits))
        if loss is not None and abs(loss - result.loss) <= tolerance * result.loss:
            return digits
    return ALL_DIGITS
