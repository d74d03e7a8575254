"""Read the keys of a model that hold expressions, and check that the equations fit the states.

An expression may be given as text, as a number, in CasADi, or as a term of another model.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from ...core.errors import InputError, Key, join_names, suggest_name
from ...core.names import expand_names
from . import parser
from .definitions import BareTerm, Definitions, Term, detach
from .entries import Entry, Reader, has_loop
from .expressions import Expression
from .scope import Scope
from .symbolic import is_casadi, make_symbolic_terms

Parse = Callable[[str, Scope, Key], Expression | list[Expression]]
"""One of the parser's functions, for an expression, an equation or inequalities."""


def read_terms(keys: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    """The keys that hold expressions, with terms as their values.

    The reader must have declared the model's variables and parameters.
    """
    scope = reader.scope
    states = keys["states"]
    definitions = _read_definitions(keys["define"], reader)
    equations = _read_list(keys["equations"], parser.parse_equation, scope, "equations")
    cost = _read_single(keys["cost"], scope, ("cost",))
    constraints = _read_list(keys["constraints"], parser.parse_inequalities, scope, "constraints")
    measurements = _read_named(_list_measurements(keys["measurements"], reader))
    if not measurements:
        message = "measurements is empty: list the variables that are measured"
        raise InputError(message, ("measurements",))
    rate_entries = list(reader.read_entries(keys["dynamics"], ("dynamics",)))
    rates = _read_named(rate_entries)

    # The rates give the missing equations if none is written, or if the counts match exactly.
    missing_count = len(states) - len(equations)
    if missing_count > 0 and (not equations or len(rates) == missing_count):
        _check_rates(rate_entries, states, needs_all=not equations)
        for name, rate in rates.items():
            equations.append(replace(rate, text=f"d{name}/dt = 0"))
    _check_equations(equations, states, definitions)

    attach = definitions.attach
    return {
        "define": {name: attach(term) for name, term in definitions.terms.items()},
        "equations": tuple(map(attach, equations)),
        "cost": attach(cost),
        "constraints": tuple(map(attach, constraints)),
        "measurements": {name: attach(term) for name, term in measurements.items()},
        "dynamics": {name: attach(term) for name, term in rates.items()},
    }


def _read_definitions(value: Any, reader: Reader) -> Definitions:
    """Read the key `define`. All its names are declared first, so that they can use each other."""
    entries = list(reader.read_entries(value, ("define",)))
    for entry in entries:
        reader.declare(entry.name, "definitions", entry.key)
    return Definitions(_read_named(entries), {entry.name: entry.key for entry in entries})


def _read_value(value: Any, parse: Parse, scope: Scope, key: Key) -> list[BareTerm]:
    """The terms of one value. A CasADi vector or a chain of inequalities has several.

    `parse` reads a value that is text. `key` is its place in the model, such as ("equations", 2).
    """
    if isinstance(value, Term):
        term = detach(value)
        undefined = sorted(name for name in term.names if name not in scope)
        if undefined:
            raise InputError(f"{value.text} uses {undefined[0]!r}, which is not defined", key)
        return [term]
    if is_casadi(value):
        return list(make_symbolic_terms(value, scope, key))
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{key[0]} needs an expression here, not {value!r}", key)
    parsed = parse(str(value), scope, key)
    return list(parsed) if isinstance(parsed, list) else [parsed]


def _read_single(value: Any, scope: Scope, key: Key) -> BareTerm:
    """The one term of a value, at the place `key` in the model. A vector is refused."""
    terms = _read_value(value, parser.parse_expression, scope, key)
    if len(terms) != 1:
        raise InputError(f"{key[-1]} must be one expression, not {len(terms)}", key)
    return terms[0]


def _read_named(entries: Iterable[Entry]) -> dict[str, BareTerm]:
    """The one term of each entry, by the entry's name."""
    terms: dict[str, BareTerm] = {}
    for name, value, scope, key in entries:
        if name in terms:
            raise InputError(f"{key[0]} names {name} more than once{scope.describe_indices()}", key)
        terms[name] = _read_single(value, scope, key)
    return terms


def _read_list(value: Any, parse: Parse, scope: Scope, kind: str) -> list[BareTerm]:
    """The terms of a key such as "equations": one item or a list, where text may end in loops."""
    if value is None:
        return []
    items: list[tuple[Any, Key]]
    if isinstance(value, list | tuple):
        items = [(item, (kind, i)) for i, item in enumerate(value)]
    else:
        items = [(value, (kind,))]

    terms = []
    for item, key in items:
        if isinstance(item, str):
            for body, round_scope in parser.unroll_loops(item, scope, key):
                terms += _read_value(body, parse, round_scope, key)
        else:
            terms += _read_value(item, parse, scope, key)
    return terms


def _list_measurements(value: Any, reader: Reader) -> Iterator[Entry]:
    """The entries of `measurements`: a map of name: expression, one item, or a list of items."""
    if value is None or isinstance(value, Mapping):
        yield from reader.read_entries(value, ("measurements",))
        return
    items = value if isinstance(value, list | tuple) else [value]
    for i, item in enumerate(items):
        yield from _expand_measurement(item, reader, ("measurements", i))


def _expand_measurement(item: Any, reader: Reader, key: Key) -> Iterator[Entry]:
    """The entries of one item in a list of measurements. An expression is named by its text."""
    scope = reader.scope
    if isinstance(item, Mapping):
        yield from reader.read_entries(item, key)
    elif is_casadi(item):
        for element in make_symbolic_terms(item, scope, key):
            yield Entry(element.text, element, scope, key)
    elif isinstance(item, str) and (has_loop(item) or "[" in item) and item not in scope:
        # The parser spells each of these with plain names, such as T3 for T[i].
        rounds = parser.unroll_loops(item, scope, key)
        terms = [parser.parse_expression(body, round_scope, key) for body, round_scope in rounds]
        for term in terms:
            yield Entry(term.text, term, scope, key)
    else:
        for name in expand_names([item], key):
            # A declared name is not parsed, since it may hold spaces or signs.
            value = Expression(name, (name,)) if name in scope else name
            yield Entry(name, value, scope, key)


def _check_rates(entries: list[Entry], states: Mapping[str, float], needs_all: bool) -> None:
    """Check the rates that are to stand for equations. With `needs_all`, each state needs one."""
    for name, _, scope, key in entries:
        if name not in states:
            hint = suggest_name(name, states)
            message = f"dynamics: no state is named {name!r}{scope.describe_indices()}; {hint}"
            raise InputError(message, key)
    if entries and needs_all:
        states_with_rates = {entry.name for entry in entries}
        missing = [name for name in states if name not in states_with_rates]
        if missing:
            raise InputError(
                f"dynamics has no rate for {join_names(missing)}: give each a rate or an equation",
                ("dynamics",),
            )


def _check_equations(
    equations: list[BareTerm], states: Mapping[str, float], definitions: Definitions
) -> None:
    """There must be as many equations as states, and some equation must use each state."""
    surplus = len(equations) - len(states)
    if surplus != 0:
        if surplus < 0:
            remedy = f"add {-surplus}, or make a state an input"
        else:
            remedy = f"remove {surplus}, or make an input a state"
        raise InputError(
            f"there are {len(equations)} equations for {len(states)} states, but there must be as "
            f"many equations as states: {remedy}",
            ("equations",),
        )
    used = definitions.collect_names(name for equation in equations for name in equation.names)
    unused = [name for name in states if name not in used]
    if unused:
        raise InputError(f"no equation uses the state {join_names(unused)}", ("states", unused[0]))
