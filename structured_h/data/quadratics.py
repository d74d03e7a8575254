"""Fit a cost as a quadratic, by least squares or by partial least squares, for `historical`.

Here `t` has a row for each sample and a column for each coordinate, and `J` has each sample's cost.
The *terms* are the coordinates, followed by all their products in pairs. A long log enters a fit
only through the triangular factor R of [1, terms, J].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .least_squares import CONSTANT_TOLERANCE, RANK_TOLERANCE, fit_linear
from .logs.columns import spread_indices
from .variation import triangular_factor

# Further components are worth having only if they cut the error on left-out samples to this share.
MAX_ERROR_SHARE = 0.95
# Up to this many rows are fitted at once. A longer log goes through its triangular factor.
MAX_ROWS_AT_ONCE = 5000
# Cross-validation splits the data into this many parts, and predicts each from the others.
FOLDS = 10
# Partial least squares tries up to this many components.
MAX_LATENT_COMPONENTS = 200


class Quadratic(NamedTuple):
    """cost ≈ constant + slope·t + ½ tᵀ curvature t, and the share of the variance it explains."""

    slope: Array
    curvature: Array
    explained: float


def count_coefficients(coordinate_count: int) -> int:
    """The number of coefficients in a quadratic, with its constant."""
    return (coordinate_count + 1) * (coordinate_count + 2) // 2


def fit_leading_coordinates(t: Array, J: Array, counts: Sequence[int]) -> Quadratic:
    """The fit in the first k coordinates, where k is one of the rising `counts`.

    k is the smallest count whose error on left-out samples is close to the least such error.
    """
    k = counts[0]
    if len(counts) > 1:
        rows = spread_indices(len(J), MAX_ROWS_AT_ONCE)
        errors = [_leave_one_out_error(t[rows, :count], J[rows]) for count in counts]
        k = counts[_find_first_good_error(errors, J[rows])]

    centred = _remove_means(_factor_samples(t[:, :k], J))
    terms = centred[:, :-1]
    cost = centred[:, -1]
    # The terms are scaled to length 1. A constant term gets an infinite scale, and drops out.
    lengths = np.linalg.norm(terms, axis=0)
    scale = np.where(lengths > CONSTANT_TOLERANCE * lengths.max(), lengths, np.inf)
    scaled_weights, *_ = np.linalg.lstsq(terms / scale, cost, rcond=RANK_TOLERANCE)
    return _make_quadratic(scaled_weights / scale, k, centred)


def fit_partial_least_squares(t: Array, J: Array, components: int | None) -> Quadratic:
    """The fit on latent combinations of all the terms; by default, as many as predict best."""
    fold_count = min(FOLDS, len(J))
    folds = [_factor_samples(t[i::FOLDS], J[i::FOLDS]) for i in range(fold_count)]
    # The constant is no term.
    term_count = count_coefficients(t.shape[1]) - 1
    if components is None:
        errors = _cross_validate(folds, min(MAX_LATENT_COMPONENTS, term_count))
        # The error at index 0 is that of one component.
        components = 1 + _find_first_good_error(errors, J)
    centred = _remove_means(triangular_factor(np.vstack(folds)))
    # The last row has the weights after all the components.
    weights = _find_latent_weights(centred, min(components, term_count))[-1]
    return _make_quadratic(weights, t.shape[1], centred)


def _cross_validate(folds: list[Array], max_components: int) -> list[float]:
    """The error of partial least squares on left-out folds, with 1, 2 and more components.

    Each fold is given as its factor R, whose first column is the constant and whose last is J.
    """
    squared_errors = np.zeros(max_components)
    for i, left_out in enumerate(folds):
        training = triangular_factor(np.vstack(folds[:i] + folds[i + 1 :]))
        weights = _find_latent_weights(_remove_means(training), max_components)
        # The first row of R is proportional to the means, so it gives each fit's constant.
        constants = (training[0, -1] - weights @ training[0, 1:-1]) / training[0, 0]
        coefficients = np.column_stack([constants, weights])
        residuals = left_out[:, -1:] - left_out[:, :-1] @ coefficients.T
        squared_errors += np.sum(residuals**2, axis=0)
    return np.sqrt(squared_errors).tolist()


def _expand_terms(t: Array) -> Array:
    """The coordinates, followed by their products in the order of an upper triangle."""
    first, second = np.triu_indices(t.shape[1])
    return np.hstack([t, t[:, first] * t[:, second]])


def _factor_samples(t: Array, J: Array) -> Array:
    """R in [1, terms, J] = QR. A least-squares fit to R's rows equals the fit to the samples."""
    R: Array = np.zeros((0, count_coefficients(t.shape[1]) + 1))
    for start in range(0, len(J), MAX_ROWS_AT_ONCE):
        rows = slice(start, start + MAX_ROWS_AT_ONCE)
        cost = J[rows]
        block = np.column_stack([np.ones(len(cost)), _expand_terms(t[rows]), cost])
        R = triangular_factor(np.vstack([R, block]))
    return R


