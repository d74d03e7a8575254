"""Newton's method for optima and closed loops, and the linear systems of their derivatives."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from .matrices import Matrix, equilibrate, factor, is_dense

# A derivative below this share of the terms that make it up is taken to be exactly 0.
CANCELLATION_TOLERANCE = 1e-13

# A warm start needs about 5 iterations. At a flat or a missing root, the method never converges.
MAX_ITERATIONS = 25

# The size of the terms in a sparse solution is estimated from this many random right-hand sides.
PROBE_COUNT = 4


def solve(A: Array, B: Array) -> Array:
    """A⁻¹B, with pivots that do not depend on units."""
    A_balanced, row_sizes, column_sizes = equilibrate(A)
    # The transposes let B be a vector or a matrix.
    X_balanced = np.linalg.solve(A_balanced, (B.T / row_sizes).T)
    return (X_balanced.T / column_sizes).T


def solve_refined(A: Matrix, B: Array) -> Array:
    """X = A⁻¹B, with one step of iterative refinement.

    The error of each element is then small beside the terms that sum to that element. An element
    that is only rounding error is set to 0.
    """
    solver = factor(A)
    X = solver(B)
    correction = solver(B - A @ X)

    # The terms that make up X have the sizes |A⁻¹| (|A| |X| + |B|).
    equation_sizes = abs(A) @ np.abs(X) + np.abs(B)
    if is_dense(A):
        term_sizes = np.abs(solver(np.eye(len(A)))) @ equation_sizes
    else:
        # The inverse would be dense, so it is probed. Random signs keep the terms from cancelling.
        probes = np.random.default_rng(0).normal(size=(PROBE_COUNT, len(B), 1))
        term_sizes = np.sum([np.abs(solver(probe * equation_sizes)) for probe in probes], axis=0)
    return drop_rounding_error(X + correction, term_sizes + np.abs(correction))


def drop_rounding_error(values: Array, terms: Array) -> Array:
    """The values, with 0 for each that is only the rounding error of a sum of the size `terms`.

    That error would otherwise give a gain to a variable that cannot move.
    """
    return np.where(np.abs(values) > CANCELLATION_TOLERANCE * terms, values, 0.0)


def find_root(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Matrix],
    start: Array,
    scale: Array,
    tolerance: float,
    shortest: float = 1 / 64,
) -> Array | None:
    """A root of the residual near the start, or None, by a damped Newton's method.

    Only the first len(scale) unknowns must converge: their steps, divided by `scale`, must fall to
    the tolerance. A step is halved, down to the share `shortest` of its length, until the next step
    with the same Jacobian is shorter. That test does not depend on how the equations are scaled.
    """

    def relative_length(step: Array) -> float:
        return float(np.abs(step[: len(scale)] / scale).max())

    x = start
    r = residual(start)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            try:
                solver = factor(jacobian(x))
            except np.linalg.LinAlgError:
                return None
            step = -solver(r)
            length = relative_length(step)
            # The comparisons are negated so that they also catch a NaN.
            if not length > tolerance:
                return x + step if np.isfinite(step).all() else None

            damping = 1.0
            r = residual(x + step)
            while not relative_length(solver(r)) < length:
                damping /= 2
                if damping < shortest:
                    return None
                r = residual(x + damping * step)
            x = x + damping * step
    return None
