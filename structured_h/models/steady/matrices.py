"""Linear algebra for matrices that are dense in a small model and sparse in a large one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY

Matrix = Any
"""A numpy array, or scipy's `csr_array`."""
Solver = Callable[[Array], Array]
"""The function B → A⁻¹B of a square matrix A."""

# Rows count as dependent if their least singular value, after scaling, is below this.
RANK_TOLERANCE = 1e-8

# A square block of a sparse matrix stands in for the whole, which saves a dense factorization,
# unless the block's least singular value is below this.
MIN_BLOCK_SINGULAR_VALUE = 1e-12

# A sparse matrix whose least singular value is below this gets a dense pseudo-inverse.
MIN_INVERTIBLE_SINGULAR_VALUE = 1e-14

# A sparse row is long if its elements outnumber this multiple of the square root of the size.
LONG_ROW_FACTOR = 3.0

# A long row is multiplied by this, so that it is a pivot only where the others are this small.
LONG_ROW_WEIGHT = 1e-6


def is_dense(A: Matrix) -> bool:
    return isinstance(A, np.ndarray)


def to_dense(A: Matrix) -> Array:
    """A as a numpy array."""
    return A if is_dense(A) else A.toarray()


def stored_elements(A: Matrix) -> Array:
    """All the elements that may differ from 0. Writing to the result changes A."""
    return A if is_dense(A) else A.data


def stack(*parts: Matrix) -> Matrix:
    """The parts, one below the other. The result is sparse if the first part is."""
    if is_dense(parts[0]):
        return np.vstack(parts)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")


def rescale(A: Matrix, column_factors: Array, row_factors: Array | None = None) -> Matrix:
    """A copy of A with each column, and optionally each row, multiplied by its factor."""
    if is_dense(A):
        if row_factors is None:
            return A * column_factors
        return A * column_factors * row_factors[:, None]

    element_factors = column_factors[A.indices]
    if row_factors is not None:
        row_lengths = np.diff(A.indptr)
        element_factors = element_factors * np.repeat(row_factors, row_lengths)
    A = A.copy()
    A.data *= element_factors
    return A


def row_norms(A: Matrix) -> Array:
    return np.sqrt((A * A).sum(axis=1))


def kkt_matrix(W: Matrix, A: Matrix) -> Matrix:
    """[[W, Aᵀ], [A, 0]], for the Hessian W of a Lagrangian and the constraints' gradients A."""
    if is_dense(W):
        return np.block([[W, A.T], [A, np.zeros((len(A), len(A)))]])
    from scipy import sparse

    return sparse.block_array([[W, A.T], [A, None]], format="csr")


def equilibrate(A: Matrix) -> tuple[Matrix, Array, Array]:
    """Scale the rows of A, and then its columns, to a largest element of 1.

    Returns the scaled matrix, the divisor of each row, and the divisor of each column.
    """
    row_sizes = _largest_elements(A, axis=1)
    A = rescale(A, np.ones(A.shape[1]), 1 / row_sizes)
    column_sizes = _largest_elements(A, axis=0)
    return rescale(A, 1 / column_sizes), row_sizes, column_sizes


def _largest_elements(A: Matrix, axis: int) -> Array:
    """The largest magnitude in each column (axis 0) or row (axis 1), or 1 where all are 0."""
    if is_dense(A):
        sizes = np.abs(A).max(axis=axis, initial=0.0)
    elif axis == 0:
        sizes = np.zeros(A.shape[1])
        np.maximum.at(sizes, A.indices, np.abs(A.data))
    else:
        sizes = np.zeros(A.shape[0])
        row_of_element = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        np.maximum.at(sizes, row_of_element, np.abs(A.data))
    return np.where(sizes == 0, 1.0, sizes)


