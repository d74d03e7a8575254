"""What a data method returns."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT
from ..core.errors import InputError
from ..core.formulas import quoted
from ..core.problem import Problem
from ..display.blocks import Block, Caution, Formulas, Section
from ..display.view import View
from .logs.screening import Screening

COLLINEAR = 1e-9  # relative singular value below which columns repeat each other, to rounding
MOST_TERMS = 2000  # a fit is dense in its terms


@dataclass(frozen=True, eq=False)
class Monomials:
    """The products of up to `degree` measurements, the measurements themselves first."""

    measurements: tuple[str, ...]
    degree: int = 1

    @cached_property
    def powers(self) -> np.ndarray:
        """A row for each product, with the power of each measurement."""
        ny, degrees = len(self.measurements), range(1, self.degree + 1)
        factors = (f for k in degrees for f in combinations_with_replacement(range(ny), k))
        return np.array([np.bincount(f, minlength=ny) for f in factors])

    @property
    def formulas(self) -> tuple[str, ...]:
        def product(powers: Array) -> str:
            pairs = zip(map(quoted, self.measurements), powers, strict=True)
            return "*".join(name if k == 1 else f"{name}^{k}" for name, k in pairs if k)

        return tuple(map(product, self.powers))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.measurements, *self.formulas[len(self.measurements) :])

    def values(self, y: Array) -> Array:
        """The products, for one sample or for a row each."""
        products = [np.prod(y[..., k > 0] ** k[k > 0], axis=-1) for k in self.powers[y.shape[-1] :]]
        return np.concatenate([y, np.stack(products, axis=-1)], axis=-1) if products else y

    def slopes(self, y: Array) -> Array:
        """Their derivatives at one sample."""
        powers = self.powers
        lowered = np.maximum(powers[:, None] - np.eye(len(y), dtype=int), 0)
        return powers * np.prod(y**lowered, axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(View):
    """Controlled variables from data: hold H t at the setpoints, where t holds the terms.

    `structured_h.nonlinear.validate` takes a fit as a design. Printed, it gives its formulas and
    its screening.

    Attributes
    ----------
    method : {"optimal", "historical", "regression"}
        The function that made it.
    measurements : tuple of str
        The columns of the data that it uses.
    terms : tuple of str
        The name of each column of H: the measurements, and in a polynomial fit their products.
    H : array
        A row for each controlled variable.
    setpoints : array
        One for each row.
    r_squared : float or None
        The share of the variation that the fit explains: of the cost, or of the gradient that is
        explained least. `optimal` has none.
    warnings : tuple of str
        What is doubtful about the fit. They are not raised as Python's warnings.
    screening : Screening
        Which columns and rows of the data were used, and why the others were not.

    Methods
    -------
    problem
    formulas
    to_dict
    """

    method: str
    monomials: Monomials
    H: Array
    setpoints: Array
    r_squared: float | None = None
    warnings: tuple[str, ...] = ()
    keys: dict[str, Any] | None = None
    screening: Screening | None = None

    @property
    def measurements(self) -> tuple[str, ...]:
        return self.monomials.measurements

    @property
    def terms(self) -> tuple[str, ...]:
        """The name of each column of H."""
        return self.monomials.names

    def problem(self, **keys: Any) -> Problem:
        """The design problem that the data gives, for structures, subsets, proofs and reports.

        Its measurements are the terms. Its F is a factor of the covariance of their optimal values,
        and its ``nominal`` is their mean. To rank subsets it needs Juu, which only `historical`
        finds by itself.

        Parameters
        ----------
        **keys
            Further parameters of `~structured_h.Problem`, such as ``structure``.

        Returns
        -------
        structured_h.Problem
            For `~structured_h.solve`.

        Raises
        ------
        InputError
            If the fit is from `optimal` without Gy, or a key has a fault.
        """
        if self.keys is None:
            raise InputError("a problem needs the gains from the inputs: give Gy, and Juu to rank")
        return Problem(measurements=self.terms, **(self.keys | keys))

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The distance from the setpoints at the measurements y, and its derivative."""
        return self.H @ self.monomials.values(y) - self.setpoints, self.H @ self.monomials.slopes(y)

    def formulas(self, digits: int = 6) -> tuple[str, ...]:
        """Each variable and its setpoint, as text.

        Parameters
        ----------
        digits : int, default 6
            The significant digits of each number.

        Returns
        -------
        tuple of str
            Such as ``"-0.5*T1 + 1*T2 = 55"``.
        """

        def line(row: Array, setpoint: float) -> str:
            pairs = zip(row, self.monomials.formulas, strict=True)
            terms = (
                f"{'-' if h < 0 else '+'} {abs(h):.{digits}g}*{term}" for h, term in pairs if h
            )
            text = " ".join(terms) or "+ 0"
            return f"{text[0].strip('+')}{text[2:]} = {setpoint:.{digits}g}"

        return tuple(map(line, self.H, self.setpoints))

    def __getstate__(self) -> dict[str, Any]:
        """A worker process needs the variables, and not the log behind them."""
        return vars(self) | {"screening": None}

    def to_dict(self) -> dict[str, Any]:
        """The output of ``structured-h data --json``.

        Returns
        -------
        dict
            The attributes, and ``format``, which is the version of this layout. For ``screening``,
            see `Screening.to_dict`.
        """
        return {
            "format": FORMAT,
            "method": self.method,
            "measurements": list(self.measurements),
            "terms": list(self.terms),
            "H": self.H.tolist(),
            "setpoints": self.setpoints.tolist(),
            "r_squared": self.r_squared,
            "warnings": list(self.warnings),
            "screening": self.screening and self.screening.to_dict(),
        }

    def __repr__(self) -> str:
        return str(self)

    def sections(self) -> list[Section]:
        # A line may break before each sign, so that a long formula wraps between its terms.
        rows = {}
        for i, line in enumerate(self.formulas(), start=1):
            rows[f"c{i}"] = re.split(r" (?=[-+] \d)", line)
        blocks: list[Block] = [Formulas(rows, brief=rows)]
        if self.r_squared is not None:
            blocks.append(f"The fit explains {self.r_squared:.2%} of the variation.")
        blocks += map(Caution, self.warnings)
        if self.screening is None:
            return [Section("", blocks)]
        return [Section("", blocks), *self.screening.sections()]


def least_squares(X: Array, B: Array) -> tuple[Array, Array, int]:
    """B ≈ X·slopes + intercept, and the rank. It does not depend on the units of X's columns."""
    centre, size = X.mean(axis=0), spreads(X)
    slopes, _, rank, _ = np.linalg.lstsq((X - centre) / size, B - B.mean(axis=0), rcond=COLLINEAR)
    slopes = (slopes.T / size).T
    return slopes, B.mean(axis=0) - centre @ slopes, int(rank)


def spreads(X: Array) -> Array:
    """Each column's standard deviation; infinite for a constant, which then drops out."""
    size = X.std(axis=0)
    return np.where(size > 1e-12 * np.abs(X).max(axis=0), size, np.inf)


def r_squared(B: Array, fitted: Array) -> float:
    """The share of the variance that is explained, in the column where it is least."""
    return float(np.min(1 - np.mean((B - fitted) ** 2, axis=0) / spreads(B) ** 2))
