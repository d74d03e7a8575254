"""Text to expressions. Nothing is executed: only this grammar is understood.

entry = relation [loops]                      unary = {"+" | "-"} atom ["^" unary]
relation = sum {("=" | "<=" | ">=") sum}      atom = number | name {"[" sum {"," sum} "]"}
sum = product {("+" | "-") product}                | name "(" sum {"," sum} ")" | "(" sum ")"
product = unary {("*" | "/") unary}                | "sum" "(" sum loops ")"
loops = "for" loop {("for" | ",") loop}       loop = name "in" sum ".." sum

Loops are unrolled as they are read, so an expression holds only plain names.
"""

import math
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...core.errors import InputError, Key, suggestion
from .expressions import FUNCTIONS, Apply, Expression, Step
from .scope import MOST_TOKENS, Scope
from .tokens import Token, extent, tokens

DEEPEST = 100  # levels of brackets and loops: far beyond any model, and within Python's stack
WHOLE = 1e-9  # how far rounding may leave an index such as 0.1*30 from a whole number


class ExpressionError(InputError):
    """A fault in `text`, which starts `offset` characters in."""

    text = ""
    offset = 0


class UnknownName(ExpressionError):
    """A name that is not in the scope, or not yet."""

    name = ""


def rounds(text: str, scope: Scope, key: Key) -> Iterator[tuple[str, Scope]]:
    """The text before its loops, with the scope of each round. Without loops there is one."""
    parser = _Parser(text, scope, key)
    loops, end = extent(parser.tokens, 0)
    if loops == end:
        yield text, scope
        return
    body, parser.at = text[: parser.tokens[loops].start].rstrip(), loops + 1
    for inner in parser.loops(loops, len(parser.tokens) - 1):
        yield body, inner


def indexed_name(text: str, scope: Scope, key: Key) -> str:
    """The plain name that one such as "x[i+1]" stands for. It need not exist."""
    parser = _Parser(text, scope, key)
    if parser.next.kind != "name":
        raise parser.unexpected("a name with indices, such as x[i]")
    name = parser.indexed(parser.pop())
    parser.finish()
    return name


