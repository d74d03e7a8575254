"""The optimal-data method: what stays constant while the plant is run optimally."""

from typing import Any

import numpy as np

from ..core.arrays import Array, read_whole_number
from ..core.errors import InputError, join_names
from ..core.loss import best_full_H, independence
from ..core.problem import Problem
from ..core.readable import mix_rows, normalize_rows
from ..core.tolerances import SINGULAR_TOLERANCE
from .fit import Fit, Monomials, measure_sizes, warn_of_lone_tags
from .least_squares import RANK_TOLERANCE
from .logs.screening import Screening
from .samples import read_gains, read_if_path, read_noise, screen_samples
from .variation import describe_optimal_variation, factor_deviations

# The quietest directions stand out only if the next one varies more than this many times as much.
MIN_SEPARATION = 2.0
# A combination that keeps more than this share of its terms' own variation is no relation.
MAX_UNCANCELLED_SHARE = 0.7

NO_RELATION_WARNING = (
    "A variable here is no relation between the measurements: its terms do not cancel, but only "
    "move little in their units. Give Wn or Gy, or --ignore tags that the inputs do not move."
)
SMALL_UNITS_ADVICE = "It may only move little in its units, which Wn would allow for. "
AMBIGUOUS_WARNING = (
    "More combinations are about as constant as these. Some of them may not respond to the inputs "
    "at all, or the data lacks a disturbance. Give Gy to choose among them."
)


def optimal(
    data: Any,
    nu: int | None = None,
    *,
    measurements: Any = None,
    Gy: Any = None,
    Juu: Any = None,
    Wn: Any = None,
) -> Fit:
    """Find the combinations that vary least while the plant is run optimally.

    What stays constant under optimal operation is good to hold, and its mean is the setpoint.

    Parameters
    ----------
    data : path, data frame, dict, array_like or Log
        Samples of optimal operation, as `screen` takes them.
    nu : int, optional
        How many variables to find. It is needed unless `Gy` is given.
    measurements : list of str, optional
        The columns to use, in which ``"T1..T9"`` is a range. By default, all the sound tags.
    Gy : array_like, dict, data frame or path, optional
        The gains from the inputs, with a row for each measurement, as from `step_gains`. Labelled
        rows are matched by name. `Fit.problem` needs them.
    Juu : array_like or path, optional
        The cost's Hessian, with which that problem can rank subsets.
    Wn : float, array_like or dict, optional
        Noise, added to what the data already holds. By default it is 0, or that of a `Log`'s steady
        periods. Without `Gy` it only scales the measurements, and none of it may be 0.

    Returns
    -------
    Fit
        The variables and their setpoints.

    Raises
    ------
    InputError
        If the data cannot be used or has too few measurements, if neither `nu` nor `Gy` is given,
        or if the columns of `Gy` are not independent.

    Warns
    -----
    UserWarning
        As for `screen`.

    Notes
    -----
    Without Gy, H spans the nu directions in which the data varies least. That depends on the units,
    so give Wn. With more than nu + nd measurements, some constant directions do not respond to the
    inputs. The fit's warnings tell of this, of a variable whose terms only move little and do not
    cancel, and of one that is one tag alone. With Gy, H varies least for a given gain, which
    settles the choice.

    Examples
    --------
    >>> import numpy as np
    >>> import structured_h as sh
    >>> d = np.random.default_rng(0).normal(size=50)
    >>> sh.data.optimal({"y2": 20 * d, "y3": 5 * d}, nu=1).H.round(3).tolist()
    [[-0.25, 1.0]]
    """
    screening = screen_samples(data, measurements, Gy=Gy, seeks_constants=True)
    names = screening.measurements
    y = screening.columns(names)
    is_noise_known = Wn is not None or bool(screening.noise)
    Wn = read_noise(Wn, screening)
    screening.require_samples(2, "the method")

    if Gy is None:
        scaling = Wn if is_noise_known else np.eye(len(names))
        H, warnings = _find_quietest_combinations(y, _check_nu(nu, screening), scaling)
        keys = None
    else:
        Gy, inputs = read_gains(Gy, screening)
        if nu not in (None, len(inputs)):
            raise InputError(f"Gy has {len(inputs)} columns, but nu is {nu}")
        keys = {"inputs": inputs, "Gy": Gy, "Juu": read_if_path(Juu, "Juu"), "Wn": Wn}
        keys |= describe_optimal_variation(y, names)
        H = _solve_full_H(Problem(measurements=names, **keys))
        warnings = ()

    # Any mix of H's rows is as good, so take the one that is easiest to read.
    full_pattern = np.ones(H.shape, dtype=bool)
    H = normalize_rows(mix_rows(H, full_pattern, np.ones(len(names))))
    if Gy is not None:
        warnings = warn_of_lone_tags(H * measure_sizes(y, Gy), names)
    elif len(names) != len(H) + 1 or NO_RELATION_WARNING in warnings:
        # With just one tag more than variables, terms that cancel are the only relation there is.
        lone = warn_of_lone_tags(H * np.linalg.norm(scaling, axis=1), names, SMALL_UNITS_ADVICE)
        warnings = (*lone, *warnings)
    setpoints = H @ y.mean(axis=0)
    return Fit("optimal", Monomials(names), H, setpoints, None, warnings, keys, screening)


