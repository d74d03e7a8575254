"""From the optimality conditions to polynomials in what is known, one resultant at a time.

The resultant of f and a *pivot* polynomial in x is a polynomial without x, which vanishes wherever
both do. Each variable is named by its index among the ring's generators, and `x` is such an index.
The `witness` is one very precise optimum, which tells whether a polynomial vanishes at all optima.
This module runs in a child process, under the limits of `limits.py`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import fmpq
from flint import fmpq_mpoly as Polynomial

from ...core.errors import join_names
from ...core.formulas import quote_name
from ...models.steady.optimum import Optimum
from .conditions import derive_conditions
from .witness import EliminationError, Witness

# Nobody could use an invariant with more terms than this, and rounding would swamp their sum.
MAX_TERMS = 20_000

# Coefficients of up to this many digits are printed as whole numbers.
MAX_WHOLE_DIGITS = 6

# A value that is rounded to two digits becomes a fraction whose denominator is at most this.
MAX_DENOMINATOR = 10**20


def eliminate(optimum: Optimum, measured: Sequence[str], symbolic: bool) -> list[str]:
    """The invariants of the optimum's region, as text. Parameters stay as names if `symbolic`."""
    conditions = derive_conditions(optimum, measured, symbolic)
    witness = conditions.witness
    gradient = _eliminate_multipliers(witness, conditions.gradient, conditions.multipliers)
    invariants, relations = _eliminate_variables(
        witness, gradient, conditions.equations, optimum.model.variables
    )
    texts = []
    for invariant in invariants:
        shortest = _shorten(witness, invariant, relations, conditions.measurements)
        texts.append(_spell_polynomial(shortest, conditions.names, conditions.measurements))
    return texts


def _eliminate_multipliers(
    witness: Witness, gradient: list[Polynomial], multipliers: range
) -> list[Polynomial]:
    """The reduced gradient, one polynomial for each free input, from that of the Lagrangian."""
    remaining = list(multipliers)
    while remaining:
        # The pivots come from the gradient itself, and there are no other polynomials to update.
        x, pivot = _choose_pivot(witness, gradient, [], remaining)
        if x is None:
            # Nothing fixes the remaining multipliers, so `_eliminate_one` puts in a number for one.
            x = remaining[0]
        gradient = _eliminate_one(witness, x, pivot, gradient)
        remaining.remove(x)
    return gradient


def _eliminate_variables(
    witness: Witness, gradient: list[Polynomial], equations: list[Polynomial], names: Sequence[str]
) -> tuple[list[Polynomial], list[Polynomial]]:
    """The reduced gradient without the inputs, states and disturbances, which have these `names`.

    Those variables are the first generators. The second result has the equations that end up free
    of those variables too, and so are relations among the measurements.
    """
    unknowns = range(len(names))
    while remaining := [x for x in unknowns if _appears_in(gradient, x)]:
        x, pivot = _choose_pivot(witness, equations, gradient, unknowns)
        if x is None:
            # No equation fixes what remains. If the gradient does not respond to those variables
            # either, `_eliminate_one` may put in a number for one.
            _check_observable(witness, gradient, remaining, names)
            x = remaining[0]
        gradient = _eliminate_one(witness, x, pivot, gradient)
        equations = _eliminate_one(witness, x, pivot, equations)
    relations = [f for f in equations if not any(_degree(f, x) for x in unknowns)]
    return gradient, relations


def _check_observable(
    witness: Witness, gradient: list[Polynomial], unfixed: list[int], names: Sequence[str]
) -> None:
    """Refuse if the gradient responds to one of the variables that no equation fixes.

    `unfixed` has the indices of those variables, and `names` the names of all variables.
    """
    unobservable = []
    for x in unfixed:
        if any(_responds_to(witness, f, x) for f in gradient):
            unobservable.append(names[x])
    if unobservable:
        raise EliminationError(
            f"there are too few measurements: {join_names(unobservable)} can move the plant off "
            "its optimum while every measurement stays the same. Measure more, such as the inputs"
        )


def _choose_pivot(
    witness: Witness,
    candidates: list[Polynomial],
    bystanders: list[Polynomial],
    unknowns: Sequence[int],
) -> tuple[int, Polynomial] | tuple[None, None]:
    """An unknown and a candidate that fixes it, or (None, None) if there is no such pair.

    The pivot of the lowest degree wins. Among equals, the one wins that is expected to add the
    fewest terms to the other candidates and to the `bystanders`, which cannot be pivots themselves.
    """
    system = candidates + bystanders
    term_counts = [len(f) for f in system]
    degrees = [f.degrees() for f in system]

    def estimate_cost(x: int, pivot: int) -> tuple[int, int]:
        """The degree in x of the candidate with the index `pivot`, and the terms it would add."""
        pivot_degree = int(degrees[pivot][x])
        added_terms = 0
        for k, terms in enumerate(term_counts):
            degree = int(degrees[k][x])
            if k != pivot and degree != 0:
                # This is a rough count of the terms in the resultant of polynomial k and the pivot.
                resultant_terms = terms**pivot_degree * (term_counts[pivot] - 1) ** degree
                added_terms += resultant_terms - terms
        return pivot_degree, added_terms

    pairs = [(x, i) for x in unknowns for i in range(len(candidates)) if degrees[i][x] != 0]
    pairs.sort(key=lambda pair: estimate_cost(*pair))
    for x, i in pairs:
        # A candidate that contains x fixes it only if its slope in x is not 0 at the optima.
        if _responds_to(witness, candidates[i], x):
            return x, candidates[i]
    return None, None