def factor(A: Matrix) -> Solver:
    """The function B → A⁻¹B, with pivots that do not depend on units. Raises LinAlgError."""
    A_balanced, row_sizes, column_sizes = equilibrate(A)
    if is_dense(A):
        inverse = np.linalg.inv(A_balanced) / row_sizes / column_sizes[:, None]
        return lambda B: inverse @ B
    from scipy.sparse.linalg import splu

    # A long row, such as an input's, would fill the factors if it were chosen as an early pivot.
    is_long = np.diff(A_balanced.indptr) > LONG_ROW_FACTOR * len(row_sizes) ** 0.5
    row_weights = np.where(is_long, LONG_ROW_WEIGHT, 1.0)
    A_balanced = rescale(A_balanced, np.ones(len(column_sizes)), row_weights)
    # The right-hand sides are divided by `row_sizes`, and must get the same weights as the rows.
    row_sizes = row_sizes / row_weights
    try:
        factors = splu(A_balanced.tocsc())
    except RuntimeError:
        raise np.linalg.LinAlgError("singular matrix") from None

    def solve_sparse(B: Array) -> Array:
        # The transposes let B be a vector or a matrix.
        X_balanced = factors.solve((B.T / row_sizes).T)
        return (X_balanced.T / column_sizes).T

    return solve_sparse


def _factor_if_well_conditioned(A: Matrix, min_singular_value: float) -> Solver | None:
    """The solver of a square A; None if A, equilibrated, has a singular value below the minimum.

    The least singular value is only estimated, from one random right-hand side.
    """
    _, row_sizes, column_sizes = equilibrate(A)
    try:
        solver = factor(A)
    except np.linalg.LinAlgError:
        return None

    # The inverse stretches a random vector by about 1 over the least singular value.
    probe = np.random.default_rng(0).normal(size=len(row_sizes))
    stretch = np.linalg.norm(solver(probe * row_sizes) * column_sizes)
    return solver if stretch * min_singular_value < 1 else None


def inverse_diagonal(K: Matrix, indices: Sequence[int]) -> Array:
    """The diagonal elements at these indices of the inverse of K, or of its pseudo-inverse."""
    if not is_dense(K):
        solver = _factor_if_well_conditioned(K, MIN_INVERTIBLE_SINGULAR_VALUE)
        if solver is not None:
            unit_vectors = np.zeros((K.shape[0], len(indices)))
            unit_vectors[indices, range(len(indices))] = 1
            return np.diag(solver(unit_vectors)[indices])
    K_balanced, row_sizes, column_sizes = equilibrate(to_dense(K))
    diagonal = np.diag(np.linalg.pinv(K_balanced)) / row_sizes / column_sizes
    return diagonal[indices]


def has_independent_rows(A: Matrix, least: float | None = RANK_TOLERANCE) -> bool:
    """Whether the rows of A are linearly independent.

    `least` is the singular value that counts as 0 after scaling. None stands for numpy's default.
    """
    row_count, column_count = A.shape
    if row_count > column_count:
        return False
    if row_count == 0:
        return True

    # If the square block of the last columns, the states', is regular, the rows are independent.
    if not is_dense(A) and _factor_if_well_conditioned(A[:, -row_count:], MIN_BLOCK_SINGULAR_VALUE):
        return True
    A_balanced, _, _ = equilibrate(to_dense(A))
    return bool(np.linalg.matrix_rank(A_balanced, tol=least) == row_count)


def null_space(A: Matrix) -> Array:
    """An orthonormal basis, as columns, of the vectors v with A v = 0. A has independent rows."""
    row_count, column_count = A.shape
    free_count = column_count - row_count
    if row_count and not is_dense(A):
        solver = _factor_if_well_conditioned(A[:, free_count:], MIN_BLOCK_SINGULAR_VALUE)
        if solver is not None:
            # The first variables are free, and the others follow from them.
            # The Q of a QR factorization then makes this basis orthonormal.
            basis = np.vstack([np.eye(free_count), -solver(to_dense(A[:, :free_count]))])
            return np.linalg.qr(basis)[0]
    Q, _ = np.linalg.qr(to_dense(A).T, mode="complete")
    # The first columns of Q span the rows of A, so the others span its null space.
    return Q[:, row_count:]


def solve_transposed(A: Matrix, v: Array) -> Array:
    """The x with Aᵀx = v. The rows of A are independent, and v lies in their span."""
    row_count = A.shape[0]
    if row_count and not is_dense(A):
        # The last columns, the states', fix x alone if their square block is regular.
        square_block = A[:, -row_count:].T.tocsr()
        solver = _factor_if_well_conditioned(square_block, MIN_BLOCK_SINGULAR_VALUE)
        if solver is not None:
            return solver(v[-row_count:])
    norms = row_norms(A) + TINY
    return np.linalg.lstsq(to_dense(A).T / norms, v, rcond=None)[0] / norms
