"""A nonlinear steady-state model, from text or from CasADi expressions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

from ...core.arrays import Array
from ...core.errors import InputError, Key, listing
from ...core.names import expand, mapping
from . import parser
from .compiled import Compiled
from .expressions import Expression
from .extras import require
from .point import Point
from .process import Process
from .symbolic import Term, is_casadi, symbolic


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(Process):
    """The arguments are the keys of a model file, with the same meanings.

    An expression is text, or CasADi's SX or MX in symbols that carry the variables' names.
    Afterwards `cost` is a term, `equations` a tuple of terms that must be 0, `constraints` a
    tuple of terms that must not be positive, and `measurements` and `dynamics` maps of name: term.
    """

    states: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    equations: Any = ()
    cost: Any
    constraints: Any = ()
    measurements: Any
    dynamics: Any = None

    def __post_init__(self) -> None:
        names = self._read_variables("inputs", "states", "disturbances", "parameters")
        self._set(
            equations=_listed(self.equations, parser.equation, names, "equations"),
            cost=_single(self.cost, names, ("cost",)),
            constraints=_listed(self.constraints, parser.inequalities, names, "constraints"),
            measurements=_measurements(self.measurements, names),
            dynamics={
                state: _single(rate, names, ("dynamics", state))
                for state, rate in mapping(self.dynamics, ("dynamics",)).items()
            },
        )
        self._check_count()
        self._read_labels()

    @property
    def tolerance(self) -> float:
        return 1e-9  # Newton's method on exact derivatives ends well below this

    @cached_property
    def unknowns(self) -> Mapping[str, float]:
        return {**self.inputs, **self.states}

    @cached_property
    def measurement_names(self) -> tuple[str, ...]:
        return tuple(self.measurements)

    @cached_property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(constraint.text for constraint in self.constraints)

    def evaluate(self, w: Array) -> Array:
        return self._compiled.outputs(w).ravel()

    def jacobian(self, w: Array, n: int) -> Array:
        return self._compiled.jacobian(w)[:, :n]

    def hessian(self, w: Array, multipliers: Array, n: int) -> Array:
        return self._compiled.hessian(w, multipliers)[:n, :n]

    def minimize(self, start: Point) -> Point:
        return self._compiled.minimize(start)

    def symbols(self) -> tuple[Any, dict[str, Any]]:
        """w as a CasADi symbol, and what each name of the model stands for."""
        casadi = require("casadi")
        w = casadi.SX.sym("w", len(self.variables))
        values = {name: casadi.SX(value) for name, value in self.parameters.items()}
        return w, values | {name: w[i] for i, name in enumerate(self.variables)}

    @cached_property
    def _compiled(self) -> Compiled:
        terms = [self.cost, *self.equations, *self.constraints, *self.measurements.values()]
        return Compiled(self, terms, self.parameters)

    def __getstate__(self) -> dict[str, Any]:
        """Another process compiles its own copy."""
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    def _check_count(self) -> None:
        found, needed = len(self.equations), len(self.states)
        if found != needed:
            change = "a state an input" if found < needed else "an input a state"
            raise InputError(
                f"there are {found} equations for {needed} states, but there must be as many "
                f"equations as states: {'add' if found < needed else 'remove'} "
                f"{abs(found - needed)}, or make {change}",
                ("equations",),
            )
        used = set().union(*(equation.names for equation in self.equations))
        if idle := [name for name in self.states if name not in used]:
            raise InputError(f"no equation uses the state {listing(idle)}", ("states", idle[0]))


def _terms(value: Any, parse: Callable[..., Any], names: Collection[str], key: Key) -> list[Term]:
    if isinstance(value, Term):
        for name in sorted(value.names - set(names)):
            raise InputError(f"{value.text} uses {name!r}, which is not defined", key)
        return [value]
    if is_casadi(value):
        return [*symbolic(value, names, key)]
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{key[0]} needs an expression here, not {value!r}", key)
    parsed = parse(str(value), names, key)
    return parsed if isinstance(parsed, list) else [parsed]


def _single(value: Any, names: Collection[str], key: Key) -> Term:
    terms = _terms(value, parser.expression, names, key)
    if len(terms) != 1:
        raise InputError(f"{key[-1]} must be one expression, not {len(terms)}", key)
    return terms[0]


def _listed(value: Any, parse: Any, names: Collection[str], kind: str) -> tuple[Term, ...]:
    if not isinstance(value, list | tuple):
        return () if value is None else tuple(_terms(value, parse, names, (kind,)))
    return tuple(t for i, entry in enumerate(value) for t in _terms(entry, parse, names, (kind, i)))


def _measurements(value: Any, names: Collection[str]) -> dict[str, Term]:
    """From a map of name: expression, or a list of variables, expressions and such maps."""
    kind = "measurements"
    entries: list[tuple[str, Any, Key]] = []
    if isinstance(value, Mapping):
        entries = [(name, text, (kind, name)) for name, text in mapping(value, (kind,)).items()]
    elif value is not None:
        for i, entry in enumerate(value if isinstance(value, list | tuple) else [value]):
            if isinstance(entry, Mapping):
                entries += [(str(k), text, (kind, i, k)) for k, text in entry.items()]
            elif is_casadi(entry):
                entries += [(t.text, t, (kind, i)) for t in symbolic(entry, names, (kind, i))]
            else:
                listed = expand([entry], (kind, i))
                entries += [
                    (n, Expression(n, (n,)) if n in names else n, (kind, i)) for n in listed
                ]
    terms: dict[str, Term] = {}
    for name, text, key in entries:
        if name in terms:
            raise InputError(f"measurements names {name} more than once", key)
        terms[name] = _single(text, names, key)
    if not terms:
        raise InputError("measurements is empty: list the variables that are measured", (kind,))
    return terms