def _eliminate_one(
    witness: Witness, x: int, pivot: Polynomial | None, system: list[Polynomial]
) -> list[Polynomial]:
    """The system without the pivot and without x, stripped of spurious factors.

    Without a pivot nothing fixes x. The value of x then does not matter at the optima, and any
    nearby number can take its place.
    """
    reduced = []
    for f in system:
        if f is pivot:
            continue
        if _degree(f, x) == 0:
            reduced.append(f)
            continue
        if pivot is None:
            without_x = f.subs({x: _round_to_two_digits(witness.point[x])})
        else:
            without_x = f.resultant(pivot, x)
        reduced.append(witness.find_vanishing_factor(without_x))
    return reduced


def _round_to_two_digits(value: fmpq) -> fmpq:
    text = f"{int(value.p) / int(value.q):.2g}"
    rounded = Fraction(text).limit_denominator(MAX_DENOMINATOR)
    return fmpq(rounded.numerator, rounded.denominator)


def _shorten(
    witness: Witness, invariant: Polynomial, relations: list[Polynomial], measurements: range
) -> Polynomial:
    """The invariant, after every substitution that shortens it.

    A relation that is linear in one of the measurements can replace that measurement.
    `measurements` has the measurements' indices among the generators.
    """
    if len(invariant) > MAX_TERMS:
        raise EliminationError(f"an invariant has {len(invariant)} terms, which is too many to use")
    shortest = invariant
    for relation in relations:
        for x in measurements:
            if not _can_substitute(witness, invariant, relation, x):
                continue
            substituted = witness.find_vanishing_factor(invariant.resultant(relation, x))
            if len(substituted) < len(shortest):
                shortest = substituted
    if shortest is invariant:
        return invariant
    return _shorten(witness, shortest, relations, measurements)


def _can_substitute(witness: Witness, invariant: Polynomial, relation: Polynomial, x: int) -> bool:
    """Whether the relation can replace x in the invariant, without too many terms to expand."""
    if _degree(relation, x) != 1 or _degree(invariant, x) == 0:
        return False
    if not _responds_to(witness, relation, x):
        return False
    return len(relation) ** _degree(invariant, x) <= MAX_TERMS


def _degree(f: Polynomial, x: int) -> int:
    """The degree of f in x. For the zero polynomial it is 0 here, and not FLINT's −1."""
    return max(0, int(f.degrees()[x]))


def _appears_in(system: list[Polynomial], x: int) -> bool:
    return any(_degree(f, x) > 0 for f in system)


def _responds_to(witness: Witness, f: Polynomial, x: int) -> bool:
    """Whether the derivative of f in x is other than 0 at the optima."""
    return not witness.is_root_of(f.derivative(x))


def _spell_polynomial(f: Polynomial, names: Sequence[str], measurements: range) -> str:
    """f in the syntax of a model file, from its lowest terms in the measurements upward.

    `names` are those of the generators, and `measurements` the indices of the measured ones.
    """
    # Each term is a pair: the power of every generator, and a coefficient.
    terms = sorted(f.terms(), key=lambda term: sum(term[0][i] for i in measurements))
    coefficients = _normalize_coefficients([coefficient for _, coefficient in terms])
    words = []
    for (powers, _), coefficient in zip(terms, coefficients, strict=True):
        words.append("-" if coefficient < 0 else "+")
        words.append(_spell_term(abs(coefficient), powers, names))

    # The first coefficient is positive, so its sign is left out.
    return " ".join(words[1:])


def _spell_term(coefficient: float, powers: Sequence[int], names: Sequence[str]) -> str:
    """A text such as 3*y1*y2^2, from a coefficient and the power of each generator.

    The last generators are the multipliers. They have no `names`, and their powers are 0.
    """
    factors = []
    for name, power in zip(names, powers, strict=False):
        if power == 1:
            factors.append(quote_name(name))
        elif power != 0:
            factors.append(f"{quote_name(name)}^{power}")
    if coefficient != 1 or not factors:
        factors.insert(0, repr(coefficient).removesuffix(".0"))
    return "*".join(factors)


def _normalize_coefficients(coefficients: list[fmpq]) -> list[float]:
    """The same proportions in coprime whole numbers, the first of them positive.

    If those numbers are long, they are divided by a power of ten that brings the largest below 10.
    """
    ratios = [coefficient / coefficients[0] for coefficient in coefficients]
    # FLINT calls a fraction's numerator p, and its denominator q.
    common_denominator = math.lcm(*(int(ratio.q) for ratio in ratios))
    integers = [int((ratio * common_denominator).p) for ratio in ratios]
    exponent = int(math.log10(max(map(abs, integers))))
    if exponent >= MAX_WHOLE_DIGITS:
        return [integer / 10**exponent for integer in integers]
    return [float(integer) for integer in integers]
