"""CasADi expressions from Python, in the role of parsed ones."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ...core.errors import InputError, Key, suggestion
from ...core.extras import require
from .expressions import FUNCTIONS, OPERATORS


@dataclass(frozen=True)
class Symbolic:
    """A scalar CasADi expression, kept as a function of its symbols' names."""

    text: str
    arguments: tuple[str, ...]
    function: Any

    @property
    def names(self) -> set[str]:
        return set(self.arguments)

    def to_casadi(self, values: Mapping[str, Any]) -> Any:
        return require("casadi").SX(self.function.call([values[n] for n in self.arguments])[0])

    def to_sympy(self, values: Mapping[str, Any]) -> Any:
        """Run the function's instructions on SymPy expressions."""
        casadi, sympy, f = require("casadi"), require("sympy"), self.function
        known = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "NEG": "negate", "CONSTPOW": "^"}
        rules: dict[str, Any] = {code: OPERATORS[sign] for code, sign in known.items()}
        rules |= {a.casadi.upper(): getattr(sympy, a.sympy, None) for a in FUNCTIONS.values()}
        rules |= {"SQ": lambda x: x**2, "TWICE": lambda x: 2 * x, "INV": lambda x: 1 / x}
        rules["POW"] = rules["CONSTPOW"]
        codes = {getattr(casadi, f"OP_{name}", None): rule for name, rule in rules.items()}
        work: dict[int, Any] = {}
        for k in range(f.n_instructions()):
            code, given = f.instruction_id(k), f.instruction_input(k)
            if code == casadi.OP_OUTPUT:
                return work[given[0]]
            if code == casadi.OP_INPUT:
                value = values[self.arguments[given[0]]]
            elif code == casadi.OP_CONST:
                value = sympy.Rational(repr(f.instruction_constant(k)))
            elif codes.get(code):
                value = codes[code](*(work[i] for i in given))
            else:
                raise InputError(f"{self.text} uses an operation that SymPy does not have")
            work[f.instruction_output(k)[0]] = value
        return sympy.Integer(0)


def is_casadi(value: Any) -> bool:
    return type(value).__name__ in ("SX", "MX")


def symbolic(value: Any, names: Collection[str], key: Key) -> list[Symbolic]:
    """Each element of an SX or MX. A relation a ≤ b or a == b becomes a − b."""
    casadi = require("casadi")
    symbols = casadi.symvar(value)
    scalars = [casadi.SX.sym(symbol.name(), *symbol.shape) for symbol in symbols]
    vector = casadi.SX(casadi.Function("f", symbols, [value]).call(scalars)[0])
    elements = []
    for element in vector.elements():
        text, element = str(casadi.SX(element)), casadi.SX(element)
        if element.op() in (casadi.OP_LE, casadi.OP_LT, casadi.OP_EQ):
            text, element = text.removeprefix("(").removesuffix(")"), _residual(element)
        used = casadi.symvar(element)
        for name in (symbol.name() for symbol in used if symbol.name() not in names):
            hint = suggestion(name, names)
            raise InputError(f"{key[0]} uses the symbol {name!r}, which is unknown; {hint}", key)
        arguments = tuple(symbol.name() for symbol in used)
        elements.append(Symbolic(text, arguments, casadi.Function("f", used, [element])))
    return elements


def _residual(relation: Any) -> Any:
    return relation.dep(0) - relation.dep(1)
