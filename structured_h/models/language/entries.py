"""The maps and lists of a model, with their ranges, loops and arithmetic written out.

A name in a map may stand for several: as a range, "T1..T41", or as a loop, "T[i] for i in 1..N".
A number may be given as arithmetic in the parameters and the loops' indices.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import read_finite_number
from ...core.errors import InputError, Key
from ...core.names import expand_names, read_mapping
from . import parser
from .expressions import Expression
from .scope import Scope

# This finds the " for i in 1.." after an operand.
LOOP_PATTERN = re.compile(r"[\w\])]\s+for\s+\w+\s+in\b.*\.\.", re.DOTALL)

# This matches a name with brackets, and captures what is between them.
BRACKETS_PATTERN = re.compile(r"[^\W\d]\w*\[(.+)\]")

NAME_PATTERN = re.compile(r"[^\W\d]\w*")
ARITHMETIC_PATTERN = re.compile(r"[-+*/(),\[\]\w ]+")


class Entry(NamedTuple):
    """One name of a map, with its value as written, and the scope in which to read that value."""

    name: str
    value: Any
    scope: Scope
    key: Key


def has_loop(value: Any) -> bool:
    """Whether there is a loop anywhere in a model's keys."""
    if isinstance(value, Mapping):
        return has_loop([*value.keys(), *value.values()])
    if isinstance(value, list | tuple):
        return any(map(has_loop, value))
    return isinstance(value, str) and bool(LOOP_PATTERN.search(value))