def _check_nu(nu: int | None, screening: Screening) -> int:
    """The number of variables to find, which must be given and must suit the measurements."""
    if nu is None:
        raise InputError("say how many variables to find (nu), or give Gy")
    nu = read_whole_number(nu, ("nu",), least=1)
    names = screening.measurements
    if nu > len(names):
        raise screening.error(f"{nu} variables need as many measurements, not {len(names)}")
    # The candidates also include the tags that the screening left out as dead or idle.
    if nu == len(names) < len(screening.candidates):
        raise screening.error(
            f"only {join_names(names)} passed the screening, so nothing can be combined"
        )
    return nu


def _solve_full_H(problem: Problem) -> Array:
    """The H on all the measurements that varies least for a given gain."""
    plant = problem.plant
    H = best_full_H(plant, np.ones(plant.ny, dtype=bool))
    # The test is written so that NaN fails it too.
    if not independence(plant, H) > SINGULAR_TOLERANCE:
        raise InputError("the columns of Gy are not independent, so no H can hold every input")
    return H


def _find_quietest_combinations(y: Array, nu: int, Wn: Array) -> tuple[Array, tuple[str, ...]]:
    """H for the nu directions in which the samples y vary least, and any warnings.

    The variation is measured in units of the noise, of which Wn is a square factor.
    """
    try:
        whitening = np.linalg.inv(Wn)
    except np.linalg.LinAlgError:
        raise InputError("Wn scales the measurements here, so none of it may be 0") from None
    deviations = factor_deviations(y, y.mean(axis=0))
    # Rows of zeros make the SVD return every direction, even with fewer samples than measurements.
    padded = np.vstack([deviations @ whitening.T, np.zeros_like(Wn)])
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    # The singular values fall, so the quietest directions come last.
    H = directions[-nu:] @ whitening

    warnings = []
    # The second term counts as quiet every direction whose variation is only rounding error.
    quiet_limit = max(MIN_SEPARATION * singular_values[-nu], RANK_TOLERANCE * singular_values[0])
    if np.sum(singular_values <= quiet_limit) > nu:
        warnings.append(AMBIGUOUS_WARNING)

    # Compare each variable's variation with what it would be if its terms were uncorrelated.
    variation = np.linalg.norm(deviations @ H.T, axis=0)
    uncorrelated_variation = np.linalg.norm(H * np.linalg.norm(deviations, axis=0), axis=1)
    if np.any(variation > MAX_UNCANCELLED_SHARE * uncorrelated_variation):
        warnings.append(NO_RELATION_WARNING)
    return H, tuple(warnings)
