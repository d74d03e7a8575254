"""The null-space method and its extension: H F = 0, whatever that costs in noise."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Mask
from ..core.errors import InputError, join_names
from ..core.problem import Problem
from ..core.tolerances import TINY
from ..results.result import Result
from .plain_problem import judge_design, read_measurements

# Rounding may leave this much of H F, where every column of F is scaled to length 1.
NULL_SPACE_TOLERANCE = 1e-8

# So that Wn can be inverted, a measurement gets at least this share of its span as noise.
MIN_RELATIVE_NOISE = 1e-7

# In a pseudo-inverse, singular values below this share of the largest count as 0.
RANK_TOLERANCE = 1e-13


def null_space(problem: Problem, measurements: Any = None) -> Result:
    """The null space method: an H with H F = 0, which ignores the noise.

    It is H = [Juu Jud] [Gy Gyd]⁺, up to a mixing of its rows, where ⁺ is the pseudo-inverse.

    Parameters
    ----------
    problem : Problem
        Only its plant and its candidates are used.
    measurements : names, optional
        Those to combine, as names, groups or ranges; by default all the candidates.

    Returns
    -------
    Result
        With the exact loss, and no bound.

    Raises
    ------
    InputError
        If a name is unknown, or no H on these measurements both rejects every disturbance and
        controls every input. That takes up to nu + nd independent ones.

    Examples
    --------
    >>> import structured_h as sh
    >>> round(sh.classic.null_space(sh.example("toy"), ["y2", "y3"]).loss, 4)
    0.0425
    """
    chosen = read_measurements(problem, measurements)
    equal_weights = np.eye(chosen.sum())
    H, rejects_disturbances = _fit_null_space(problem, chosen, equal_weights)
    if not rejects_disturbances:
        raise InputError(_explain_too_few(problem, chosen))
    return judge_design(problem, "null space", H, chosen)


def extended_null_space(problem: Problem, measurements: Any = None) -> Result:
    """The extended null space method: the H with the least noise among those with H F = 0.

    It is H = [Juu Jud] (Wn⁻¹ [Gy Gyd])⁺ Wn⁻¹, up to a mixing of its rows, where ⁺ is the
    pseudo-inverse.

    Parameters
    ----------
    problem : Problem
        Only its plant and its candidates are used.
    measurements : names, optional
        Those to combine, as names, groups or ranges; by default all the candidates.

    Returns
    -------
    Result
        With the exact loss, and no bound. With fewer than nu + nd independent measurements, H F may
        only come close to 0, and its `warnings` then say so.

    Raises
    ------
    InputError
        If a name is unknown, or there are fewer measurements than inputs.
    """
    chosen = read_measurements(problem, measurements)
    H, rejects_disturbances = _fit_null_space(problem, chosen, _invert_noise(problem, chosen))
    warnings: tuple[str, ...] = ()
    if not rejects_disturbances:
        warnings = (f"H F is not 0: {_explain_too_few(problem, chosen)}.",)
    return judge_design(problem, "extended null space", H, chosen, warnings)


def _invert_noise(problem: Problem, chosen: Mask) -> Array:
    """Wn⁻¹ for the chosen measurements, up to a rotation: it makes their noise white."""
    plant = problem.plant
    span = plant.span[chosen]
    # Y is [F Wd, Wn], so its columns after the first nd are the noise.
    noise = plant.Y(np.flatnonzero(chosen))[:, plant.nd :]
    # Each row is divided by its measurement's span, as the floor on the noise is relative.
    directions, sizes, _ = np.linalg.svd(noise / span[:, None], full_matrices=False)
    return (directions / np.maximum(sizes, MIN_RELATIVE_NOISE)).T / span


def _fit_null_space(problem: Problem, chosen: Mask, weights: Array) -> tuple[Array, bool]:
    """An H on the chosen measurements, and whether it has H F = 0 and controls every input.

    Up to a mixing of its rows, H y is the cost's gradient at the least-squares estimate of (u, d).
    The matrix `weights` multiplies the measurements in that estimate.
    """
    plant = problem.plant
    # Since y = Gy (u − u_opt) + F d, the first nu rows of [Gy F]⁺ estimate u − u_opt.
    gains = weights @ np.hstack([plant.Gy, plant.F])[chosen]
    lengths = np.linalg.norm(gains, axis=0) + TINY
    # A disturbance that moves no chosen measurement has a column of zeros, which is not scaled.
    unseen_disturbances = np.flatnonzero(~plant.F[chosen].any(axis=0))
    lengths[plant.nu + unseen_disturbances] = 1.0
    scaled_gains = gains / lengths
    estimator = np.linalg.pinv(scaled_gains, rcond=RANK_TOLERANCE)[: plant.nu]

    # The estimate is exact if it takes [Gy F] to [I 0].
    ideal = np.eye(plant.nu, len(lengths))
    is_exact = np.allclose(estimator @ scaled_gains, ideal, rtol=0, atol=NULL_SPACE_TOLERANCE)
    if not is_exact and problem.Gyd is not None:
        # For an inexact estimate, H differs from the published [Juu Jud] [Gy Gyd]⁺, so use that.
        gains = weights @ np.hstack([problem.Gy, problem.Gyd])[chosen]
        estimator = np.hstack([problem.Juu, problem.Jud]) @ np.linalg.pinv(gains)

    H = np.zeros((plant.nu, plant.ny))
    H[:, chosen] = estimator @ weights
    return H, bool(is_exact)


def _explain_too_few(problem: Problem, chosen: Mask) -> str:
    plant = problem.plant
    return (
        f"no H on {join_names(problem.catalog.list_names(chosen))} both rejects every disturbance "
        f"and controls every input; that takes up to {plant.nu + plant.nd} independent measurements"
    )
