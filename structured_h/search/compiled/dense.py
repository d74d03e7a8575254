"""Linear algebra for small matrices, as plain loops.

At these sizes a call to LAPACK costs more than the arithmetic, and numba compiles loops several
times faster than array expressions.
"""

import numpy as np

from ...core.arrays import Array
from .jit import kernel

# A bound on the relative rounding error of a short sum or a small factorization, with room to
# spare. The bounds give away this much, so that rounding cannot make them false.
ROUNDOFF = 1e-14
PANEL = 8  # columns of a large factorization that are updated together


@kernel
def zeros(rows: int, columns: int) -> Array:
    return np.zeros((rows, columns))


@kernel
def assign(A: Array, B: Array) -> None:
    """A ← B."""
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            A[i, j] = B[i, j]


@kernel
def transposed(A: Array) -> Array:
    B = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            B[j, i] = A[i, j]
    return B


@kernel
def times(A: Array, B: Array) -> Array:
    """A B."""
    C = zeros(A.shape[0], B.shape[1])
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            a = A[i, k]
            for j in range(B.shape[1]):
                C[i, j] += a * B[k, j]
    return C


@kernel
def products(A: Array, B: Array) -> Array:
    """A Bᵀ, several times quicker than `times` once the rows are long."""
    C = zeros(len(A), len(B))
    _add_products(C, 1.0, A, 0, len(A), B, len(B), A.shape[1], 0)
    return C


@kernel
def _add_products(
    C: Array, sign: float, A: Array, first: int, last: int, B: Array, rows: int, width: int, at: int
) -> None:
    """C[i, k] += sign · A[i, :width] · B[k, :width], for first ≤ i < last and at ≤ k < rows.

    Eight sums run together, so that each element that is loaded serves several.
    """
    for i in range(first, last, 4):
        i1, i2, i3 = min(i + 1, last - 1), min(i + 2, last - 1), min(i + 3, last - 1)
        for k in range(at, rows, 2):
            k1 = min(k + 1, rows - 1)
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
            for j in range(width):
                b, c = B[k, j], B[k1, j]
                s0, s1, s2, s3 = (
                    s0 + A[i, j] * b,
                    s1 + A[i1, j] * b,
                    s2 + A[i2, j] * b,
                    s3 + A[i3, j] * b,
                )
                t0, t1, t2, t3 = (
                    t0 + A[i, j] * c,
                    t1 + A[i1, j] * c,
                    t2 + A[i2, j] * c,
                    t3 + A[i3, j] * c,
                )
            # Read all before writing any, as at an edge some of them are the same element.
            s0, s1, s2, s3 = (
                C[i, k] + sign * s0,
                C[i1, k] + sign * s1,
                C[i2, k] + sign * s2,
                C[i3, k] + sign * s3,
            )
            t0, t1, t2, t3 = (
                C[i, k1] + sign * t0,
                C[i1, k1] + sign * t1,
                C[i2, k1] + sign * t2,
                C[i3, k1] + sign * t3,
            )
            C[i, k], C[i1, k], C[i2, k], C[i3, k] = s0, s1, s2, s3
            C[i, k1], C[i1, k1], C[i2, k1], C[i3, k1] = t0, t1, t2, t3


@kernel
def cross(A: Array, B: Array) -> Array:
    """Aᵀ B."""
    C = zeros(A.shape[1], B.shape[1])
    for i in range(A.shape[1]):
        for k in range(A.shape[0]):
            a = A[k, i]
            for j in range(B.shape[1]):
                C[i, j] += a * B[k, j]
    return C


@kernel
def gram(A: Array) -> Array:
    """A Aᵀ."""
    C = np.empty((A.shape[0], A.shape[0]))
    for i in range(A.shape[0]):
        for k in range(i + 1):
            total = 0.0
            for j in range(A.shape[1]):
                total += A[i, j] * A[k, j]
            C[i, k] = C[k, i] = total
    return C


@kernel
def inner(A: Array, B: Array) -> float:
    """tr(Aᵀ B)."""
    total = 0.0
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            total += A[i, j] * B[i, j]
    return total


@kernel
def column_squares(A: Array) -> Array:
    """The squared length of each column."""
    squares = np.zeros(A.shape[1])
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            squares[j] += A[i, j] ** 2
    return squares


