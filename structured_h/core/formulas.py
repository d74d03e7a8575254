"""A row of H as text, such as `T30 + 0.995 T31`, and back. The text is parsed, never executed."""

import re
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .errors import InputError, suggestion

PLAIN_NAME = r"[^\W\d]\w*"
TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    rf"|(?P<name>{PLAIN_NAME}|`(?:[^`]|``)+`|'(?:[^']|'')+')|\S"
)
LABEL = re.compile(r"\s*\w+\s*=")  # the "c1 =" of a pasted line
SIGNS = {"+": 1.0, "-": -1.0, "−": -1.0, "–": -1.0}
DEEPEST = 50  # levels of parentheses


def quoted(name: str, mark: str = "`") -> str:
    """A name as a formula spells it: in backticks or single quotes, if it is odd."""
    return name if re.fullmatch(PLAIN_NAME, name) else mark + name.replace(mark, 2 * mark) + mark


def terms(row: Array, names: Sequence[str], digits: int = 4, mark: str = "`") -> list[str]:
    """The nonzero terms of a row; each but the first starts with its sign."""
    found: list[str] = []
    for j in np.flatnonzero(row).tolist():
        size = f"{abs(row[j]):.{digits}g}"
        sign = ("- " if found else "-") if row[j] < 0 else ("+ " if found else "")
        found.append(sign + ("" if size == "1" else f"{size} ") + quoted(names[j], mark))
    return found


def formula(row: Array, names: Sequence[str], digits: int = 4, mark: str = "`") -> str:
    """One controlled variable, with `digits` significant digits in each coefficient."""
    return " ".join(terms(row, names, digits, mark)) or "0"


def split_setpoint(text: str) -> tuple[str, float]:
    """A formula, and the setpoint that ends it as in "T2 - 0.5 T1 = 55", or NaN."""
    variable, equals, value = text.rpartition("=")
    try:
        setpoint = float(value.replace("−", "-"))
    except ValueError:
        return text, np.nan
    return (variable, setpoint) if equals and np.isfinite(setpoint) else (text, np.nan)


def parse_formula(text: str, names: Sequence[str]) -> Array:
    """The row of H that a linear combination of the names stands for. A setpoint may end it."""
    if text.strip() not in names:
        text = split_setpoint(text)[0]
    if text.strip() in names:
        text = quoted(text.strip())
    parser = _Parser(text, names)
    with np.errstate(all="ignore"):
        row = parser.sum(0)
    if parser.peek():
        raise parser.error(f"expected + or - before {parser.peek()!r}")
    if np.ndim(row) == 0 or not np.any(row):
        raise parser.error("it uses no measurement", hint=True)
    if not np.isfinite(row).all():
        raise parser.error("a coefficient is not finite")
    return np.asarray(row)


class _Parser:
    """Recursive descent. A value is a number, or a row of coefficients."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.names = text, names
        self.index = {name: j for j, name in enumerate(names)}
        label = LABEL.match(text)
        self.tokens = list(TOKEN.finditer(text, label.end() if label else 0))[::-1]

    def peek(self) -> str:
        return self.tokens[-1][0] if self.tokens else ""

    def error(self, cause: str, hint: bool = False) -> InputError:
        odd = [name for name in self.names if name in self.text and quoted(name) != name]
        if hint and (bare := [name for name in odd if quoted(name) not in self.text]):
            cause += f"; an odd name goes in backticks: {quoted(max(bare, key=len))}"
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"in the controlled variable {shown!r}: {cause}")

    def sum(self, depth: int) -> Array | np.floating:
        total = self.product(depth)
        while self.peek() in SIGNS:
            term = self.product(depth)
            if np.ndim(term) != np.ndim(total):
                raise self.error("a constant only moves the setpoint, so leave it out", hint=True)
            total = total + term
        return total

    def product(self, depth: int) -> Array | np.floating:
        value = self.factor(depth)
        while self.peek() not in ("", ")", *SIGNS):
            operator = self.tokens.pop()[0] if self.peek() in ("*", "/", "×", "·") else ""
            if not operator and (np.ndim(value) or self.tokens[-1].lastgroup == "number"):
                raise self.error(f"expected + or - before {self.peek()!r}", hint=True)
            other = self.factor(depth)
            if np.ndim(other) and (np.ndim(value) or operator == "/"):
                raise self.error("it must be linear in the measurements", hint=True)
            value = value / other if operator == "/" else value * other
        return value

    def factor(self, depth: int) -> Array | np.floating:
        sign = 1.0
        while self.peek() in SIGNS:
            sign *= SIGNS[self.tokens.pop()[0]]
        if not self.tokens:
            raise self.error("it ends where a number or a name is expected")
        token = self.tokens.pop()
        if token.lastgroup == "number":
            return np.float64(token[0]) * sign
        if token.lastgroup == "name":
            return self.unit(token[0]) * sign
        if token[0] != "(" or depth > DEEPEST:
            raise self.error(f"unexpected {token[0]!r} at column {token.start() + 1}", hint=True)
        inner = self.sum(depth + 1)
        if not self.tokens:
            raise self.error("a parenthesis is not closed")
        self.tokens.pop()
        return inner * sign

    def unit(self, word: str) -> Array:
        name = word[1:-1].replace(2 * word[0], word[0]) if word[0] in "`'" else word
        if name not in self.index:
            nearest = suggestion(name, self.names)
            raise self.error(f"no measurement is named {name!r} ({nearest})", hint=True)
        row = np.zeros(len(self.names))
        row[self.index[name]] = 1
        return row
