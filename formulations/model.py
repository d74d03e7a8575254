"""A QP or MIQP as sparse arrays, which `paper.py` builds up and any solver can take.

A row is a linear constraint. A switch is the logical constraint that a variable is 0 unless a
binary is 1. `big_m.py` turns switches into rows.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.integer[Any]]


def _make_empty_factory(shape: Any = 0, dtype: type = float) -> Callable[[], Any]:
    """A function that makes an array without elements, for the default of a field."""
    return lambda: np.zeros(shape, dtype)


@dataclass(eq=False)
class Model:
    """A QP or MIQP in a form that suits any solver.

    Minimize Σ cost·x², subject to row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper. A missing
    bound is infinite. No method writes into an array, so a shallow copy is a model of its own.

    Attributes
    ----------
    names : tuple of str
        One for each variable.
    cost, lower, upper : ndarray
        One entry for each variable.
    binary : ndarray of bool
        Which variables are 0 or 1.
    A : scipy.sparse.csr_array
        The constraints' rows.
    row_lower, row_upper : ndarray
        The ends of each row.
    switches : ndarray of int, shape (count, 2)
        Each pair (j, k) is one more constraint: x[j] = 0 if the binary x[k] is 0. A back end sees
        none, unless it is registered with ``switches=True``.
    perspective : ndarray of int, shape (count, 2)
        Such pairs too, but ones that hold already. Each is a hint that cost·x[j]² may be tightened
        to cost·x[j]²/x[k], and is safe to ignore.
    row_names : tuple of str
        What each row is for. A model that was put together from arrays may have none.

    Methods
    -------
    objective
    violation
    """

    names: tuple[str, ...] = ()
    cost: Array = field(default_factory=_make_empty_factory())
    lower: Array = field(default_factory=_make_empty_factory())
    upper: Array = field(default_factory=_make_empty_factory())
    binary: Mask = field(default_factory=_make_empty_factory(dtype=bool))
    A: Any = field(default_factory=lambda: sparse.csr_array((0, 0)))
    row_lower: Array = field(default_factory=_make_empty_factory())
    row_upper: Array = field(default_factory=_make_empty_factory())
    switches: Index = field(default_factory=_make_empty_factory((0, 2), int))
    perspective: Index = field(default_factory=_make_empty_factory((0, 2), int))
    row_names: tuple[str, ...] = ()

    def add_variables(
        self,
        names: Sequence[str],
        cost: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        binary: bool = False,
    ) -> Index:
        """Append variables, and return their indices."""
        first = len(self.names)
        count = len(names)
        self.names += tuple(names)
        self.cost = np.append(self.cost, np.broadcast_to(cost, count))
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.binary = np.append(self.binary, np.broadcast_to(binary, count))

        # The rows so far get an empty column for each new variable.
        shape = (self.A.shape[0], len(self.names))
        self.A = sparse.csr_array((self.A.data, self.A.indices, self.A.indptr), shape)
        return np.arange(first, len(self.names))

    def add_binaries(self, names: Sequence[str], lower: Any = 0.0) -> Index:
        """Append binaries, and return their indices. A `lower` of 1 fixes a binary at 1."""
        return self.add_variables(names, lower=lower, upper=1.0, binary=True)

    def add_rows(
        self, lower: Any, upper: Any, *terms: tuple[Any, Index], names: Sequence[str] = ()
    ) -> None:
        """Append lower ≤ Σ matrix @ x[index] ≤ upper, for the terms (matrix, index).

        A number in place of a matrix stands for that multiple of the identity. Each row is scaled
        to a largest coefficient of 1. `names` has a name for each new row; else they are numbered.
        """
        blocks = []
        for matrix, index in terms:
            if np.isscalar(matrix):
                matrix = sparse.eye_array(len(index)) * matrix
            blocks.append(sparse.coo_array(matrix, dtype=float))
        entries = sparse.hstack(blocks, "coo")
        variable_of_column = np.concatenate([index for _, index in terms])

        row_scale = np.zeros(entries.shape[0])
        np.maximum.at(row_scale, entries.row, np.abs(entries.data))
        # A row without coefficients is left unscaled.
        row_scale[row_scale == 0] = 1
        coefficients = entries.data / row_scale[entries.row]
        positions = (entries.row, variable_of_column[entries.col])
        new_rows = sparse.csr_array((coefficients, positions), (len(row_scale), len(self.names)))
        new_rows.eliminate_zeros()
        self.row_names = self.list_row_names() + tuple(names)
        self.A = sparse.vstack([self.A, new_rows], "csr")
        self.row_lower = np.append(self.row_lower, lower / row_scale)
        self.row_upper = np.append(self.row_upper, upper / row_scale)
        self.row_names = self.list_row_names()

    def list_row_names(self) -> tuple[str, ...]:
        """A name for every row. One that was given none is called r and its number."""
        unnamed = range(len(self.row_names), self.A.shape[0])
        return self.row_names + tuple(f"r{k}" for k in unnamed)

    def name_after(self, prefix: str, variables: Index) -> list[str]:
        """A name for each of some rows or variables that belong to these variables, one to each."""
        return [f"{prefix}_{self.names[j]}" for j in variables]

    def add_switches(self, variables: Index, binaries: Any) -> None:
        """Make each variable 0 unless its binary is 1. One binary may serve all the variables."""
        pairs = np.column_stack(np.broadcast_arrays(variables, binaries))
        self.switches = np.vstack([self.switches, pairs])

    def without(self, x: Array, binaries: Index) -> "Model":
        """A copy with a no-good cut: one of these binaries must differ from its value in x."""
        # The cut is Σ z + Σ (1 − z) ≥ 1, over the binaries z that are 0 and 1 in x respectively.
        is_set = x[binaries] > 0.5
        signs = np.where(is_set, -1.0, 1.0)
        model = copy(self)
        model.add_rows(1.0 - is_set.sum(), np.inf, (signs[None], binaries))
        return model

    def with_sos1(self) -> tuple["Model", Index]:
        """A copy without switches, and the SOS1 pairs that replace them.

        Each pair has the indices of two variables, of which at least one must be 0.
        """
        # Each binary z gets a complement 1 − z, which is paired with the variables that z switches.
        model = copy(self)
        binaries, binary_of_switch = np.unique(self.switches[:, 1], return_inverse=True)
        complements = model.add_variables(self.name_after("not", binaries), lower=0.0, upper=1.0)
        if len(complements):
            # Both ends are 1, so each row says z + not_z = 1.
            names = self.name_after("complement_of", binaries)
            model.add_rows(1.0, 1.0, (1, binaries), (1, complements), names=names)
        model.switches = self.switches[:0]
        pairs = np.column_stack([self.switches[:, 0], complements[binary_of_switch]])
        return model, pairs

    @property
    def logical(self) -> Mask:
        """Which rows hold binaries only."""
        weight_on_continuous = abs(self.A) @ ~self.binary
        return weight_on_continuous == 0

    def objective(self, x: Array) -> float:
        """The objective at a point.

        Parameters
        ----------
        x : ndarray
            A value for each variable.

        Returns
        -------
        float
            Σ cost·x².
        """
        return float(self.cost @ x**2)

    def violation(self, x: Array) -> float:
        """By how much a point misses its worst constraint.

        Parameters
        ----------
        x : ndarray
            A value for each variable.

        Returns
        -------
        float
            0 if it is feasible. Where continuous variables enter, a miss is relative to the largest
            element of x, if that is above 1.
        """
        size = max(1.0, float(np.abs(x).max(initial=0)))
        Ax = self.A @ x
        row_misses = np.maximum(self.row_lower - Ax, Ax - self.row_upper)
        bound_misses = np.maximum(self.lower - x, x - self.upper)
        fractional_parts = np.abs(x - x.round())[self.binary]
        variables, binaries = self.switches.T
        switched_off = variables[x[binaries] < 0.5]
        misses = (
            row_misses / np.where(self.logical, 1, size),
            bound_misses / np.where(self.binary, 1, size),
            fractional_parts,
            np.abs(x[switched_off]) / size,
        )
        return float(np.concatenate(misses).max(initial=0))
