"""What a MATLAB script may do with its values. Each raises ValueError with a cause."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.state_space import StateSpace, read_sample_time
from .state_space import build_model

MOST_ELEMENTS = 2_000_000  # of one value; a matrix of 20,000 × 64 fits


class Model(NamedTuple):
    """A model, with the keys that it was made of. It takes no part in arithmetic."""

    keys: dict[str, Any]
    system: StateSpace


class _Chars(str):
    """Text in single quotes, which runs together in square brackets."""


def texts(rows: list[list[str]], chars: bool) -> np.ndarray:
    return np.array([[_Chars(t) if chars else str(t) for t in row] for row in rows], dtype=object)


def stacked(rows: list[list[np.ndarray]], cells: bool) -> np.ndarray:
    _check_size(sum(part.size for row in rows for part in row))
    if cells:
        if any(part.size > 1 for row in rows for part in row):
            raise ValueError("a cell holds more than one value")
        items = [[part.item() if part.size else "" for part in row] for row in rows]
        rows = [
            [np.array([[x if isinstance(x, float) else "".join(iter(x)) for x in row]], object)]
            for row in items
        ]
    elif rows and all(p.size == 1 and type(p.item()) is _Chars for row in rows for p in row):
        return texts([["".join(part.item() for part in row)] for row in rows], chars=True)
    lines = [np.hstack(parts) for row in rows if (parts := [part for part in row if part.size])]
    for i, line in enumerate(lines):
        if line.shape[1] != lines[0].shape[1]:
            sizes = f"{line.shape[1]} elements, but the first has {lines[0].shape[1]}"
            raise ValueError(f"its row {i + 1} has {sizes}")
    return np.vstack(lines) if lines else np.zeros((0, 0))


def as_array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise ValueError("it computes with a model; take dcgain of the model first")
    return value


def numeric(value: Any) -> np.ndarray:
    if as_array(value).dtype == object:
        raise ValueError("it computes with text")
    return value


def scalar(value: Any) -> float:
    if numeric(value).size != 1:
        raise ValueError("it has a matrix where one number belongs")
    return value.item()


def _check_size(count: float) -> None:
    if not count <= MOST_ELEMENTS:
        raise ValueError(f"it has more than {MOST_ELEMENTS:,} elements")


def operate(mark: str, left: Any, right: Any) -> np.ndarray:
    a, b = numeric(left), numeric(right)
    _check_size(max(*map(len, (a, b))) * max(a.shape[1], b.shape[1]))
    scalars = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
    try:
        if scalars.get(mark, mark != "\\"):
            return ELEMENTWISE[mark.lstrip(".")](a, b)
        if mark == "^":
            return np.linalg.matrix_power(a, _whole(b, least=-1))
        if mark == "*":
            return a @ b
        return np.linalg.solve(a, b) if mark == "\\" else np.linalg.solve(b.T, a.T).T
    except ValueError:
        raise ValueError(f"the matrices around {mark} do not fit, or one is singular") from None


def _whole(value: Any, least: int = 0) -> int:
    if not (number := scalar(value)).is_integer() or number < least:
        raise ValueError(f"it has {number:g} where a whole number belongs")
    return int(number)


def counted(first: float, *rest: float) -> np.ndarray:
    step, last = (1.0, *rest)[-2:]
    count = (last - first) / step if step else -1.0
    _check_size(count)
    return first + step * np.arange(math.floor(count + 1e-10) + 1.0)[None]


def indexed(value: np.ndarray, indices: list[Any]) -> np.ndarray:
    def places(index: Any, size: int) -> np.ndarray:
        found = np.arange(1, size + 1) if isinstance(index, slice) else numeric(index).ravel()
        if not np.isin(found, np.arange(1, size + 1)).all():
            raise ValueError("an index is beyond the matrix")
        return found.astype(int) - 1

    if len(indices) == 1:
        found = value.ravel("F")[places(indices[0], value.size)]
        return (
            found[None] if len(value) == 1 and not isinstance(indices[0], slice) else found[:, None]
        )
    rows, columns = map(places, indices, (*value.shape, 1))
    _check_size(len(rows) * len(columns))
    return value[np.ix_(rows, columns)]


def _filled(make: Callable[[int, int], np.ndarray]) -> Callable[..., np.ndarray]:
    def function(rows: Any, columns: Any = None) -> np.ndarray:
        shape = _whole(rows), _whole(rows if columns is None else columns)
        _check_size(max(shape[0], 1) * max(shape[1], 1))
        return make(*shape)

    return function


def _diag(value: Any) -> np.ndarray:
    if 1 not in numeric(value).shape:
        return np.diag(value)[:, None]
    _check_size(value.size**2)
    return np.diag(value.ravel())


def _blkdiag(*blocks: Any) -> np.ndarray:
    from scipy.linalg import block_diag

    _check_size(math.prod(sum(numeric(block).shape[k] for block in blocks) for k in (0, 1)))
    return block_diag(*blocks)


def _repmat(value: Any, *counts: Any) -> np.ndarray:
    shape = FUNCTIONS["ones"](*counts).shape
    _check_size(as_array(value).size * math.prod(shape))
    return np.tile(value, shape)


def _ss(A: Any, B: Any, C: Any, D: Any, *more: Any) -> Model:
    if len(more) > 1:
        raise ValueError("it calls ss with options")
    _check_size(len(numeric(C)) * numeric(B).shape[1])
    keys: dict[str, Any] = dict(zip("ABCD", map(numeric, (A, B, C, D)), strict=True))
    keys["Ts"] = read_sample_time(numeric(more[0])) if more else 0.0
    return Model(keys, build_model(keys))


def _dcgain(model: Any) -> np.ndarray:
    if not isinstance(model, Model):
        raise ValueError("it calls dcgain on what is no state-space model")
    return model.system.gain


ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "eye": _filled(np.eye),
    "ones": _filled(lambda *shape: np.ones(shape)),
    "zeros": _filled(lambda *shape: np.zeros(shape)),
    "diag": _diag,
    "blkdiag": _blkdiag,
    "repmat": _repmat,
    "inv": lambda value: operate("^", value, np.array([[-1.0]])),
    "sqrt": lambda value: np.sqrt(numeric(value)),
    "ss": _ss,
    "dcgain": _dcgain,
    "string": as_array,
    "cellstr": as_array,
}
