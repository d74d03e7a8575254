"""Sums of counts or of coefficients, which a comparison turns into a rule.

They let Python code write ``selected("top") <= 2``. The rule that comes out is the plain data of a
problem file, and `core.rule_syntax` reads it like any other.
"""

from collections import UserDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NoReturn, Self

from ..core.errors import InputError
from ..core.names import expand_names
from ..core.rule_syntax import NO_SCALE

Names = str | Iterable[str]
Weights = Names | Mapping[str, float]
CV = str | int
"""A controlled variable: "c1", its row of H from 0, or "each" for a rule on every one."""

NOT_LINEAR = "a rule must be linear: multiply and divide by numbers only"


class Rule(UserDict[str, Any]):
    """One entry of a problem's ``rules``.

    It is the plain data that a problem file would hold. So saved results keep it, and printing it
    shows how to write it in a file.

    A rule is neither true nor false. ``1 <= x <= 2`` and ``a and b`` raise
    `~structured_h.InputError`, as Python would drop half of them: write two rules.

    Methods
    -------
    named
    """

    def named(self, name: str) -> "Rule":
        """The same rule, with a label for messages.

        Parameters
        ----------
        name : str
            What to call it where it is broken, or in conflict with others.

        Returns
        -------
        Rule
            A copy.

        Examples
        --------
        >>> import structured_h as sh
        >>> sh.rules.max_terms(3).named("short formulas")
        {'max_terms': 3, 'cv': 'each', 'name': 'short formulas'}
        """
        return Rule(self.data, name=name)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a rule is neither true nor false. Python would drop half of `1 <= x <= 2`, "
            "or of `a and b`: write two rules"
        )


@dataclass(frozen=True, eq=False)
class _Linear:
    """A weighted sum of terms, and a constant.

    A term is a dict as in a problem file: its measurements (`of`), its controlled variable (`cv`)
    and its factor (`times`).
    """

    terms: tuple[dict[str, Any], ...]
    constant: float = 0.0

    # This makes numpy's numbers hand their arithmetic over to this class.
    __array_ufunc__ = None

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
            raise InputError(NOT_LINEAR)
        terms = tuple(term | {"times": term["times"] * float(factor)} for term in self.terms)
        return type(self)(terms, self.constant * float(factor))

    def __truediv__(self, divisor: float) -> Self:
        if not isinstance(divisor, Real):
            raise InputError(NOT_LINEAR)
        return self * (1 / divisor)

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self | float) -> Self:
        # `other` is not negated, so that one of the wrong type gets the error of `__add__`.
        return -(-self + other)

    def __rsub__(self, other: float) -> Self:
        return -self + other

    def __ne__(self, other: object) -> NoReturn:
        raise InputError("a rule compares with <=, >= or ==")

    __lt__ = __gt__ = __ne__
    __radd__ = __add__
    __rmul__ = __mul__


class Count(_Linear):
    """A sum of `selected` and `used` counts."""

    def _compare_with_zero(self, end: str) -> Rule:
        """The rule that this sum is "at_most", "at_least" or "exactly" 0, as `end` says."""
        # The constant moves to the other side. Subtracting it from 0.0 never gives -0.0.
        return Rule({"count": list(self.terms), end: 0.0 - self.constant})

    def __le__(self, other: Self | float) -> Rule:
        return (self - other)._compare_with_zero("at_most")

    def __ge__(self, other: Self | float) -> Rule:
        return (self - other)._compare_with_zero("at_least")

    def __eq__(self, other: Any) -> Rule:  # type: ignore[override]
        return (self - other)._compare_with_zero("exactly")


class _Coefficients(_Linear):
    """A sum of coefficients of H. A row has no scale, so only its sums that are 0 are rules."""

    def __eq__(self, other: Any) -> Rule:  # type: ignore[override]
        difference = self - other
        rows = {term["cv"] for term in difference.terms}
        if difference.constant or len(rows) > 1:
            self._refuse()
        terms = [{"of": term["of"], "times": term["times"]} for term in difference.terms]
        return Rule(sum_to_zero=terms, cv=rows.pop())

    def _refuse(self, other: object = None) -> NoReturn:
        raise InputError(NO_SCALE)

    __le__ = __ge__ = __lt__ = __gt__ = __abs__ = _refuse


class Matrix:
    """H[cv, measurement] is one coefficient. H[:, measurement] makes a rule for each row."""

    def __getitem__(self, index: tuple[CV | slice, str]) -> _Coefficients:
        if not isinstance(index, tuple) or len(index) != 2:
            raise InputError('H takes a row and a measurement, as in H["c1", "T12"]')
        row, measurement = index
        cv = "each" if row == slice(None) else format_cv(row)
        term = {"of": format_names(measurement), "cv": cv, "times": 1.0}
        return _Coefficients((term,))


def format_names(names: Weights) -> Any:
    """Names or weights as a problem file holds them: one text, a list of names, or a dict."""
    if isinstance(names, Mapping):
        return dict(names)
    return names if isinstance(names, str) else expand_names(names, ("a rule",))


def format_cv(cv: Any) -> Any:
    """The name of a controlled variable. A row number from 0 becomes "c1", "c2" and so on."""
    return f"c{int(cv) + 1}" if isinstance(cv, Integral) else cv
