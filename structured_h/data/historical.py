"""The historical-data method: a quadratic cost in the measurements, and its gradient."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, read_whole_number
from ..core.errors import InputError
from .fit import Fit, Monomials, measure_sizes, warn_of_lone_tags
from .least_squares import MAX_TERMS, RANK_TOLERANCE, column_scales, fit_linear
from .logs.purpose import Purpose
from .logs.screening import Screening, screen_for_purpose
from .logs.settings import Log
from .quadratics import (
    MAX_ROWS_AT_ONCE,
    Quadratic,
    count_coefficients,
    fit_leading_coordinates,
    fit_partial_least_squares,
)
from .samples import read_gains, read_names, read_noise, screen_samples
from .variation import describe_optimal_variation, factor_deviations, move_to_optimum

# Below this R², the quadratic does not describe the cost well.
MIN_R_SQUARED = 0.9
# This share of an input's gain may lie outside the directions in which the data moves.
MAX_UNSEEN_GAIN_SHARE = 0.2

POOR_FIT_WARNING = (
    "The quadratic explains only {:.0%} of the cost's variation: a disturbance may go unmeasured, "
    "or the data may be too far from one optimum."
)


class _PrincipalComponents(NamedTuple):
    """The singular value decomposition of the standardized measurements, (y − mean) / scale.

    `directions` has a row for each component, and the data truly moves in the first `rank` of them.
    """

    mean: Array
    scale: Array
    singular_values: Array
    directions: Array
    rank: int


def step_gains(tests: Any, inputs: Any, measurements: Any = None) -> dict[str, Array]:
    """Estimate Gy by least squares, from tests in which only the inputs were changed.

    Parameters
    ----------
    tests : path, data frame, dict or Log
        Steady states, or a log of steps, as `screen` takes them. If the measurements move while the
        inputs are held, only the last fifth of each hold is used. Flat columns stay, and a far
        value is an outlier only if the inputs do not explain it.
    inputs : list of str
        The columns that are the inputs.
    measurements : list of str, optional
        The columns to find gains for. By default all are, with the inputs among them.

    Returns
    -------
    dict of array
        Each measurement's gains, in the order of `inputs`. It serves as the ``Gy`` of any method.

    Raises
    ------
    InputError
        If a column is missing, or the tests do not move each input on its own.

    Warns
    -----
    UserWarning
        As for `screen`, and if a step ends before a measurement has settled.

    Examples
    --------
    >>> import structured_h as sh
    >>> tests = {"L": [2, 3, 2], "V": [4, 4, 5], "T": [80, 77, 84]}
    >>> sh.data.step_gains(tests, ["L", "V"])["T"].round(3).tolist()
    [-3.0, 4.0]
    """
    gains, _ = fit_step_tests(tests, inputs, measurements)
    return gains


def fit_step_tests(
    tests: Any, inputs: Any, measurements: Any, main_log: Log | None = None
) -> tuple[dict[str, Array], Screening]:
    """What `step_gains` returns, and the screening of the tests.

    The command gives its `main_log`, whose settings apply to the tests too.
    """
    inputs = read_names(inputs, "inputs")
    wanted = read_names(measurements)
    purpose = Purpose(wanted, inputs, planned=True, inputs=inputs)
    if main_log:
        purpose = purpose._replace(settings_from=main_log, option_prefix="tests-")
    screening = screen_for_purpose(tests, purpose)
    names = wanted if wanted else screening.names
    fit = fit_linear(screening.columns(inputs), screening.columns(names))
    if fit.rank < len(inputs):
        raise screening.error("the tests must move each input, and not always together")
    return dict(zip(names, fit.slopes.T, strict=True)), screening


def historical(
    data: Any,
    cost: str,
    Gy: Any,
    *,
    measurements: Any = None,
    components: int | None = None,
    Wn: Any = None,
    pls: bool = False,
) -> Fit:
    """Fit the recorded cost as a quadratic in the measurements, and hold its gradient at 0.

    Parameters
    ----------
    data : path, data frame, dict or Log
        Samples near the optimum, as `screen` takes them. They must hold moves of every input, to
        both sides of it.
    cost : str
        The column of the cost, which is minimized.
    Gy : array_like, dict, data frame or path
        The gains from the inputs, as for `optimal`.
    measurements : list of str, optional
        The columns to use. By default, all the sound tags but the cost.
    components : int, optional
        How many principal components to fit in, at least one for each input; or with `pls`, latent
        ones. By default it is the fewest whose error on left-out samples is within 5% of the least.
    Wn : float, array_like or dict, optional
        Noise, as for `optimal`. It enters only `Fit.problem`.
    pls : bool, default False
        Fit by partial least squares. Try it where a direction of little variance matters to the
        cost, or where there are fewer samples than terms.

    Returns
    -------
    Fit
        The estimated gradient. Its problem has the fitted Juu. Its warnings say if it explains less
        than 90% of the cost's variation.

    Raises
    ------
    InputError
        If there are too few samples; if the data does not move as an input moves the measurements,
        as when the loops were always closed; or if the fitted cost has no minimum. With `pls`, also
        for more than 2,000 terms.

    Warns
    -----
    UserWarning
        As for `screen`.

    Notes
    -----
    :doc:`/method/nonlinear` derives H from the fitted cost. The number of principal components is
    chosen by leaving out one sample at a time, on at most 5,000 rows; the fit is to all.

    Partial least squares, as Jäschke, Cao and Kariwala (2017) use it, takes the standardized
    measurements and all their products. Each latent component covaries most with what is left of
    the cost. Their number is chosen by tenfold cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> import structured_h as sh
    >>> u, d = np.random.default_rng(0).normal(size=(2, 200))
    >>> log = {"y2": 20 * u, "y3": 10 * u - 5 * d, "J": (u - d) ** 2}
    >>> sh.data.historical(log, "J", Gy=[20, 10]).H.round(3).tolist()
    [[-0.1, 0.4]]
    """
    screening = screen_samples(data, measurements, [cost], Gy)
    names = screening.measurements
    y = screening.columns(names)
    J = screening.columns([cost])[:, 0]
    Gy, inputs = read_gains(Gy, screening)
    principal = _find_principal_components(y)
    if components is not None:
        # The last argument is the least number that is allowed.
        components = read_whole_number(components, ("components",), 1 if pls else len(inputs))

    # The cost is fitted in the coordinates t = to_scores (y − mean).
    counts = _list_component_counts(screening, principal.rank, len(inputs), components, pls)
    counts = _select_counts_that_span_gains(screening, counts, principal, Gy, inputs)
    if pls:
        quadratic, to_scores = _fit_latent_components(y, J, principal, components)
    else:
        quadratic, to_scores = _fit_principal_components(y, J, principal, counts)

    # By the chain rule, the gradient in the inputs is Gtᵀ (slope + curvature t), with Gt = dt/du.
    Gt = to_scores @ Gy
    H = Gt.T @ quadratic.curvature @ to_scores
    Juu = Gt.T @ quadratic.curvature @ Gt
    # The smallest eigenvalue comes first.
    if np.linalg.eigvalsh(Juu)[0] <= 0:
        raise screening.error(
            "the fitted cost has no minimum in the inputs. The data must hold moves of every "
            "input to both sides of the optimum; negate a profit"
        )
    setpoints = H @ principal.mean - Gt.T @ quadratic.slope

    explained = quadratic.explained
    warnings: tuple[str, ...] = (
        (POOR_FIT_WARNING.format(explained),) if explained < MIN_R_SQUARED else ()
    )
    warnings += warn_of_lone_tags(H * measure_sizes(y, Gy), names)
    keys = {"inputs": inputs, "Gy": Gy, "Juu": Juu, "Wn": read_noise(Wn, screening)}
    gradients = y @ H.T - setpoints
    keys |= describe_optimal_variation(move_to_optimum(y, gradients, Gy, Juu), names)
    return Fit("historical", Monomials(names), H, setpoints, explained, warnings, keys, screening)


def _find_principal_components(y: Array) -> _PrincipalComponents:
    mean = y.mean(axis=0)
    scale = column_scales(y)
    standardized = factor_deviations(y, mean) / scale
    _, singular_values, directions = np.linalg.svd(standardized, full_matrices=False)
    rank = int(np.count_nonzero(singular_values > RANK_TOLERANCE * singular_values[0]))
    return _PrincipalComponents(mean, scale, singular_values, directions, rank)


def _list_component_counts(
    screening: Screening, rank: int, nu: int, components: int | None, pls: bool
) -> list[int]:
    """The numbers of principal components that the fit may use, in rising order.

    `rank` is the number of directions in which the data moves, and `components` the user's choice.
    `nu` is the number of inputs, and `pls` says that the fit is by partial least squares.
    It is an error if the data has too few samples or directions for the fewest components.
    """
    # With `pls`, `components` counts latent components, and not principal ones.
    fewest = nu if pls or components is None else components
    # One sample more than there are coefficients lets the fit leave a sample out.
    screening.require_samples(count_coefficients(fewest) + 1, f"a quadratic in {fewest} components")
    if rank < fewest:
        raise screening.error(
            f"the measurements move in {rank} directions, but {fewest} are needed"
        )
    if pls:
        # Partial least squares draws on every direction.
        return [rank]
    if components is not None:
        return [components]
    # The counts are compared on at most this many rows, of which one must be left out.
    row_count = min(len(screening.values), MAX_ROWS_AT_ONCE)
    return [count for count in range(fewest, rank + 1) if count_coefficients(count) < row_count]


def _select_counts_that_span_gains(
    screening: Screening,
    counts: Sequence[int],
    principal: _PrincipalComponents,
    Gy: Array,
    inputs: Sequence[str],
) -> list[int]:
    """Those of the rising `counts` for which the leading components span each column of Gy.

    It is an error if even the largest count misses an input.
    """
    scaled_Gy = Gy / principal.scale[:, None]
    unseen = {k: _find_unseen_inputs(scaled_Gy, principal.directions[:k], inputs) for k in counts}
    largest = counts[-1]
    if unseen[largest]:
        raise screening.error(
            f"in its first {largest} components, the data does not move as the input "
            f"{unseen[largest][0]} moves the measurements. Add open-loop tests, and check Gy"
        )
    return [k for k in counts if not unseen[k]]


def _find_unseen_inputs(Gy: Array, directions: Array, inputs: Sequence[str]) -> list[str]:
    """The inputs whose columns of Gy lie too far outside the span of the orthonormal rows.

    Both Gy and the rows of `directions` are in the standardized measurements.
    """
    outside = np.linalg.norm(Gy - directions.T @ directions @ Gy, axis=0)
    is_unseen = outside > MAX_UNSEEN_GAIN_SHARE * np.linalg.norm(Gy, axis=0)
    return [inputs[i] for i in np.flatnonzero(is_unseen).tolist()]


def _fit_principal_components(
    y: Array, J: Array, principal: _PrincipalComponents, counts: Sequence[int]
) -> tuple[Quadratic, Array]:
    """The cost J as a quadratic in principal components, and the matrix from y − mean to those.

    The fit chooses the number of components among the rising `counts`.
    """
    largest = counts[-1]
    directions = principal.directions[:largest]
    # Dividing by the singular values gives every component the same spread.
    to_scores = directions / principal.singular_values[:largest, None] / principal.scale
    quadratic = fit_leading_coordinates((y - principal.mean) @ to_scores.T, J, counts)
    # The slope has an element for each component that the fit has kept.
    return quadratic, to_scores[: len(quadratic.slope)]


def _fit_latent_components(
    y: Array, J: Array, principal: _PrincipalComponents, components: int | None
) -> tuple[Quadratic, Array]:
    """The cost J as a quadratic in the standardized y, and the matrix from y − mean to that y.

    The fit is by partial least squares, with this many latent `components`, or with as many as
    predict best. Only the mean and the scale of `principal` are used.
    """
    term_count = count_coefficients(y.shape[1])
    if term_count > MAX_TERMS:
        raise InputError(f"{term_count} terms are too many: use fewer measurements")
    standardized = (y - principal.mean) / principal.scale
    return fit_partial_least_squares(standardized, J, components), np.diag(1 / principal.scale)
