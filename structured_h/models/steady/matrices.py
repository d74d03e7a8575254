"""Linear algebra for matrices that are dense in a small model and sparse in a large one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array

Matrix = Any
"""A numpy array, or scipy's `csr_array`."""
Solver = Callable[[Array], Array]

DEPENDENT = 1e-8  # least singular value, after scaling, of gradients that say the same thing
LONG = 3.0  # times the square root of the size: the elements of a row that counts as long
LAST_RESORT = 1e-6  # a long row is a pivot only where the others are this much smaller


def is_dense(A: Matrix) -> bool:
    return isinstance(A, np.ndarray)


def dense(A: Matrix) -> Array:
    return A if is_dense(A) else A.toarray()


def elements(A: Matrix) -> Array:
    """All the elements that may differ from 0."""
    return A if is_dense(A) else A.data


def stack(*parts: Matrix) -> Matrix:
    """One below the other. It is sparse if the first is."""
    if is_dense(parts[0]):
        return np.vstack(parts)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")


def scaled(A: Matrix, columns: Array, rows: Array | None = None) -> Matrix:
    """A with each column, and each row, multiplied by a number."""
    if is_dense(A):
        return A * columns if rows is None else A * columns * rows[:, None]
    A = A.copy()
    A.data *= columns[A.indices] * (1 if rows is None else np.repeat(rows, np.diff(A.indptr)))
    return A


def row_norms(A: Matrix) -> Array:
    return np.sqrt((A * A).sum(axis=1))


def bordered(W: Matrix, A: Matrix) -> Matrix:
    """[[W, Aᵀ], [A, 0]]."""
    if is_dense(W):
        return np.block([[W, A.T], [A, np.zeros((len(A), len(A)))]])
    from scipy import sparse

    return sparse.block_array([[W, A.T], [A, None]], format="csr")


def balanced(A: Matrix) -> tuple[Matrix, Array, Array]:
    """A with its rows, and then its columns, scaled to a largest element of 1; and the scales."""

    def largest(B: Matrix, axis: int) -> Array:
        if is_dense(B):
            sizes = np.abs(B).max(axis=axis, initial=0.0)
        else:
            sizes, lengths = np.zeros(B.shape[1 - axis]), np.diff(B.indptr)
            places = np.repeat(np.arange(B.shape[0]), lengths) if axis else B.indices
            np.maximum.at(sizes, places, np.abs(B.data))
        return np.where(sizes == 0, 1.0, sizes)

    rows = largest(A, 1)
    A = scaled(A, np.ones(A.shape[1]), 1 / rows)
    columns = largest(A, 0)
    return scaled(A, 1 / columns), rows, columns


def factor(A: Matrix) -> Solver:
    """B → A⁻¹B, pivoting in a way that does not depend on units. Raises LinAlgError."""
    unit, rows, columns = balanced(A)
    if is_dense(A):
        inverse = np.linalg.inv(unit) / rows / columns[:, None]
        return lambda B: inverse @ B
    from scipy.sparse.linalg import splu

    # A long row, such as an input's, would fill the factors if it were chosen as an early pivot.
    shrink = np.where(np.diff(unit.indptr) > LONG * len(rows) ** 0.5, LAST_RESORT, 1.0)
    unit, rows = scaled(unit, np.ones(len(columns)), shrink), rows / shrink
    try:
        factors = splu(unit.tocsc())
    except RuntimeError:
        raise np.linalg.LinAlgError("singular matrix") from None
    return lambda B: (factors.solve((B.T / rows).T).T / columns).T


def inverse_diagonal(K: Matrix, places: Sequence[int]) -> Array:
    """Some diagonal elements of the inverse, or of the pseudo-inverse."""
    if not is_dense(K) and (solver := well_conditioned(K, 1e-14)):
        picks = np.zeros((K.shape[0], len(places)))
        picks[places, range(len(places))] = 1
        return np.diag(solver(picks)[places])
    unit, rows, columns = balanced(dense(K))
    return (np.diag(np.linalg.pinv(unit)) / rows / columns)[places]


def well_conditioned(A: Matrix, least: float = DEPENDENT) -> Solver | None:
    """The solver of a square matrix, unless its least singular value is plainly below `least`."""
    _, rows, columns = balanced(A)
    try:
        solver = factor(A)
    except np.linalg.LinAlgError:
        return None
    probe = np.random.default_rng(0).normal(size=len(rows))
    return solver if np.linalg.norm(solver(probe * rows) * columns) * least < 1 else None


def independent(A: Matrix, least: float | None = DEPENDENT) -> bool:
    """Whether the rows are. The last columns of a sparse matrix usually show it at little cost."""
    count = A.shape[0]
    if count > A.shape[1]:
        return False
    if not count or (not is_dense(A) and well_conditioned(A[:, -count:], 1e-12)):
        return True
    return bool(np.linalg.matrix_rank(balanced(dense(A))[0], tol=least) == count)


def null_space(A: Matrix) -> Array:
    """An orthonormal basis of the vectors that independent rows take to 0."""
    count, free = A.shape[0], A.shape[1] - A.shape[0]
    if count and not is_dense(A) and (solver := well_conditioned(A[:, free:], 1e-12)):
        return np.linalg.qr(np.vstack([np.eye(free), -solver(dense(A[:, :free]))]))[0]
    return np.linalg.qr(dense(A).T, mode="complete")[0][:, count:]


def combination(A: Matrix, v: Array) -> Array:
    """The weights with which independent rows add up to v, which lies in their span."""
    count = A.shape[0]
    if count and not is_dense(A) and (solver := well_conditioned(A[:, -count:].T.tocsr(), 1e-12)):
        return solver(v[-count:])
    size = row_norms(A) + 1e-300
    return np.linalg.lstsq(dense(A).T / size, v, rcond=None)[0] / size
