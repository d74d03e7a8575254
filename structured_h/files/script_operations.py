"""The operators and functions that a MATLAB script may use, for `script_values.py`.

A value is a `Model` or a 2-D array: of floats, or of objects for text and cells. Each function
raises ValueError with a cause, in which "it" is the variable that is being set.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.state_space import StateSpace, read_sample_time
from .state_space import build_model

# One value may have this many elements, which leaves room for a matrix of 20,000 × 64.
MAX_ELEMENTS = 2_000_000
# A range includes its last value if it misses by less than this share, which is only rounding.
RANGE_END_TOLERANCE = 3 * 2.0**-52
NUMBERS = {"pi": np.pi, "eps": 2.0**-52, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
CONSTANTS = {name: np.array([[number]]) for name, number in NUMBERS.items()}


class Model(NamedTuple):
    """A model, with the keys that it was made of. It takes no part in arithmetic."""

    keys: dict[str, Any]
    system: StateSpace


class _Chars(str):
    """Text in single quotes, which runs together in square brackets."""


def read_quoted(quoted: str) -> np.ndarray:
    quote = quoted[0]
    text = quoted[1:-1].replace(quote + quote, quote)
    return np.array([[_Chars(text) if quote == "'" else text]], dtype=object)


def concatenate(rows: list[list[np.ndarray]], as_cells: bool) -> np.ndarray:
    """The value of `[a b; c d]`, or with `as_cells` of `{a b; c d}`."""
    parts = [part for row in rows for part in row]
    _check_element_count(sum(part.size for part in parts))
    if as_cells:
        rows = [list(map(_make_cell, row)) for row in rows]
    elif parts and all(part.size == 1 and isinstance(part.item(), _Chars) for part in parts):
        lines = ["".join(part.item() for part in row) for row in rows]
        return np.array([[_Chars(line)] for line in lines], dtype=object)
    elif len({part.dtype for part in parts if part.size}) > 1:
        raise ValueError("it joins text and numbers")
    # Empty blocks are left out, as in MATLAB.
    rows = [[block for block in row if block.size] for row in rows]
    joined_rows = [np.hstack(row) for row in rows if row]
    widths = [joined.shape[1] for joined in joined_rows]
    for number, width in enumerate(widths, start=1):
        if width != widths[0]:
            raise ValueError(f"its row {number} has {width} elements, but row 1 has {widths[0]}")
    return np.vstack(joined_rows) if joined_rows else np.zeros((0, 0))


def _make_cell(value: np.ndarray) -> np.ndarray:
    """One cell of a cell array. Its text is a plain one, which no longer runs together."""
    if value.size > 1:
        raise ValueError("a cell holds more than one value")
    content = value.item() if value.size else ""
    return np.array([[content if isinstance(content, float) else str(content)]], dtype=object)


def as_array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise ValueError("it computes with a model; take dcgain of the model first")
    return value


def as_numeric(value: Any) -> np.ndarray:
    if as_array(value).dtype == object or not value.size:
        raise ValueError("it computes with text, or with an empty matrix")
    return value


def _as_integer(value: Any, minimum: int = 0) -> int:
    if as_numeric(value).size != 1 or not value.item().is_integer() or value.item() < minimum:
        raise ValueError("it has another value where a whole number belongs")
    return int(value.item())


def _check_element_count(count: float) -> None:
    if not count <= MAX_ELEMENTS:  # This refuses NaN too.
        raise ValueError(f"it has more than {MAX_ELEMENTS:,} elements")


def apply_operator(operator: str, left: Any, right: Any) -> np.ndarray:
    """The value of `left operator right`, as MATLAB computes it."""
    a = as_numeric(left)
    b = as_numeric(right)
    # This bounds the result's size before it is computed. Even a row plus a column is a matrix.
    _check_element_count(max(len(a), len(b)) * max(a.shape[1], b.shape[1]))
    try:
        if _is_elementwise(operator, a, b):
            return ELEMENTWISE[operator.lstrip(".")](a, b)
        if operator == "^":
            return np.linalg.matrix_power(a, _as_integer(b, minimum=-1))
        if operator == "*":
            return a @ b
        if operator == "\\":
            return np.linalg.solve(a, b)
        return np.linalg.solve(b.T, a.T).T  # This is a / b.
    except ValueError:
        raise ValueError(f"the matrices around {operator} do not fit, or one is singular") from None


def _is_elementwise(operator: str, a: np.ndarray, b: np.ndarray) -> bool:
    """Whether `a operator b` acts on each element. The matrix operators do so with scalars."""
    if operator == "*":
        return a.size == 1 or b.size == 1
    if operator == "/":
        return b.size == 1
    if operator == "^":
        return a.size == 1 and b.size == 1
    return operator != "\\"


def make_range(*parts: Any) -> np.ndarray:
    """The row `first:last` or `first:step:last`."""
    if len(parts) > 3 or any(as_numeric(part).size != 1 for part in parts):
        raise ValueError("a range needs two or three numbers")
    first = parts[0].item()
    last = parts[-1].item()
    step = parts[1].item() if len(parts) == 3 else 1.0
    if step == 0:
        return np.zeros((1, 0))
    rounding = RANGE_END_TOLERANCE * max(abs(first), abs(last))
    step_count = (last - first) / step + rounding / abs(step)
    _check_element_count(step_count)
    return first + step * np.arange(math.floor(step_count) + 1.0)[None]


def take_elements(value: Any, rows: Any, columns: Any = None) -> np.ndarray:
    """The value of `value(i)` or `value(i, j)`. An index is a matrix, or a slice for a colon."""
    if as_array(value).size and isinstance(value.flat[0], _Chars):
        raise ValueError("it takes a part of a text")
    if columns is not None:
        i = _to_positions(rows, value.shape[0]).ravel("F")
        j = _to_positions(columns, value.shape[1]).ravel("F")
        _check_element_count(i.size * j.size)
        return value[np.ix_(i, j)]
    # A single index counts down the columns, and the result has the index's shape.
    elements = value.ravel("F")[_to_positions(rows, value.size)]
    # But a list of elements from a row is a row, and one from a column is a column.
    is_vector = value.size > 1 and 1 in value.shape
    if is_vector and 1 in elements.shape and not isinstance(rows, slice):
        return elements.reshape((1, -1) if len(value) == 1 else (-1, 1))
    return elements


def _to_positions(index: Any, size: int) -> np.ndarray:
    """MATLAB's index into an axis of this size, counted from 0. A colon gives a column."""
    if isinstance(index, slice):
        return np.arange(size)[:, None]
    if not np.isin(as_numeric(index), np.arange(1, size + 1)).all():
        raise ValueError("an index is beyond the matrix")
    return index.astype(int) - 1


