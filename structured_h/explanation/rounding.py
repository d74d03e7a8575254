"""The design as it is typed into a control system: rounded coefficients, and setpoints."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..results.digits import enough_digits, loss_of, to_digits
from ..results.result import Result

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
    problem, rounded = result.problem, to_digits(result.H, digits)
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
