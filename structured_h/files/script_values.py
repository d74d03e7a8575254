"""Find the value of an expression for `scripts.py`, or raise ValueError with a cause."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import script_operations as operations
from .numerals import to_number
from .script_operations import CONSTANTS, FUNCTIONS, apply_operator, as_array, as_numeric
from .script_syntax import BRACKETS, Token


def evaluate_expression(tokens: Sequence[Token], variables: Mapping[str, Any]) -> Any:
    """The value of the tokens: a matrix, an array of objects for text and cells, or a `Model`."""
    parser = _Parser(tokens, variables)
    try:
        with np.errstate(all="ignore"):  # What is not finite is refused where it is used.
            value = parser.read_expression()
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except (TypeError, OverflowError, IndexError):
        raise ValueError("a function or an operator is given what it cannot take") from None
    parser.expect("")
    return value


class _Parser:
    """Each `read_` method consumes tokens and returns their value. Later ones bind more tightly."""

    def __init__(self, tokens: Sequence[Token], variables: Mapping[str, Any]) -> None:
        self.tokens = deque([*tokens, Token("mark", "", 0)])  # An empty mark stands for the end.
        self.variables = variables

    def take(self, *marks: str) -> str:
        """Consume and return the next token's text if it is one of the marks; or return ""."""
        if self.tokens[0].text not in marks:
            return ""
        return self.tokens.popleft().text

    def expect(self, *marks: str) -> str:
        """Consume and return the next token's text, which must be one of the marks."""
        text = self.tokens[0].text
        if text not in marks:
            raise ValueError(f"{text!r} is not understood here" if text else "it ends too soon")
        return self.take(*marks)

    def read_expression(self) -> Any:
        parts = [self.read_sum()]
        while self.take(":"):
            parts.append(self.read_sum())
        return parts[0] if len(parts) == 1 else operations.make_range(*parts)

    def read_sum(self) -> Any:
        value = self.read_product()
        while operator := self.take("+", "-"):
            value = apply_operator(operator, value, self.read_product())
        return value

    def read_product(self) -> Any:
        value = self.read_signed(self.read_power)
        while operator := self.take("*", "/", "\\", ".*", "./"):
            value = apply_operator(operator, value, self.read_signed(self.read_power))
        return value

    def read_signed(self, read_operand: Callable[[], Any]) -> Any:
        if sign := self.take("+", "-"):
            return as_numeric(self.read_signed(read_operand)) * (-1 if sign == "-" else 1)
        return read_operand()

    def read_power(self) -> Any:
        value = self.read_atom()
        while operator := self.take("^", ".^", "'", ".'"):
            if operator in ("'", ".'"):
                value = as_array(value).T
            else:
                value = apply_operator(operator, value, self.read_signed(self.read_atom))
        return value

    def read_atom(self) -> Any:
        """A number, a text, a name, or anything in brackets."""
        kind = self.tokens[0].kind
        if kind == "number":
            return np.array([[to_number(self.tokens.popleft().text)]], dtype=float)
        if kind == "text":
            return operations.read_quoted(self.tokens.popleft().text)
        if kind == "name":
            return self.read_name(self.tokens.popleft().text)
        opening = self.expect(*BRACKETS)
        if opening != "(":
            return self.read_matrix(opening)
        value = self.read_expression()
        self.expect(")")
        return value

    def read_name(self, name: str) -> Any:
        """The value of a variable, a constant or a call, whose name has just been consumed."""
        value = self.variables.get(name, CONSTANTS.get(name))
        if isinstance(value, InputError):
            raise ValueError(f"it uses {name}, which cannot be read after {value.where}")
        if not self.take("("):
            if value is None:
                raise ValueError(f"it uses {name}, which has no value yet")
            return value
        if value is None and name not in FUNCTIONS:
            raise ValueError(f"it calls {name}")
        arguments = [self.read_argument()]
        while self.take(","):
            arguments.append(self.read_argument())
        self.expect(")")
        if value is None:
            return FUNCTIONS[name](*arguments)
        return operations.take_elements(value, *arguments)

    def read_argument(self) -> Any:
        """An argument or an index. A lone colon becomes a slice."""
        return slice(None) if self.take(":") else self.read_expression()

    def read_matrix(self, opening: str) -> np.ndarray:
        """The matrix or cell array whose opening bracket has just been consumed."""
        rows: list[list[Any]] = [[]]
        while not self.take(BRACKETS[opening]):
            if self.take(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(as_array(self.read_expression()))
            if self.tokens[0].text not in (";", "\n", BRACKETS[opening]):
                self.expect(",")
        return operations.concatenate([row for row in rows if row], as_cells=opening == "{")
