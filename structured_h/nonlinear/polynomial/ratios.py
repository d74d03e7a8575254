"""A model's expressions as ratios of polynomials with exact coefficients."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly_ctx
from flint import fmpq_mpoly as Polynomial

from ...core.errors import InputError, Key
from ...models.language.definitions import Term

Ratio = tuple[Polynomial, Polynomial]
MEND = "approximate it by a polynomial, or use the linear designs of `regions`"


class Ring:
    """Polynomials in the named symbols and some spare generators. Other names are constants."""

    def __init__(self, names: Iterable[str], spare: int, constants: Mapping[str, float]) -> None:
        self.names = list(names)
        self.context = fmpq_mpoly_ctx.get(("x", len(self.names) + spare), "deglex")
        self.generators = self.context.gens()
        symbols = [sympy.Symbol(name) for name in self.names]
        self.symbols = dict(zip(symbols, self.generators, strict=False))
        self.values = {name: exact(value) for name, value in constants.items()}
        self.values |= dict(zip(self.names, symbols, strict=True))

    def ratio(self, term: Term, key: Key) -> Ratio:
        """The numerator and the denominator of a term."""
        try:
            return self._ratio(term.to_sympy(self.values))
        except ValueError:
            hint = "leave it out with select.exclude" if key == ("measurements",) else MEND
            message = f"invariants need a polynomial or rational model, but {term.text} is neither"
            raise InputError(f"{message}; {hint}", key) from None

    def _ratio(self, node: Any) -> Ratio:
        one = self.context.constant(1)
        if node.is_Symbol:
            return self.symbols[node], one
        if node.is_number and node.is_real:
            number = node if node.is_Rational else exact(float(node))
            return one * fmpq(number.p, number.q), one
        if not _is_rational(node):
            raise ValueError(node)
        top, bottom = self._ratio(node.args[0])
        if node.is_Pow:
            n = int(node.exp)
            return (top**n, bottom**n) if n >= 0 else (bottom**-n, top**-n)
        for a, b in map(self._ratio, node.args[1:]):
            top, bottom = top * b + a * bottom if node.is_Add else top * a, bottom * b
            common = top.gcd(bottom)
            top, bottom = top / common, bottom / common
        return top, bottom


def exact(value: float) -> Any:
    """The decimal that the user wrote, and not its binary neighbour."""
    return sympy.Rational(Fraction(repr(value)))


def buried(terms: Iterable[Term]) -> set[str]:
    """The names inside functions and powers that are not rational, such as E in exp(-E/8.3)."""
    trees = [term.to_sympy({name: sympy.Symbol(name) for name in term.names}) for term in terms]
    nodes = (node for tree in trees for node in sympy.preorder_traversal(tree))
    return {s.name for node in nodes if not _is_rational(node) for s in node.free_symbols}


def _is_rational(node: Any) -> bool:
    return node.is_Atom or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
