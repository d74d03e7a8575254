"""A nonlinear steady-state model, from text or from CasADi expressions."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, Self

from ...core.arrays import Array
from .compiled import Compiled
from .entries import Reader, has_loop
from .expressions import Apply, Expression
from .extras import require
from .intervals import Limit, limits_of
from .matrices import Matrix
from .optimum import Optimum, correct
from .point import Point
from .process import Process
from .terms import read_terms

SPARSE = 100  # unknowns, from which sparse factors repay their overhead


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(Process):
    """The arguments are the keys of a model file, with the same meanings.

    An expression is text, or CasADi's SX or MX in symbols that carry the variables' names.
    Afterwards `cost` is a term, `equations` a tuple of terms that must be 0, `constraints` a
    tuple of terms that must not be positive, and `define`, `measurements` and `dynamics` maps of
    name: term.
    """

    states: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    define: Any = None
    equations: Any = ()
    cost: Any
    constraints: Any = ()
    measurements: Any
    dynamics: Any = None

    _written: dict[str, Any] = field(init=False)  # the keys as they were given, for `replace`

    def __post_init__(self) -> None:
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        self._set(_written={key: deepcopy(value) for key, value in given.items() if _plain(value)})
        reader = Reader(has_loop(self._written))
        self._set(parameters=reader.parameters(self.parameters))
        self._read_variables(reader, "inputs", "states", "disturbances")
        self._set(**read_terms(vars(self), reader))
        self._written.setdefault("constraints", self.constraints)  # without those of the bounds
        written = {constraint.text for constraint in self.constraints}
        limits = [_term(end) for end in limits_of(self.bounds, self.unknowns)]
        self._set(constraints=(*self.constraints, *(t for t in limits if t.text not in written)))
        self._read_labels()

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. Loops and arithmetic follow a change of the parameters."""
        kept = dict(self._written)
        if "dynamics" in changes and not changes["dynamics"]:
            kept.pop("equations", None)  # as they now stand, with those that followed from it
        return super().replace(**(kept | changes))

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

    def first(self, w: Array, n: int) -> Matrix:
        if len(self.unknowns) < SPARSE:
            return self.jacobian(w, n)
        return self._compiled.jacobian.sparse(n, w)

    def second(self, w: Array, multipliers: Array, n: int) -> Matrix:
        if len(self.unknowns) < SPARSE:
            return self.hessian(w, multipliers, n)
        return self._compiled.hessian.sparse(n, w, multipliers)[:n]

    def follow(self, point: Point, start: Optimum) -> Optimum | None:
        return correct(point, start.held, start.lagrange)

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


def _plain(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_plain, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_plain, value))
    return value is None or isinstance(value, str | Real)


def _term(limit: Limit) -> Expression:
    sides = (limit.variable, Fraction(repr(limit.value)))
    return Expression(limit.text, (*sides[:: limit.sign], Apply("-", 2)))
