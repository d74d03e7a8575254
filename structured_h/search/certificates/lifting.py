"""The equations that every design with a zero pattern keeps, for a semidefinite program.

Rows of H with the same set form a *block*. With B = (H G̃)⁻¹, block i gives Tᵢ = Bᵢ Hᵢ and
Uᵢ = Tᵢ G̃. The loss is a convex quadratic in the Tᵢ, and every design satisfies

    Σ Uᵢ = I,   tr Uᵢ = the number of rows,   Uᵢ Tₖ = 0 for i ≠ k,

and has no 2 × 2 minor in the Tᵢ of a single row. `forms` solves the linear equations, so that each
element of Tᵢ, Uᵢ and M, and the constant 1, is a linear *form* in a vector x. The quadratic
equations are then sums of products of forms. To *lift* them is to read x xᵀ as a semidefinite
matrix X, in which they are linear. See docs/method/proofs.md.

This file needs only the pattern, and refers to the forms by their numbers:

    ONE, which is 0   the constant
    T                 [T₁ T₂ …], row by row
    U                 each Uᵢ in turn, row by row
    M                 for the worst case, M row by row
    ψ                 for the worst case, nu unknowns with ψ ψᵀ standing for 2·loss·I - M Mᵀ

The length of x is the program's *order*. With disjoint sets it is below nu times the number of
measurements: 26 for three loops of four, and 104 for six.
"""

from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask

ONE = 0

# A term holds the numbers of two forms, and the coefficient of their product.
Term = tuple[int, int, float]
# An equation says that the sum of its terms is 0.
Equation = list[Term]


class Equations(NamedTuple):
    """Equation k is Σ coefficient · form[left] · form[right] = 0 over start[k]:start[k + 1]."""

    start: np.ndarray
    left: np.ndarray
    right: np.ndarray
    coefficient: Array


class Blocks(NamedTuple):
    """Column c of [T₁ T₂ …] belongs to the measurement `column[c]` and the block `owner[c]`.

    Each row of `linear` holds the coefficients of a linear equation: first that of the constant,
    and then those of the elements of the Uᵢ.
    """

    column: np.ndarray
    owner: np.ndarray
    linear: Array


class Lifted(NamedTuple):
    """A pattern's blocks with their linear equations, and its quadratic equations."""

    blocks: Blocks
    equations: Equations


def write_equations(allowed: Mask, error_count: int, with_minors: bool) -> Lifted:
    """The blocks of a pattern, in the order of their first rows, and all their equations.

    `error_count` is the number of columns of M for the worst case, and 0 for the average loss.
    Without the equations for the minors, the program is smaller and its bound a little weaker.
    """
    nu = len(allowed)
    rows = [tuple(row) for row in allowed.tolist()]
    distinct_rows = list(dict.fromkeys(rows))
    row_counts = np.array([rows.count(row) for row in distinct_rows])
    sets = np.array(distinct_rows)
    owner, column = sets.nonzero()
    is_inside = ~(sets @ ~sets.T)  # Element [k, i] says whether set k lies inside set i.

    # These arrays hold the numbers of the forms. Number 0 is the constant's.
    T = number_T_forms(nu, len(column))
    U = 1 + T.size + np.arange(len(sets) * nu * nu).reshape(-1, nu, nu)
    M = 1 + T.size + U.size + np.arange(nu * error_count).reshape(nu, -1)
    psi = 1 + T.size + U.size + M.size + np.arange(nu)
    T_by_block = [T[:, owner == i] for i in range(len(sets))]

    equations: list[Equation] = []
    if error_count:
        equations += _write_worst_case_equations(M, psi)
    for Ti, row_count in zip(T_by_block, row_counts, strict=True):
        if with_minors and row_count == 1:
            equations += _write_minors(Ti)
    for i, k in permutations(range(len(sets)), 2):
        equations += _write_zero_product(U[i], T_by_block[k])
        if is_inside[k, i]:
            # Block i may absorb rows of block k at no cost, until Bᵢ is orthogonal to Bₖ.
            equations += _write_zero_product(T_by_block[i].T, T_by_block[k])

    blocks = Blocks(column.copy(), owner.copy(), _write_linear_equations(row_counts, is_inside))
    return Lifted(blocks, pack_equations(equations))


