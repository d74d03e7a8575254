"""The words of an expression, and where its loops begin."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<sign>\*\*|\.\.|[<>=]=|\S)"
)
SPELLINGS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "==": "="}
SPELLINGS |= {"<": "<=", "≤": "<=", ">": ">=", "≥": ">="}


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@lru_cache(maxsize=16)  # a loop reads the same few texts over and over
def tokens(text: str) -> tuple[Token, ...]:
    """The tokens, of which the last stands for the end."""
    found = [
        Token(str(m.lastgroup), SPELLINGS.get(m[0], m[0]), *m.span()) for m in TOKEN.finditer(text)
    ]
    return (*found, Token("end", "", len(text.rstrip()), len(text.rstrip())))


def extent(words: Sequence[Token], start: int) -> tuple[int, int]:
    """Where the loops begin, and where the bracket around `start` ends. Without loops, both agree.

    `for` is a keyword only after an operand and before a name, so a variable may have that name.
    """
    depth, loops = 0, []
    for at in range(start, len(words)):
        text = words[at].text
        depth += (text in ("(", "[")) - (text in (")", "]"))
        if depth < 0:
            break
        if text == "for" and not depth and at > start and words[at + 1].kind == "name":
            loops.append(at)
    return min([*loops, at]), at
