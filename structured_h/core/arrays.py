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

from .errors import InputError, Key, format_key

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

# No number in a matrix may be larger than this, as products and squares would overflow.
MAX_MAGNITUDE = 1e100
# A problem may have this many names of each kind, which is far beyond any plant.
MAX_NAMES = {"measurements": 100_000, "inputs": 256, "disturbances": 1_000}
# A float holds every whole number below this exactly.
MAX_EXACT_INTEGER = 2**53
NUMBER_AS_TEXT = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Axis:
    """What the rows or the columns of a matrix stand for: a kind, such as "inputs", and names."""

    kind: str
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        limit = MAX_NAMES.get(self.kind, math.inf)
        if len(self.names) > limit:
            message = f"there are {len(self.names):,} {self.kind}, but the limit is {limit:,}"
            raise InputError(message, (self.kind,))


def read_finite_number(value: Any, key: Key, least: float = -math.inf) -> float:
    """The value as a finite float, no less than `least`. `key` says where the user wrote it."""
    place = format_key(key)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{place} must be a finite number, not {value!r}", key)
    if value < least:
        raise InputError(f"{place} must be at least {least:g}, not {value!r}", key)
    return float(value)


def read_whole_number(value: Any, key: Key, least: int = 0) -> int:
    """The value as an int, no less than `least`. `key` says where the user wrote it."""
    # The usual case needs none of the slower checks.
    if type(value) is int and least <= value < MAX_EXACT_INTEGER:
        return value
    if not read_finite_number(value, key, least).is_integer():
        raise InputError(f"{format_key(key)} must be a whole number, not {value!r}", key)
    return int(value)


def read_array(value: Any, name: str) -> Array:
    """A private, read-only array from a number, a list or a matrix. Every element must be finite.

    `name` is the key that holds the value, such as "Gy".
    """
    array = _convert_to_array(value, name)
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions; at most 2 are expected", (name,))
    if not np.isfinite(array).all():
        elements = np.atleast_1d(array)
        index = np.argwhere(~np.isfinite(elements))[0].tolist()
        raise _make_element_error(float(elements[tuple(index)]), name, index)
    if np.abs(array).max(initial=0) > MAX_MAGNITUDE:
        raise InputError(
            f"{name} holds a number beyond {MAX_MAGNITUDE:g}; use other units", (name,)
        )
    array.flags.writeable = False
    return array


def read_sized_matrix(value: Any, name: str, rows: Axis, columns: Axis) -> Array:
    """A read-only matrix with a row for each name of `rows`, and a column for each of `columns`.

    A flat list serves for a matrix with one row or one column.
    """
    array = read_array(value, name)
    shape = (len(rows.names), len(columns.names))
    if array.ndim < 2:
        array = array.reshape((1, -1) if shape[0] == 1 else (-1, 1))
    for size, axis, side in zip(array.shape, (rows, columns), ("rows", "columns"), strict=True):
        if size != len(axis.names):
            message = f"{name} has {size} {side}, but there are {len(axis.names)} {axis.kind}"
            if array.shape[::-1] == shape:
                message += "; it looks transposed"
            raise InputError(message, (name,))
    return array


def _convert_to_array(value: Any, name: str) -> Array:
    """A copy of the value as an array of real floats, of any shape."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{name} has masked elements, which hold no value", (name,))
    if getattr(value, "dtype", None) == np.dtype(object):
        value = value.tolist()
    if isinstance(value, list | tuple):
        _check_rows(value, name)
    not_numbers = f"{name} must hold numbers, in rows of equal length"
    if isinstance(value, bool):
        raise InputError(not_numbers, (name,))
    try:
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(not_numbers, (name,)) from None
    raise InputError(f"{name} holds complex numbers; it must be real", (name,))


def _check_rows(rows: Sequence[Any], name: str) -> None:
    """Refuse the first element that is no number, or the first row of an unusual length.

    numpy would refuse most of these too, but without saying where the fault is.
    """
    # A length of None stands for a lone element, as in a flat list.
    lengths = [len(row) if isinstance(row, list | tuple) else None for row in rows]
    length_counts = Counter(length for length in lengths if length)
    usual_length = length_counts.most_common(1)[0][0] if length_counts else None

    for i, (row, length) in enumerate(zip(rows, lengths, strict=True)):
        _check_elements(row, i, name)
        if usual_length and length != usual_length and not isinstance(row, np.ndarray):
            count = 1 if length is None else length
            raise InputError(
                f"row {i + 1} of {name} has {count} elements, but others have "
                f"{usual_length}; write each row as a list of equal length",
                (name, i),
            )


def _check_elements(row: Any, i: int, name: str) -> None:
    """Refuse an element that is no number in row i, which is a list or a lone element."""
    if not isinstance(row, list | tuple):
        if _is_non_numeric(row):
            raise _make_element_error(row, name, [i])
        return
    for j, element in enumerate(row):
        # Nearly every element is a float, so the cheap test comes first.
        if type(element) is not float and _is_non_numeric(element):
            raise _make_element_error(element, name, [i, j])


def _is_non_numeric(element: Any) -> bool:
    """Whether an element is plainly no number. A number in quotes passes, as numpy reads it."""
    if isinstance(element, str):
        return not NUMBER_AS_TEXT.fullmatch(element)
    return element is None or isinstance(element, bool | dict)


def _make_element_error(element: Any, name: str, index: list[int]) -> InputError:
    """The error for an element that is no finite number. `index` is [position] or [row, column]."""
    if len(index) > 1:
        place = f"row {index[0] + 1}, column {index[1] + 1}"
    else:
        place = f"position {index[0] + 1}"
    if element is None:
        shown = "nothing"
    elif isinstance(element, float) and math.isnan(element):
        shown = "NaN"
    else:
        shown = reprlib.repr(element)
    message = f"{name} has {shown} at {place}, where a finite number belongs"
    return InputError(message, (name, *index))
