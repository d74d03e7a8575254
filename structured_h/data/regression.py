"""Gradient regression: a polynomial in the measurements that estimates the cost's gradient."""

import math
from typing import Any

import numpy as np

from ..core.arrays import Array, Axis, read_whole_number
from ..core.errors import InputError
from ..core.plant import read_hessian
from .fit import Fit, Monomials, warn_of_lone_tags
from .least_squares import MAX_TERMS, RANK_TOLERANCE, column_scales, fit_linear, r_squared
from .logs.screening import Screening
from .samples import read_gains, read_if_path, read_names, read_noise, screen_samples
from .variation import describe_optimal_variation, move_to_optimum, triangular_factor

# A coefficient below this share of the largest in its variable is rounding error, and is set to 0.
COEFFICIENT_TOLERANCE = 1e-12
# The noise of the terms is gathered from about this many samples at a time.
BATCH_SAMPLES = 200

NOT_UNIQUE_WARNING = "Some terms follow from others in this data, so other H fit it equally well."


def regression(
    data: Any,
    gradients: Any,
    *,
    degree: int = 1,
    measurements: Any = None,
    Gy: Any = None,
    Juu: Any = None,
    Wn: Any = None,
) -> Fit:
    """Fit the cost's gradient as a polynomial in the measurements, to be held at 0.

    H and the setpoints cs minimize the mean of ½ ‖Juu^-½ (Ju − H t + cs)‖², where the terms t are
    the measurements and their products.

    Parameters
    ----------
    data : path, data frame, dict or Log
        Samples away from the optimum, as `screen` takes them.
    gradients : str or list of str
        The columns of Ju, one for each input.
    degree : int, default 1
        The most measurements in a product. There may be about 2,000 terms.
    measurements : list of str, optional
        The columns to use. By default, all the sound tags but the gradients.
    Gy : array_like, dict, data frame or path, optional
        The gains, as for `optimal`. They enter only `Fit.problem`.
    Juu : array_like or path, optional
        The cost's Hessian, with which that problem can rank subsets. One matrix does not change the
        fit. An array of shape (samples, nu, nu) has one for each sample, and weights them.
    Wn : float, array_like or dict, optional
        Noise that the data does not already hold, with the default of `optimal`.

    Returns
    -------
    Fit
        The estimated gradient. Its warnings say if other H fit the data equally well.

    Raises
    ------
    InputError
        If there are too many terms or too few samples for them, or the gradients do not each vary
        on their own.

    Warns
    -----
    UserWarning
        As for `screen`.

    Notes
    -----
    The measurements of `Fit.problem` are the terms, so a size n picks terms. Without Gy it uses the
    gains that the data implies, from regressing t on Ju. Its best full H is then the regression's
    own, but its losses are true only if the inputs were sampled around each disturbance's optimum.

    Examples
    --------
    >>> import numpy as np
    >>> import structured_h as sh
    >>> u, d = np.random.default_rng(0).normal(size=(2, 200))
    >>> log = {"y2": 20 * u, "y3": 10 * u - 5 * d, "Ju": 2 * (u - d)}
    >>> sh.data.regression(log, "Ju").H.round(3).tolist()
    [[-0.1, 0.4]]
    """
    gradients = read_names(gradients, "gradients")
    screening = screen_samples(data, measurements, gradients, Gy)
    monomials = _make_monomials(screening, degree)
    y = screening.columns(screening.measurements)
    Ju = screening.columns(gradients)
    terms = monomials.values(y)
    term_noise = _propagate_noise(monomials, y, read_noise(Wn, screening))

    # The regression the other way round shows how the terms move with the gradients.
    terms_by_gradient, _, gradient_rank = fit_linear(Ju, terms)
    if gradient_rank < len(gradients) or not gradients:
        raise screening.error("each gradient must vary on its own: sample away from the optimum")
    hessians = _read_hessians(read_if_path(Juu, "Juu"), gradients, len(y))
    H, setpoints, is_unique = _fit_gradients(terms, Ju, term_noise, hessians)

    # The rest is for `Fit.problem`, whose measurements are the terms.
    mean_Juu = hessians.mean(axis=0)
    if Gy is None:
        inputs = gradients
        term_gains = terms_by_gradient.T @ mean_Juu
    else:
        Gy, inputs = read_gains(Gy, screening)
        if len(inputs) != len(gradients):
            raise InputError(f"Gy has {len(inputs)} columns for {len(gradients)} gradients")
        term_gains = monomials.slopes(y.mean(axis=0)) @ Gy
    keys: dict[str, Any] = {"inputs": inputs, "Gy": term_gains, "Juu": None, "Wn": term_noise}
    if Juu is None:
        optimal_terms: Any = terms - Ju @ terms_by_gradient
    else:
        keys["Juu"] = mean_Juu
        optimal_terms = move_to_optimum(terms, Ju, term_gains, mean_Juu)
    keys |= describe_optimal_variation(optimal_terms, monomials.names)

    explained = r_squared(Ju, terms @ H.T - setpoints)
    warnings: tuple[str, ...] = () if is_unique else (NOT_UNIQUE_WARNING,)
    # A product weighs on each of its factors.
    weights = np.abs(H * column_scales(terms)) @ (monomials.powers > 0)
    warnings += warn_of_lone_tags(weights, screening.measurements)
    return Fit("regression", monomials, H, setpoints, explained, warnings, keys, screening)


