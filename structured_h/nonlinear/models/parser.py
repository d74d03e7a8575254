"""Text to expressions. Nothing is executed: only this grammar is understood.

relation = sum {("=" | "<=" | ">=") sum}      unary = {"+" | "-"} atom ["^" unary]
sum = product {("+" | "-") product}           atom = number | name | name "(" sum {"," sum} ")"
product = unary {("*" | "/") unary}                  | "(" sum ")"
"""

import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from ...core.errors import InputError, Key, suggestion
from .expressions import FUNCTIONS, Apply, Expression, Step

TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<sign>\*\*|[<>=]=|\S)"
)
SPELLINGS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "==": "="}
SPELLINGS |= {"<": "<=", "≤": "<=", ">": ">=", "≥": ">="}
DEEPEST = 100  # levels of brackets: far beyond any model, and well within Python's stack


class ExpressionError(InputError):
    """A fault in `text`, which starts `offset` characters in."""

    text = ""
    offset = 0


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def expression(text: str, names: Collection[str], key: Key) -> Expression:
    """An expression in the given names. `key` says where in the model it stands."""
    parser = _Parser(text, names, key)
    side = parser.side()
    parser.finish()
    return side


def equation(text: str, names: Collection[str], key: Key) -> Expression:
    """The residual a − b of "a = b". A lone expression is itself a residual."""
    parser = _Parser(text, names, key)
    left = parser.side()
    residual = _difference(text.strip(), left, parser.side()) if parser.take("=") else left
    parser.finish()
    return residual


def inequalities(text: str, names: Collection[str], key: Key) -> list[Expression]:
    """Each link of "a <= b <= c" as an expression that must not be positive."""
    parser = _Parser(text, names, key)
    sides, signs = [parser.side()], []
    while sign := parser.take("<=", ">="):
        signs.append(sign)
        sides.append(parser.side())
    if parser.next.text == "=":
        raise parser.error("a constraint needs <= or >=; move this to equations and add a state")
    parser.finish()
    if not signs:
        raise parser.error("a constraint needs <= or >=")
    return [
        _difference(f"{a.text} {sign} {b.text}", *((a, b) if sign == "<=" else (b, a)))
        for sign, (a, b) in zip(signs, pairwise(sides), strict=True)
    ]


def _difference(text: str, a: Expression, b: Expression) -> Expression:
    return Expression(text, (*a.steps, *b.steps, Apply("-", 2)))


class _Parser:
    """Recursive descent, which writes postfix steps as it goes."""

    def __init__(self, text: str, names: Collection[str], key: Key) -> None:
        self.text, self.names, self.key = text, names, key
        tokens = [
            Token(str(m.lastgroup), SPELLINGS.get(m[0], m[0]), m.start())
            for m in TOKEN.finditer(text)
        ]
        self.tokens = [Token("end", "", len(text.rstrip())), *reversed(tokens)]
        self.steps: list[Step] = []
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def take(self, *signs: str) -> str:
        """The next token if it is one of these, and else nothing."""
        return self.tokens.pop().text if self.next.text in signs else ""

    def side(self) -> Expression:
        start, self.steps = self.next.start, []
        self.sum()
        return Expression(" ".join(self.text[start : self.next.start].split()), tuple(self.steps))

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected("an operator")

    def sum(self) -> None:
        self.chain(self.product, "+", "-")

    def product(self) -> None:
        self.chain(self.unary, "*", "/")

    def chain(self, operand: Callable[[], None], *signs: str) -> None:
        operand()
        while sign := self.take(*signs):
            operand()
            self.steps.append(Apply(sign, 2))

    def unary(self) -> None:
        self.depth += 1
        if self.depth > DEEPEST:
            raise self.error(f"more than {DEEPEST} levels of brackets")
        if sign := self.take("+", "-"):
            self.unary()
            self.steps += [Apply("negate", 1)] * (sign == "-")
        else:
            self.atom()
            if self.take("^"):
                self.unary()
                self.steps.append(Apply("^", 2))
        self.depth -= 1

    def atom(self) -> None:
        if self.take("("):
            self.sum()
            self.close()
        elif self.next.kind == "number":
            self.number(self.tokens.pop())
        elif self.next.kind == "name":
            token = self.tokens.pop()
            (self.call if self.take("(") else self.variable)(token)
        else:
            raise self.unexpected("a number, a name or '('")

    def number(self, token: Token) -> None:
        rounded = float(token.text)
        if math.isinf(rounded):
            raise self.error("this number is too large", token)
        self.steps.append(Fraction(Decimal(token.text) if rounded else 0))

    def variable(self, token: Token) -> None:
        name = token.text.strip("`")
        if name not in self.names and name != "pi":
            raise self.error(f"unknown name {name!r}; {suggestion(name, self.names)}", token)
        self.steps.append(name if name in self.names else Apply("pi", 0))

    def call(self, token: Token) -> None:
        name, count = token.text, 1
        if name not in FUNCTIONS:
            hint = "write * to multiply" if name in self.names else suggestion(name, FUNCTIONS)
            raise self.error(f"unknown function {name!r}; {hint}", token)
        self.sum()
        while self.take(","):
            self.sum()
            count += 1
        self.close()
        wanted = FUNCTIONS[name].arguments
        if count != wanted and not (name in ("min", "max") and count > wanted):
            raise self.error(f"{name} takes {wanted} argument(s), not {count}", token)
        self.steps += [Apply(name, wanted)] * (count - wanted + 1)

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def unexpected(self, wanted: str) -> ExpressionError:
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        return self.error(f"expected {wanted}, but found {found}")

    def error(self, cause: str, token: Token | None = None) -> ExpressionError:
        offset = (token or self.next).start
        place = " ".join(str(p + 1 if isinstance(p, int) else p) for p in self.key)
        error = ExpressionError(cause, self.key, f"{place}, column {offset + 1}")
        error.text, error.offset = self.text, offset
        return error
