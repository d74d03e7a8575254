"""Find the value on the right of an assignment in a MATLAB script, for `scripts.py`.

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
    apply_operator,
    as_array,
    as_numeric,
    as_scalar,
    concatenate,
    make_range,
    make_text_array,
    take_elements,
)

CONSTANTS = {
    "pi": math.pi,
    "eps": 2.0**-52,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
}
CLOSING_BRACKETS = {"[": "]", "{": "}", "(": ")"}


class Token(NamedTuple):
    """A piece of a statement. `kind` is number, name, text, or mark for any punctuation."""

    kind: str
    text: str
    line: int
    after_space: bool


END = Token("mark", "", 0, False)


def evaluate_expression(tokens: Sequence[Token], variables: Mapping[str, Any]) -> Any:
    """The value of the tokens: a matrix, an array of objects for text and cells, or a `Model`."""
    parser = _Parser(tokens, variables)
    try:
        with np.errstate(all="ignore"):  # What is not finite is refused where it is used.
            value = parser.read_expression(in_row=False)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except (TypeError, OverflowError, IndexError):
        raise ValueError("a function or an operator is given what it cannot take") from None
    if parser.next.text:
        raise ValueError(f"{parser.next.text!r} is not understood here")
    return value


class _Parser:
    """A parser by recursive descent. Each `read_` method consumes tokens and returns their value.

    The methods go from the operator that binds least to the one that binds most. `in_row` says
    that the expression is an element in square or curly brackets, where spaces separate elements.
    """

    def __init__(self, tokens: Sequence[Token], variables: Mapping[str, Any]) -> None:
        self.tokens = [*tokens, END, END]  # The parser looks up to two tokens ahead.
        self.position = 0
        self.variables = variables

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *marks: str) -> str:
        """Consume and return the next token's text if it is one of the marks; or return ""."""
        token = self.next
        if token.kind != "mark" or token.text not in marks:
            return ""
        self.position += 1
        return token.text

    def read_expression(self, in_row: bool) -> Any:
        """A sum, or a range such as `1:2:9`."""
        parts = [self.read_sum(in_row)]
        while self.take(":"):
            parts.append(self.read_sum(in_row))
        if len(parts) == 1:
            return parts[0]
        return make_range([as_scalar(part) for part in parts])

    def read_sum(self, in_row: bool) -> Any:
        value = self.read_product(in_row)
        while True:
            # `[1 -2]` has two elements, but `[1 - 2]` and `[1-2]` have one.
            if in_row and self.next.after_space and not self.tokens[self.position + 1].after_space:
                return value
            operator = self.take("+", "-")
            if not operator:
                return value
            value = apply_operator(operator, value, self.read_product(in_row))

    def read_product(self, in_row: bool) -> Any:
        value = self.read_signed(in_row, self.read_power)
        while operator := self.take("*", "/", "\\", ".*", "./"):
            value = apply_operator(operator, value, self.read_signed(in_row, self.read_power))
        return value

    def read_signed(self, in_row: bool, read_operand: Callable[[bool], Any]) -> Any:
        """An operand with any number of signs before it."""
        sign = self.take("+", "-")
        if not sign:
            return read_operand(in_row)
        factor = -1 if sign == "-" else 1
        return as_numeric(self.read_signed(in_row, read_operand)) * factor

    def read_power(self, in_row: bool) -> Any:
        """An atom with any powers and transposes after it."""
        value = self.read_atom(in_row)
        while operator := self.take("^", ".^", "'", ".'"):
            if operator in ("'", ".'"):
                value = as_array(value).T
            else:
                exponent = self.read_signed(in_row, self.read_atom)
                value = apply_operator(operator, value, exponent)
        return value

    def read_atom(self, in_row: bool) -> Any:
        """A number, a text, a name, or anything in brackets."""
        if opening := self.take("[", "{"):
            return self.read_matrix(opening)
        if self.take("("):
            value = self.read_expression(in_row=False)
            self.close_parenthesis()
            return value
        token = self.next
        self.position += 1
        if token.kind == "number":
            return np.array([[to_number(token.text)]], dtype=float)
        if token.kind == "text":
            quote = token.text[0]
            text = token.text[1:-1].replace(quote + quote, quote)
            return make_text_array([[text]], single_quoted=quote == "'")
        if token.kind == "name":
            return self.read_name(token.text, in_row)
        if not token.text:
            raise ValueError("it ends too soon")
        raise ValueError(f"{token.text!r} is not understood here")

    def read_name(self, name: str, in_row: bool) -> Any:
        """The value of a variable, a call or a constant, whose name has just been consumed."""
        # `[a (1)]` has two elements, but `[a(1)]` has one.
        ends_element = in_row and self.next.after_space
        has_arguments = not ends_element and bool(self.take("("))
        if name in self.variables:
            value = self.variables[name]
            if isinstance(value, Exception):
                raise ValueError(f"it uses {name}, which cannot be read either")
            if has_arguments:
                return take_elements(as_array(value), self.read_arguments())
            return value
        if has_arguments:
            if name not in FUNCTIONS:
                raise ValueError(f"it calls {name}")
            return FUNCTIONS[name](*self.read_arguments())
        if name not in CONSTANTS:
            raise ValueError(f"it uses {name}, which has no value yet")
        return np.array([[CONSTANTS[name]]])

    def read_arguments(self) -> list[Any]:
        """The values up to the closing parenthesis. A lone colon becomes a slice."""
        arguments: list[Any] = []
        while True:
            if self.take(":"):
                arguments.append(slice(None))
            else:
                arguments.append(self.read_expression(in_row=False))
            if not self.take(","):
                break
        self.close_parenthesis()
        return arguments

    def close_parenthesis(self) -> None:
        if not self.take(")"):
            raise ValueError("a bracket is not closed")

    def read_matrix(self, opening: str) -> np.ndarray:
        """The matrix or cell array whose opening bracket has just been consumed."""
        rows: list[list[Any]] = [[]]
        while not self.take(CLOSING_BRACKETS[opening]):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                # A space or a comma must stand between two elements of a row.
                is_separated = self.next.after_space or self.tokens[self.position - 1].text == ","
                if rows[-1] and not is_separated and self.next.text:
                    raise ValueError(f"{self.next.text!r} is not understood here")
                rows[-1].append(as_array(self.read_expression(in_row=True)))
        return concatenate([row for row in rows if row], as_cells=opening == "{")
