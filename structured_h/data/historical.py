"""The historical-data method: a quadratic cost in the measurements, and its gradient."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, whole
from .fit import COLLINEAR, Fit, Monomials, least_squares, r_squared, spreads
from .samples import gains, listed, noise, samples
from .variation import at_optimum, optimal_variation

WORTH = 0.95  # a further component must cut the error on left-out samples to this share
POOR = 0.9  # R² below which the cost is not well described
UNSEEN = 0.2  # the part of an input's gain that may lie outside the data's directions
UNEXPLAINED = (
    "The quadratic explains only {:.0%} of the cost's variation: a disturbance may go unmeasured, "
    "or the data may be too far from one optimum."
)


class Quadratic(NamedTuple):
    """cost ≈ constant + slope·t + ½ tᵀ curvature t, and its error on samples left out."""

    slope: Array
    curvature: Array
    fitted: Array
    error: float


def step_gains(tests: Any, inputs: Any, measurements: Any = None) -> dict[str, Array]:
    """Gy by measurement, from steady states at which only the inputs were changed."""
    inputs, wanted = listed(inputs, "inputs"), listed(measurements)
    table = samples(tests, [*inputs, *wanted])
    names = table.measurements(wanted)
    slopes, _, rank = least_squares(table.columns(inputs), table.columns(names))
    if rank < len(inputs):
        raise table.error("the tests must move each input, and not always together")
    return dict(zip(names, slopes.T, strict=True))


def historical(
    data: Any,
    cost: str,
    Gy: Any,
    *,
    measurements: Any = None,
    components: int | None = None,
    Wn: Any = None,
) -> Fit:
    """The gradient Gyᵀ(Jy + Jyy Δy) of a quadratic that is fitted to the column `cost`.

    Measurements move together, so the fit is in their first principal components: as many as
    predict best, or `components`. The data must hold moves of the inputs away from the optimum.
    """
    table = samples(data, [cost, *(wanted := listed(measurements))])
    names = table.measurements(wanted, others=[cost])
    y, J = table.columns(names), table.columns([cost])[:, 0]
    Gy, inputs = gains(Gy, names)
    mean, size = y.mean(axis=0), spreads(y)
    U, values, directions = np.linalg.svd((y - mean) / size, full_matrices=False)
    rank = np.count_nonzero(values > COLLINEAR * values[0])
    least = len(inputs) if components is None else whole(components, ("components",), len(inputs))
    table.need(_unknowns(least) + 1, f"a quadratic in {least} components")
    if rank < least:
        raise table.error(f"the measurements move in {rank} directions, but {least} are needed")
    counts = [k for k in range(least, rank + 1) if _unknowns(k) < len(y)]
    unseen = {k: _unseen(Gy / size[:, None], directions[:k], inputs) for k in counts}
    tried = counts if components is None else [least]
    if unseen[tried[-1]]:
        raise table.error(
            f"in its first {tried[-1]} components, the data does not move as the input "
            f"{unseen[tried[-1]][0]} moves the measurements. Add open-loop tests, and check Gy"
        )
    fit = _best([_quadratic(U[:, :k], J) for k in tried if not unseen[k]])
    k = len(fit.slope)
    to_scores = directions[:k] / values[:k, None] / size
    moves = to_scores @ Gy
    H, Juu = moves.T @ fit.curvature @ to_scores, moves.T @ fit.curvature @ moves
    if np.linalg.eigvalsh(Juu)[0] <= 0:
        raise table.error(
            "the fitted cost has no minimum in the inputs. The data must hold moves of every "
            "input to both sides of the optimum; negate a profit"
        )
    setpoints = H @ mean - moves.T @ fit.slope
    explained = r_squared(J, fit.fitted)
    notes = (UNEXPLAINED.format(explained),) if explained < POOR else ()
    keys = {"inputs": inputs, "Gy": Gy, "Juu": Juu, "Wn": noise(Wn, names)}
    keys |= optimal_variation(at_optimum(y, y @ H.T - setpoints, Gy, Juu), names)
    return Fit("historical", Monomials(names), H, setpoints, explained, notes, keys)


def _unknowns(components: int) -> int:
    return (components + 1) * (components + 2) // 2


def _quadratic(t: Array, J: Array) -> Quadratic:
    k, upper = t.shape[1], np.triu_indices(t.shape[1])
    X = np.hstack([t, t[:, upper[0]] * t[:, upper[1]]])
    slopes, intercept, _ = least_squares(X, J)
    half = np.zeros((k, k))
    half[upper] = slopes[k:]
    fitted = X @ slopes + intercept
    leverage = np.sum(np.linalg.qr(np.column_stack([np.ones(len(X)), X]))[0] ** 2, axis=1)
    left_out = (J - fitted) / np.maximum(1 - leverage, COLLINEAR)
    return Quadratic(slopes[:k], half + half.T, fitted, float(np.linalg.norm(left_out)))


def _best(fits: list[Quadratic]) -> Quadratic:
    """The fewest components whose error is close to the least."""
    least = max(min(fit.error for fit in fits), COLLINEAR * np.linalg.norm(fits[-1].fitted))
    return next(fit for fit in fits if WORTH * fit.error <= least)


def _unseen(Gy: Array, directions: Array, inputs: tuple[str, ...]) -> list[str]:
    """The inputs whose gains lie outside the directions."""
    outside = np.linalg.norm(Gy - directions.T @ directions @ Gy, axis=0)
    return [inputs[i] for i in np.flatnonzero(outside > UNSEEN * np.linalg.norm(Gy, axis=0))]
