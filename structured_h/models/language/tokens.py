"""Split the text of an expression into tokens for the parser, and find where its loops begin."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

TOKEN_PATTERN = re.compile(
    # In "1..N", the first point does not belong to the number.
    r"(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    # Any text between backticks is a name.
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)"
    r"|(?P<sign>\*\*|\.\.|[<>=]=|\S)"
)

# The parser knows one spelling of each sign.
STANDARD_SPELLINGS = {
    "**": "^",
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "==": "=",
    "<": "<=",
    "≤": "<=",
    ">": ">=",
    "≥": ">=",
}


class Token(NamedTuple):
    """A "number", a "name", a "sign" or the "end", with its span in the expression's text."""

    kind: str
    text: str
    start: int
    end: int


@lru_cache(maxsize=16)  # A loop reads the same few texts over and over.
def tokenize(text: str) -> tuple[Token, ...]:
    """The tokens of a text, of which the last stands for the end."""
    tokens = []
    for match in TOKEN_PATTERN.finditer(text):
        spelling = STANDARD_SPELLINGS.get(match[0], match[0])
        tokens.append(Token(str(match.lastgroup), spelling, match.start(), match.end()))
    length = len(text.rstrip())
    tokens.append(Token("end", "", length, length))
    return tuple(tokens)


def find_loops(tokens: Sequence[Token], start: int) -> tuple[int, int]:
    """The positions of the first `for` and of the end, for the expression that begins at `start`.

    The end is the bracket that closes around the expression, or else the last token. Without
    loops, both positions are that end. `for` is a keyword only after another token and before a
    name, so a variable may have that name.
    """
    depth = 0
    keywords = []
    for position in range(start, len(tokens)):
        text = tokens[position].text
        if text in ("(", "["):
            depth += 1
        elif text in (")", "]"):
            depth -= 1
            if depth < 0:
                break
        elif text == "for":
            is_keyword = position > start and tokens[position + 1].kind == "name"
            if is_keyword and depth == 0:
                keywords.append(position)
    end = position
    return (keywords[0] if keywords else end), end
