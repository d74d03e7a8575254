"""Split a MATLAB script into statements, for `scripts.py`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..core.errors import InputError
from .numerals import TO_PYTHON_SPELLING

BRACKETS = {"[": "]", "{": "}", "(": ")"}
BLOCK_STARTS = {"if", "for", "parfor", "while", "do", "switch", "try", "unwind_protect", "function"}
BLOCK_END = re.compile(r"until|end(if|(par)?for|while|switch|function|_try_catch|_unwind_protect)?")
# An expression follows each of these keywords. Any other keyword is a statement by itself.
HEADS = {"if", "elseif", "for", "parfor", "while", "until", "switch", "case", "function"}
KEYWORDS = {*BLOCK_STARTS, *HEADS, "else", "otherwise", "catch", "unwind_protect_cleanup"}
# The name of the first group that matches is the token's kind.
TOKEN = re.compile(
    r"""
      (?P<unclear> \.\.\..*\n (?:[ \t]*[%#].*\n)+ )  # MATLAB and Octave differ on a comment here.
    | (?P<space> [^\S\n]+ | \.\.\..*\n )
    | (?P<comment> [%#] (?!\{[ \t]*\n) .* )          # They also differ on a %{ after code.
    | (?P<number> (?: \d+ (?:\.(?![*/^']|\.\.)\d*)? | \.\d+ ) (?:[eEdD][-+−]?\d+)? )
    | (?P<name> [A-Za-z_]\w* (?:\.[A-Za-z_]\w*)* )
    | (?P<field> \.[ ]*[A-Za-z_]\w* )
    | (?P<text> '(?:[^'\n]|'')*'
        | "(?:[^"\n]|"")*(?<!\\)"                    # In Octave, \" does not end a text.
        | "[^"\n]*"(?!.*") )                         # But the line's last quote must end one.
    | (?P<stray> ['"] | [%#]\{ )
    | (?P<assignment> (?:\.?[-+*/\\^|&])? =(?!=) )
    | (?P<mark> \.[*/^'] | [=~<>!]= | \+\+ | -- | . | \n )
    """,
    re.VERBOSE,
)
TRANSPOSE = re.compile(r"(?P<mark>')")
# This matches what follows the name of a command, as in `hold on` or `save 'my plant' G`.
WORDS = re.compile(
    r"""(?P<words>[ \t]+(?=-?[\w'"*])(?:'[^'\n]*'|"[^"\n]*"|\.(?!\.\.)|[^\n;,%#'".(\[{=])+)"""
    r"(?=[\n;,%#])"
)
# After a value and a space, this starts another value: `[1 -2]` has two, but `[1 - 2]` has one.
VALUE_START = re.compile(r"""[\w'"(\[{]|\.\d|[-+−–](?!\s|\.\.\.)""")


class Token(NamedTuple):
    """A piece of a statement. `kind` is "keyword", or the name of a group in the patterns above."""

    kind: str
    text: str
    line: int


def split_statements(text: str, file: str) -> Iterator[list[Token]]:
    """The tokens of each statement. A space that separates two elements becomes a comma."""
    # `catch err` sets err, so it is rewritten as an assignment.
    text = re.sub(r"(?m)^([ \t]*catch +\w+)(?= *[\n;,%])", r"\1 =", _blank_block_comments(text))
    # Only Octave has the keyword `do`. In MATLAB it is a common name, as for an outer diameter.
    keywords = KEYWORDS - {"do"} if re.search(r"\bdo *=", text) else KEYWORDS
    tokens: list[Token] = []
    brackets: list[Token] = []
    position = 0
    line = 1
    after_space = False
    while position < len(text):
        in_row = bool(brackets) and brackets[-1].text != "("
        after_value = bool(tokens) and _ends_value(tokens[-1])
        if after_value and in_row and after_space and VALUE_START.match(text, position):
            tokens.append(Token("mark", ",", line))
            after_value = False
        match = _match_token(text, position, tokens, after_value)
        token = Token(str(match.lastgroup), match[0], line)
        position = match.end()
        line += token.text.count("\n")
        # Between two rows, it makes no difference whether a comment after `...` ends the line.
        if token.kind == "unclear" and in_row and tokens[-1].text in ("[", "{", ";", "\n"):
            token = token._replace(kind="space")
        after_space = token.kind in ("space", "comment")
        if after_space:
            continue
        if token.kind == "mark":
            token = token._replace(text=token.text.translate(TO_PYTHON_SPELLING))
        elif not brackets and (token.text in keywords or BLOCK_END.fullmatch(token.text)):
            token = token._replace(kind="keyword")
        if tokens and not brackets and _is_beyond_statement(token, tokens):
            yield tokens
            tokens = []
        if brackets or token.text not in (";", ",", "\n"):
            tokens.append(token)
        _match_brackets(token, brackets, file)
    if brackets:
        raise InputError("a bracket is not closed", where=f"{file}:{brackets[0].line}")


def _match_token(text: str, position: int, tokens: list[Token], after_value: bool) -> re.Match[str]:
    """The token at `position`, which follows the `tokens` of its statement."""
    if after_value and (transpose := TRANSPOSE.match(text, position)):
        return transpose
    may_be_command = len(tokens) == 1 and tokens[0].kind == "name"
    if may_be_command and (words := WORDS.match(text, position)):
        return words
    return next(TOKEN.finditer(text, position))  # Any character is at least a mark.


def _blank_block_comments(text: str) -> str:
    """The text with an empty comment for each line from `%{` to `%}`. Such blocks may be nested."""
    lines = []
    depth = 0
    for line in text.split("\n"):
        if line.strip() in ("%{", "#{"):
            depth += 1
        lines.append("%" if depth else line)
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1
    return "\n".join(lines) + "\n\n"


def _ends_value(token: Token) -> bool:
    is_operand = token.kind in ("number", "name", "field", "text")
    return is_operand or token.text in (")", "]", "}", "'", ".'")


def _is_beyond_statement(token: Token, tokens: list[Token]) -> bool:
    """Whether a token outside brackets is no part of the statement that has `tokens` so far."""
    if token.kind == "keyword" or token.text in (";", ",", "\n"):
        return True
    if tokens[0].text in HEADS:  # In `if (x) G = 1`, nothing stands between the two statements.
        return _ends_value(tokens[-1]) and (token.kind == "name" or token.text == "[")
    return tokens[0].kind == "keyword"


def _match_brackets(token: Token, brackets: list[Token], file: str) -> None:
    """Update the open `brackets`. After a stray one, or a stray quote, no statement is certain."""
    if token.text in BRACKETS:
        brackets.append(token)
    elif brackets and token.text == BRACKETS[brackets[-1].text]:
        brackets.pop()
    elif token.kind == "stray" or token.text in BRACKETS.values():
        raise InputError(f"this {token.text} has no partner", where=f"{file}:{token.line}")