def _remove_means(R: Array) -> Array:
    """The factor of [terms, J] with each column's mean subtracted, from R of [1, terms, J].

    The QR decomposition takes the column of ones out of the later columns, which centres them.
    """
    return R[1:, 1:]


def _make_quadratic(weights: Array, k: int, centred: Array) -> Quadratic:
    """The quadratic in k coordinates whose terms have these weights.

    The first k weights are those of the coordinates, and the rest those of their products.
    `centred` is the triangular factor of [terms, J] after each column's mean is subtracted. Its
    rows stand in for the samples in R², the share of the cost's variance that is explained.
    """
    upper = np.zeros((k, k))
    upper[np.triu_indices(k)] = weights[k:]
    cost = centred[:, -1]
    residuals = cost - centred[:, :-1] @ weights
    total_squares = float(cost @ cost)
    if total_squares == 0:
        # A constant cost leaves no residual, so it counts as fully explained.
        total_squares = 1.0
    explained = float(1 - residuals @ residuals / total_squares)
    # upper + upperᵀ is the Hessian. The diagonal doubles, as w t² has the second derivative 2 w.
    return Quadratic(weights[:k], upper + upper.T, explained)


def _leave_one_out_error(t: Array, J: Array) -> float:
    """The norm of the errors in predicting each sample's cost from a fit to all the others."""
    X = _expand_terms(t)
    fit = fit_linear(X, J)
    residuals = J - X @ fit.slopes - fit.intercept
    # Without a sample in the fit, its residual would be larger by 1 / (1 − its leverage).
    Q, _ = np.linalg.qr(np.column_stack([np.ones(len(X)), X]))
    leverage = np.sum(Q**2, axis=1)
    # The floor avoids a division by 0 for a sample whose leverage is 1.
    return float(np.linalg.norm(residuals / np.maximum(1 - leverage, RANK_TOLERANCE)))


def _find_first_good_error(errors: Sequence[float], J: Array) -> int:
    """The index of the first error that is close to the least, or is only rounding beside J."""
    target = max(min(errors), RANK_TOLERANCE * float(np.linalg.norm(J)))
    return next(i for i, error in enumerate(errors) if MAX_ERROR_SHARE * error <= target)


def _find_latent_weights(centred: Array, component_count: int) -> Array:
    """The terms' weights in partial least squares, with a row after each component.

    `centred` is the triangular factor of [terms, J] after each column's mean is subtracted. A
    component is the combination of what is left of the terms that covaries most with what is left
    of the cost.
    """
    terms_left = centred[:, :-1].copy()
    cost_left = centred[:, -1].copy()
    term_count = terms_left.shape[1]
    # Throughout, terms_left is the original terms times this matrix.
    deflation = np.eye(term_count)
    negligible = RANK_TOLERANCE * np.linalg.norm(terms_left)

    weights = np.zeros(term_count)
    weights_by_count = []
    for _ in range(component_count):
        direction = terms_left.T @ cost_left
        score = terms_left @ direction
        # Once nothing is left to explain, the score is about 0 and cannot be divided by. The
        # further rows then repeat the last weights.
        if np.linalg.norm(score) > negligible * np.linalg.norm(direction):
            # Regress the terms and the cost on the component, and take out what it explains.
            term_loadings = terms_left.T @ score / (score @ score)
            cost_loading = cost_left @ score / (score @ score)
            combination = deflation @ direction
            weights = weights + cost_loading * combination
            cost_left = cost_left - cost_loading * score
            terms_left -= np.outer(score, term_loadings)
            deflation -= np.outer(combination, term_loadings)
        weights_by_count.append(weights)
    return np.array(weights_by_count)