def _read_shape(rows: Any, columns: Any = None) -> tuple[int, int]:
    """The shape that a call such as `zeros(2, 3)` asks for. A single size gives a square."""
    row_count = _as_integer(rows)
    column_count = row_count if columns is None else _as_integer(columns)
    # A size of 0 counts as 1, so that it cannot hide a huge size of the other axis.
    _check_element_count(max(row_count, 1) * max(column_count, 1))
    return row_count, column_count


def _diag(value: Any) -> np.ndarray:
    """MATLAB's `diag`: a matrix's diagonal as a column, or a vector as a diagonal matrix."""
    if 1 not in as_numeric(value).shape:
        return np.diag(value)[:, None]
    _check_element_count(value.size**2)
    return np.diag(value.ravel())


def _blkdiag(*blocks: Any) -> np.ndarray:
    """MATLAB's `blkdiag`: the block-diagonal matrix of these blocks."""
    from scipy.linalg import block_diag

    row_count = sum(len(as_numeric(block)) for block in blocks)
    _check_element_count(row_count * sum(block.shape[1] for block in blocks))
    return block_diag(*blocks)


def _repmat(value: Any, *counts: Any) -> np.ndarray:
    """MATLAB's `repmat`: the value repeated down and across."""
    repeats = _read_shape(*counts)
    _check_element_count(as_numeric(value).size * math.prod(repeats))
    return np.tile(value, repeats)


def _ss(A: Any, B: Any, C: Any, D: Any, Ts: Any = None) -> Model:
    """MATLAB's `ss`: a state-space model, perhaps with a sample time."""
    # This is the size of the model's gain, and of its D.
    _check_element_count(len(as_numeric(C)) * as_numeric(B).shape[1])
    keys: dict[str, Any] = {"A": as_numeric(A), "B": B, "C": C, "D": as_numeric(D)}
    keys["Ts"] = 0.0 if Ts is None else read_sample_time(as_numeric(Ts))
    return Model(keys, build_model(keys))


def _dcgain(model: Any) -> np.ndarray:
    """MATLAB's `dcgain`: a model's steady-state gain."""
    if not isinstance(model, Model):
        raise ValueError("it calls dcgain on what is no state-space model")
    return model.system.gain


ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "eye": lambda *sizes: np.eye(*_read_shape(*sizes)),
    "ones": lambda *sizes: np.ones(_read_shape(*sizes)),
    "zeros": lambda *sizes: np.zeros(_read_shape(*sizes)),
    "diag": _diag,
    "blkdiag": _blkdiag,
    "repmat": _repmat,
    "inv": lambda value: apply_operator("^", value, np.array([[-1.0]])),
    "sqrt": lambda value: np.sqrt(as_numeric(value)),
    "ss": _ss,
    "dcgain": _dcgain,
    "string": as_array,
    "cellstr": as_array,
}
