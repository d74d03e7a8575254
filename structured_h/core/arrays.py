"""Array types, and the checks that turn a user's numbers into arrays."""

import math
import re
import reprlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, Key

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


LARGEST = 1e100  # products and squares of larger numbers overflow
LIMITS = {"measurements": 100_000, "inputs": 256, "disturbances": 1_000}  # far beyond any plant


@dataclass(frozen=True)
class Axis:
    """What the rows or the columns of a matrix stand for."""

    kind: str
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        if len(self.names) > (most := LIMITS.get(self.kind, math.inf)):
            message = f"there are {len(self.names):,} {self.kind}, but the limit is {most:,}"
            raise InputError(message, (self.kind,))


def number(value: Any, key: Key, least: float = -math.inf) -> float:
    """One finite number."""
    place = ".".join(map(str, key))
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place} must be a finite number, not {value!r}", key)
    if value < least:
        raise InputError(f"{place} must be at least {least:g}, not {value!r}", key)
    return float(value)


def whole(value: Any, key: Key, least: int = 0) -> int:
    """One whole number."""
    if type(value) is int and least <= value < 2**53:
        return value
    if not number(value, key, least).is_integer():
        raise InputError(f"{'.'.join(map(str, key))} must be a whole number, not {value!r}", key)
    return int(value)


def numbers(value: Any, name: str) -> Array:
    """A private, read-only copy of a number, a list or a matrix, every element finite."""
    if getattr(value, "dtype", None) == np.dtype(object):
        value = value.tolist()
    if isinstance(value, list | tuple):
        _check_elements(value, name)
    try:
        if isinstance(value, bool):
            raise TypeError
        if np.iscomplexobj(value):
            raise InputError(f"{name} holds complex numbers; it must be real", (name,))
        array = np.array(value, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, in rows of equal length", (name,)) from None
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions; at most 2 are expected", (name,))
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise _not_a_number(float(np.atleast_1d(array)[tuple(at)]), name, at)
    if np.abs(array).max(initial=0) > LARGEST:
        raise InputError(f"{name} holds a number beyond {LARGEST:g}; use other units", (name,))
    array.flags.writeable = False
    return array


def _check_elements(rows: Sequence[Any], name: str) -> None:
    """Name the first row of another length, or the first element that is no number."""
    lengths = [len(row) if isinstance(row, list | tuple) else None for row in rows]
    usual = Counter(filter(None, lengths)).most_common(1)
    for i, (row, length) in enumerate(zip(rows, lengths, strict=True)):
        for j, element in enumerate([row] if length is None else row):
            if type(element) is not float and _is_text(element):
                raise _not_a_number(element, name, [i] if length is None else [i, j])
        if usual and length != usual[0][0] and not isinstance(row, np.ndarray):
            found = 1 if length is None else length
            message = f"row {i + 1} of {name} has {found} elements, but others have {usual[0][0]}"
            raise InputError(f"{message}; write each row as a list of equal length", (name, i))


def _is_text(element: Any) -> bool:
    """Whether an element is no number. One in quotes passes, as numpy reads it."""
    if isinstance(element, str):
        return not re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", element)
    return element is None or isinstance(element, bool | dict)


def _not_a_number(element: Any, name: str, at: list[int]) -> InputError:
    place = f"row {at[0] + 1}, column {at[1] + 1}" if len(at) > 1 else f"position {at[0] + 1}"
    shown = "nothing" if element is None else "NaN" if element != element else reprlib.repr(element)
    return InputError(f"{name} has {shown} at {place}, where a finite number belongs", (name, *at))


def matrix(value: Any, name: str, rows: Axis, columns: Axis) -> Array:
    """A matrix over two axes. A flat list serves where one of them has length 1."""
    array = numbers(value, name)
    shape = (len(rows.names), len(columns.names))
    if array.ndim < 2:
        array = array.reshape((1, -1) if shape[0] == 1 else (-1, 1))
    for found, expected, axis, word in zip(
        array.shape, shape, (rows, columns), ("rows", "columns"), strict=True
    ):
        if found != expected:
            hint = "; it looks transposed" if array.shape[::-1] == shape else ""
            raise InputError(
                f"{name} has {found} {word}, but there are {expected} {axis.kind}{hint}", (name,)
            )
    return array
