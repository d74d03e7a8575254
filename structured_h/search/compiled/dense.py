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
# A large Cholesky factorization updates this many columns together.
PANEL_WIDTH = 8
# Jacobi's method for eigenvalues passes over the matrix at most this many times.
MAX_JACOBI_SWEEPS = 30
# Jacobi's method takes A[p, q] as 0 once its square is below this share of |A[p, p] A[q, q]|.
JACOBI_TOLERANCE = 1e-30

# The random generator's next state is (state · multiplier + increment) mod modulus.
RANDOM_MULTIPLIER = 48271
RANDOM_INCREMENT = 11
RANDOM_MODULUS = 2147483647
# A seed is multiplied by this prime, so that consecutive seeds start far apart.
SEED_MULTIPLIER = 7919


@kernel
def zeros(rows: int, columns: int) -> Array:
    """A new matrix of zeros."""
    return np.zeros((rows, columns))


@kernel
def assign(A: Array, B: Array) -> None:
    """Copy B's elements into A."""
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            A[i, j] = B[i, j]


@kernel
def transpose(A: Array) -> Array:
    """Aᵀ as a new matrix, stored row by row."""
    B = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            B[j, i] = A[i, j]
    return B


@kernel
def times(A: Array, B: Array) -> Array:
    """The matrix product A B."""
    C = zeros(A.shape[0], B.shape[1])
    for i in range(A.shape[0]):
        for k in range(A.shape[1]):
            a = A[i, k]
            for j in range(B.shape[1]):
                C[i, j] += a * B[k, j]
    return C


@kernel
def times_transpose(A: Array, B: Array) -> Array:
    """The matrix product A Bᵀ, several times quicker than `times` once the rows are long."""
    C = zeros(len(A), len(B))
    # The ranges are all the rows of A, all the rows of B, and their whole width.
    _add_products(C, 1.0, A, 0, len(A), B, 0, len(B), A.shape[1])
    return C


@kernel
def _add_products(
    C: Array,
    sign: float,
    A: Array,
    i_start: int,
    i_end: int,
    B: Array,
    k_start: int,
    k_end: int,
    width: int,
) -> None:
    """C[i, k] += sign · A[i, :width] · B[k, :width], for i and k from their starts to their ends.

    The ends are not included. A tile of 4 × 2 sums is computed together, so that each element that
    is loaded serves several. A tile that sticks out at an edge repeats the last row or column.
    """
    for i in range(i_start, i_end, 4):
        i1 = min(i + 1, i_end - 1)
        i2 = min(i + 2, i_end - 1)
        i3 = min(i + 3, i_end - 1)
        for k in range(k_start, k_end, 2):
            k1 = min(k + 1, k_end - 1)
            # The s are the tile's sums for column k, and the t for column k1.
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
            for j in range(width):
                b = B[k, j]
                b1 = B[k1, j]
                s0 += A[i, j] * b
                s1 += A[i1, j] * b
                s2 += A[i2, j] * b
                s3 += A[i3, j] * b
                t0 += A[i, j] * b1
                t1 += A[i1, j] * b1
                t2 += A[i2, j] * b1
                t3 += A[i3, j] * b1
            # Read all before writing any, as at an edge some of them are the same element.
            s0 = C[i, k] + sign * s0
            s1 = C[i1, k] + sign * s1
            s2 = C[i2, k] + sign * s2
            s3 = C[i3, k] + sign * s3
            t0 = C[i, k1] + sign * t0
            t1 = C[i1, k1] + sign * t1
            t2 = C[i2, k1] + sign * t2
            t3 = C[i3, k1] + sign * t3
            C[i, k] = s0
            C[i1, k] = s1
            C[i2, k] = s2
            C[i3, k] = s3
            C[i, k1] = t0
            C[i1, k1] = t1
            C[i2, k1] = t2
            C[i3, k1] = t3


@kernel
def transpose_times(A: Array, B: Array) -> Array:
    """The matrix product Aᵀ B."""
    C = zeros(A.shape[1], B.shape[1])
    for i in range(A.shape[1]):
        for k in range(A.shape[0]):
            a = A[k, i]
            for j in range(B.shape[1]):
                C[i, j] += a * B[k, j]
    return C


@kernel
def gram(A: Array) -> Array:
    """The Gram matrix A Aᵀ."""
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
    """The inner product tr(Aᵀ B), which is the sum of the elementwise products."""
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
            remainder = A[i, k]
            for j in range(k):
                remainder -= A[i, j] * A[k, j]
            if k < i:
                A[i, k] = remainder / A[k, k]
            elif remainder > 0:
                A[i, i] = np.sqrt(remainder)
            else:
                return False
    return True


