"""The design as it is typed into a control system: rounded coefficients, and setpoints."""

from dataclasses import dataclass

from ...core.arrays import Array
from ...results.result import Result
from ...results.views.digits import count_needed_digits, nominal_loss_of, round_to_digits

# No model is accurate enough to notice a relative rise in the loss of up to this much.
MAX_HARMLESS_LOSS_RISE = 0.01


@dataclass(frozen=True, eq=False)
class Rounding:
    """H as it would be typed in, with the loss and the setpoints that go with that H.

    Attributes
    ----------
    digits : int
        The significant digits in each coefficient.
    H : ndarray, shape (nu, ny)
        The rounded coefficients.
    loss : float or None
        Their loss. None if H Gy is then singular, or there is no Juu.
    setpoints : tuple of float or None
        For the rounded H. Never mix them with the exact one: rounding a coefficient by 0.0005 moves
        a setpoint by 0.2, if it multiplies a temperature of 400 K.
    enough_digits : int or None
        The fewest, from `digits` up, that keep the loss within 1%.
    """

    digits: int
    H: Array
    loss: float | None
    setpoints: tuple[float | None, ...]
    enough_digits: int | None


def round_design(result: Result, digits: int) -> Rounding:
    """Round H to so many significant digits, and find the loss and the setpoints that follow."""
    assert result.H is not None
    rounded_H = round_to_digits(result.H, digits)
    return Rounding(
        digits=digits,
        H=rounded_H,
        loss=nominal_loss_of(result.problem, rounded_H, result.manual),
        setpoints=result.problem.setpoints(rounded_H),
        enough_digits=count_needed_digits(result, digits, MAX_HARMLESS_LOSS_RISE),
    )
