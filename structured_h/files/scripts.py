"""Read the variables of a MATLAB script of literal matrices. A script is parsed, and never run.

This module splits a script into statements and follows its assignments. `script_values.py` finds
the value of each. A variable whose value cannot be known in that way holds an `InputError`, which
is raised only if the variable is asked for.
"""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .archives import Entries
from .matlab_objects import convert_cells
from .numerals import TO_PYTHON_SPELLING
from .script_operations import Model
from .script_values import CLOSING_BRACKETS, Token, evaluate_expression
from .state_space import ModelEntry, add_struct_models
from .text import BYTES_PER_NUMBER, check_size, read_text

# The name of the group that matches is the token's kind. A `...` to the line's end is a space.
TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|\.\.\..*\n?)|(?P<comment>[%#].*)"
    r"|(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+−]?\d+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"""|(?P<text>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")"""
    r"|(?P<mark>\.[*/^']|[=~<>!]=|.|\n)"
)
BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$")
BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
BLOCK_END = re.compile(r"end(if|for|while|switch|function|_try_catch)?")
# These commands may set any variable, in a way that the script's text does not show.
OPAQUE_COMMANDS = ("load", "run", "eval", "evalin", "assignin", "source")
ADVICE = "a script is never run, so write the numbers out, or run it and save a .mat file"


def open_script(path: Path) -> Entries:
    """An entry for each variable, as it is at the end of the script."""
    entries: Entries = {}
    for name, value in _follow_statements(path).items():
        if isinstance(value, Model):
            entries[name] = ModelEntry(name, path, value.keys.copy)
        else:
            entries[name] = partial(_read_variable, value, f"{path}#{name}")
    return add_struct_models(entries, path)


def _follow_statements(path: Path) -> dict[str, Any]:
    """The value of each variable at the end of the script, or of the file's first function."""
    variables: dict[str, Any] = {}
    open_blocks = 0
    for index, tokens in enumerate(_split_statements(read_text(path))):
        command = tokens[0].text
        where = f"{path}:{tokens[0].line}"
        starts_later_function = command == "function" and index > 0
        if open_blocks == 0 and (command == "return" or starts_later_function):
            break
        if command in BLOCK_STARTS:
            open_blocks += 1
        elif BLOCK_END.fullmatch(command):
            open_blocks = max(0, open_blocks - 1)

        if command in ("clear", "clearvars") and open_blocks == 0:
            _clear_variables(variables, [token.text for token in tokens[1:]])
        elif command in OPAQUE_COMMANDS and variables:
            message = f"{command} is not run, so what it may change is not seen"
            warnings.warn(f"{where}: {message}", stacklevel=3)
        elif command != "function":
            _assign(variables, tokens, open_blocks > 0, where)
            _check_total_size(variables, path)
    return variables


def _check_total_size(variables: dict[str, Any], path: Path) -> None:
    elements = sum(getattr(value, "size", 0) for value in variables.values())
    check_size(BYTES_PER_NUMBER * elements, path)


def _split_statements(text: str) -> Iterator[list[Token]]:
    """The tokens of each statement, without spaces and comments."""
    # A block comment leaves its line ends behind, so that the lines keep their numbers.
    text = BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text) + "\n"
    tokens: list[Token] = []
    open_brackets = 0
    position = 0
    line = 1
    after_space = False
    while match := TOKEN.match(text, position):
        kind = str(match.lastgroup)
        word = match[0]
        # Straight after a value, an apostrophe is a transpose and not the start of a text.
        if word[0] == "'" and not after_space and _ends_with_value(tokens):
            kind = "mark"
            word = "'"
        position += len(word)

        if kind == "mark":
            if word in CLOSING_BRACKETS:
                open_brackets += 1
            elif word in CLOSING_BRACKETS.values():
                open_brackets = max(0, open_brackets - 1)
            if word not in (";", ",", "\n") or open_brackets > 0:
                tokens.append(Token(kind, word.translate(TO_PYTHON_SPELLING), line, after_space))
            elif tokens:
                yield tokens
                tokens = []
        elif kind not in ("space", "comment"):
            tokens.append(Token(kind, word, line, after_space))
        line += word.count("\n")
        after_space = kind == "space"
    if tokens:
        yield tokens


def _ends_with_value(tokens: list[Token]) -> bool:
    if not tokens:
        return False
    return tokens[-1].kind != "mark" or tokens[-1].text in (")", "]", "}", "'", ".'")


def _clear_variables(variables: dict[str, Any], argument_tokens: list[str]) -> None:
    """Do what MATLAB's `clear` does: delete the named variables and structs, or else all.

    `argument_tokens` are the texts of the tokens after the command, with any brackets and commas.
    """
    names = {token.strip("'\"") for token in argument_tokens}
    names -= {"(", ")", ",", "all", "variables"}
    # An option, such as -except, changes what the names mean. Options are not followed, so every
    # variable is kept, and none that the script needs later is lost.
    if "-" in names:
        return
    for name in list(variables):
        if not names or name.partition(".")[0] in names:
            del variables[name]


def _assign(variables: dict[str, Any], tokens: list[Token], in_block: bool, where: str) -> None:
    """Set the variables that a statement assigns to. Any other statement is passed over.

    `in_block` says that the statement is in a loop or under a condition. `where` is its file and
    line.
    """
    equals = _find_equals_sign(tokens)
    if equals is None:
        return
    left = [token for token in tokens[:equals] if token.text not in (*BLOCK_STARTS, "else")]
    names = [token.text for token in left if token.kind == "name"]
    # `[a, b] = ...` sets every name, and `a(i, j) = ...` only the first.
    if left and left[0].text != "[":
        names = names[:1]
    for name in names:
        try:
            if in_block:
                raise ValueError("it is set in a loop or under a condition")
            if len(left) > 1:
                raise ValueError("it is changed in part, or is one of a function's results")
            value = evaluate_expression(tokens[equals + 1 :], variables)
        except ValueError as cause:
            value = InputError(f"{name} cannot be read: {cause}; {ADVICE}", where=where)
        _set_variable(variables, name, value, where)


def _find_equals_sign(tokens: list[Token]) -> int | None:
    for i, token in enumerate(tokens):
        if token.kind == "mark" and token.text == "=":
            return i
    return None


def _set_variable(variables: dict[str, Any], name: str, value: Any, where: str) -> None:
    """Set a variable, and mark as unreadable whatever the assignment outdates.

    Setting `plant` outdates fields such as `plant.A`. Setting `plant.A` outdates a model `plant`.
    """
    for field in variables:
        if field.startswith(f"{name}."):
            variables[field] = InputError(f"{field} is lost when {name} is set again", where=where)

    # Properties such as InputName and TimeUnit leave a model's matrices as they are.
    struct = name.rpartition(".")[0]
    if isinstance(variables.get(struct), Model) and not name.endswith(("Name", "Unit")):
        variables[struct] = InputError(f"{struct} is changed here; {ADVICE}", where=where)
    variables[name] = value


def _read_variable(value: Any, where: str) -> Any:
    if isinstance(value, InputError):
        raise value
    return convert_cells(value, where) if value.dtype == object else value