@kernel
def large_cholesky(A: Array) -> bool:
    """`cholesky` for a large A, a panel of columns at a time. It spoils the upper triangle."""
    for start in range(0, len(A), PANEL_WIDTH):
        end = min(start + PANEL_WIDTH, len(A))
        # Subtract from the panel what the finished columns to its left account for.
        _add_products(A, -1.0, A, start, len(A), A, start, end, start)
        # Then factor the panel itself.
        for i in range(start, len(A)):
            for k in range(start, min(i + 1, end)):
                remainder = A[i, k]
                for j in range(start, k):
                    remainder -= A[i, j] * A[k, j]
                if k < i:
                    A[i, k] = remainder / A[k, k]
                elif remainder > 0:
                    A[i, i] = np.sqrt(remainder)
                else:
                    return False
    return True


@kernel
def solve_lower(L: Array, B: Array) -> Array:
    """L⁻¹ B by forward substitution. Only L's lower triangle is read."""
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
def cholesky_solve(L: Array, B: Array) -> Array:
    """(L Lᵀ)⁻¹ B, where L is the factor from `cholesky`."""
    X = solve_lower(L, B)
    # Back substitution with Lᵀ completes the solution.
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
    # The row operations that turn the copy of A into I turn X into A⁻¹.
    A = A.copy()
    X = identity(len(A))
    for i in range(len(A)):
        best = i
        for k in range(i + 1, len(A)):
            if abs(A[k, i]) > abs(A[best, i]):
                best = k
        # Swap the row with the largest pivot into row i, and divide it by that pivot.
        pivot = A[best, i]
        for j in range(len(A)):
            A[best, j], A[i, j] = A[i, j], A[best, j] / pivot
            X[best, j], X[i, j] = X[i, j], X[best, j] / pivot
        # Clear column i in every other row.
        for k in range(len(A)):
            factor = A[k, i] if k != i else 0.0
            for j in range(len(A)):
                A[k, j] -= factor * A[i, j]
                X[k, j] -= factor * X[i, j]
    return X


@kernel
def eigen(A: Array) -> tuple[Array, Array]:
    """A symmetric matrix's eigenvalues, largest first, and its eigenvectors as rows.

    This is Jacobi's method: plane rotations make a copy of A diagonal, and V gathers them.
    """
    size = len(A)
    A = A.copy()
    V = identity(size)
    for _ in range(MAX_JACOBI_SWEEPS):
        is_diagonal = True
        for p in range(size):
            for q in range(p):
                if not A[p, q] ** 2 > JACOBI_TOLERANCE * abs(A[p, p] * A[q, q]):
                    continue
                is_diagonal = False
                # The rotation that makes A[p, q] zero has the tangent t, cosine c and sine s.
                theta = (A[q, q] - A[p, p]) / (2 * A[p, q])
                t = np.copysign(1.0, theta) / (abs(theta) + np.sqrt(theta**2 + 1))
                c = 1 / np.sqrt(t * t + 1)
                s = t * c
                new_pp = A[p, p] - t * A[p, q]
                new_qq = A[q, q] + t * A[p, q]
                # Rotate rows p and q. Each new element needs both of the old ones.
                for k in range(size):
                    a_p = A[p, k]
                    a_q = A[q, k]
                    A[p, k] = c * a_p - s * a_q
                    A[q, k] = s * a_p + c * a_q
                    v_p = V[p, k]
                    v_q = V[q, k]
                    V[p, k] = c * v_p - s * v_q
                    V[q, k] = s * v_p + c * v_q
                A[p, p] = new_pp
                A[q, q] = new_qq
                A[p, q] = A[q, p] = 0.0
                # Columns p and q follow by symmetry.
                for k in range(size):
                    A[k, p] = A[p, k]
                    A[k, q] = A[q, k]
        if is_diagonal:
            break

    # Sort the diagonal, and V's rows with it.
    values = np.empty(size)
    vectors = zeros(size, size)
    for i in range(size):
        values[i] = A[i, i]
    order = argsort_descending(values)
    for i in range(size):
        values[i] = A[order[i], order[i]]
        for k in range(size):
            vectors[i, k] = V[order[i], k]
    return values, vectors


@kernel
def argsort_descending(values: Array) -> np.ndarray:
    """The indices from the largest value to the smallest (Shell's sort)."""
    order = np.empty(len(values), np.int64)
    for i in range(len(values)):
        order[i] = i
    # The steps are 1, 4, 13, 40 and so on. From the largest down, each gets an insertion sort.
    step = 1
    while 9 * step < len(values):
        step = 3 * step + 1
    while step:
        for i in range(step, len(values)):
            moving = order[i]
            k = i
            while k >= step and values[order[k - step]] < values[moving]:
                order[k] = order[k - step]
                k -= step
            order[k] = moving
        step //= 3
    return order


@kernel
def make_generator(seed: int) -> np.ndarray:
    """The state of a new random generator for `draw_uniform`, which draws alike compiled or not."""
    return np.full(1, SEED_MULTIPLIER * seed, np.int64)


@kernel
def draw_uniform(random: np.ndarray) -> float:
    """Advance a linear congruential generator, and return its next number in [0, 1)."""
    random[0] = (random[0] * RANDOM_MULTIPLIER + RANDOM_INCREMENT) % RANDOM_MODULUS
    return random[0] / RANDOM_MODULUS
