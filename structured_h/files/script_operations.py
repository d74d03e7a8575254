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
# A range includes its last value if rounding makes it miss by less than this share of a step.
RANGE_END_TOLERANCE = 1e-10


class Model(NamedTuple):
    """A model, with the keys that it was made of. It takes no part in arithmetic."""

    keys: dict[str, Any]
    system: StateSpace


class _Chars(str):
    """Text in single quotes, which runs together in square brackets."""


def make_text_array(rows: list[list[str]], single_quoted: bool) -> np.ndarray:
    text_type = _Chars if single_quoted else str
    return np.array([list(map(text_type, row)) for row in rows], dtype=object)


def concatenate(rows: list[list[np.ndarray]], as_cells: bool) -> np.ndarray:
    """The value of `[a b; c d]`, or with `as_cells` of `{a b; c d}`."""
    parts = [part for row in rows for part in row]
    _check_element_count(sum(part.size for part in parts))
    if as_cells:
        return _stack_blocks([[_make_cell_row(row)] for row in rows])
    if parts and all(map(_is_single_quoted, parts)):
        lines = ["".join(part.item() for part in row) for row in rows]
        return make_text_array([[line] for line in lines], single_quoted=True)
    return _stack_blocks(rows)


def _is_single_quoted(value: np.ndarray) -> bool:
    return value.size == 1 and isinstance(value.item(), _Chars)


def _make_cell_row(parts: list[np.ndarray]) -> np.ndarray:
    """One row of a cell array. Its texts are plain ones, which no longer run together."""
    cells: list[float | str] = []
    for part in parts:
        if part.size > 1:
            raise ValueError("a cell holds more than one value")
        content = part.item() if part.size else ""
        cells.append(content if isinstance(content, float) else str(content))
    return np.array([cells], dtype=object)


def _stack_blocks(rows: list[list[np.ndarray]]) -> np.ndarray:
    """The matrix that has these rows of blocks. Empty blocks are left out, as in MATLAB."""
    joined_rows = []
    for row in rows:
        blocks = [block for block in row if block.size]
        if blocks:
            joined_rows.append(np.hstack(blocks))
    if not joined_rows:
        return np.zeros((0, 0))
    width = joined_rows[0].shape[1]
    for number, joined in enumerate(joined_rows, start=1):
        if joined.shape[1] != width:
            sizes = f"{joined.shape[1]} elements, but the first has {width}"
            raise ValueError(f"its row {number} has {sizes}")
    return np.vstack(joined_rows)


def as_array(value: Any) -> np.ndarray:
    """The value itself, which must not be a model."""
    if not isinstance(value, np.ndarray):
        raise ValueError("it computes with a model; take dcgain of the model first")
    return value


def as_numeric(value: Any) -> np.ndarray:
    """The value itself, which must be a matrix of numbers."""
    if as_array(value).dtype == object:
        raise ValueError("it computes with text")
    return value


def as_scalar(value: Any) -> float:
    if as_numeric(value).size != 1:
        raise ValueError("it has a matrix where one number belongs")
    return value.item()


def _as_integer(value: Any, minimum: int = 0) -> int:
    number = as_scalar(value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"it has {number:g} where a whole number belongs")
    return int(number)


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


def make_range(parts: list[float]) -> np.ndarray:
    """The row `first:last` or `first:step:last`, from the numbers between the colons."""
    first = parts[0]
    last = parts[-1]
    step = parts[-2] if len(parts) > 2 else 1.0
    step_count = (last - first) / step if step else -1.0  # A step of 0 gives an empty row.
    _check_element_count(step_count)
    steps = np.arange(math.floor(step_count + RANGE_END_TOLERANCE) + 1.0)
    return first + step * steps[None]


def take_elements(value: np.ndarray, indices: list[Any]) -> np.ndarray:
    """The value of `value(i)` or `value(i, j)`. An index is a matrix, or a slice for a colon."""
    if len(indices) == 1:
        # A single index counts down the columns. The result is a column, unless the value is a row
        # and the index is not a colon.
        elements = value.ravel("F")[_to_positions(indices[0], value.size)]
        if len(value) == 1 and not isinstance(indices[0], slice):
            return elements[None]
        return elements[:, None]
    # A third index is checked against a size of 1, and then fails to unpack.
    rows, columns = map(_to_positions, indices, (*value.shape, 1))
    _check_element_count(len(rows) * len(columns))
    return value[np.ix_(rows, columns)]


def _to_positions(index: Any, size: int) -> np.ndarray:
    """MATLAB's index into an axis of this size, counted from 0."""
    if isinstance(index, slice):
        return np.arange(size)
    numbers = as_numeric(index).ravel()
    if not np.isin(numbers, np.arange(1, size + 1)).all():
        raise ValueError("an index is beyond the matrix")
    return numbers.astype(int) - 1


def _read_shape(rows: Any, columns: Any = None) -> tuple[int, int]:
    """The shape that a call such as `zeros(2, 3)` asks for. A single size gives a square."""
    row_count = _as_integer(rows)
    column_count = row_count if columns is None else _as_integer(columns)
    # A size of 0 counts as 1, so that it cannot hide a huge size of the other axis.
    _check_element_count(max(row_count, 1) * max(column_count, 1))
    return row_count, column_count


def _diag(value: Any) -> np.ndarray:
    """MATLAB's `diag`: a matrix's diagonal as a column, or a vector as a diagonal matrix."""
    is_vector = 1 in as_numeric(value).shape
    if not is_vector:
        return np.diag(value)[:, None]
    _check_element_count(value.size**2)
    return np.diag(value.ravel())


def _blkdiag(*blocks: Any) -> np.ndarray:
    """MATLAB's `blkdiag`: the block-diagonal matrix of these blocks."""
    from scipy.linalg import block_diag

    row_count = sum(as_numeric(block).shape[0] for block in blocks)
    column_count = sum(block.shape[1] for block in blocks)
    _check_element_count(row_count * column_count)
    return block_diag(*blocks)


def _repmat(value: Any, *counts: Any) -> np.ndarray:
    """MATLAB's `repmat`: the value repeated down and across."""
    repeats = _read_shape(*counts)
    _check_element_count(as_array(value).size * math.prod(repeats))
    return np.tile(value, repeats)


def _ss(A: Any, B: Any, C: Any, D: Any, *extra: Any) -> Model:
    """MATLAB's `ss`: a state-space model. The only `extra` argument allowed is the sample time."""
    if len(extra) > 1:
        raise ValueError("it calls ss with options")
    # This is the size of the model's gain, and of its D.
    _check_element_count(len(as_numeric(C)) * as_numeric(B).shape[1])
    keys: dict[str, Any] = {"A": as_numeric(A), "B": B, "C": C, "D": as_numeric(D)}
    keys["Ts"] = read_sample_time(as_numeric(extra[0])) if extra else 0.0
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
