"""A row of H as text, such as `T30 + 0.995 T31`, and back. The text is parsed, never executed."""

import re
from collections import deque
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .errors import InputError, suggest_name

PLAIN_NAME = r"[^\W\d]\w*"
# A token is a number, a name that is plain or in quotes, or any other single character.
TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    rf"|(?P<name>{PLAIN_NAME}|`(?:[^`]|``)+`|'(?:[^']|'')+')|\S"
)
# A pasted line may start with a label such as "c1 =", which is skipped.
LABEL = re.compile(r"\s*\w+\s*=")
# Pasted text may have a typographic minus or a dash in place of a hyphen.
SIGNS = {"+": 1.0, "-": -1.0, "−": -1.0, "–": -1.0}
PRODUCT_OPERATORS = ("*", "/", "×", "·")
# Parentheses may nest this deep. The parser calls itself for each level.
MAX_NESTING = 50
# An error repeats at most this many characters of the formula.
MAX_SHOWN_LENGTH = 80

Value = Array | np.floating
"""What a part of a formula stands for: a row of coefficients, or a bare number."""


def quote_name(name: str, mark: str = "`") -> str:
    """A name as a formula spells it. Any but a plain name goes between two quotation marks.

    `mark` is a backtick or a single quote. Within the name, the mark is doubled.
    """
    if re.fullmatch(PLAIN_NAME, name):
        return name
    return mark + name.replace(mark, 2 * mark) + mark


def format_terms(row: Array, names: Sequence[str], digits: int = 4, mark: str = "`") -> list[str]:
    """The nonzero terms of a row of H as text, such as ["T30", "- 0.5 T31"]."""
    texts: list[str] = []
    for j in np.flatnonzero(row).tolist():
        text = quote_name(names[j], mark)
        magnitude = f"{abs(row[j]):.{digits}g}"
        if magnitude != "1":
            text = f"{magnitude} {text}"
        is_negative = row[j] < 0
        if texts:
            text = f"- {text}" if is_negative else f"+ {text}"
        elif is_negative:
            # The first term has no plus, and no space after its minus.
            text = f"-{text}"
        texts.append(text)
    return texts


def format_formula(row: Array, names: Sequence[str], digits: int = 4, mark: str = "`") -> str:
    """One controlled variable as text, with `digits` significant digits in each coefficient."""
    return " ".join(format_terms(row, names, digits, mark)) or "0"


def split_setpoint(text: str) -> tuple[str, float]:
    """The formula and the setpoint in "T2 - 0.5 T1 = 55". Without a setpoint, the text and NaN."""
    variable, equals, value = text.rpartition("=")
    try:
        setpoint = float(value.replace("−", "-"))
    except ValueError:
        return text, np.nan
    if equals and np.isfinite(setpoint):
        return variable, setpoint
    return text, np.nan


def parse_formula(text: str, names: Sequence[str]) -> Array:
    """The row of H for a linear combination of the names. A setpoint at its end is ignored."""
    # A name that stands alone needs no quotes, even if it holds a character such as "=".
    if text.strip() not in names:
        text, _ = split_setpoint(text)
    if text.strip() in names:
        text = quote_name(text.strip())

    parser = _Parser(text, names)
    with np.errstate(all="ignore"):
        row = parser.parse_sum(depth=0)
    if parser.peek():
        raise parser.make_error(f"expected + or - before {parser.peek()!r}")
    if not _is_row(row) or not np.any(row):
        raise parser.make_error_with_hint("it uses no measurement")
    if not np.isfinite(row).all():
        raise parser.make_error("a coefficient is not finite")
    return np.asarray(row)


def _is_row(value: Value) -> bool:
    return np.ndim(value) > 0


class _Parser:
    """A recursive-descent parser: a sum is made of products, and a product of factors.

    Each `parse_` method uses up the tokens that it reads. `depth` counts the open parentheses.
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        self.names = names
        self.index = {name: j for j, name in enumerate(names)}
        label = LABEL.match(text)
        start = label.end() if label else 0
        self.tokens = deque(TOKEN.finditer(text, start))

    def peek(self) -> str:
        """The text of the next token, which is not used up. At the end it is empty."""
        return self.tokens[0].group() if self.tokens else ""

    def make_error(self, cause: str) -> InputError:
        shown = self.text
        if len(shown) > MAX_SHOWN_LENGTH:
            shown = shown[: MAX_SHOWN_LENGTH - 3] + "..."
        return InputError(f"in the controlled variable {shown!r}: {cause}")

    def make_error_with_hint(self, cause: str) -> InputError:
        """The error for a fault that may come from a name such as TI-101 without its quotes."""
        odd_names = [name for name in self.names if name in self.text and quote_name(name) != name]
        unquoted = [name for name in odd_names if quote_name(name) not in self.text]
        if unquoted:
            cause += f"; an odd name goes in backticks: {quote_name(max(unquoted, key=len))}"
        return self.make_error(cause)

    def parse_sum(self, depth: int) -> Value:
        """Products joined by + or -. Each sign is left for the next factor to read."""
        total = self.parse_product(depth)
        while self.peek() in SIGNS:
            term = self.parse_product(depth)
            if _is_row(term) != _is_row(total):
                cause = "a constant only moves the setpoint, so leave it out"
                raise self.make_error_with_hint(cause)
            total = total + term
        return total

    def parse_product(self, depth: int) -> Value:
        """Factors that are multiplied or divided. At most one of them may hold measurements."""
        value = self.parse_factor(depth)
        while self.peek() not in ("", ")", *SIGNS):
            is_division = self.peek() == "/"
            if self.peek() in PRODUCT_OPERATORS:
                self.tokens.popleft()
            elif _is_row(value) or self.tokens[0].lastgroup == "number":
                # The * may be left out only after a number, as in "2 T1" and "2 (T1 + T2)".
                raise self.make_error_with_hint(f"expected + or - before {self.peek()!r}")
            factor = self.parse_factor(depth)
            if _is_row(factor) and (_is_row(value) or is_division):
                raise self.make_error_with_hint("it must be linear in the measurements")
            value = value / factor if is_division else value * factor
        return value

    def parse_factor(self, depth: int) -> Value:
        """Any signs, and then a number, a name, or a sum in parentheses."""
        sign = 1.0
        while self.peek() in SIGNS:
            sign *= SIGNS[self.tokens.popleft().group()]
        if not self.tokens:
            raise self.make_error("it ends where a number or a name is expected")

        token = self.tokens.popleft()
        word = token.group()
        if token.lastgroup == "number":
            return np.float64(word) * sign
        if token.lastgroup == "name":
            return self.make_unit_row(word) * sign
        if word != "(" or depth > MAX_NESTING:
            raise self.make_error_with_hint(f"unexpected {word!r} at column {token.start() + 1}")

        inner = self.parse_sum(depth + 1)
        # A sum ends only at a closing parenthesis, or at the end of the text.
        if not self.tokens:
            raise self.make_error("a parenthesis is not closed")
        self.tokens.popleft()
        return inner * sign

    def make_unit_row(self, word: str) -> Array:
        """The row with a 1 for the measurement that a word names, with or without quotes."""
        name = word
        mark = word[0]
        if mark in "`'":
            name = word[1:-1].replace(2 * mark, mark)
        if name not in self.index:
            nearest = suggest_name(name, self.names)
            raise self.make_error_with_hint(f"no measurement is named {name!r} ({nearest})")
        row = np.zeros(len(self.names))
        row[self.index[name]] = 1
        return row
