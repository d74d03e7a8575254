"""MATLAB scripts of literal matrices. They are parsed, and never run.

A variable whose value cannot be known in that way is an error only if it is asked for.
"""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .archives import Entries
from .matlab_objects import of_cells
from .numerals import SPELLINGS
from .script_operations import Model
from .script_values import CLOSING, Token, value_of
from .state_space import ModelEntry, with_models
from .text import check_size, read_text

TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|\.\.\..*\n?)|(?P<comment>[%#].*)"
    r"|(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+−]?\d+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"""|(?P<text>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")"""
    r"|(?P<mark>\.[*/^']|[=~<>!]=|.|\n)"
)
BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$")
OPENING = ("if", "for", "parfor", "while", "switch", "try")
ENDING = re.compile(r"end(if|for|while|switch|function|_try_catch)?")
UNSEEN = ("load", "run", "eval", "evalin", "assignin", "source")  # they may set any variable
ADVICE = "a script is never run, so write the numbers out, or run it and save a .mat file"


def script(path: Path) -> Entries:
    """Each variable, as it is at the end of the script."""
    variables: dict[str, Any] = {}
    depth = 0
    for count, tokens in enumerate(_statements(read_text(path))):
        first, where = tokens[0].text, f"{path}:{tokens[0].line}"
        if not depth and (first == "return" or (first == "function" and count)):
            break
        depth = max(0, depth + (first in OPENING) - bool(ENDING.fullmatch(first)))
        if first in ("clear", "clearvars") and not depth:
            _clear(variables, [token.text for token in tokens[1:]])
        elif first in UNSEEN and variables:
            message = f"{first} is not run, so what it may change is not seen"
            warnings.warn(f"{where}: {message}", stacklevel=2)
        elif first != "function":
            _assign(variables, tokens, bool(depth), where)
            check_size(8 * sum(getattr(value, "size", 0) for value in variables.values()), path)
    entries: Entries = {}
    for name, value in variables.items():
        if isinstance(value, Model):
            entries[name] = ModelEntry(name, path, value.keys.copy)
        else:
            entries[name] = partial(_entry, value, f"{path}#{name}")
    return with_models(entries, path)


def _statements(text: str) -> Iterator[list[Token]]:
    text = BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text) + "\n"
    tokens: list[Token] = []
    opened: list[str] = []
    at, line, spaced = 0, 1, False
    while match := TOKEN.match(text, at):
        kind, word = str(match.lastgroup), match[0]
        follows = tokens and (tokens[-1].kind != "mark" or tokens[-1].text in (*")]}'", ".'"))
        if word[0] == "'" and follows and not spaced:
            kind, word = "mark", "'"  # a transpose, and not the start of a text
        at += len(word)
        if kind == "mark" and word in CLOSING:
            opened.append(word)
        elif kind == "mark" and word in CLOSING.values():
            opened = opened[:-1]
        if kind == "mark" and word in ";,\n" and not opened:
            yield from [tokens] if tokens else []
            tokens = []
        elif kind not in ("space", "comment"):
            tokens.append(
                Token(kind, word.translate(SPELLINGS) if kind == "mark" else word, line, spaced)
            )
        line, spaced = line + word.count("\n"), kind == "space"
    yield from [tokens] if tokens else []


def _clear(variables: dict[str, Any], words: list[str]) -> None:
    names = {word.strip("'\"") for word in words} - set("(),") - {"all", "variables"}
    for name in list(variables) if "-" not in names else ():
        if not names or name.partition(".")[0] in names:
            del variables[name]


def _assign(variables: dict[str, Any], tokens: list[Token], nested: bool, where: str) -> None:
    equals = next((i for i, token in enumerate(tokens) if token[:2] == ("mark", "=")), 0)
    left = [token for token in tokens[:equals] if token.text not in (*OPENING, "else")]
    names = [token.text for token in left if token.kind == "name"]
    for name in names if left and left[0].text == "[" else names[:1]:
        try:
            if nested:
                raise ValueError("it is set in a loop or under a condition")
            if len(left) > 1:
                raise ValueError("it is changed in part, or is one of a function's results")
            value = value_of(tokens[equals + 1 :], variables)
        except ValueError as cause:
            value = InputError(f"{name} cannot be read: {cause}; {ADVICE}", where=where)
        for field in [field for field in variables if field.startswith(f"{name}.")]:
            variables[field] = InputError(f"{field} is lost when {name} is set again", where=where)
        struct = name.rpartition(".")[0]
        if isinstance(variables.get(struct), Model) and not name.endswith(("Name", "Unit")):
            variables[struct] = InputError(f"{struct} is changed here; {ADVICE}", where=where)
        variables[name] = value


def _entry(value: Any, where: str) -> Any:
    if isinstance(value, InputError):
        raise value
    return of_cells(value, where) if value.dtype == object else value
