"""Newton's method for optima and closed loops, and the linear systems of their derivatives."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from .matrices import Matrix, balanced, factor, is_dense

CANCELLED = 1e-13  # a derivative this far below the terms that make it up is exactly 0
ITERATIONS = 25  # from a warm start it needs about 5; a flat or a missing root never converges


def solve(A: Array, B: Array) -> Array:
    """A⁻¹B, pivoting in a way that does not depend on units."""
    unit, rows, columns = balanced(A)
    return (np.linalg.solve(unit, (B.T / rows).T).T / columns).T


def refined(A: Matrix, B: Array) -> Array:
    """A⁻¹B, refined once so that each element's error is small beside its own terms."""
    solver = factor(A)
    X = solver(B)
    correction, sizes = solver(B - A @ X), abs(A) @ np.abs(X) + np.abs(B)
    if is_dense(A):
        terms = np.abs(solver(np.eye(len(A)))) @ sizes
    else:  # the inverse would be dense. Random signs keep the terms from cancelling.
        signs = np.random.default_rng(0).normal(size=(4, len(B), 1))
        terms = np.sum([np.abs(solver(sign * sizes)) for sign in signs], axis=0)
    return cleaned(X + correction, terms + np.abs(correction))


def cleaned(values: Array, terms: Array) -> Array:
    """Without the rounding error that would give a gain to a variable that cannot move."""
    return np.where(np.abs(values) > CANCELLED * terms, values, 0.0)


def newton(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Matrix],
    start: Array,
    scale: Array,
    tolerance: float,
    shortest: float = 1 / 64,
) -> Array | None:
    """A root near the start, or None. Only the first len(scale) unknowns must converge.

    A step is shortened, down to the part `shortest` of it, until the next one with the same
    Jacobian is smaller. That test does not depend on how the equations are scaled.
    """

    def length(step: Array) -> float:
        return float(np.abs(step[: len(scale)] / scale).max())

    x, r = start, residual(start)
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS):
            try:
                solver = factor(jacobian(x))
            except np.linalg.LinAlgError:
                return None
            step, part = -solver(r), 1.0
            if not length(step) > tolerance:
                return x + step if np.isfinite(step).all() else None
            while not length(solver(r := residual(x + part * step))) < length(step):
                if (part := part / 2) < shortest:
                    return None
            x = x + part * step
    return None
