"""The maps and lists of a model, with their ranges, loops and arithmetic written out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import number
from ...core.errors import InputError, Key
from ...core.names import expand, mapping
from . import parser
from .scope import Scope

LOOP = re.compile(r"[\w\])]\s+for\s+\w+\s+in\b.*\.\.", re.DOTALL)
INDEXED = re.compile(r"[^\W\d]\w*\[(.+)\]")


class Entry(NamedTuple):
    """One name of a map, with its value as written, and the scope in which to read that."""

    name: str
    value: Any
    scope: Scope
    key: Key


def has_loop(value: Any) -> bool:
    """Whether there is a loop anywhere in a model's keys."""
    if isinstance(value, Mapping):
        return has_loop([*value, *value.values()])
    if isinstance(value, list | tuple):
        return any(map(has_loop, value))
    return isinstance(value, str) and bool(LOOP.search(value))


class Reader:
    """Writes out the keys of one model.

    Brackets in a name can be a label, as in "F[kg]", or in "T[1]" where the model has no loops.
    """

    def __init__(self, looping: bool) -> None:
        self.looping = looping
        self.kinds: dict[str, str] = {}
        self.constants: dict[str, float] = {}
        self.scope = Scope(self.kinds, self.constants)

    def names(self, text: str, key: Key, outer: Scope | None = None) -> list[tuple[str, Scope]]:
        """What a loop over an indexed name, one indexed name or a plain name stands for."""
        scope = self.scope if outer is None else outer
        if LOOP.search(text):
            rounds = parser.rounds(text, scope, key)
            return [(parser.indexed_name(body, inner, key), inner) for body, inner in rounds]
        if (match := INDEXED.fullmatch(text)) and text not in scope:
            words = set(re.findall(r"[^\W\d]\w*", match[1]))
            known = all(word in self.constants or word in scope.indices for word in words)
            if known and (self.looping or words) and re.fullmatch(r"[-+*/(),\[\]\w ]+", match[1]):
                return [(parser.indexed_name(text, scope, key), scope)]
        return [(text, scope)]

    def entries(self, value: Any, key: Key) -> Iterator[Entry]:
        """Those of a map whose keys may be loops."""
        for text, given in mapping(value, key).items():
            for name, scope in self.names(text, (*key, text)):
                yield Entry(name, given, scope, (*key, text))

    def declare(self, name: str, kind: str, key: Key) -> None:
        if self.kinds.get(name) == "parameters" != kind:  # they are read first, but written last
            raise InputError(f"{name!r} is already among the {kind}", ("parameters", name))
        if name in self.kinds:
            raise InputError(f"{name!r} is already among the {self.kinds[name]}", key)
        self.kinds[name] = kind

    def parameters(self, value: Any) -> dict[str, float]:
        """The parameters, which may use each other in any order."""
        given = mapping(value, ("parameters",))
        waiting = list(given)
        while waiting:
            faults = {text: fault for text in waiting if (fault := self._try(text, given[text]))}
            if len(faults) == len(waiting):  # blame the entry that the others wait for
                fault = faults.pop(next(text for text in given if text in faults))
                while fault.name in faults:
                    fault = faults.pop(fault.name)
                raise fault
            waiting = list(reversed(faults))
        return dict(self.constants)

    def values(self, value: Any, kind: str) -> dict[str, float]:
        """The names of one kind of variable, each with its number."""
        found = {}
        for text, given in mapping(value, (kind,)).items():
            for entry in self._spread(text, given, (kind, text)):
                self.declare(entry.name, kind, entry.key)
                found[entry.name] = self.number(entry.value, entry.scope, entry.key)
        return found

    def number(self, value: Any, scope: Scope, key: Key) -> float:
        """A number, or arithmetic in the parameters."""
        if not isinstance(value, str):
            return number(value, key)
        try:
            return parser.constant(value, scope, key)
        except parser.UnknownName as error:
            place = ".".join(map(str, key))
            error.message = f"{place} must be a finite number, or arithmetic: {error.message}"
            raise

    def sizes(self, value: Any, key: Key, scope: Scope | None = None) -> Any:
        """Numbers in maps and lists of any depth, as in Wd and Wn."""
        scope = self.scope if scope is None else scope
        if isinstance(value, Mapping):
            found = {}
            for text, given in mapping(value, key).items():
                lists = isinstance(given, list | tuple) and key[0] in ("Wd", "Wn")
                spread = self._spread if lists else self._named
                for entry in spread(text, given, (*key, text)):
                    found[entry.name] = self.sizes(entry.value, entry.key, entry.scope)
            return found
        if isinstance(value, list | tuple):
            return [self.sizes(entry, (*key, i), scope) for i, entry in enumerate(value)]
        return self.number(value, scope, key) if isinstance(value, str) else value

    def members(self, value: Any, key: Key, scope: Scope | None = None) -> Any:
        """A name or a list of names, as in a group."""
        if isinstance(value, str):
            found = [name for name, _ in self.names(value, key, scope)]
            return found if found != [value] else value
        if not isinstance(value, list | tuple):
            return value
        parts = [self.members(entry, (*key, i), scope) for i, entry in enumerate(value)]
        pairs = zip(value, parts, strict=True)
        return [
            name
            for entry, part in pairs
            for name in (part if isinstance(entry, str) and isinstance(part, list) else [part])
        ]

    def _try(self, text: str, given: Any) -> parser.UnknownName | None:
        """Read one entry of the parameters, unless it uses a name that has no value yet."""
        added = []
        try:
            for entry in self._spread(text, given, ("parameters", text)):
                value = self.number(entry.value, entry.scope, entry.key)
                self.declare(entry.name, "parameters", entry.key)
                self.constants[entry.name] = value
                added.append(entry.name)
        except parser.UnknownName as fault:
            for name in added:
                del self.kinds[name], self.constants[name]
            return fault
        return None

    def _named(self, text: str, given: Any, key: Key) -> list[Entry]:
        return [Entry(name, given, scope, key) for name, scope in self.names(text, key)]

    def _spread(self, text: str, given: Any, key: Key) -> list[Entry]:
        """The names of a loop or a range, with the one value or each with its own."""
        entries = self._named(text, given, key)
        if [entry.name for entry in entries] == [text]:
            scope = replace(self.scope, repeats=len(names := expand(text, key)))
            entries = [Entry(name, given, scope, key) for name in names]
        if isinstance(given, np.ndarray) and given.ndim:
            given = given.tolist()
        if not isinstance(given, list | tuple):
            return entries
        values = [v for row in given for v in (row if isinstance(row, list | tuple) else [row])]
        if len(values) != len(entries):
            raise InputError(f"{text} has {len(entries)} names, but {len(values)} values", key)
        return [e._replace(value=value) for e, value in zip(entries, values, strict=True)]
