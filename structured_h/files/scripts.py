"""Read the variables of a MATLAB script. A script is parsed, and never run.

The language is stated in docs/reference/matrix-files.md. A variable that anything outside it may
have changed holds an `InputError`, which is raised only if the variable is asked for.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from .archives import Entries
from .matlab_objects import convert_cells
from .script_operations import CONSTANTS, FUNCTIONS, Model
from .script_syntax import BLOCK_END, BLOCK_STARTS, BRACKETS, Token, split_statements
from .script_values import evaluate_expression
from .state_space import ModelEntry, add_struct_models
from .text import BYTES_PER_NUMBER, check_size, read_text

BUILT_IN = {*CONSTANTS, *FUNCTIONS}
# These may set any variable: the first wherever they stand, the others if they start a statement.
EVALUATORS = {"eval", "evalc", "evalin", "assignin"}
LOADERS = re.compile(r"(ui)?load|run|source|feval|builtin|sim|uiimport|uiopen|v2struct")
# A name that stands alone may be another script, unless it is one of these commands.
HARMLESS = re.compile(
    r"figure|close|cl[acf]|gc[af]|hold|grid|[sz]grid|box|axis|axes|legend|colorbar|colormap|nexttile"
    r"|zoom|pan|rotate3d|datacursormode|drawnow|shg|snapnow|print"
    r"|format|echo|more|diary|home|beep|pause|warning|tic|toc|date|clock|ver|version|whos?|pwd|ls|dir"
    r"|save|arguments|return|exit|quit|break|continue"
)
# This matches what follows `clear` if it is only names, perhaps in quotes or after a known option.
PLAIN_NAMES = re.compile(r"""[\s('"]*(-all|-except)?[\w\s*,)'"]*""")
LOOPS = {"for", "parfor", "while", "do"}
ADVICE = "a script is never run, so write the numbers out, or run it and save a .mat file"


class _Statement(NamedTuple):
    """A statement's tokens, and the keywords of the loops and conditions around it."""

    tokens: list[Token]
    blocks: list[str]


def open_script(path: Path) -> Entries:
    """An entry for each variable, as it is at the end of the script."""
    workspace = _Workspace()
    may_have_stopped = False
    for tokens, blocks in _list_statements(path):
        command = "" if any(_list_targets(tokens)) else tokens[0].text
        if command == "return" and not blocks:
            break
        if _may_stop(command, blocks):
            may_have_stopped = True
        workspace.follow(tokens, may_have_stopped or bool(blocks), f"{path}:{tokens[0].line}")
        elements = sum(getattr(value, "size", 0) for value in workspace.variables.values())
        check_size(BYTES_PER_NUMBER * elements, path)
    entries: Entries = {}
    for name, value in workspace.variables.items():
        if isinstance(value, Model):
            entries[name] = ModelEntry(name, path, value.keys.copy)
        elif name not in BUILT_IN or not isinstance(value, InputError):
            entries[name] = partial(_read_variable, value, f"{path}#{name}")
    return add_struct_models(entries, path)


def _may_stop(command: str, blocks: list[str]) -> bool:
    """Whether a command inside these blocks may keep the rest of the script from running."""
    if command == "error":
        # An error under a condition is only a check: if it fails, the script has no result.
        return not blocks
    if command in ("break", "continue"):
        return LOOPS.isdisjoint(blocks)
    return command in ("return", "exit", "quit")


def _list_statements(path: Path) -> list[_Statement]:
    """The statements outside functions, or else those of the first function."""
    script: list[_Statement] = []
    functions: list[list[_Statement]] = []
    blocks: list[Token] = []
    # Functions need no `end`. Only if they have one is a function inside another a nested one.
    may_be_nested = False
    for tokens in split_statements(read_text(path), str(path)):
        first = tokens[0]
        texts = [token.text for token in tokens]
        where = f"{path}:{first.line}"
        around = [block.text for block in blocks]
        in_function = "function" in around
        declares_arguments = in_function and first.text == "arguments" and "=" not in texts
        if declares_arguments or (first.kind == "keyword" and first.text in BLOCK_STARTS):
            blocks.append(first)
        if first.text == "function":
            _check_function_head(texts, not script and not any(functions), where)
            may_be_nested |= in_function
            functions.append([])
            continue
        if BLOCK_END.fullmatch(first.text):
            if not blocks:
                raise InputError("this ends no block", where=where)
            if blocks.pop().text == "function" and may_be_nested:
                raise InputError(f"this ends a nested function; {ADVICE}", where=where)
        elif in_function and ("evalin" in texts or "assignin" in texts):
            raise InputError(f"this line may change any variable; {ADVICE}", where=where)
        body = functions[-1] if in_function else script
        body.append(_Statement(tokens, [block for block in around if block != "function"]))
    if blocks and blocks[-1].text != "function":
        raise InputError(f"this {blocks[-1].text} has no end", where=f"{path}:{blocks[-1].line}")
    if script or not functions:
        return script
    return functions[0]


def _check_function_head(texts: list[str], is_read: bool, where: str) -> None:
    """Refuse a function with a built-in name. If its body `is_read`, its parameters count too."""
    start = texts.index("=") + 1 if "=" in texts else 1
    names = texts[start:] if is_read else texts[start : start + 1]
    if BUILT_IN.intersection(names):
        raise InputError(f"this hides a built-in name; {ADVICE}", where=where)


class _Workspace:
    """A script's variables. A field is a variable with a name such as `plant.A`."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.globals = {"ans"}  # Any call may change these.
        self.where = ""  # This is the file and the line of the present statement.

    def follow(self, tokens: list[Token], is_conditional: bool, where: str) -> None:
        """Do what a statement does, or else give up each variable that it may change."""
        first, *rest = tokens
        self.where = where
        targets = list(_list_targets(tokens))
        cause = "it is changed in part, or is one of a function's results"
        if is_conditional:
            cause = "it is set in a loop or under a condition"
        elif first.kind == "name" and rest and rest[0].text == "=":
            try:
                self.assign(first.text, evaluate_expression(rest[1:], self.variables))
                return
            except ValueError as error:
                cause = str(error)

        words = re.findall(r"[\w*.-]+", " ".join(token.text for token in rest))
        is_command = first.kind == "name" and not targets and not self.select([first.text])
        if first.text in ("global", "persistent", "syms"):
            self.globals.update(words)
            self.give_up(words, f"it is declared with {first.text}")
        elif is_command and first.text in ("clear", "clearvars"):
            self.clear(words, rest, is_conditional)
        elif _may_set_anything(tokens, is_command):
            warnings.warn(f"{where}: this is not run, so what it sets is not seen", stacklevel=2)
            # Even `pi` may now be a variable, and so may a function that the line mentions.
            names = [*self.variables, *CONSTANTS, *BUILT_IN.intersection(words)]
            self.give_up(names, "this line may change any variable")
        self.give_up(self.select(self.globals), "it is global, so this line may change it")
        self.give_up(targets, cause)

    def select(self, patterns: Iterable[str]) -> list[str]:
        """The variables, with their fields, that have one of the names. A * stands for any text."""
        globs = []
        for pattern in patterns:
            globs += [pattern, f"{pattern}.*"]
        return [name for name in self.variables if any(fnmatchcase(name, glob) for glob in globs)]

    def assign(self, name: str, value: Any) -> None:
        """Set a variable. That outdates its fields, and any value that it is a field of."""
        outdated = InputError(f"{name} is changed here; {ADVICE}", where=self.where)
        # Properties such as InputName and TimeUnit leave a model's matrices as they are.
        is_label = name.endswith(("Name", "Unit"))
        for other, old in list(self.variables.items()):
            if other.startswith(f"{name}."):
                self.variables[other] = outdated
            elif name.startswith(f"{other}.") and not is_label and not isinstance(old, InputError):
                self.variables[other] = outdated
                # After `p = []`, a field makes p a struct. A model may convert what it is given.
                if isinstance(old, Model) or old.size:
                    value = outdated
        self.variables[name] = value

    def give_up(self, names: Iterable[str], cause: str) -> None:
        message = f"cannot be read: {cause}; {ADVICE}"
        for name in names:
            self.assign(name, InputError(f"{name} {message}", where=self.where))

    def clear(self, words: list[str], tokens: list[Token], is_conditional: bool) -> None:
        """Delete the variables that the `words` after `clear` select, if that is certain."""
        # In `clear(list)`, the variable holds the names.
        has_variable = any(token.kind == "name" for token in tokens)
        if has_variable or not PLAIN_NAMES.fullmatch("".join(token.text for token in tokens)):
            self.give_up(list(self.variables), "this line may clear it")
            return
        names = set(self.select(words))
        if set(words) <= {"all", "-all", "variables", "classes"}:
            names = set(self.variables)
        elif words[0] == "-except":
            names = self.variables.keys() - names
        if is_conditional:
            self.give_up(names, "this line may clear it")
            return
        for name in names:
            del self.variables[name]


def _may_set_anything(tokens: list[Token], is_command: bool) -> bool:
    """Whether a statement evaluates text, loads variables or may run another script."""
    texts = [token.text.strip("'\"") for token in tokens]
    if EVALUATORS.intersection(texts):
        return True
    if not is_command:
        return False
    if LOADERS.fullmatch(texts[0]):
        return True
    is_alone = texts[1:] in ([], ["(", ")"])
    return is_alone and not HARMLESS.fullmatch(texts[0])


def _list_targets(tokens: list[Token]) -> Iterator[str]:
    """The names that a statement may assign to, as in `a(i).b += 1`, `[a, b] = f` or `a++`."""
    for i, token in enumerate(tokens):
        if token.text in ("++", "--"):
            yield from (other.text for other in tokens if other.kind == "name")
        elif token.kind == "assignment":
            yield from _list_assigned_names(tokens[:i])


def _list_assigned_names(left: list[Token]) -> Iterator[str]:
    """The variable before an equals sign, or each name in `[a, b]`. `left` ends at that sign."""
    is_list = bool(left) and left[-1].text == "]"
    depth = 0
    for token in reversed(left):
        if token.text in BRACKETS.values():
            depth += 1
        elif token.text in BRACKETS:
            depth -= 1
        elif token.kind == "name" and (is_list or depth == 0):
            yield token.text
        if depth == 0 and (token.kind == "name" or token.text == "["):
            return


def _read_variable(value: Any, where: str) -> Any:
    if isinstance(value, InputError):
        raise value
    return convert_cells(value, where) if value.dtype == object else value
