"""A model's expressions as ratios of polynomials with exact coefficients.

Each expression is read as a SymPy tree, and turned into polynomials of the library FLINT.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import sympy
from flint import fmpq, fmpq_mpoly_ctx
from flint import fmpq_mpoly as Polynomial

from ...core.errors import InputError, Key
from ...models.language.definitions import Term


class Ratio(NamedTuple):
    """A rational function."""

    numerator: Polynomial
    denominator: Polynomial


class Ring:
    """The polynomials in some variables, which algebra calls the ring's generators.

    The first generators have the given `names`, and `spare` further ones have none. Every other
    name in an expression stands for its value in `constants`.
    """

    def __init__(self, names: Iterable[str], spare: int, constants: Mapping[str, float]) -> None:
        self.names = list(names)
        self.context = fmpq_mpoly_ctx.get(("x", len(self.names) + spare), "deglex")
        self.generators = self.context.gens()
        symbols = [sympy.Symbol(name) for name in self.names]
        # The spare generators come last, and get no symbol.
        self.generators_by_symbol = dict(zip(symbols, self.generators, strict=False))

        # A constant that is also among the names stays a symbol.
        self.sympy_values = {name: _to_rational(value) for name, value in constants.items()}
        self.sympy_values |= dict(zip(self.names, symbols, strict=True))

    def to_ratio(self, term: Term, key: Key) -> Ratio:
        """A term as a ratio of polynomials. `key` is its place in the model, for the error."""
        try:
            return self._convert(term.to_sympy(self.sympy_values))
        except ValueError:
            if key == ("measurements",):
                advice = "leave it out with select.exclude"
            else:
                advice = "approximate it by a polynomial, or use the linear designs of `regions`"
            message = f"invariants need a polynomial or rational model, but {term.text} is neither"
            raise InputError(f"{message}; {advice}", key) from None

    def _convert(self, node: Any) -> Ratio:
        """A SymPy tree as a ratio. Raises ValueError if the tree is not a rational function."""
        one = self.context.constant(1)
        if node.is_Symbol:
            return Ratio(self.generators_by_symbol[node], one)
        if node.is_number and node.is_real:
            number = node if node.is_Rational else _to_rational(float(node))
            return Ratio(one * fmpq(number.p, number.q), one)
        if not _is_rational_operation(node):
            raise ValueError(node)
        if node.is_Pow:
            return _raise_to_power(self._convert(node.base), int(node.exp))

        # What is left is a sum or a product of any number of operands.
        combine = _add if node.is_Add else _multiply
        ratio = self._convert(node.args[0])
        for operand in node.args[1:]:
            ratio = combine(ratio, self._convert(operand))
        return ratio


def find_irrational_names(terms: Iterable[Term]) -> set[str]:
    """The names inside functions and powers that are not rational, such as E in exp(-E/8.3)."""
    names: set[str] = set()
    for term in terms:
        tree = term.to_sympy({name: sympy.Symbol(name) for name in term.names})
        for node in sympy.preorder_traversal(tree):
            if not _is_rational_operation(node):
                names.update(symbol.name for symbol in node.free_symbols)
    return names


def _is_rational_operation(node: Any) -> bool:
    """Whether the node itself is an atom, a sum, a product or a whole power."""
    return node.is_Atom or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)


def _to_rational(value: float) -> Any:
    """The decimal that the user wrote, and not its binary neighbour, as a SymPy fraction."""
    return sympy.Rational(Fraction(repr(value)))


def _raise_to_power(base: Ratio, exponent: int) -> Ratio:
    if exponent < 0:
        return Ratio(base.denominator**-exponent, base.numerator**-exponent)
    return Ratio(base.numerator**exponent, base.denominator**exponent)


def _add(a: Ratio, b: Ratio) -> Ratio:
    numerator = a.numerator * b.denominator + b.numerator * a.denominator
    return _cancel(numerator, a.denominator * b.denominator)


def _multiply(a: Ratio, b: Ratio) -> Ratio:
    return _cancel(a.numerator * b.numerator, a.denominator * b.denominator)


def _cancel(numerator: Polynomial, denominator: Polynomial) -> Ratio:
    common_factor = numerator.gcd(denominator)
    return Ratio(numerator / common_factor, denominator / common_factor)