class Reader:
    """Writes out the keys of one model, and keeps track of the names that they declare.

    Where a method takes a `scope`, that is the scope of a loop's round; None is the model's own.
    """

    def __init__(self, model_has_loops: bool) -> None:
        self.model_has_loops = model_has_loops
        self.kind_by_name: dict[str, str] = {}
        self.constants: dict[str, float] = {}
        # The scope shares these two maps, and so grows with them.
        self.scope = Scope(self.kind_by_name, self.constants)

    def declare(self, name: str, kind: str, key: Key) -> None:
        """Enter a new name of a kind such as "states". A name may be declared only once."""
        earlier_kind = self.kind_by_name.get(name)
        if earlier_kind == "parameters" and kind != "parameters":
            # The parameters are read first but written last, so the error points to them.
            raise InputError(f"{name!r} is already among the {kind}", ("parameters", name))
        if earlier_kind is not None:
            raise InputError(f"{name!r} is already among the {earlier_kind}", key)
        self.kind_by_name[name] = kind

    def read_parameters(self, value: Any) -> dict[str, float]:
        """The parameters' values. They may use each other in any order."""
        written = read_mapping(value, ("parameters",))
        # Each pass reads the entries that it can, and leaves those that use an unknown name.
        pending = list(written)
        while pending:
            errors = {}
            for text in pending:
                try:
                    self._read_parameter(text, written[text])
                except parser.UnknownName as error:
                    errors[text] = error
            if len(errors) == len(pending):
                first_text = next(text for text in written if text in errors)
                raise _find_root_cause(first_text, errors)
            # The order is turned, so that a chain that is written backward takes few passes.
            pending = list(reversed(errors))
        return dict(self.constants)

    def _read_parameter(self, text: str, value: Any) -> None:
        """Declare all the parameters of one entry, or none if it uses a name that is unknown.

        `text` is the entry's name as written, which may be a range or a loop, as in "k1..k3".
        """
        declared = []
        try:
            for entry in self._distribute(text, value, ("parameters", text)):
                constant = self._read_number(entry.value, entry.scope, entry.key)
                self.declare(entry.name, "parameters", entry.key)
                self.constants[entry.name] = constant
                declared.append(entry.name)
        except parser.UnknownName:
            for name in declared:
                del self.kind_by_name[name]
                del self.constants[name]
            raise

    def read_variables(self, value: Any, kind: str) -> dict[str, float]:
        """Declare the variables of one kind, such as "inputs", and return their numbers."""
        variables = {}
        for text, written in read_mapping(value, (kind,)).items():
            for entry in self._distribute(text, written, (kind, text)):
                self.declare(entry.name, kind, entry.key)
                variables[entry.name] = self._read_number(entry.value, entry.scope, entry.key)
        return variables

    def read_entries(self, value: Any, key: Key) -> Iterator[Entry]:
        """The entries of a map whose names may be loops. Their values stay as they are written."""
        for text, written in read_mapping(value, key).items():
            yield from self._repeat(text, written, (*key, text))

    def read_nested_numbers(self, value: Any, key: Key, scope: Scope | None = None) -> Any:
        """Maps and lists of any depth, as in Wd, with their loops and arithmetic written out."""
        if scope is None:
            scope = self.scope
        if isinstance(value, str):
            return self._read_number(value, scope, key)
        if isinstance(value, Expression):
            return self._evaluate_constant(value, key)
        if isinstance(value, list | tuple):
            return [
                self.read_nested_numbers(item, (*key, i), scope) for i, item in enumerate(value)
            ]
        if not isinstance(value, Mapping):
            return value

        numbers = {}
        for text, written in read_mapping(value, key).items():
            # In Wd and Wn, a list has a size for each name. Elsewhere it is one value, as a bound.
            if isinstance(written, list | tuple) and key[0] in ("Wd", "Wn"):
                entries = self._distribute(text, written, (*key, text))
            else:
                entries = self._repeat(text, written, (*key, text))
            for entry in entries:
                numbers[entry.name] = self.read_nested_numbers(entry.value, entry.key, entry.scope)
        return numbers

    def read_members(self, value: Any, key: Key, scope: Scope | None = None) -> Any:
        """A name, or lists of names as in a group, with each loop or indexed name written out."""
        if isinstance(value, str):
            names = [name for name, _ in self._expand_name(value, key, scope)]
            return value if names == [value] else names
        if not isinstance(value, list | tuple):
            return value

        members = []
        for i, item in enumerate(value):
            expanded = self.read_members(item, (*key, i), scope)
            # The names of a loop join the list, but a list within the list stays one.
            if isinstance(item, str) and isinstance(expanded, list):
                members.extend(expanded)
            else:
                members.append(expanded)
        return members

    def _read_number(self, value: Any, scope: Scope, key: Key) -> float:
        """A number, or the value of arithmetic in the parameters."""
        if not isinstance(value, str):
            return read_finite_number(value, key)
        try:
            return parser.parse_constant(value, scope, key)
        except parser.UnknownName as error:
            place = ".".join(map(str, key))
            error.message = f"{place} must be a finite number, or arithmetic: {error.message}"
            raise

    def _evaluate_constant(self, term: Expression, key: Key) -> float:
        """The value of a term in the parameters, such as a bound from Pyomo."""
        unknown = sorted(term.names - self.constants.keys())
        if unknown:
            raise InputError(f"{term.text} uses {unknown[0]!r}, which is not a parameter", key)
        return term.to_number(self.constants)

    def _expand_name(
        self, text: str, key: Key, scope: Scope | None = None
    ) -> list[tuple[str, Scope]]:
        """The plain names of a loop, an indexed name or a plain name, each with its scope."""
        if scope is None:
            scope = self.scope
        if LOOP_PATTERN.search(text):
            return [
                (parser.parse_indexed_name(body, round_scope, key), round_scope)
                for body, round_scope in parser.unroll_loops(text, scope, key)
            ]
        if self._is_indexed(text, scope):
            return [(parser.parse_indexed_name(text, scope, key), scope)]
        return [(text, scope)]

    def _is_indexed(self, text: str, scope: Scope) -> bool:
        """Whether the text is a name with indices in brackets.

        Brackets can also be a label, as in "F[kg]", or in "T[1]" where the model has no loops.
        """
        match = BRACKETS_PATTERN.fullmatch(text)
        if not match or text in scope or not ARITHMETIC_PATTERN.fullmatch(match[1]):
            return False
        # `match[1]` is the text between the brackets.
        names = NAME_PATTERN.findall(match[1])
        if not names:
            return self.model_has_loops
        return all(name in self.constants or name in scope.indices for name in names)

    def _repeat(self, text: str, value: Any, key: Key) -> list[Entry]:
        """An entry for each name of a loop, all with the same value. A range stays one name."""
        return [Entry(name, value, scope, key) for name, scope in self._expand_name(text, key)]

    def _distribute(self, text: str, value: Any, key: Key) -> list[Entry]:
        """An entry for each name of a loop or a range. A list gives each name its own value."""
        entries = self._repeat(text, value, key)
        # Only a text that is no loop, and has no indices, comes back from `_repeat` unchanged.
        may_be_range = [entry.name for entry in entries] == [text]
        if may_be_range:
            names = expand_names(text, key)
            scope = replace(self.scope, repeats=len(names))
            entries = [Entry(name, value, scope, key) for name in names]

        if isinstance(value, np.ndarray) and value.ndim > 0:
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return entries
        values = _flatten_rows(value)
        if len(values) != len(entries):
            raise InputError(f"{text} has {len(entries)} names, but {len(values)} values", key)
        return [entry._replace(value=item) for entry, item in zip(entries, values, strict=True)]


def _flatten_rows(rows: list[Any] | tuple[Any, ...]) -> list[Any]:
    """The values of a list, or of a table row by row."""
    values: list[Any] = []
    for row in rows:
        if isinstance(row, list | tuple):
            values.extend(row)
        else:
            values.append(row)
    return values


def _find_root_cause(text: str, errors: dict[str, parser.UnknownName]) -> parser.UnknownName:
    """From one parameter that cannot be read, follow the unknown names to the one to blame.

    `errors` has the error of each entry that cannot be read, and `text` names the entry to begin
    at. Each error is removed as it is visited, so that a circle of parameters ends too.
    """
    error = errors.pop(text)
    while error.name in errors:
        error = errors.pop(error.name)
    return error
