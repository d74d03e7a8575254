"""A cost as a quadratic in some coordinates, by least squares or by partial least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .fit import COLLINEAR, least_squares
from .variation import triangular

WORTH = 0.95  # a further component must cut the error on left-out samples to this share
MOST_ROWS = 5000  # that are fitted at once; a longer log goes through its triangular factor
FOLDS = 10  # parts of the data, each of which is predicted from the others
MOST_LATENT = 200  # components of partial least squares to try


class Quadratic(NamedTuple):
    """cost ≈ constant + slope·t + ½ tᵀ curvature t, and the share of the variance it explains."""

    slope: Array
    curvature: Array
    explained: float


def unknowns(coordinates: int) -> int:
    return (coordinates + 1) * (coordinates + 2) // 2


def in_leading(t: Array, J: Array, counts: Sequence[int]) -> Quadratic:
    """The fit in the first k coordinates, for the least of the counts that predicts about best."""
    rows = np.linspace(0, len(J) - 1, min(len(J), MOST_ROWS)).round().astype(int)
    errors = [_left_out_error(t[rows, :k], J[rows]) for k in counts] if counts[1:] else [0.0]
    k = counts[_fewest(errors, J[rows])]
    centred = _centred(_factor(t[:, :k], J))
    size = np.linalg.norm(centred[:, :-1], axis=0)
    size = np.where(size > 1e-12 * size.max(), size, np.inf)
    weights = np.linalg.lstsq(centred[:, :-1] / size, centred[:, -1], rcond=COLLINEAR)[0]
    return _quadratic(weights / size, k, centred)


def partial_least_squares(t: Array, J: Array, components: int | None) -> Quadratic:
    """The fit on latent combinations of all the terms; by default, as many as predict best."""
    folds = [_factor(t[i::FOLDS], J[i::FOLDS]) for i in range(min(FOLDS, len(J)))]
    if components is None:
        squares = np.zeros(min(MOST_LATENT, unknowns(t.shape[1]) - 1))
        for i, held in enumerate(folds):
            rest = triangular(np.vstack(folds[:i] + folds[i + 1 :]))
            weights = _latent_weights(_centred(rest), len(squares))
            constants = (rest[0, -1] - weights @ rest[0, 1:-1]) / rest[0, 0]
            misses = held[:, -1:] - held[:, :-1] @ np.column_stack([constants, weights]).T
            squares += np.sum(misses**2, axis=0)
        components = 1 + _fewest(np.sqrt(squares).tolist(), J)
    centred = _centred(triangular(np.vstack(folds)))
    weights = _latent_weights(centred, min(components, centred.shape[1] - 1))[-1]
    return _quadratic(weights, t.shape[1], centred)


def _terms(t: Array) -> Array:
    first, second = np.triu_indices(t.shape[1])
    return np.hstack([t, t[:, first] * t[:, second]])


def _factor(t: Array, J: Array) -> Array:
    """R in [1, terms, J] = QR. Any least-squares fit to R's rows is that to the samples."""
    R: Array = np.zeros((0, unknowns(t.shape[1]) + 1))
    for i in range(0, len(J), MOST_ROWS):
        cost = J[i : i + MOST_ROWS]
        block = np.column_stack([np.ones(len(cost)), _terms(t[i : i + MOST_ROWS]), cost])
        R = triangular(np.vstack([R, block]))
    return R


def _centred(R: Array) -> Array:
    """The factor of the terms and the cost, less their means."""
    return R[1:, 1:]


def _quadratic(weights: Array, k: int, centred: Array) -> Quadratic:
    half = np.zeros((k, k))
    half[np.triu_indices(k)] = weights[k:]
    cost, misses = centred[:, -1], centred[:, -1] - centred[:, :-1] @ weights
    return Quadratic(weights[:k], half + half.T, float(1 - misses @ misses / (cost @ cost or 1)))


def _left_out_error(t: Array, J: Array) -> float:
    X = _terms(t)
    slopes, intercept, _ = least_squares(X, J)
    leverage = np.sum(np.linalg.qr(np.column_stack([np.ones(len(X)), X]))[0] ** 2, axis=1)
    return float(np.linalg.norm((J - X @ slopes - intercept) / np.maximum(1 - leverage, COLLINEAR)))


def _fewest(errors: Sequence[float], J: Array) -> int:
    """The first whose error is close to the least."""
    least = max(min(errors), COLLINEAR * float(np.linalg.norm(J)))
    return next(i for i, error in enumerate(errors) if WORTH * error <= least)


def _latent_weights(centred: Array, most: int) -> Array:
    """The terms' weights after each of `most` components.

    A component is the combination of what is left of the terms that covaries most with what is
    left of the cost. `made` gives what is left of the terms from the terms themselves.
    """
    X, left = centred[:, :-1].copy(), centred[:, -1].copy()
    made, weights, found = np.eye(X.shape[1]), np.zeros(X.shape[1]), []
    negligible = COLLINEAR * np.linalg.norm(X)
    for _ in range(most):
        direction = X.T @ left
        score = X @ direction
        if np.linalg.norm(score) > negligible * np.linalg.norm(direction):
            loading, share = X.T @ score / (score @ score), left @ score / (score @ score)
            combination = made @ direction
            weights, left = weights + share * combination, left - share * score
            X -= np.outer(score, loading)
            made -= np.outer(combination, loading)
        found.append(weights)
    return np.array(found)