@kernel
def cholesky(A: Array) -> bool:
    """Overwrite A's lower triangle with L, where L Lᵀ = A. False if A is not positive definite."""
    for i in range(len(A)):
        for k in range(i + 1):
            rest = A[i, k]
            for j in range(k):
                rest -= A[i, j] * A[k, j]
            if k < i:
                A[i, k] = rest / A[k, k]
            elif rest > 0:
                A[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@kernel
def large_cholesky(A: Array) -> bool:
    """`cholesky`, a few columns at a time. It spoils the upper triangle."""
    for at in range(0, len(A), PANEL):
        end = min(at + PANEL, len(A))
        _add_products(A, -1.0, A, at, len(A), A, end, at, at)
        for i in range(at, len(A)):
            for k in range(at, min(i + 1, end)):
                rest = A[i, k]
                for j in range(at, k):
                    rest -= A[i, j] * A[k, j]
                if k < i:
                    A[i, k] = rest / A[k, k]
                elif rest > 0:
                    A[i, i] = np.sqrt(rest)
                else:
                    return False
    return True


@kernel
def forward(L: Array, B: Array) -> Array:
    """L⁻¹ B, from L's lower triangle."""
    X = B.copy()
    for i in range(len(L)):
        for k in range(i):
            factor = L[i, k]
            for j in range(X.shape[1]):
                X[i, j] -= factor * X[k, j]
        factor = 1 / L[i, i]
        for j in range(X.shape[1]):
            X[i, j] *= factor
    return X


@kernel
def solved(L: Array, B: Array) -> Array:
    """(L Lᵀ)⁻¹ B."""
    X = forward(L, B)
    for i in range(len(L) - 1, -1, -1):
        for j in range(X.shape[1]):
            X[i, j] /= L[i, i]
        for k in range(i):
            factor = L[i, k]
            for j in range(X.shape[1]):
                X[k, j] -= factor * X[i, j]
    return X


@kernel
def identity(size: int) -> Array:
    I = zeros(size, size)
    for i in range(size):
        I[i, i] = 1.0
    return I


@kernel
def inverse(A: Array) -> Array:
    """A⁻¹ by Gauss-Jordan elimination with row pivoting. Not finite if A is singular."""
    A, X = A.copy(), identity(len(A))
    for i in range(len(A)):
        best = i
        for k in range(i + 1, len(A)):
            if abs(A[k, i]) > abs(A[best, i]):
                best = k
        pivot = A[best, i]
        for j in range(len(A)):
            A[best, j], A[i, j] = A[i, j], A[best, j] / pivot
            X[best, j], X[i, j] = X[i, j], X[best, j] / pivot
        for k in range(len(A)):
            factor = A[k, i] if k != i else 0.0
            for j in range(len(A)):
                A[k, j] -= factor * A[i, j]
                X[k, j] -= factor * X[i, j]
    return X


@kernel
def eigen(A: Array) -> tuple[Array, Array]:
    """A symmetric matrix's eigenvalues, largest first, and its eigenvectors as rows (Jacobi)."""
    size = len(A)
    A, V = A.copy(), identity(size)
    for _ in range(30):
        settled = True
        for p in range(size):
            for q in range(p):
                if not A[p, q] ** 2 > 1e-30 * abs(A[p, p] * A[q, q]):
                    continue
                settled = False
                theta = (A[q, q] - A[p, p]) / (2 * A[p, q])
                t = np.copysign(1.0, theta) / (abs(theta) + np.sqrt(theta**2 + 1))
                c = 1 / np.sqrt(t * t + 1)
                s, app, aqq = t * c, A[p, p] - t * A[p, q], A[q, q] + t * A[p, q]
                for k in range(size):
                    A[p, k], A[q, k] = c * A[p, k] - s * A[q, k], s * A[p, k] + c * A[q, k]
                    V[p, k], V[q, k] = c * V[p, k] - s * V[q, k], s * V[p, k] + c * V[q, k]
                A[p, p], A[q, q], A[p, q], A[q, p] = app, aqq, 0.0, 0.0
                for k in range(size):
                    A[k, p], A[k, q] = A[p, k], A[q, k]
        if settled:
            break
    values, vectors = np.empty(size), zeros(size, size)
    for i in range(size):
        values[i] = A[i, i]
    order = descending(values)
    for i in range(size):
        values[i] = A[order[i], order[i]]
        for k in range(size):
            vectors[i, k] = V[order[i], k]
    return values, vectors


@kernel
def descending(values: Array) -> np.ndarray:
    """The indices from the largest value to the smallest (Shell's sort)."""
    order = np.empty(len(values), np.int64)
    for i in range(len(values)):
        order[i] = i
    step = 1
    while 9 * step < len(values):
        step = 3 * step + 1
    while step:
        for i in range(step, len(values)):
            moving, k = order[i], i
            while k >= step and values[order[k - step]] < values[moving]:
                order[k] = order[k - step]
                k -= step
            order[k] = moving
        step //= 3
    return order


@kernel
def generator(seed: int) -> np.ndarray:
    """The whole state of a congruential generator, which is the same compiled or not."""
    return np.full(1, 7919 * seed, np.int64)


@kernel
def uniform(random: np.ndarray) -> float:
    """A generator's next number in [0, 1)."""
    random[0] = (random[0] * 48271 + 11) % 2147483647
    return random[0] / 2147483647
