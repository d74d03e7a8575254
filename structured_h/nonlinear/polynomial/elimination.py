"""From the optimality conditions to polynomials in what is known, one resultant at a time."""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import fmpq
from flint import fmpq_mpoly as Polynomial

from ...core.errors import listing
from ...core.formulas import quoted
from ...models.steady.optimum import Optimum
from .conditions import conditions
from .witness import EliminationError, Witness

MOST_TERMS = 20_000  # nobody could use more, and rounding would swamp their sum
WHOLE_DIGITS = 6  # coefficients up to this length are printed as whole numbers


def eliminate(optimum: Optimum, measured: Sequence[str], symbolic: bool) -> list[str]:
    """The invariants of the optimum's region. The parameters stay as names if `symbolic`."""
    gradient, equations, witness, names, y, multipliers = conditions(optimum, measured, symbolic)
    unknown = list(multipliers)
    while unknown:  # this leaves the reduced gradient: one polynomial for each free input
        x, pivot = _cheapest(witness, gradient, [], unknown) or (unknown[0], None)
        gradient = _without(witness, x, pivot, gradient)
        unknown.remove(x)
    gradient, relations = _eliminate_unknowns(witness, gradient, equations, optimum.model.variables)
    return [_text(_shortened(witness, c, relations, y), names, y) for c in gradient]


def _eliminate_unknowns(
    witness: Witness, gradient: list[Polynomial], equations: list[Polynomial], names: Sequence[str]
) -> tuple[list[Polynomial], list[Polynomial]]:
    """The reduced gradient free of the first generators, and the equations that are free too."""
    unknown = range(len(names))
    while left := [x for x in unknown if any(_degree(c, x) for c in gradient)]:
        x, pivot = _cheapest(witness, equations, gradient, unknown) or (left[0], None)
        if pivot is None and (
            unseen := [names[x] for x in left if any(_moves(witness, c, x) for c in gradient)]
        ):
            raise EliminationError(
                f"there are too few measurements: {listing(unseen)} can move the plant off its "
                "optimum while every measurement stays the same. Measure more, such as the inputs"
            )
        gradient, equations = (_without(witness, x, pivot, fs) for fs in (gradient, equations))
    return gradient, [f for f in equations if not any(_degree(f, x) for x in unknown)]


def _cheapest(
    witness: Witness, pivots: list[Polynomial], others: list[Polynomial], unknown: Sequence[int]
) -> tuple[int, Polynomial] | None:
    """An unknown and a polynomial that fixes it, with the least growth in terms to be expected."""
    degrees = [(len(f), f.degrees()) for f in pivots + others]

    def growth(x: int, i: int) -> tuple[int, int]:
        size, m = degrees[i][0], int(degrees[i][1][x])
        rest = [(n, int(ds[x])) for k, (n, ds) in enumerate(degrees) if k != i and ds[x]]
        return m, sum(n**m * (size - 1) ** degree - n for n, degree in rest)

    pairs = [(x, i) for x in unknown for i in range(len(pivots)) if degrees[i][1][x]]
    ranked = ((x, pivots[i]) for x, i in sorted(pairs, key=lambda pair: growth(*pair)))
    return next(((x, f) for x, f in ranked if _moves(witness, f, x)), None)


def _without(
    witness: Witness, x: int, pivot: Polynomial | None, system: list[Polynomial]
) -> list[Polynomial]:
    """The system without the pivot and without x, stripped of spurious factors.

    If nothing fixes x, it does not matter at the optima, and any nearby number can take its place.
    """

    def freed(f: Polynomial) -> Polynomial:
        if pivot is not None:
            return f.resultant(pivot, x)
        value = witness.point[x]
        nearby = Fraction(f"{int(value.p) / int(value.q):.2g}").limit_denominator(10**20)
        return f.subs({x: fmpq(nearby.numerator, nearby.denominator)})

    rest = (f for f in system if f is not pivot)
    return [witness.true_factor(freed(f)) if _degree(f, x) else f for f in rest]


def _shortened(
    witness: Witness, c: Polynomial, relations: list[Polynomial], measured: range
) -> Polynomial:
    """c, after each substitution that shortens it, from relations among the measurements."""
    if len(c) > MOST_TERMS:
        raise EliminationError(f"an invariant has {len(c)} terms, which is too many to use")
    options = [
        witness.true_factor(c.resultant(f, x))
        for f in relations
        for x in measured
        if _degree(f, x) == 1 and _degree(c, x) and _moves(witness, f, x)
        if len(f) ** _degree(c, x) <= MOST_TERMS
    ]
    best = min([c, *options], key=len)
    return c if best is c else _shortened(witness, best, relations, measured)


def _degree(f: Polynomial, x: int) -> int:
    return max(0, int(f.degrees()[x]))


def _moves(witness: Witness, f: Polynomial, x: int) -> bool:
    """Whether f responds to x at the optima."""
    return not witness.vanishes(f.derivative(x))


def _text(c: Polynomial, names: Sequence[str], measured: range) -> str:
    """c in the syntax of a model file, from its lowest terms in the measurements upward."""
    terms = sorted(c.terms(), key=lambda term: sum(term[0][i] for i in measured))
    parts = []
    for (powers, _), a in zip(terms, _tidy([a for _, a in terms]), strict=True):
        used = [(quoted(name), k) for name, k in zip(names, powers, strict=False) if k]
        size = [] if abs(a) == 1 and used else [repr(abs(a)).removesuffix(".0")]
        factors = [name if k == 1 else f"{name}^{k}" for name, k in used]
        parts += ["-" if a < 0 else "+", "*".join(size + factors)]
    return " ".join(parts[1:])


def _tidy(coefficients: list[fmpq]) -> list[float]:
    """Coprime whole numbers, the first positive; if they are long, over a power of ten."""
    ratios = [a / coefficients[0] for a in coefficients]
    multiple = math.lcm(*(int(a.q) for a in ratios))
    whole = [int((a * multiple).p) for a in ratios]
    digits = int(math.log10(max(map(abs, whole))))
    return [n / 10**digits if digits >= WHOLE_DIGITS else float(n) for n in whole]
