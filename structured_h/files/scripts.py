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
from typing import Any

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
    r"cl[acf]|close|figure|hold|grid|box|legend|colorbar|drawnow|shg|pause|format|echo|more|diary"
    r"|warning|tic|toc|whos?|pwd|save|home|beep|return|exit|quit|break|continue"
)
PLAIN_NAMES = re.compile(r"""[\s('"]*(-all|-except)?[\w\s*,)'"]*""")
LOOPS = {"for", "parfor", "while", "do"}
ADVICE = "a script is never run, so write the numbers out, or run it and save a .mat file"


def open_script(path: Path) -> Entries:
    """An entry for each variable, as it is at the end of the script."""
    workspace = _Workspace()
    may_have_stopped = False
    for tokens, blocks in _list_statements(path):
        command = "" if any(_list_targets(tokens)) else tokens[0].text
        if command == "return" and not blocks:
            break
        # An error under a condition is only a check: if it fails, the script has no result.
        may_have_stopped |= command in ("return", "exit", "quit")
        may_have_stopped |= command == "error" and not blocks
        may_have_stopped |= command in ("break", "continue") and LOOPS.isdisjoint(blocks)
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


def _list_statements(path: Path) -> list[tuple[list[Token], list[str]]]:
    """Each statement outside functions, or else in the first one, with the blocks around it."""
    bodies: list[list[tuple[list[Token], list[str]]]] = [[]]
    blocks: list[Token] = []
    is_nested = False
    for tokens in split_statements(read_text(path), str(path)):
        texts = [token.text for token in tokens]
        where = f"{path}:{tokens[0].line}"
        around = [block.text for block in blocks]
        if texts[0] in BLOCK_STARTS:
            blocks.append(tokens[0])
        if texts[0] == "function":
            if BUILT_IN.intersection(texts[texts.index("=") :] if "=" in texts else texts):
                raise InputError(f"this hides a built-in name; {ADVICE}", where=where)
            is_nested |= "function" in around
            bodies.append([])
            continue
        if BLOCK_END.fullmatch(texts[0]):
            if not blocks or (blocks.pop().text == "function" and is_nested):
                raise InputError("this ends no block, or a nested function", where=where)
        elif "function" in around and EVALUATORS.intersection(texts) - {"eval", "evalc"}:
            raise InputError(f"this line may change any variable; {ADVICE}", where=where)
        body = bodies[-1] if "function" in around else bodies[0]
        body.append((tokens, [block for block in around if block != "function"]))
    if blocks and blocks[-1].text != "function":
        raise InputError(f"this {blocks[-1].text} has no end", where=f"{path}:{blocks[-1].line}")
    return next(filter(None, bodies), [])


class _Workspace:
    """A script's variables. A field is a variable with a name such as `plant.A`."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.globals = {"ans"}  # Any call may change these.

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
            names = [*self.variables, *CONSTANTS, *BUILT_IN.intersection(words)]
            self.give_up(names, "this line may change any variable")
        self.give_up(self.select(self.globals), "it is global, so this line may change it")
        self.give_up(targets, cause)

    def select(self, patterns: Iterable[str]) -> list[str]:
        """The variables, with their fields, that have one of the names. A * stands for any text."""
        patterns = [pattern + ending for pattern in patterns for ending in ("", ".*")]
        return [name for name in self.variables if any(fnmatchcase(name, p) for p in patterns)]

    def assign(self, name: str, value: Any) -> None:
        """Set a variable. That outdates its fields, and any value that it is a field of."""
        outdated = InputError(f"{name} is changed here; {ADVICE}", where=self.where)
        # Properties such as InputName and TimeUnit leave a model's matrices as they are.
        is_label = name.endswith(("Name", "Unit"))
        for other, old in self.variables.items():
            if other.startswith(f"{name}."):
                self.variables[other] = outdated
            elif name.startswith(f"{other}.") and not is_label and not isinstance(old, InputError):
                self.variables[other] = value = outdated
        self.variables[name] = value

    def give_up(self, names: Iterable[str], cause: str) -> None:
        message = f"cannot be read: {cause}; {ADVICE}"
        for name in names:
            self.assign(name, InputError(f"{name} {message}", where=self.where))

    def clear(self, words: list[str], tokens: list[Token], is_conditional: bool) -> None:
        """Delete the variables that the `words` after `clear` select, if that is certain."""
        names = set(self.select(words))
        if set(words) <= {"all", "-all", "variables", "classes"}:
            names = set(self.variables)
        elif words[0] == "-except":
            names = self.variables.keys() - names
        is_plain = PLAIN_NAMES.fullmatch("".join(token.text for token in tokens))
        if not is_plain or any(token.kind == "name" for token in tokens):
            self.give_up(list(self.variables), "this line may clear it")
        elif is_conditional:
            self.give_up(names, "this line may clear it")
        else:
            self.variables = {k: value for k, value in self.variables.items() if k not in names}


def _may_set_anything(tokens: list[Token], is_command: bool) -> bool:
    """Whether a statement evaluates text, loads variables or may run another script."""
    texts = [token.text.strip("'\"") for token in tokens]
    is_alone = texts[1:] in ([], ["(", ")"]) and not HARMLESS.fullmatch(texts[0])
    is_loader = is_command and (is_alone or bool(LOADERS.fullmatch(texts[0])))
    return is_loader or not EVALUATORS.isdisjoint(texts)


def _list_targets(tokens: list[Token]) -> Iterator[str]:
    """The names that a statement may assign to, as in `a(i).b += 1`, `[a, b] = f` or `a++`."""
    for i, token in enumerate(tokens):
        if token.text in ("++", "--"):
            yield from (other.text for other in tokens if other.kind == "name")
        if token.kind != "assignment":
            continue
        depth = 0
        for other in reversed(tokens[:i]):
            depth += (other.text in BRACKETS.values()) - (other.text in BRACKETS)
            if other.kind == "name" and (depth == 0 or tokens[i - 1].text == "]"):
                yield other.text
            if depth == 0 and (other.kind == "name" or other.text == "["):
                break


def _read_variable(value: Any, where: str) -> Any:
    if isinstance(value, InputError):
        raise value
    return convert_cells(value, where) if value.dtype == object else value
