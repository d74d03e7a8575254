"""The value on the right of an assignment in a MATLAB script.

Only literals, earlier variables, arithmetic and a few functions that build matrices are known.
Anything else raises ValueError with a cause. Nothing is handed to an interpreter.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .numerals import to_number
from .script_operations import (
    FUNCTIONS,
    as_array,
    counted,
    indexed,
    numeric,
    operate,
    scalar,
    stacked,
    texts,
)

CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "Inf": math.inf, "inf": math.inf}
CONSTANTS |= {"NaN": math.nan, "nan": math.nan}
CLOSING = {"[": "]", "{": "}", "(": ")"}


class Token(NamedTuple):
    """`kind` is number, name, text or mark, and `spaced` whether a space comes before it."""

    kind: str
    text: str
    line: int
    spaced: bool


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
        return parts[0] if len(parts) == 1 else counted(*map(scalar, parts))

    def sum(self, row: bool) -> Any:
        value = self.product(row)
        while not (row and self.next.spaced and not self.tokens[self.at + 1].spaced):
            if not (mark := self.take("+", "-")):
                break
            value = operate(mark, value, self.product(row))
        return value

    def product(self, row: bool) -> Any:
        value = self.signed(row, self.power)
        while mark := self.take("*", "/", "\\", ".*", "./"):
            value = operate(mark, value, self.signed(row, self.power))
        return value

    def signed(self, row: bool, operand: Callable[[bool], Any]) -> Any:
        if sign := self.take("+", "-"):
            return numeric(self.signed(row, operand)) * (-1 if sign == "-" else 1)
        return operand(row)

    def power(self, row: bool) -> Any:
        value = self.atom(row)
        while mark := self.take("^", ".^", "'", ".'"):
            transposed = mark.endswith("'")
            value = (
                as_array(value).T
                if transposed
                else operate(mark, value, self.signed(row, self.atom))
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
            return texts([[text[1:-1].replace(text[0] * 2, text[0])]], chars=text[0] == "'")
        if kind != "name":
            raise ValueError(f"{text!r} is not understood here" if text else "it ends too soon")
        called = not (row and self.next.spaced) and self.take("(")
        if text in self.variables:
            if isinstance(value := self.variables[text], Exception):
                raise ValueError(f"it uses {text}, which cannot be read either")
            return indexed(as_array(value), self.arguments()) if called else value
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
                rows[-1].append(as_array(self.expression(True)))
        return stacked([row for row in rows if row], cells=opening == "{")
