"""The value on the right of an assignment in a MATLAB script.

Only literals, earlier variables, arithmetic and a few functions that build matrices are known.
Anything else raises ValueError with a cause. Nothing is handed to an interpreter.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .numerals import to_number
from .state_space import steady_gain

MOST_ELEMENTS = 2_000_000  # of one value; a matrix of 20,000 × 64 fits
CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "Inf": math.inf, "inf": math.inf}
CONSTANTS |= {"NaN": math.nan, "nan": math.nan}
CLOSING = {"[": "]", "{": "}", "(": ")"}


class Token(NamedTuple):
    """`kind` is number, name, text or mark, and `spaced` whether a space comes before it."""

    kind: str
    text: str
    line: int
    spaced: bool


class Model(NamedTuple):
    """A state-space model, of which only the gain matters. It takes no part in arithmetic."""

    gain: np.ndarray


def value_of(tokens: Sequence[Token], variables: Mapping[str, Any]) -> Any:
    """A matrix, an array of objects for text and cells, or a `Model`."""
    reader = _Reader(tokens, variables)
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused where it is used
            value = reader.expression(False)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except (TypeError, OverflowError, IndexError):
        raise ValueError("a function or an operator is given what it cannot take") from None
    if reader.next.text:
        raise ValueError(f"{reader.next.text!r} is not understood here")
    return value


class _Reader:
    """`row` says that an expression is an element in brackets, where spaces separate."""

    def __init__(self, tokens: Sequence[Token], variables: Mapping[str, Any]) -> None:
        self.tokens, self.at = [*tokens, *[Token("mark", "", 0, False)] * 2], 0
        self.variables = variables

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *marks: str) -> str:
        if self.next.kind != "mark" or self.next.text not in marks:
            return ""
        self.at += 1
        return self.tokens[self.at - 1].text

    def expression(self, row: bool) -> Any:
        parts = [self.sum(row)]
        while self.take(":"):
            parts.append(self.sum(row))
        return parts[0] if len(parts) == 1 else _range(*map(_scalar, parts))

    def sum(self, row: bool) -> Any:
        value = self.product(row)
        while not (row and self.next.spaced and not self.tokens[self.at + 1].spaced):
            if not (mark := self.take("+", "-")):
                break
            value = _operate(mark, value, self.product(row))
        return value

    def product(self, row: bool) -> Any:
        value = self.signed(row, self.power)
        while mark := self.take("*", "/", "\\", ".*", "./"):
            value = _operate(mark, value, self.signed(row, self.power))
        return value

    def signed(self, row: bool, operand: Callable[[bool], Any]) -> Any:
        if sign := self.take("+", "-"):
            return _numeric(self.signed(row, operand)) * (-1 if sign == "-" else 1)
        return operand(row)

    def power(self, row: bool) -> Any:
        value = self.atom(row)
        while mark := self.take("^", ".^", "'", ".'"):
            transposed = mark.endswith("'")
            value = (
                _array(value).T
                if transposed
                else _operate(mark, value, self.signed(row, self.atom))
            )
        return value

    def atom(self, row: bool) -> Any:
        if opening := self.take("[", "{"):
            return self.brackets(opening)
        if self.take("("):
            (value,) = self.arguments(only=True)
            return value
        kind, text, *_ = self.next
        self.at += 1
        if kind == "number":
            return np.array([[to_number(text)]], dtype=float)
        if kind == "text":
            return _texts([[text[1:-1].replace(text[0] * 2, text[0])]], chars=text[0] == "'")
        if kind != "name":
            raise ValueError(f"{text!r} is not understood here" if text else "it ends too soon")
        called = not (row and self.next.spaced) and self.take("(")
        if text in self.variables:
            if isinstance(value := self.variables[text], Exception):
                raise ValueError(f"it uses {text}, which cannot be read either")
            return _indexed(_array(value), self.arguments()) if called else value
        if called and text in FUNCTIONS:
            return FUNCTIONS[text](*self.arguments())
        if text in CONSTANTS and not called:
            return np.array([[CONSTANTS[text]]])
        raise ValueError(
            f"it calls {text}" if called else f"it uses {text}, which has no value yet"
        )

    def arguments(self, only: bool = False) -> list[Any]:
        values: list[Any] = []
        while not values or (not only and self.take(",")):
            values.append(slice(None) if not only and self.take(":") else self.expression(False))
        if not self.take(")"):
            raise ValueError("a bracket is not closed")
        return values

    def brackets(self, opening: str) -> np.ndarray:
        rows: list[list[Any]] = [[]]
        while not self.take(CLOSING[opening]):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                before = self.tokens[self.at - 1]
                if rows[-1] and not self.next.spaced and before.text != "," and self.next.text:
                    raise ValueError(f"{self.next.text!r} is not understood here")
                rows[-1].append(_array(self.expression(True)))
        return _stacked([row for row in rows if row], cells=opening == "{")


class _Chars(str):
    """Text in single quotes, which runs together in square brackets."""


def _texts(rows: list[list[str]], chars: bool) -> np.ndarray:
    return np.array([[_Chars(t) if chars else str(t) for t in row] for row in rows], dtype=object)


def _stacked(rows: list[list[np.ndarray]], cells: bool) -> np.ndarray:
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
        return _texts([["".join(part.item() for part in row)] for row in rows], chars=True)
    lines = [np.hstack(parts) for row in rows if (parts := [part for part in row if part.size])]
    for i, line in enumerate(lines):
        if line.shape[1] != lines[0].shape[1]:
            sizes = f"{line.shape[1]} elements, but the first has {lines[0].shape[1]}"
            raise ValueError(f"its row {i + 1} has {sizes}")
    return np.vstack(lines) if lines else np.zeros((0, 0))


def _array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise ValueError("it computes with a model; take dcgain of the model first")
    return value


def _numeric(value: Any) -> np.ndarray:
    if _array(value).dtype == object:
        raise ValueError("it computes with text")
    return value


def _scalar(value: Any) -> float:
    if _numeric(value).size != 1:
        raise ValueError("it has a matrix where one number belongs")
    return value.item()


def _check_size(count: float) -> None:
    if not count <= MOST_ELEMENTS:
        raise ValueError(f"it has more than {MOST_ELEMENTS:,} elements")


def _operate(mark: str, left: Any, right: Any) -> np.ndarray:
    a, b = _numeric(left), _numeric(right)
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
    if not (number := _scalar(value)).is_integer() or number < least:
        raise ValueError(f"it has {number:g} where a whole number belongs")
    return int(number)


def _range(first: float, *rest: float) -> np.ndarray:
    step, last = (1.0, *rest)[-2:]
    count = (last - first) / step if step else -1.0
    _check_size(count)
    return first + step * np.arange(math.floor(count + 1e-10) + 1.0)[None]


def _indexed(value: np.ndarray, indices: list[Any]) -> np.ndarray:
    def places(index: Any, size: int) -> np.ndarray:
        found = np.arange(1, size + 1) if isinstance(index, slice) else _numeric(index).ravel()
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
    if 1 not in _numeric(value).shape:
        return np.diag(value)[:, None]
    _check_size(value.size**2)
    return np.diag(value.ravel())


def _blkdiag(*blocks: Any) -> np.ndarray:
    from scipy.linalg import block_diag

    _check_size(math.prod(sum(_numeric(block).shape[k] for block in blocks) for k in (0, 1)))
    return block_diag(*blocks)


def _repmat(value: Any, *counts: Any) -> np.ndarray:
    shape = FUNCTIONS["ones"](*counts).shape
    _check_size(_array(value).size * math.prod(shape))
    return np.tile(value, shape)


def _ss(A: Any, B: Any, C: Any, D: Any, *more: Any) -> Model:
    if len(more) > 1:
        raise ValueError("it calls ss with options")
    _check_size(len(_numeric(C)) * _numeric(B).shape[1])
    return Model(steady_gain(*map(_numeric, (A, B, C, D, *more))))


def _dcgain(model: Any) -> np.ndarray:
    if not isinstance(model, Model):
        raise ValueError("it calls dcgain on what is no state-space model")
    return model.gain


ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "eye": _filled(np.eye),
    "ones": _filled(lambda *shape: np.ones(shape)),
    "zeros": _filled(lambda *shape: np.zeros(shape)),
    "diag": _diag,
    "blkdiag": _blkdiag,
    "repmat": _repmat,
    "inv": lambda value: _operate("^", value, np.array([[-1.0]])),
    "sqrt": lambda value: np.sqrt(_numeric(value)),
    "ss": _ss,
    "dcgain": _dcgain,
    "string": _array,
    "cellstr": _array,
}