def constant(text: str, scope: Scope, key: Key) -> float:
    """The value of an expression in the parameters and the indices."""
    parser = _Parser(text, scope, key)
    value = parser.constant()
    parser.finish()
    return value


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
    right = parser.side() if parser.take("=") else None
    parser.finish()
    return _difference(parser.spelled(0), left, right) if right else left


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
        self.text, self.key, self.tokens = text, key, tokens(text)
        self.scope = names if isinstance(names, Scope) else Scope(names)
        self.steps: list[Step] = []
        self.plain: dict[int, tuple[str, int]] = {}  # by first token: an indexed name, and its end
        self.at = self.depth = 0
        self.fixed = False  # whether only parameters and indices may be used

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def pop(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def take(self, *signs: str) -> str:
        """The next token if it is one of these, and else nothing."""
        return self.pop().text if self.tokens[self.at].text in signs else ""

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            raise self.unexpected(repr(sign))

    def side(self) -> Expression:
        start, self.steps = self.at, []
        self.sum()
        return Expression(self.spelled(start), tuple(self.steps))

    def spelled(self, at: int) -> str:
        """The text from a token up to here, with plain names and the indices' values."""
        parts, end = [], self.tokens[at].start
        while at < self.at:
            token = self.tokens[at]
            word = self.scope.indices.get(token.text, self.text[token.start : token.end])
            word, at = self.plain.get(at, (str(word), at + 1))
            parts.append(" " * (token.start > end) + word)
            end = self.tokens[at - 1].end
        return "".join(parts)

    def finish(self) -> None:
        if self.next.text == "for":
            raise self.error("put this loop after the name, before the colon, or inside sum(...)")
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

    def descend(self) -> None:
        self.depth += 1
        if self.depth > DEEPEST:
            raise self.error(f"more than {DEEPEST} levels of brackets and loops")

    def unary(self) -> None:
        self.descend()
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
            self.expect(")")
        elif self.next.kind == "number":
            self.number(self.pop())
        elif self.next.kind == "name":
            token = self.pop()
            if not self.take("("):
                self.variable(token)
            else:
                (self.total if token.text == "sum" else self.call)(token)
        else:
            raise self.unexpected("a number, a name or '('")

    def number(self, token: Token) -> None:
        rounded = float(token.text)
        if math.isinf(rounded):
            raise self.error("this number is too large", token)
        self.steps.append(Fraction(Decimal(token.text) if rounded else 0))

    def variable(self, token: Token) -> None:
        first, name, scope = self.at - 1, self.indexed(token), self.scope
        known = scope.constants if self.fixed else scope.names
        if self.at > first + 1:
            typed = self.text[token.start : self.tokens[self.at - 1].end]
            name = typed if name not in known and typed in known else name
            self.plain[first] = name, self.at
        if name in scope.indices:
            self.steps.append(Fraction(scope.indices[name]))
        elif name in known:
            self.steps.append(name)
        elif name in scope.names:
            raise self.error(f"only parameters can be used here, and {name} is not one", token)
        elif name == "pi":
            self.steps.append(Apply("pi", 0))
        else:
            hint = suggestion(name, [*scope.indices, *known])
            error = self.error(f"unknown name {name!r}; {hint}", token, UnknownName)
            error.name = name
            raise error

    def indexed(self, token: Token) -> str:
        """The name, ended by the indices that follow it."""
        indices = []
        self.descend()
        while self.take("["):
            indices.append(self.whole())
            while self.take(","):
                indices.append(self.whole())
            self.expect("]")
        self.depth -= 1
        return token.text.strip("`") + "_".join(map(str, indices))

    def constant(self) -> float:
        first, outer = self.next, (self.steps, self.fixed)
        self.steps, self.fixed = [], True
        self.sum()
        value = Expression("", tuple(self.steps)).to_number(self.scope.constants)
        self.steps, self.fixed = outer
        if not math.isfinite(value):
            raise self.error("this has no finite value", first)
        return value

    def whole(self) -> int:
        first, value = self.next, self.constant()
        if abs(value - round(value)) > WHOLE:
            raise self.error(f"an index must be a whole number, but this is {value:g}", first)
        return round(value)

    def loops(self, length: int, end: int) -> Iterator[Scope]:
        """The scope of each round, for a body of `length` tokens. The loops end at `end`."""
        outer, index = self.scope, self.next
        if index.kind != "name":
            raise self.unexpected("the name of an index")
        if index.text in outer or index.text in outer.indices:
            raise self.error(f"the name {index.text} is taken; choose another for this index")
        self.pop()
        self.expect("in")
        first = self.whole()
        self.expect("..")
        count = max(self.whole() - first + 1, 0)
        further = self.take("for", ",")
        if not further and self.at != end:
            raise self.unexpected("the end of the loop")
        cost = count * (end - self.at if further else length)
        if max(cost, outer.repeats * count * length / 2) > outer.allowance.left:
            message = f"the loops expand the model past the limit of {MOST_TOKENS:,} terms"
            raise self.error(
                f"{message}: {index.text} takes {float(min(count, 10**300)):,.9g} values", index
            )
        outer.allowance.left -= cost
        self.descend()
        at = self.at
        for value in range(first, first + count):
            self.scope, self.at = outer.inside(index.text, value, count), at
            yield from self.loops(length, end) if further else [self.scope]
        self.scope, self.depth = outer, self.depth - 1

    def total(self, token: Token) -> None:
        body, plain = self.at, dict(self.plain)
        loops, end = extent(self.tokens, body)
        if loops == end:
            raise self.error("sum needs a loop, as in sum(x[i] for i in 1..N)", token)
        self.steps.append(Fraction(0))
        self.at = loops + 1
        for _ in self.loops(loops - body, end):
            self.at = body
            self.sum()
            if self.at != loops:
                raise self.unexpected("an operator")
            self.steps.append(Apply("+", 2))
        self.at, self.plain = end, plain
        self.expect(")")

    def call(self, token: Token) -> None:
        name, count = token.text, 1
        if name not in FUNCTIONS:
            known = [*FUNCTIONS, "sum"]
            hint = "write * to multiply" if name in self.scope else suggestion(name, known)
            raise self.error(f"unknown function {name!r}; {hint}", token)
        self.sum()
        while self.take(","):
            self.sum()
            count += 1
        self.expect(")")
        wanted = FUNCTIONS[name].arguments
        if count != wanted and not (name in ("min", "max") and count > wanted):
            raise self.error(f"{name} takes {wanted} argument(s), not {count}", token)
        self.steps += [Apply(name, wanted)] * (count - wanted + 1)

    def unexpected(self, wanted: str) -> ExpressionError:
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        return self.error(f"expected {wanted}, but found {found}")

    def error(self, cause: str, token: Token | None = None, kind: type = ExpressionError) -> Any:
        offset = (token or self.next).start
        place = " ".join(str(p + 1 if isinstance(p, int) else p) for p in self.key)
        fault, semicolon, hint = cause.partition(";")
        message = fault + self.scope.place + semicolon + hint
        error = kind(message, self.key, f"{place}, column {offset + 1}")
        error.text, error.offset = self.text, offset
        return error
