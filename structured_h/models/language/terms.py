"""The expressions of a model's keys, as terms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from ...core.errors import InputError, Key, listing, suggestion
from ...core.names import expand
from . import parser
from .definitions import Definitions, Plain, Term, bare
from .entries import Entry, Reader, has_loop
from .expressions import Expression
from .scope import Scope
from .symbolic import is_casadi, symbolic

Parse = Callable[[str, Scope, Key], Any]


def read_terms(keys: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    """The keys of a model that hold expressions. The reader has read its variables."""
    entries = list(reader.entries(keys["define"], ("define",)))
    for entry in entries:
        reader.declare(entry.name, "definitions", entry.key)
    definitions = Definitions(_named(entries), {entry.name: entry.key for entry in entries})
    scope, states = reader.scope, keys["states"]
    equations = _listed(keys["equations"], parser.equation, scope, "equations")
    cost = _single(keys["cost"], scope, ("cost",))
    constraints = _listed(keys["constraints"], parser.inequalities, scope, "constraints")
    measurements = _named(_measurements(keys["measurements"], reader))
    if not measurements:
        message = "measurements is empty: list the variables that are measured"
        raise InputError(message, ("measurements",))
    entries = list(reader.entries(keys["dynamics"], ("dynamics",)))
    rates = _named(entries)
    if len(equations) < len(states) and (not equations or len(equations + entries) == len(states)):
        equations += _at_rest(entries, rates, states, complete=not equations)
    _check_count(equations, states, definitions)
    attach = definitions.attach
    return {
        "define": {name: attach(term) for name, term in definitions.terms.items()},
        "equations": tuple(map(attach, equations)),
        "cost": attach(cost),
        "constraints": tuple(map(attach, constraints)),
        "measurements": {name: attach(term) for name, term in measurements.items()},
        "dynamics": {name: attach(term) for name, term in rates.items()},
    }


def _terms(value: Any, parse: Parse, scope: Scope, key: Key) -> list[Any]:
    if isinstance(value, Term):
        for name in sorted(name for name in bare(value).names if name not in scope):
            raise InputError(f"{value.text} uses {name!r}, which is not defined", key)
        return [bare(value)]
    if is_casadi(value):
        return [*symbolic(value, scope, key)]
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{key[0]} needs an expression here, not {value!r}", key)
    parsed = parse(str(value), scope, key)
    return parsed if isinstance(parsed, list) else [parsed]


def _single(value: Any, scope: Scope, key: Key) -> Plain:
    terms = _terms(value, parser.expression, scope, key)
    if len(terms) != 1:
        raise InputError(f"{key[-1]} must be one expression, not {len(terms)}", key)
    return terms[0]


def _named(entries: Iterable[Entry]) -> dict[str, Plain]:
    terms: dict[str, Plain] = {}
    for name, value, scope, key in entries:
        if name in terms:
            raise InputError(f"{key[0]} names {name} more than once{scope.place}", key)
        terms[name] = _single(value, scope, key)
    return terms


def _listed(value: Any, parse: Parse, scope: Scope, kind: str) -> list[Any]:
    entries: list[tuple[Any, Key]] = [] if value is None else [(value, (kind,))]
    if isinstance(value, list | tuple):
        entries = [(entry, (kind, i)) for i, entry in enumerate(value)]
    terms = []
    for entry, key in entries:
        rounds = parser.rounds(entry, scope, key) if isinstance(entry, str) else [(entry, scope)]
        for body, inner in rounds:
            terms += _terms(body, parse, inner, key)
    return terms


def _measurements(value: Any, reader: Reader) -> Iterable[Entry]:
    """From a map of name: expression, or a list of variables, expressions and such maps."""
    kind, scope = "measurements", reader.scope
    if value is None or isinstance(value, Mapping):
        yield from reader.entries(value, (kind,))
        return
    for i, entry in enumerate(value if isinstance(value, list | tuple) else [value]):
        key = (kind, i)
        if isinstance(entry, Mapping):
            yield from reader.entries(entry, key)
        elif is_casadi(entry):
            yield from (Entry(t.text, t, scope, key) for t in symbolic(entry, scope, key))
        elif isinstance(entry, str) and (has_loop(entry) or "[" in entry) and entry not in scope:
            terms = _listed_at(entry, scope, key)
            yield from (Entry(term.text, term, scope, key) for term in terms)
        else:
            for name in expand([entry], key):
                yield Entry(name, Expression(name, (name,)) if name in scope else name, scope, key)


def _listed_at(text: str, scope: Scope, key: Key) -> list[Expression]:
    return [parser.expression(*round, key) for round in parser.rounds(text, scope, key)]


def _at_rest(
    entries: list[Entry], rates: Mapping[str, Plain], states: Mapping[str, float], complete: bool
) -> list[Plain]:
    """The equations that follow from the dynamics: each rate is 0."""
    for name, _, scope, key in (entry for entry in entries if entry.name not in states):
        hint = suggestion(name, states)
        raise InputError(f"dynamics: no state is named {name!r}{scope.place}; {hint}", key)
    if rates and complete and (missing := [name for name in states if name not in rates]):
        message = f"dynamics has no rate for {listing(missing)}: give each a rate or an equation"
        raise InputError(message, ("dynamics",))
    return [replace(rate, text=f"d{name}/dt = 0") for name, rate in rates.items()]


def _check_count(
    equations: list[Plain], states: Mapping[str, float], definitions: Definitions
) -> None:
    found, needed = len(equations), len(states)
    if found != needed:
        change = "a state an input" if found < needed else "an input a state"
        raise InputError(
            f"there are {found} equations for {needed} states, but there must be as many "
            f"equations as states: {'add' if found < needed else 'remove'} "
            f"{abs(found - needed)}, or make {change}",
            ("equations",),
        )
    used = definitions.reached(name for equation in equations for name in equation.names)
    if idle := [name for name in states if name not in used]:
        raise InputError(f"no equation uses the state {listing(idle)}", ("states", idle[0]))
