"""A linear state-space model in continuous or discrete time, and its steady-state gain."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, read_array
from .errors import InputError
from .tolerances import TINY

# A singular value or an eigenvalue below this share of the largest is a rounded 0.
MIN_SHARE_OF_LARGEST = 1e-14
# A gain below this share of the terms that make it up is exactly 0.
MIN_GAIN_OVER_TERMS = 1e-12
# MATLAB marks a discrete-time model whose sample time is not known with this value.
UNSPECIFIED_SAMPLE_TIME = -1.0
NO_GAIN = (
    "the plant has no steady-state gain: A has an eigenvalue of {}, which is an integrator such as "
    "a level. Close the loops on what integrates, and give the plant that remains"
)


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """E dx/dt = A x + B w and z = C x + D w. With a sample time, x(k+1) stands for dx/dt.

    A sample time of 0 means continuous time, and an E of None means the identity.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    sample_time: float = field(default=0.0, kw_only=True)
    E: Array | None = field(default=None, kw_only=True)

    @property
    def is_discrete(self) -> bool:
        return self.sample_time != 0

    @cached_property
    def gain(self) -> Array:
        """The steady-state gain: D − C A⁻¹ B, or D + C (E − A)⁻¹ B in discrete time."""
        # At steady state, balance x = B w.
        if not self.is_discrete:
            balance = -self.A
        elif self.E is None:
            balance = np.eye(len(self.A)) - self.A
        else:
            balance = self.E - self.A
        # This is the eigenvalue of A that an integrator has.
        integrator = 1 if self.is_discrete else 0
        if is_singular(balance):
            raise InputError(NO_GAIN.format(integrator))
        # A stiff model has an accurate gain, but a rounded integrator looks just the same.
        if has_negligible_eigenvalue(balance):
            message = (
                f"A has an eigenvalue that is nearly {integrator} beside its others. If that is an "
                "integrator, the steady-state gain means nothing"
            )
            warnings.warn(message, stacklevel=3)
        states = np.linalg.solve(balance, self.B)
        gain = self.D + self.C @ states
        terms = np.abs(self.D) + np.abs(self.C) @ np.abs(states)
        return np.where(np.abs(gain) > MIN_GAIN_OVER_TERMS * terms, gain, 0.0)


def is_singular(matrix: Array) -> bool:
    """Whether a square matrix is singular to rounding, whatever the units of its states."""
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), TINY)
    scaled = scaled / np.maximum(np.abs(scaled).max(axis=0), TINY)
    singular_values = np.linalg.svd(scaled, compute_uv=False)
    return bool(singular_values.min() <= MIN_SHARE_OF_LARGEST * singular_values.max())


def has_negligible_eigenvalue(matrix: Array) -> bool:
    """Whether an eigenvalue is so far below the largest that it may be a rounded 0."""
    sizes = np.abs(np.linalg.eigvals(matrix))
    return bool(sizes.min() <= MIN_SHARE_OF_LARGEST * sizes.max())


def read_state_space(matrices: Mapping[str, Any]) -> StateSpace:
    """The model with the keys A, B and C, and perhaps Bd, D, Dd, E and Ts.

    The columns of Bd and Dd follow those of B and D. An error's key is that of the matrix.
    """
    for name in "ABC":
        if name not in matrices:
            raise InputError(f"{name} is missing; give A, B and C, and D if it is not 0")
    states = len(np.atleast_1d(read_array(matrices["A"], "A")))
    A = read_shaped(matrices, "A", states, states)
    C = read_shaped(matrices, "C", None, states)
    B = read_shaped(matrices, "B", states, None)
    Bd: Array = np.zeros((states, 0))
    if "Bd" in matrices:
        Bd = read_shaped(matrices, "Bd", states, None)
    D = read_shaped(matrices, "D", len(C), B.shape[1])
    Dd = read_shaped(matrices, "Dd", len(C), Bd.shape[1])
    E = None
    if "E" in matrices:
        E = read_shaped(matrices, "E", states, states)
    sample_time = read_sample_time(matrices.get("Ts", 0))
    return StateSpace(A, np.hstack([B, Bd]), C, np.hstack([D, Dd]), sample_time=sample_time, E=E)


def read_sample_time(value: Any) -> float:
    """The key Ts as a number. As in python-control, True means discrete with no known time."""
    if isinstance(value, bool | np.ndarray | np.bool_) and np.asarray(value).dtype == bool:
        return UNSPECIFIED_SAMPLE_TIME if np.any(value) else 0.0
    times = read_array(value, "Ts")
    if times.size > 1:
        raise InputError("Ts must be one number: the sample time, or 0 if continuous", ("Ts",))
    return float(times.item()) if times.size else 0.0


def read_shaped(
    matrices: Mapping[str, Any], name: str, rows: int | None, columns: int | None
) -> Array:
    """The matrix `name`, checked to have so many rows and columns. A count of None is free.

    Where both counts are known, a matrix that is absent, empty or a lone 0 is all zeros.
    """
    matrix = read_array(matrices.get(name, 0), name)
    is_zero = matrix.size == 1 and not matrix.any()
    is_left_empty = matrix.size == 0 and name != "A"
    if rows is not None and columns is not None and (is_zero or is_left_empty):
        return np.zeros((rows, columns))
    if matrix.ndim < 2:
        # A flat list becomes a row or a column, whichever can have the shape that is needed.
        is_row = rows == 1 or (rows is None and columns != 1)
        matrix = matrix.reshape((1, -1) if is_row else (-1, 1))
    _check_shape(matrix, name, rows, columns)
    return matrix


def _check_shape(matrix: Array, name: str, rows: int | None, columns: int | None) -> None:
    """Refuse a matrix that is empty, or has other counts of rows and columns. None is any count."""
    for size, needed, side in zip(matrix.shape, (rows, columns), ("rows", "columns"), strict=True):
        if not size or needed not in (None, size):
            raise InputError(f"{name} has {size} {side}, but it needs {needed or 'some'}", (name,))
