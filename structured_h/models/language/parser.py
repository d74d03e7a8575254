"""Text to expressions. Nothing is executed: only this grammar is understood.

    entry    = relation [loops]
    relation = sum {("=" | "<=" | ">=") sum}
    sum      = product {("+" | "-") product}
    product  = unary {("*" | "/") unary}
    unary    = {"+" | "-"} atom ["^" unary]
    atom     = number | "(" sum ")" | name {"[" sum {"," sum} "]"}
             | name "(" sum {"," sum} ")" | "sum" "(" sum loops ")"
    loops    = "for" loop {("for" | ",") loop}
    loop     = name "in" sum ".." sum

Loops are unrolled as they are read, so an expression holds only plain names: x[3] is the name x3.
The argument `key` of each function says where in the model the text stands, for errors.
"""

import math
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...core.errors import InputError, Key, suggest_name
from .expressions import FUNCTIONS, Apply, Expression, Step
from .scope import MAX_TOKENS, Scope
from .tokens import Token, find_loops, tokenize

# Brackets and loops may nest this deeply, which is far beyond any model and within Python's stack.
MAX_DEPTH = 100

# Rounding may leave an index such as 0.1*30 this far from a whole number.
INDEX_TOLERANCE = 1e-9

# A message shows a count of at most this, as a larger integer may not fit into a float.
MAX_SHOWN_COUNT = 10**300

# Other languages have these functions. The name that is spelled most alike would mislead.
ADVICE_BY_FOREIGN_FUNCTION = {
    **dict.fromkeys(("sq", "sqr", "square"), "write x^2 for a square"),
    "cbrt": "write x^(1/3) for a cube root",
    "log2": "write log(x)/log(2)",
    "log1p": "write log(1 + x)",
    "exp2": "write 2^x",
    "exp10": "write 10^x",
    "expm1": "write exp(x) - 1",
    "erfc": "write 1 - erf(x)",
    "cot": "write 1/tan(x)",
    "coth": "write 1/tanh(x)",
    "sinc": "write the quotient with sin",
    "sind": "write sin(x*pi/180)",
    "cosd": "write cos(x*pi/180)",
    "tand": "write tan(x*pi/180)",
}


class ExpressionError(InputError):
    """A fault in `text`, which starts `offset` characters in."""

    text = ""
    offset = 0


class UnknownName(ExpressionError):
    """A name that is not in the scope, or not yet."""

    name = ""


def unroll_loops(text: str, scope: Scope, key: Key) -> Iterator[tuple[str, Scope]]:
    """For each round of the loops that end a text: the text before them, and that round's scope.

    A text without loops has one round.
    """
    parser = _Parser(text, scope, key)
    # `loops_start` is the position of the first "for", or `end` if there is none.
    loops_start, end = find_loops(parser.tokens, 0)
    if loops_start == end:
        yield text, scope
        return
    body = text[: parser.tokens[loops_start].start].rstrip()
    parser.position = loops_start + 1
    # The last token only marks the end of the text.
    for round_scope in parser.parse_loops(body_length=loops_start, end=len(parser.tokens) - 1):
        yield body, round_scope


def parse_indexed_name(text: str, scope: Scope, key: Key) -> str:
    """The plain name that a text such as "x[i+1]" stands for. That name need not exist."""
    parser = _Parser(text, scope, key)
    if parser.next.kind != "name":
        raise parser.make_syntax_error("a name with indices, such as x[i]")
    name = parser.parse_indices(parser.pop())
    parser.expect_end()
    return name


def parse_constant(text: str, scope: Scope, key: Key) -> float:
    """The value of an expression in the parameters and the indices."""
    parser = _Parser(text, scope, key)
    value = parser.parse_constant()
    parser.expect_end()
    return value


def parse_expression(text: str, names: Collection[str], key: Key) -> Expression:
    """Parse an expression that may use the given names."""
    parser = _Parser(text, names, key)
    parsed = parser.parse_side()
    parser.expect_end()
    return parsed


def parse_equation(text: str, names: Collection[str], key: Key) -> Expression:
    """The residual a − b of "a = b". A lone expression is itself a residual."""
    parser = _Parser(text, names, key)
    left = parser.parse_side()
    if not parser.accept("="):
        parser.expect_end()
        return left
    right = parser.parse_side()
    parser.expect_end()
    return _subtract(parser.spell_from(0), left, right)