def number_T_forms(nu: int, width: int) -> np.ndarray:
    """The number of the form of each element of [T₁ T₂ …], which has `width` columns."""
    return 1 + np.arange(nu * width).reshape(nu, -1)


def write_dot_product(left: np.ndarray, right: np.ndarray, factor: float = 1.0) -> list[Term]:
    """The terms of `factor` times the dot product of two vectors of forms."""
    return [(p, q, factor) for p, q in zip(left.tolist(), right.tolist(), strict=True)]


def _write_zero_product(left: np.ndarray, right: np.ndarray) -> list[Equation]:
    """The equations that make the product of two matrices of forms 0."""
    return [write_dot_product(row, column) for row, column in product(left, right.T)]


def _write_minors(Ti: np.ndarray) -> list[Equation]:
    """The equations that make every 2 × 2 minor of a matrix of forms 0, so that its rank is 1."""
    equations = []
    for a, b in combinations(range(Ti.shape[0]), 2):
        for c, d in combinations(range(Ti.shape[1]), 2):
            equations.append([(Ti[a, c], Ti[b, d], 1.0), (Ti[a, d], Ti[b, c], -1.0)])
    return equations


def _write_worst_case_equations(M: np.ndarray, psi: np.ndarray) -> list[Equation]:
    """The equations that make M Mᵀ + ψ ψᵀ a multiple of I. That multiple is at least σ̄(M)².

    `M` and `psi` hold the numbers of the forms of M and ψ.
    """

    def write_element(a: int, b: int, sign: float) -> list[Term]:
        return [*write_dot_product(M[a], M[b], sign), (psi[a], psi[b], sign)]

    nu = len(M)
    off_diagonal = [write_element(a, b, 1) for a, b in combinations(range(nu), 2)]
    diagonal = [write_element(a, a, 1) + write_element(0, 0, -1) for a in range(1, nu)]
    return off_diagonal + diagonal


def _write_linear_equations(row_counts: np.ndarray, is_inside: Mask) -> Array:
    """The linear equations, as `Blocks.linear` holds them.

    `row_counts` has each block's number of rows. is_inside[k, i] says that set k lies inside set i.
    """
    nu = row_counts.sum()
    block_count = len(row_counts)
    # Each of `one` and U[i, a, b] is the vector of coefficients that picks that quantity.
    unit_vectors = np.eye(1 + block_count * nu * nu)
    one = unit_vectors[0]
    U = unit_vectors[1:].reshape(block_count, nu, nu, -1)

    # The Uᵢ add up to I, and the trace of each is its block's number of rows.
    equations = []
    for a, b in product(range(nu), repeat=2):
        element_of_sum = U[:, a, b].sum(axis=0)
        equations.append(element_of_sum - one if a == b else element_of_sum)
    for i in range(block_count):
        equations.append(U[i].trace() - row_counts[i] * one)

    # A block that is nested with every other one is orthogonal to them all, so its Uᵢ is symmetric.
    is_nested_with_all = (is_inside | is_inside.T).all(axis=1)
    for i in np.flatnonzero(is_nested_with_all).tolist():
        for a, b in combinations(range(nu), 2):
            equations.append(U[i, a, b] - U[i, b, a])
    return np.array(equations)


def pack_equations(equations: list[Equation]) -> Equations:
    """The equations as flat arrays, which the kernels can read."""
    terms = [term for equation in equations for term in equation]
    left, right, coefficient = np.array(terms, float).reshape(-1, 3).T
    start = np.cumsum([0, *map(len, equations)])
    return Equations(start, left.astype(np.int64), right.astype(np.int64), coefficient.copy())


def join_equations(first: Equations, second: Equations) -> Equations:
    """The first equations, followed by the second ones."""
    return Equations(
        start=np.append(first.start, first.start[-1] + second.start[1:]),
        left=np.append(first.left, second.left),
        right=np.append(first.right, second.right),
        coefficient=np.append(first.coefficient, second.coefficient),
    )
