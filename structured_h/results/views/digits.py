"""How many digits of H and of its setpoints matter, for those who read or type them."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.design import Design
from ...core.loss import losses, negligible_loss
from ...core.problem import Problem

# This many significant digits hold any double exactly.
ALL_DIGITS = 17

# A setpoint's rounding stays below this share of what disturbances and noise do to its variable.
# That adds a millionth to the loss.
MAX_SETPOINT_ERROR = 1e-3
MIN_SETPOINT_DIGITS = 6


def nominal_loss_of(problem: Problem, H: Array, manual: Sequence[str]) -> float | None:
    """The nominal plant's objective while the inputs `manual` stay constant.

    It is None if H Gy is singular, or if there is no Juu.
    """
    loss = losses(problem.keep_manual(manual).plant, H)[problem.objective]
    if problem.Juu is None or not math.isfinite(loss):
        return None
    return loss


def round_to_digits(H: Array, digits: int) -> Array:
    """H with each coefficient rounded to so many significant digits."""
    rounded = H.copy()
    rounded[H != 0] = [float(f"{coefficient:.{digits}g}") for coefficient in H[H != 0]]
    return rounded


def format_setpoints(problem: Problem, H: Array, point: int = 0) -> list[str | None]:
    """The setpoints of exactly this H at an operating point, as text; None where one is unknown."""
    spreads = np.linalg.norm(problem.plant.times_Y(H), axis=1)
    pairs = zip(problem.setpoints(H, point), spreads, strict=True)
    return [None if value is None else _write_setpoint(value, spread) for value, spread in pairs]


def _write_setpoint(value: float, spread: float) -> str:
    """A setpoint, to enough digits that its rounding is far below its variable's spread.

    `spread` is how far disturbances and noise move the variable: the norm of its row of H Y.
    """
    digits = MIN_SETPOINT_DIGITS
    if value and spread:
        decades = math.log10(abs(value) / spread / MAX_SETPOINT_ERROR)
        digits = min(max(math.ceil(decades) + 1, MIN_SETPOINT_DIGITS), ALL_DIGITS)
    # Adding 0 turns -0 into 0.
    return f"{value + 0.0:.{digits}g}"


def count_needed_digits(result: Design, least: int, tolerance: float) -> int | None:
    """The fewest digits, from `least` up, at which H keeps its loss to a relative tolerance.

    It is None if the loss is unknown or 0.
    """
    exact_loss = result.nominal_loss
    if result.H is None or not exact_loss:
        return None
    if exact_loss <= negligible_loss(result.plant, result.H):
        return None
    for digits in range(least, ALL_DIGITS):
        loss = nominal_loss_of(result.problem, round_to_digits(result.H, digits), result.manual)
        if loss is not None and abs(loss - exact_loss) <= tolerance * exact_loss:
            return digits
    return ALL_DIGITS
