"""CasADi expressions that a user wrote in Python, with the interface of a parsed `Expression`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ...core.errors import InputError, Key, suggest_name
from ...core.extras import import_optional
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
        """Its value, given a CasADi SX for each name."""
        casadi = import_optional("casadi")
        outputs = self.function.call([values[name] for name in self.arguments])
        return casadi.SX(outputs[0])

    def to_sympy(self, values: Mapping[str, Any]) -> Any:
        """Its value, given a SymPy expression for each name.

        A CasADi function is a list of instructions, each of which reads some registers and writes
        one. Here they are run on SymPy expressions.
        """
        casadi = import_optional("casadi")
        sympy = import_optional("sympy")
        function = self.function
        operations = _map_operations_to_sympy(casadi, sympy)
        registers: dict[int, Any] = {}
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            operands = function.instruction_input(k)
            if code == casadi.OP_OUTPUT:
                return registers[operands[0]]
            if code == casadi.OP_INPUT:
                # The first operand of an input instruction is the index of its argument.
                value = values[self.arguments[operands[0]]]
            elif code == casadi.OP_CONST:
                # By way of its text, 0.1 becomes 1/10, and not the float's binary fraction.
                value = sympy.Rational(repr(function.instruction_constant(k)))
            elif operations.get(code) is not None:
                value = operations[code](*(registers[i] for i in operands))
            else:
                raise InputError(f"{self.text} uses an operation that SymPy does not have")
            registers[function.instruction_output(k)[0]] = value
        # A function whose result is a structural zero has no instruction for its output.
        return sympy.Integer(0)


def _map_operations_to_sympy(casadi: Any, sympy: Any) -> dict[Any, Any]:
    """The SymPy function for each of CasADi's operation codes; None where SymPy has none."""
    by_name: dict[str, Any] = {
        "ADD": OPERATORS["+"],
        "SUB": OPERATORS["-"],
        "MUL": OPERATORS["*"],
        "DIV": OPERATORS["/"],
        "NEG": OPERATORS["negate"],
        "POW": OPERATORS["^"],
        "CONSTPOW": OPERATORS["^"],
        "SQ": lambda x: x**2,
        "TWICE": lambda x: 2 * x,
        "INV": lambda x: 1 / x,
    }
    for function in FUNCTIONS.values():
        by_name[function.casadi.upper()] = getattr(sympy, function.sympy, None)
    return {getattr(casadi, f"OP_{name}", None): operation for name, operation in by_name.items()}


def is_casadi(value: Any) -> bool:
    """Whether the value is a CasADi expression. The test does not import CasADi."""
    return type(value).__name__ in ("SX", "MX")


def make_symbolic_terms(value: Any, names: Collection[str], key: Key) -> list[Symbolic]:
    """A term for each element of an SX or MX, whose symbols must be among the names.

    A relation a ≤ b or a == b becomes a − b. `key` says where in the model the value stands.
    """
    casadi = import_optional("casadi")
    # A call with SX symbols of the same names turns an MX into scalar operations.
    symbols = casadi.symvar(value)
    sx_symbols = [casadi.SX.sym(symbol.name(), *symbol.shape) for symbol in symbols]
    vector = casadi.SX(casadi.Function("f", symbols, [value]).call(sx_symbols)[0])

    terms = []
    for element in map(casadi.SX, vector.elements()):
        text = str(element)
        if element.op() in (casadi.OP_LE, casadi.OP_LT, casadi.OP_EQ):
            text = text.removeprefix("(").removesuffix(")")
            # The two dependencies of a relation are its left side and its right side.
            element = element.dep(0) - element.dep(1)
        used_symbols = casadi.symvar(element)
        arguments = tuple(symbol.name() for symbol in used_symbols)
        for name in arguments:
            if name not in names:
                hint = suggest_name(name, names)
                message = f"{key[0]} uses the symbol {name!r}, which is unknown; {hint}"
                raise InputError(message, key)
        terms.append(Symbolic(text, arguments, casadi.Function("f", used_symbols, [element])))
    return terms
