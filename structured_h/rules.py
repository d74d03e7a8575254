"""Rules on H, by measurement name, for `problem.with_rules(...)`.

    selected("T10..T12") <= 1             at most one of these
    selected("T12") <= selected("T30")    T12 only together with T30
    used("top", by="c1") <= 2             c1 takes at most two terms from the top
    H["c2", "T30"] == 2 * H["c2", "T31"]  a fixed ratio

Each rule is the plain data that a problem file would hold, so it is saved with its results.
"""

from collections import UserDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NoReturn, Self

from .core.errors import InputError
from .core.names import expand
from .core.rule_syntax import NO_SCALE
from .results.result import Result

__all__ = [
    "H",
    "Rule",
    "at_most_one",
    "equal",
    "excursions",
    "integers",
    "max_terms",
    "no_sharing",
    "only_with",
    "ratio",
    "same_sign",
    "selected",
    "sum_to_zero",
    "used",
    "zero",
]

Names = str | Iterable[str]
Weights = Names | Mapping[str, float]
CV = str | int
"""A controlled variable: "c1", its row of H from 0, or "each" for a rule on every one."""


class Rule(UserDict[str, Any]):
    """One entry of a problem's `rules`."""

    def named(self, name: str) -> "Rule":
        """The same rule, with a name for messages."""
        return Rule(self.data, name=name)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a rule is neither true nor false. Python would drop half of `1 <= x <= 2`, "
            "or of `a and b`: write two rules"
        )


@dataclass(frozen=True, eq=False)
class _Linear:
    """A weighted sum of terms, and a constant."""

    terms: tuple[dict[str, Any], ...]
    constant: float = 0.0

    __array_ufunc__ = None  # makes numpy's numbers hand their arithmetic over to this class

    def __add__(self, other: Self | float) -> Self:
        if isinstance(other, Real):
            return replace(self, constant=self.constant + float(other))
        if not isinstance(other, type(self)):
            raise InputError(
                "a rule adds and compares numbers with counts (selected, used) or with "
                f"coefficients (H), but not both, and not {other!r}"
            )
        return type(self)(self.terms + other.terms, self.constant + other.constant)

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, Real):
            raise InputError("a rule must be linear: multiply and divide by numbers only")
        terms = tuple(term | {"times": term["times"] * float(factor)} for term in self.terms)
        return type(self)(terms, self.constant * float(factor))

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor if isinstance(divisor, Real) else divisor)

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self | float) -> Self:
        return -(-self + other)

    def __rsub__(self, other: float) -> Self:
        return -self + other

    def __ne__(self, other: object) -> NoReturn:
        raise InputError("a rule compares with <=, >= or ==")

    __lt__ = __gt__ = __ne__
    __radd__ = __add__
    __rmul__ = __mul__


class _Count(_Linear):
    def _rule(self, end: str) -> Rule:
        return Rule({"count": list(self.terms), end: 0.0 - self.constant})

    def __le__(self, other: Self | float) -> Rule:
        return (self - other)._rule("at_most")

    def __ge__(self, other: Self | float) -> Rule:
        return (self - other)._rule("at_least")

    def __eq__(self, other: Any) -> Rule:  # type: ignore[override]
        return (self - other)._rule("exactly")


class _Coefficients(_Linear):
    def __eq__(self, other: Any) -> Rule:  # type: ignore[override]
        difference = self - other
        row, *others = {term["cv"] for term in difference.terms}
        if difference.constant or others:
            self._refuse()
        terms = [{"of": term["of"], "times": term["times"]} for term in difference.terms]
        return Rule(sum_to_zero=terms, cv=row)

    def _refuse(self, other: object = None) -> NoReturn:
        raise InputError(NO_SCALE)

    __le__ = __ge__ = __lt__ = __gt__ = __abs__ = _refuse


class _Matrix:
    """H[cv, measurement] is one coefficient. H[:, measurement] makes a rule for each row."""

    def __getitem__(self, index: tuple[CV | slice, str]) -> _Coefficients:
        if not isinstance(index, tuple) or len(index) != 2:
            raise InputError('H takes a row and a measurement, as in H["c1", "T12"]')
        cv = "each" if index[0] == slice(None) else _cv(index[0])
        return _Coefficients(({"of": _names(index[1]), "cv": cv, "times": 1.0},))


H = _Matrix()


def selected(measurements: Weights) -> _Count:
    """How many of these are selected; with a map of name: weight, their total weight."""
    return _Count(({"of": _names(measurements), "cv": None, "times": 1.0},))


def used(measurements: Weights, by: CV = "each") -> _Count:
    """How many of these one controlled variable uses, or their total weight."""
    return _Count(({"of": _names(measurements), "cv": _cv(by), "times": 1.0},))


def at_most_one(measurements: Names) -> Rule:
    """At most one of these is selected."""
    return Rule(count=_names(measurements), at_most=1)


def only_with(measurements: Names, needed: Names) -> Rule:
    """None of the measurements is selected unless all of `needed` are."""
    return Rule(use=_names(measurements), only_with=_names(needed))


def max_terms(k: int, cv: CV = "each") -> Rule:
    """A controlled variable has at most k terms."""
    return Rule(max_terms=k, cv=_cv(cv))


def no_sharing(measurements: Names = "all") -> Rule:
    """No two controlled variables use the same one of these."""
    return Rule(no_sharing=_names(measurements))


def zero(measurements: Names, cv: CV = "each") -> Rule:
    """Their coefficients are 0."""
    return Rule(zero=_names(measurements), cv=_cv(cv))


def equal(measurements: Names, cv: CV = "each") -> Rule:
    """Their coefficients are equal."""
    return Rule(equal=_names(measurements), cv=_cv(cv))


def ratio(shares: Mapping[str, float], cv: CV = "each") -> Rule:
    """Their coefficients are a multiple of these shares."""
    return Rule(ratio=_names(shares), cv=_cv(cv))


def sum_to_zero(measurements: Weights, cv: CV = "each") -> Rule:
    """Their coefficients sum to 0, as in a temperature difference; a map weights the sum."""
    return Rule(sum_to_zero=_names(measurements), cv=_cv(cv))


def same_sign(measurements: Names, cv: CV = "each") -> Rule:
    """No two of their coefficients have opposite signs."""
    return Rule(same_sign=_names(measurements), cv=_cv(cv))


def integers(k: int) -> Rule:
    """Each row of H is a multiple of whole numbers from -k to k."""
    return Rule(integers=k)


def excursions(result: Result) -> dict[str, float]:
    """How far each constrained output can move under a design, to set beside its margin."""
    outputs = result.problem.output_limits
    if outputs is None or result.H is None:
        return {}
    values = outputs.excursions(result.problem.plant, result.H)
    return dict(zip(outputs.names, values.tolist(), strict=True))


def _names(names: Weights) -> Any:
    if isinstance(names, Mapping):
        return dict(names)
    return names if isinstance(names, str) else expand(names, ("a rule",))


def _cv(cv: Any) -> Any:
    return f"c{int(cv) + 1}" if isinstance(cv, Integral) else cv
