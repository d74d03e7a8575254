"""Named expressions. Each is worked out once, however often and however deeply it is used."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ...core.errors import InputError, Key, join_names
from .expressions import Expression
from .symbolic import Symbolic

BareTerm = Expression | Symbolic
"""A term as it was written. It may name definitions, but cannot work them out."""


class Definitions:
    """The terms of `define`, which may use each other in any order, but not in a circle."""

    def __init__(self, terms: Mapping[str, BareTerm], keys: Mapping[str, Key]) -> None:
        """`keys` says where in the model each definition stands, for errors."""
        self.terms = terms
        self.names_used_by = {name: term.names for name, term in terms.items()}
        graph = {name: sorted(used & terms.keys()) for name, used in self.names_used_by.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            # The error lists the circle against the direction of use, with its first name twice.
            circle = error.args[1][:-1]
            raise InputError(
                f"{circle[0]} is defined in terms of itself, through {join_names(circle[::-1])}; "
                "make it a state, with a guess and an equation",
                keys[circle[0]],
            ) from None
        # A definition has a higher rank than all that it uses.
        self.rank = {name: i for i, name in enumerate(order)}

    def collect_names(self, names: Iterable[str], skip: Collection[str] = ()) -> set[str]:
        """These names and all that their definitions use. A name in `skip` is not followed."""
        collected = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in collected and name not in skip:
                collected.add(name)
                pending += self.names_used_by.get(name, ())
        return collected

    def attach(self, term: BareTerm) -> "Term":
        """The term, able to work out the definitions that it uses."""
        if any(name in self.terms for name in term.names):
            return Composite(term, self)
        return term


@dataclass(frozen=True)
class Composite:
    """A term that uses definitions. It adds their values to `values`, for the next term."""

    term: BareTerm
    definitions: Definitions

    @property
    def text(self) -> str:
        return self.term.text

    @property
    def names(self) -> set[str]:
        """The variables and parameters that the term uses, also through its definitions."""
        names = self.definitions.collect_names(self.term.names)
        return {name for name in names if name not in self.definitions.terms}

    def to_casadi(self, values: dict[str, Any]) -> Any:
        return self._evaluate(values, lambda term: term.to_casadi(values))

    def to_sympy(self, values: dict[str, Any]) -> Any:
        return self._evaluate(values, lambda term: term.to_sympy(values))

    def _evaluate(self, values: dict[str, Any], evaluate_bare: Callable[[BareTerm], Any]) -> Any:
        """Add the definitions that `values` still lacks, innermost first, and evaluate the term."""
        missing = self.definitions.collect_names(self.term.names, skip=values)
        for name in sorted(missing, key=lambda name: self.definitions.rank[name]):
            values[name] = evaluate_bare(self.definitions.terms[name])
        return evaluate_bare(self.term)


Term = Expression | Symbolic | Composite
"""Each has `text`, `names`, `to_casadi(values)` and `to_sympy(values)`."""


def detach(term: Term) -> BareTerm:
    """The term as it was written, apart from its model's definitions."""
    return term.term if isinstance(term, Composite) else term
