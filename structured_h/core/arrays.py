"""Array types, and the checks that turn a user's numbers into arrays."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, Key

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Axis:
    """What the rows or the columns of a matrix stand for."""

    kind: str
    names: tuple[str, ...]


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
    if not number(value, key, least).is_integer():
        raise InputError(f"{'.'.join(map(str, key))} must be a whole number, not {value!r}", key)
    return int(value)


def numbers(value: Any, name: str) -> Array:
    """A private, read-only copy of a number, a list or a matrix, every element finite."""
    try:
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
        place = ", column ".join(str(i + 1) for i in at)
        raise InputError(f"{name} has no finite number at row {place}", (name, *at))
    array.flags.writeable = False
    return array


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
