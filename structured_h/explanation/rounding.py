"""The design as it is typed into a control system: rounded coefficients, and setpoints."""

from dataclasses import dataclass

from ..core.arrays import Array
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
        setpoints=problem.setpoints(rounded),
        enough_digits=enough_digits(result, digits, HARMLESS),
    )
