"""Named expressions. Each is worked out once, however often and however deeply it is used."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ...core.errors import InputError, Key, listing
from .expressions import Expression
from .symbolic import Symbolic

Plain = Expression | Symbolic


class Definitions:
    """The terms of `define`, which may use each other in any order, but not in a circle."""

    def __init__(self, terms: Mapping[str, Plain], keys: Mapping[str, Key]) -> None:
        self.terms = terms
        self.uses = {name: term.names for name, term in terms.items()}
        graph = {name: sorted(used & terms.keys()) for name, used in self.uses.items()}
        try:
            self.rank = {name: i for i, name in enumerate(TopologicalSorter(graph).static_order())}
        except CycleError as error:
            circle = error.args[1][:-1]
            raise InputError(
                f"{circle[0]} is defined in terms of itself, through {listing(circle[::-1])}; make "
                "it a state, with a guess and an equation",
                keys[circle[0]],
            ) from None

    def reached(self, names: Iterable[str], known: Collection[str] = ()) -> set[str]:
        """These names and all that their definitions use, but for the known ones."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found and name not in known:
                found.add(name)
                waiting += self.uses.get(name, ())
        return found

    def attach(self, term: Plain) -> "Term":
        """The term, able to work out the definitions that it uses."""
        return Composite(term, self) if any(name in self.terms for name in term.names) else term


@dataclass(frozen=True)
class Composite:
    """A term that uses definitions. It adds their values to `values`, for the next term."""

    term: Plain
    definitions: Definitions

    @property
    def text(self) -> str:
        return self.term.text

    @property
    def names(self) -> set[str]:
        reached = self.definitions.reached(self.term.names)
        return {name for name in reached if name not in self.definitions.terms}

    def to_casadi(self, values: dict[str, Any]) -> Any:
        return self._value(values, lambda term: term.to_casadi(values))

    def to_sympy(self, values: dict[str, Any]) -> Any:
        return self._value(values, lambda term: term.to_sympy(values))

    def _value(self, values: dict[str, Any], value_of: Callable[[Plain], Any]) -> Any:
        missing = self.definitions.reached(self.term.names, values)
        for name in sorted(missing, key=self.definitions.rank.__getitem__):
            values[name] = value_of(self.definitions.terms[name])
        return value_of(self.term)


Term = Expression | Symbolic | Composite
"""Each has `text`, `names`, `to_casadi(values)` and `to_sympy(values)`."""


def bare(term: Term) -> Plain:
    """The term as it was written, apart from its model's definitions."""
    return term.term if isinstance(term, Composite) else term
