"""What a data method returns: controlled variables that are polynomials in the measurements."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.design import FORMAT_VERSION
from ..core.errors import InputError
from ..core.formulas import quote_name
from ..core.problem import Problem
from ..display.blocks import Block, Caution, Formulas, Section
from ..display.view import View
from .logs.naming import quote_argument
from .logs.screening import Screening

# A variable is one tag alone if the others together weigh less than this share of that tag.
MAX_OTHER_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Monomials:
    """The products of up to `degree` measurements, the measurements themselves first."""

    measurements: tuple[str, ...]
    degree: int = 1

    @cached_property
    def powers(self) -> np.ndarray:
        """A row for each product, with the power of each measurement."""
        ny = len(self.measurements)
        rows = []
        for degree in range(1, self.degree + 1):
            for factors in combinations_with_replacement(range(ny), degree):
                rows.append(np.bincount(factors, minlength=ny))
        return np.array(rows)

    @property
    def formulas(self) -> tuple[str, ...]:
        """Each product as a formula, such as ``T1^2*T2``, with names in quotes where needed."""
        names = [quote_name(name) for name in self.measurements]
        formulas = []
        for powers in self.powers:
            factors = []
            for name, power in zip(names, powers, strict=True):
                if power == 1:
                    factors.append(name)
                elif power > 1:
                    factors.append(f"{name}^{power}")
            formulas.append("*".join(factors))
        return tuple(formulas)

    @property
    def names(self) -> tuple[str, ...]:
        """The measurements' own names, and then the formulas of the higher products."""
        return (*self.measurements, *self.formulas[len(self.measurements) :])

    def values(self, y: Array) -> Array:
        """The products at the measurements y, which are one sample or have a row for each."""
        ny = y.shape[-1]
        higher_products = []
        # The first ny products are the measurements themselves.
        for powers in self.powers[ny:]:
            is_factor = powers > 0
            higher_products.append(np.prod(y[..., is_factor] ** powers[is_factor], axis=-1))
        if not higher_products:
            return y
        return np.concatenate([y, np.stack(higher_products, axis=-1)], axis=-1)

    def slopes(self, y: Array) -> Array:
        """The derivative of each product (row) by each measurement (column), at one sample."""
        # lowered[i, j] has the powers of product i, with that of measurement j lowered by one.
        lowered = np.maximum(self.powers[:, None] - np.eye(len(y), dtype=int), 0)
        # A power of 0 was not lowered to −1, as y may be 0. The factor `powers` cancels it anyway.
        return self.powers * np.prod(y**lowered, axis=-1)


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
        distance = self.H @ self.monomials.values(y) - self.setpoints
        return distance, self.H @ self.monomials.slopes(y)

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
        terms = self.monomials.formulas
        return tuple(
            f"{_format_sum(row, terms, digits)} = {setpoint:.{digits}g}"
            for row, setpoint in zip(self.H, self.setpoints, strict=False)
        )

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
            "format": FORMAT_VERSION,
            "method": self.method,
            "measurements": list(self.measurements),
            "terms": list(self.terms),
            "H": self.H.tolist(),
            "setpoints": self.setpoints.tolist(),
            "r_squared": self.r_squared,
            "warnings": list(self.warnings),
            "screening": None if self.screening is None else self.screening.to_dict(),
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


def measure_sizes(y: Array, Gy: Array) -> Array:
    """How much each measurement moves: in the samples y, or by its gains if it is flat in those."""
    spread = np.array([x.std() for x in y.T])
    gains = np.linalg.norm(Gy, axis=1)
    # The inputs are taken to move as far as the typical measurement suggests.
    move = np.median(spread[gains > 0] / gains[gains > 0]) if gains.any() else 0
    return np.maximum(spread, move * gains)


def warn_of_lone_tags(weights: Array, names: Sequence[str], advice: str = "") -> tuple[str, ...]:
    """A warning for each row of `weights` in which one of the measurements outweighs all others."""
    warnings = []
    for i, row in enumerate(np.abs(weights), start=1):
        j = int(row.argmax())
        if np.linalg.norm(np.delete(row, j)) < MAX_OTHER_WEIGHT * row[j]:
            warnings.append(
                f"c{i} is {names[j]} alone, or nearly. {advice}If the inputs do not move it, or a "
                f"loop held it while the data was taken, give --ignore {quote_argument(names[j])}."
            )
    return tuple(warnings)


def _format_sum(coefficients: Array, terms: tuple[str, ...], digits: int) -> str:
    """A text such as "-0.5*T1 + 1*T2", without the terms whose coefficient is 0."""
    text = ""
    for coefficient, term in zip(coefficients, terms, strict=True):
        if coefficient == 0:
            continue
        if text:
            text += " - " if coefficient < 0 else " + "
        elif coefficient < 0:
            text = "-"
        text += f"{abs(coefficient):.{digits}g}*{term}"
    return text or "0"
