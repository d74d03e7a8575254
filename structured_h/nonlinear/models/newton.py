"""Newton's method for the small dense systems of optima and closed loops."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array

CANCELLED = 1e-13  # a derivative this far below the terms that make it up is exactly 0
ITERATIONS = 25  # from a warm start it needs about 5; a flat or a missing root never converges


def balanced(A: Array) -> tuple[Array, Array, Array]:
    """A with its rows, and then its columns, scaled to a largest element of 1; and the scales."""
    rows = np.abs(A).max(axis=1, initial=0.0)
    rows[rows == 0] = 1.0
    columns = np.abs(A / rows[:, None]).max(axis=0, initial=0.0)
    columns[columns == 0] = 1.0
    return A / rows[:, None] / columns, rows, columns


def solve(A: Array, B: Array) -> Array:
    """A⁻¹B, pivoting in a way that does not depend on units."""
    unit, rows, columns = balanced(A)
    return (np.linalg.solve(unit, (B.T / rows).T).T / columns).T


def refined(A: Array, B: Array) -> Array:
    """A⁻¹B, refined once so that each element's error is small beside its own terms."""
    inverse = solve(A, np.eye(len(A)))
    X = inverse @ B
    correction = inverse @ (B - A @ X)
    terms = np.abs(inverse) @ (np.abs(A) @ np.abs(X) + np.abs(B)) + np.abs(correction)
    return cleaned(X + correction, terms)


def cleaned(values: Array, terms: Array) -> Array:
    """Without the rounding error that would give a gain to a variable that cannot move."""
    return np.where(np.abs(values) > CANCELLED * terms, values, 0.0)


def newton(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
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
                inverse = solve(jacobian(x), np.eye(len(x)))
            except np.linalg.LinAlgError:
                return None
            step, part = -inverse @ r, 1.0
            if not length(step) > tolerance:
                return x + step if np.isfinite(step).all() else None
            while not length(inverse @ (r := residual(x + part * step))) < length(step):
                if (part := part / 2) < shortest:
                    return None
            x = x + part * step
    return None