def _make_monomials(screening: Screening, degree: int) -> Monomials:
    """The polynomial's terms. It is an error if they are too many, or more than the samples."""
    names = screening.measurements
    degree = read_whole_number(degree, ("degree",), 1)
    # This counts the products of up to `degree` measurements, and the constant.
    count = math.comb(len(names) + degree, degree)
    if count > MAX_TERMS:
        raise InputError(f"{count} terms are too many: lower the degree or the measurements")
    purpose = f"a polynomial of degree {degree} in {len(names)} measurements"
    screening.require_samples(count, purpose)
    return Monomials(names, degree)


def _read_hessians(Juu: Any, gradients: tuple[str, ...], sample_count: int) -> Array:
    """A stack of one Juu, or of one for each sample. Without Juu it holds the identity.

    `gradients` are the names of the columns of Ju, one for each input.
    """
    if Juu is None:
        return np.eye(len(gradients))[None]
    is_stack = isinstance(Juu, np.ndarray) and Juu.ndim == 3
    stack = Juu if is_stack else [Juu]
    if len(stack) not in (1, sample_count):
        raise InputError(f"Juu holds {len(stack)} matrices for {sample_count} samples")
    axis = Axis("gradients", gradients)
    return np.array([read_hessian(matrix, axis) for matrix in stack])


def _propagate_noise(monomials: Monomials, y: Array, Wn: Array) -> Array:
    """A square factor of the terms' noise covariance, to first order, averaged over the samples.

    `y` has a row for each sample, and Wn is a square factor of the measurements' noise covariance.
    """
    if monomials.degree == 1:
        return Wn
    term_count = len(monomials.powers)
    factor: Array = np.zeros((term_count, term_count))
    if Wn.any():
        for batch in np.array_split(y, 1 + len(y) // BATCH_SAMPLES):
            rows = [(monomials.slopes(sample) @ Wn).T / np.sqrt(len(y)) for sample in batch]
            factor = triangular_factor(np.vstack([factor, *rows]))
    return factor.T


def _fit_gradients(
    terms: Array, Ju: Array, term_noise: Array, hessians: Array
) -> tuple[Array, Array, bool]:
    """H and the setpoints cs with H t − cs ≈ Ju for the terms t, and whether they are unique.

    It solves A x ≈ B by least squares, where x has the standardized terms' weights and a constant.
    `terms` and the gradients Ju have a row for each sample. `term_noise` is a square factor of the
    terms' noise covariance, and `hessians` is a stack of one Juu, or of one for each sample.
    """
    sample_count, term_count = terms.shape
    nu = Ju.shape[1]
    centre = terms.mean(axis=0)
    scale = column_scales(terms)
    sample_rows = np.column_stack([(terms - centre) / scale, np.ones(sample_count)])
    # Noise enters as in ridge regression: as further rows, whose gradients are 0.
    noise_rows = np.sqrt(sample_count) * term_noise.T / scale
    noise_rows = np.column_stack([noise_rows, np.zeros(term_count)])
    A = np.vstack([sample_rows, noise_rows])
    B = np.vstack([Ju, np.zeros((term_count, nu))])
    # A single Juu weights all the rows alike, so it does not change the solution.
    if len(hessians) > 1:
        A, B = _weight_rows(A, B, hessians)

    solution, _, rank, _ = np.linalg.lstsq(A, B, rcond=RANK_TOLERANCE)
    solution = solution.reshape(term_count + 1, nu)
    is_rounding = np.abs(solution) < COEFFICIENT_TOLERANCE * np.abs(solution).max(axis=0)
    # The last row of the solution is the constant.
    H = np.where(is_rounding, 0.0, solution)[:-1].T / scale
    setpoints = H @ centre - solution[-1]
    return H, setpoints, bool(rank == A.shape[1])


def _weight_rows(A: Array, B: Array, hessians: Array) -> tuple[Array, Array]:
    """The system A x ≈ B with each sample's residual weighted by its own Juu^-½.

    `hessians` has each sample's Juu. The weights couple the gradients, so x and B become vectors.
    The rows below those of the samples are for the noise, and are weighted by the mean of the
    inverses of Juu.
    """
    inverses = np.linalg.inv(hessians)
    noise_inverses = np.tile(inverses.mean(axis=0), (len(A) - len(hessians), 1, 1))
    # For each row s, R[s]ᵀ R[s] is its inverse of Juu.
    R = np.linalg.cholesky(np.concatenate([inverses, noise_inverses])).transpose(0, 2, 1)
    weighted_A = np.einsum("sk,sij->sikj", A, R).reshape(B.size, -1)
    weighted_B = np.einsum("sij,sj->si", R, B).ravel()
    return weighted_A, weighted_B
