"""How many digits of H matter."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.design import Design
from ...core.loss import losses, negligible_loss
from ...core.problem import Problem

ALL_DIGITS = 17  # of a double
SETPOINT_ERROR = 1e-3  # of what disturbances and noise do to a variable: it adds a millionth


def loss_of(problem: Problem, H: Array) -> float | None:
    """The nominal plant's objective; None if H Gy is singular, or if there is no Juu."""
    loss = losses(problem.plant, H)[problem.objective]
    return loss if math.isfinite(loss) and problem.Juu is not None else None


def to_digits(H: Array, digits: int) -> Array:
    rounded = H.copy()
    rounded[H != 0] = [float(f"{h:.{digits}g}") for h in H[H != 0]]
    return rounded


def written_setpoints(problem: Problem, H: Array, point: int = 0) -> list[str | None]:
    """The setpoints of exactly this H, to enough digits that rounding is far below the noise."""
    spreads = np.linalg.norm(problem.plant.times_Y(H), axis=1)

    def written(value: float, spread: float) -> str:
        needed = math.log10(abs(value) / spread / SETPOINT_ERROR) if value and spread else 0
        return f"{value + 0.0:.{min(max(math.ceil(needed) + 1, 6), ALL_DIGITS)}g}"

    pairs = zip(problem.setpoints(H, point), spreads, strict=True)
    return [None if value is None else written(value, spread) for value, spread in pairs]


def enough_digits(result: Design, least: int, tolerance: float) -> int | None:
    """The fewest digits at which H keeps its loss; None if that is unknown, or 0."""
    if result.H is None or not (exact := result.nominal_loss):
        return None
    if exact <= negligible_loss(result.problem.plant, result.H):
        return None
    for digits in range(least, ALL_DIGITS):
        loss = loss_of(result.problem, to_digits(result.H, digits))
        if loss is not None and abs(loss - exact) <= tolerance * exact:
            return digits
    return ALL_DIGITS