def parse_inequalities(text: str, names: Collection[str], key: Key) -> list[Expression]:
    """Each link of "a <= b <= c" as an expression that must not be positive."""
    parser = _Parser(text, names, key)
    sides = [parser.parse_side()]
    signs = []
    while sign := parser.accept("<=", ">="):
        signs.append(sign)
        sides.append(parser.parse_side())
    if parser.next.text == "=":
        raise parser.make_error(
            "a constraint needs <= or >=; move this to equations and add a state"
        )
    parser.expect_end()
    if not signs:
        raise parser.make_error("a constraint needs <= or >=")

    links = []
    for sign, (left, right) in zip(signs, pairwise(sides), strict=True):
        name = f"{left.text} {sign} {right.text}"
        if sign == "<=":
            links.append(_subtract(name, left, right))
        else:
            links.append(_subtract(name, right, left))
    return links


def _subtract(text: str, a: Expression, b: Expression) -> Expression:
    """The expression a − b, with the given text as its name."""
    return Expression(text, (*a.steps, *b.steps, Apply("-", 2)))


class _Parser:
    """Recursive descent. Each `parse_` method reads one rule of the grammar from `position` on.

    Those that return nothing add the steps of what they read to `steps`, in postfix order.
    """

    def __init__(self, text: str, names: Collection[str], key: Key) -> None:
        self.text = text
        self.key = key
        self.tokens = tokenize(text)
        self.scope = names if isinstance(names, Scope) else Scope(names)
        self.position = 0
        self.depth = 0
        self.steps: list[Step] = []
        # In an index or a loop's ends, only parameters and indices may be used.
        self.constants_only = False
        # For each indexed name, by its first token: its plain name, and the position after it.
        self.indexed_names: dict[int, tuple[str, int]] = {}

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def pop(self) -> Token:
        """Move past the next token, and return it."""
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, *signs: str) -> str:
        """Move past the next token and return its text if it is one of these; else return ""."""
        if self.tokens[self.position].text in signs:
            return self.pop().text
        return ""

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.make_syntax_error(repr(sign))

    def expect_end(self) -> None:
        if self.next.text == "for":
            raise self.make_error(
                "put this loop after the name, before the colon, or inside sum(...)"
            )
        if self.next.kind != "end":
            raise self.make_syntax_error("an operator")

    def descend(self) -> None:
        """Count one more level of nesting. The caller lowers `depth` again."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.make_error(f"more than {MAX_DEPTH} levels of brackets and loops")

    def spell_from(self, position: int) -> str:
        """The text from the token at `position` up to the next token, as a name for messages.

        An indexed name is written plainly, as x3 for x[i], and a loop's index as its value.
        """
        parts = []
        previous_end = self.tokens[position].start
        while position < self.position:
            token = self.tokens[position]
            # Any gap between two tokens becomes one space.
            if token.start > previous_end:
                parts.append(" ")
            if position in self.indexed_names:
                word, position = self.indexed_names[position]
            else:
                as_typed = self.text[token.start : token.end]
                word = str(self.scope.indices.get(token.text, as_typed))
                position += 1
            parts.append(word)
            previous_end = self.tokens[position - 1].end
        return "".join(parts)

    def parse_side(self) -> Expression:
        """One side of a relation, as an expression of its own."""
        start = self.position
        self.steps = []
        self.parse_sum()
        return Expression(self.spell_from(start), tuple(self.steps))

    def parse_sum(self) -> None:
        self.parse_chain(self.parse_product, "+", "-")

    def parse_product(self) -> None:
        self.parse_chain(self.parse_unary, "*", "/")

    def parse_chain(self, parse_operand: Callable[[], None], *signs: str) -> None:
        """Operands that are joined by these signs, from left to right."""
        parse_operand()
        while sign := self.accept(*signs):
            parse_operand()
            self.steps.append(Apply(sign, 2))

    def parse_unary(self) -> None:
        """An operand with its signs and its power. The power binds first, so -x^2 is −(x²)."""
        self.descend()
        if sign := self.accept("+", "-"):
            self.parse_unary()
            if sign == "-":
                self.steps.append(Apply("negate", 1))
        else:
            self.parse_atom()
            # The exponent is a whole operand, so x^-1 is allowed and a^b^c is a^(b^c).
            if self.accept("^"):
                self.parse_unary()
                self.steps.append(Apply("^", 2))
        self.depth -= 1

    def parse_atom(self) -> None:
        """An expression in brackets, a number, a variable, a sum over loops, or a function."""
        if self.accept("("):
            self.parse_sum()
            self.expect(")")
        elif self.next.kind == "number":
            self.parse_number()
        elif self.next.kind == "name":
            name = self.pop()
            if not self.accept("("):
                self.parse_variable(name)
            elif name.text == "sum":
                self.parse_sum_over_loops(name)
            else:
                self.parse_call(name)
        else:
            raise self.make_syntax_error("a number, a name or '('")

    def parse_number(self) -> None:
        token = self.pop()
        as_float = float(token.text)
        if math.isinf(as_float):
            raise self.make_error("this number is too large", token)
        if as_float == 0:
            # The exact fraction of a number such as 1e-99999999999 would fill the memory.
            self.steps.append(Fraction(0))
        else:
            self.steps.append(Fraction(Decimal(token.text)))

    def parse_variable(self, token: Token) -> None:
        """A variable, a parameter, a loop's index or pi. Its first token has just been read."""
        scope = self.scope
        allowed_names = scope.constants if self.constants_only else scope.names
        start = self.position - 1
        name = self.parse_indices(token)
        # More than the name's own token was read, so the name has indices.
        if self.position > start + 1:
            # The brackets may be part of the name itself, as in a variable that is called "T[1]".
            as_typed = self.text[token.start : self.tokens[self.position - 1].end]
            if name not in allowed_names and as_typed in allowed_names:
                name = as_typed
            self.indexed_names[start] = (name, self.position)

        if name in scope.indices:
            self.steps.append(Fraction(scope.indices[name]))
        elif name in allowed_names:
            self.steps.append(name)
        elif name in scope.names:
            cause = f"only parameters can be used here, and {name} is not one"
            raise self.make_error(cause, token)
        # This comes after the model's names, so a model may have a pi of its own.
        elif name == "pi":
            self.steps.append(Apply("pi", 0))
        else:
            hint = suggest_name(name, [*scope.indices, *allowed_names])
            error = self.make_error(f"unknown name {name!r}; {hint}", token, UnknownName)
            error.name = name
            raise error

    def parse_indices(self, name: Token) -> str:
        """Read any indices after a name, and return the plain name: x[3, 2] gives x3_2."""
        indices = []
        self.descend()
        while self.accept("["):
            indices.append(self.parse_integer())
            while self.accept(","):
                indices.append(self.parse_integer())
            self.expect("]")
        self.depth -= 1
        return name.text.strip("`") + "_".join(map(str, indices))

    def parse_constant(self) -> float:
        """The value of a sum in the parameters and the indices. It leaves `steps` as they were."""
        first_token = self.next
        outer_steps = self.steps
        outer_constants_only = self.constants_only
        self.steps = []
        self.constants_only = True
        self.parse_sum()
        value = Expression("", tuple(self.steps)).to_number(self.scope.constants)
        self.steps = outer_steps
        self.constants_only = outer_constants_only
        if not math.isfinite(value):
            raise self.make_error("this has no finite value", first_token)
        return value

    def parse_integer(self) -> int:
        first_token = self.next
        value = self.parse_constant()
        if abs(value - round(value)) > INDEX_TOLERANCE:
            cause = f"an index must be a whole number, but this is {value:g}"
            raise self.make_error(cause, first_token)
        return round(value)

    def parse_loops(self, body_length: int, end: int) -> Iterator[Scope]:
        """Read "i in a..b" and any loops after it, up to `end`, and yield each round's scope.

        That is also the parser's own scope during the round. `end` is the position of the token
        after the loops, and the body that they repeat has `body_length` tokens.
        """
        outer_scope = self.scope
        # This is the token that names the loop's index: the i of "i in a..b".
        index_token = self.next
        values = self.parse_range()
        # `len` would overflow for a huge range, which a typing error can give.
        count = max(values.stop - values.start, 0)
        has_inner_loop = bool(self.accept("for", ","))
        if not has_inner_loop and self.position != end:
            raise self.make_syntax_error("the end of the loop")

        # Each round reads the inner loops again, or else the body.
        tokens_per_round = end - self.position if has_inner_loop else body_length
        self.spend_tokens(index_token, count, tokens_per_round, body_length)

        # This reads no token. It only counts the loop toward the limit on the nesting depth.
        self.descend()
        inner_start = self.position
        for value in values:
            self.scope = outer_scope.enter_round(index_token.text, value, count)
            # Go back in the text, as an inner loop's range may depend on this round's index.
            self.position = inner_start
            if has_inner_loop:
                yield from self.parse_loops(body_length, end)
            else:
                yield self.scope
        self.scope = outer_scope
        self.depth -= 1

    def parse_range(self) -> range:
        """Read "i in a..b", where i must be a new name, and return the values from a to b."""
        index_token = self.next
        if index_token.kind != "name":
            raise self.make_syntax_error("the name of an index")
        if index_token.text in self.scope or index_token.text in self.scope.indices:
            raise self.make_error(
                f"the name {index_token.text} is taken; choose another for this index"
            )
        self.pop()
        self.expect("in")
        first = self.parse_integer()
        self.expect("..")
        last = self.parse_integer()
        return range(first, last + 1)

    def spend_tokens(
        self, index: Token, count: int, tokens_per_round: int, body_length: int
    ) -> None:
        """Charge a loop of `count` rounds to the model's budget, or refuse it as too long.

        `index` is the token that names the loop's index, for the message. One round reads
        `tokens_per_round` tokens, and the innermost body has `body_length` tokens.
        """
        budget = self.scope.budget
        cost = count * tokens_per_round
        # The loops around this one will repeat it, so a model that is too large is refused early.
        # The forecast is halved, as this loop may be shorter in their other rounds.
        forecast = self.scope.repeats * count * body_length / 2
        if max(cost, forecast) > budget.tokens_left:
            shown_count = float(min(count, MAX_SHOWN_COUNT))
            raise self.make_error(
                f"the loops expand the model past the limit of {MAX_TOKENS:,} terms: "
                f"{index.text} takes {shown_count:,.9g} values",
                index,
            )
        budget.tokens_left -= cost

    def parse_sum_over_loops(self, keyword: Token) -> None:
        """The rest of "sum(body for i in a..b)". The body is read again in each round."""
        body_start = self.position
        # `loops_start` is the position of the first "for", and `end` that of the closing bracket.
        loops_start, end = find_loops(self.tokens, body_start)
        if loops_start == end:
            raise self.make_error("sum needs a loop, as in sum(x[i] for i in 1..N)", keyword)

        outer_indexed_names = dict(self.indexed_names)
        # The sum starts at 0, and each round adds its body.
        self.steps.append(Fraction(0))
        self.position = loops_start + 1
        for _ in self.parse_loops(loops_start - body_start, end):
            self.position = body_start
            self.parse_sum()
            if self.position != loops_start:
                raise self.make_syntax_error("an operator")
            self.steps.append(Apply("+", 2))

        # The sum is spelled as it was typed, and not with the names of its last round.
        self.indexed_names = outer_indexed_names
        self.position = end
        self.expect(")")

    def parse_call(self, function: Token) -> None:
        """The arguments of a function, whose name and opening bracket have just been read."""
        name = function.text
        if name not in FUNCTIONS:
            if name in self.scope:
                hint = "write * to multiply"
            elif name.casefold() in ADVICE_BY_FOREIGN_FUNCTION:
                hint = ADVICE_BY_FOREIGN_FUNCTION[name.casefold()]
            else:
                hint = suggest_name(name, [*FUNCTIONS, "sum"])
            raise self.make_error(f"unknown function {name!r}; {hint}", function)

        self.parse_sum()
        count = 1
        while self.accept(","):
            self.parse_sum()
            count += 1
        self.expect(")")

        arity = FUNCTIONS[name].arity
        takes_any_number = name in ("min", "max")
        if count < arity or (count > arity and not takes_any_number):
            raise self.make_error(f"{name} takes {arity} argument(s), not {count}", function)
        # Each further argument is one more call: min(a, b, c) is min(a, min(b, c)).
        call_count = 1 + count - arity
        self.steps += [Apply(name, arity)] * call_count

    def make_syntax_error(self, expected: str) -> ExpressionError:
        actual = "the end" if self.next.kind == "end" else repr(self.next.text)
        return self.make_error(f"expected {expected}, but found {actual}")

    def make_error(
        self, cause: str, token: Token | None = None, error_class: type = ExpressionError
    ) -> Any:
        """An error at a token, which by default is the next. A hint may follow a ; in the cause."""
        if token is None:
            token = self.next
        fault, semicolon, hint = cause.partition(";")
        message = fault + self.scope.describe_indices() + semicolon + hint

        # Users count the entries of a list from 1.
        place = " ".join(str(part + 1 if isinstance(part, int) else part) for part in self.key)
        error = error_class(message, self.key, f"{place}, column {token.start + 1}")
        error.text = self.text
        error.offset = token.start
        return error
