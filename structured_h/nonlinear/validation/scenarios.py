"""The disturbances and the measurement errors under which a design is tried.

Scenarios are drawn at random, put at the corners of a box, or read from a table. Validation, tuning
and the global designs all take a list of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Array, read_finite_number, read_whole_number
from ...core.errors import InputError, suggest_name
from ...data.logs.screening import Screening
from ...models.process import Process
from .from_logs import read_disturbances

# These are the distributions to draw from. The uniform one is on [−1, 1].
STANDARD_DEVIATION_BY_DISTRIBUTION = {"uniform": 3**-0.5, "normal": 1.0}

# This many scenarios are about an hour's work for a small model.
MAX_SCENARIOS = 1_000_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """One case in which a design is tried: the disturbances, and each measurement's error.

    `sample`, `corners` and `read_scenarios` make lists of them. Each parameter is an attribute.

    Parameters
    ----------
    name : str
        A label for tables.
    d : array of shape (nd,)
        The values of the disturbances, in the model's order. They are not deviations.
    noise : array of shape (ny,)
        What is added to each measurement.
    probability : float
        Its weight in a mean.
    deviation : float, default 1
        The standard deviation of the errors that a design must expect, in units of Wn.
        `global_problem` and `just_in_time` take it from the first scenario.
    targets : array, optional
        Where a loop keeps each constraint g ≤ 0, if not at 0. `validate` sets it for ``back_off``.
    """

    name: str
    d: Array
    noise: Array
    probability: float
    deviation: float = 1.0
    targets: Array | None = None


class ScreenedScenarios(list[Scenario]):
    """A list of scenarios from a table. Its `screening` says which columns and rows were used."""

    def __init__(self, scenarios: Sequence[Scenario], screening: Screening) -> None:
        super().__init__(scenarios)
        self.screening = screening


def sample(
    model: Process,
    count: int = 1000,
    *,
    seed: int = 0,
    distribution: str = "uniform",
    scale: float = 1.0,
    noise: bool = True,
) -> list[Scenario]:
    """Draw random scenarios: d = nominal + scale·Wd·d′, and the noise is scale·Wn·n′.

    Parameters
    ----------
    model : Model or Simulator
        The plant, with its Wd and Wn.
    count : int, default 1000
        How many, up to a million.
    seed : int, default 0
        With the same seed, a longer list starts with the shorter one.
    distribution : {"uniform", "normal"}, default "uniform"
        Each element of d′ and n′ is uniform on [−1, 1], or standard normal. A disturbance with
        ``bounds`` or ``ranges`` has that distribution within them.
    scale : float, default 1
        Multiplies Wd and Wn, and widens a range about the nominal value.
    noise : bool, default True
        With False the measurements are exact, and Wn is not needed.

    Returns
    -------
    list of Scenario
        They are equally likely, and are named "1", "2" and so on.

    Raises
    ------
    InputError
        If the model lacks Wd or Wn, or an option has a bad value.

    Notes
    -----
    The average loss of `~structured_h.solve` is the expected local loss for normal scenarios, and
    for `corners`. For uniform ones the expectation is a third of it, as their variance is.
    """
    nd = len(model.disturbances)
    ny = len(model.measurement_names)
    count = read_whole_number(count, ("samples",), least=1)
    # Each scenario is one row of draws, so that a longer list starts with the shorter one.
    draws = _draw(count, nd + ny, seed, distribution)
    # The first nd columns are for the disturbances, and the rest for the measurements' errors.
    d = _scale_disturbances(model, draws[:, :nd], scale, distribution)
    errors = _scale_errors(model, draws[:, nd:], scale, noise)
    deviation = scale * STANDARD_DEVIATION_BY_DISTRIBUTION[distribution]
    return _make_scenarios(d, errors, deviation, weights=np.ones(count))


def corners(
    model: Process, *, seed: int = 0, scale: float = 1.0, noise: bool = True
) -> list[Scenario]:
    """Make a scenario at each corner of the box nominal ± scale·Wd.

    Parameters
    ----------
    model : Model or Simulator
        The plant. A disturbance with ``ranges`` or ``bounds`` goes to their ends, and no further.
    seed : int, default 0
        Each error is at plus or minus scale·Wn, at random from this seed.
    scale, noise : optional
        As for `sample`.

    Returns
    -------
    list of Scenario
        All 2ⁿ corners for n disturbances, equally likely.

    Raises
    ------
    InputError
        If the model lacks Wd or Wn, or has 20 disturbances or more.
    """
    nd = len(model.disturbances)
    error_signs = np.sign(_draw(2**nd, len(model.measurement_names), seed, "uniform"))
    unit_corners = np.array(list(product((-1.0, 1.0), repeat=nd)))
    d = _scale_disturbances(model, unit_corners, scale, "uniform")
    errors = _scale_errors(model, error_signs, scale, noise)
    return _make_scenarios(d, errors, deviation=scale, weights=np.ones(len(d)))


def read_scenarios(
    model: Process,
    source: Any,
    *,
    draws: int = 1,
    seed: int = 0,
    distribution: str = "uniform",
    scale: float = 1.0,
    noise: bool = True,
) -> list[Scenario]:
    """Take scenarios from the rows of a table, or of a plant's log.

    Parameters
    ----------
    model : Model or Simulator
        The plant.
    source : path, data frame, dict or structured_h.data.Log
        A column for each disturbance that is not nominal. A column of names and one called
        ``probability`` or ``weight`` are optional. Without the latter the rows are equally likely,
        and steady periods weigh as much as they last.
    draws : int, default 1
        How many scenarios each row gives, each with its own random errors.
    seed, distribution, scale, noise : optional
        As for `sample`, but they apply only to the errors.

    Returns
    -------
    list of Scenario
        Their probabilities sum to 1. The list's attribute ``screening`` is the table's
        `~structured_h.data.Screening`.

    Raises
    ------
    InputError
        If the table cannot be read, a value is outside its bounds, or a probability is negative. In
        a table with no times, also for a gap or an unknown column, since each was typed on purpose.

    Warns
    -----
    UserWarning
        If the :func:`screening <structured_h.data.screen>` leaves something out. Scenarios keep
        their flat columns and their outliers.

    Examples
    --------
    >>> import structured_h as sh
    >>> from structured_h.examples import example_path
    >>> model = sh.nonlinear.load_model(example_path("evaporator-model"))
    >>> seasons = {"T200": [20, 29], "probability": [1, 3]}
    >>> [(s.d.tolist(), s.probability) for s in sh.nonlinear.read_scenarios(model, seasons)]
    [([5.0, 40.0, 20.0], 0.25), ([5.0, 40.0, 29.0], 0.75)]
    """
    d, weights, screening = read_disturbances(model, source)
    draws = read_whole_number(draws, ("draws",), least=1)
    error_draws = _draw(len(d) * draws, len(model.measurement_names), seed, distribution)
    errors = _scale_errors(model, error_draws, scale, noise)
    deviation = scale * STANDARD_DEVIATION_BY_DISTRIBUTION[distribution]

    # Each row of the table is repeated once for each draw of the errors.
    rows = np.repeat(np.arange(len(d)), draws)
    names = [screening.labels[row] for row in rows]
    scenarios = _make_scenarios(d[rows], errors, deviation, weights[rows], names)
    return ScreenedScenarios(scenarios, screening)


def check_scenarios(scenarios: Sequence[Scenario]) -> None:
    """Refuse an empty list, and one with anything else than scenarios."""
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise InputError("scenarios must come from sample, corners or read_scenarios")


def add_back_offs(model: Process, scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios, with `targets` that keep each constraint's reading inside by its back-off."""
    back_offs = model.back_offs(model.optimum)
    backed_off = []
    for scenario in scenarios:
        # A loop holds its reading at −size, so the true value is off by the sensor's error too.
        targets = [-back_off.size - back_off.error(scenario.noise) for back_off in back_offs]
        backed_off.append(replace(scenario, targets=np.array(targets)))
    return backed_off


def _draw(count: int, width: int, seed: int, distribution: str) -> Array:
    """`count` rows of `width` random numbers, each uniform on [−1, 1] or standard normal."""
    if distribution not in STANDARD_DEVIATION_BY_DISTRIBUTION:
        hint = suggest_name(distribution, STANDARD_DEVIATION_BY_DISTRIBUTION)
        raise InputError(f"unknown distribution {distribution!r}; {hint}")
    if count > MAX_SCENARIOS:
        raise InputError(f"{count:,} scenarios are too many: the limit is {MAX_SCENARIOS:,}")
    rng = np.random.default_rng(read_whole_number(seed, ("seed",)))
    if distribution == "uniform":
        return rng.uniform(-1, 1, (count, width))
    return rng.normal(size=(count, width))


def _scale_disturbances(model: Process, draws: Array, scale: float, distribution: str) -> Array:
    """The disturbances nominal + scale·Wd·draw, with a row for each row of draws.

    A disturbance with `bounds` or `ranges` is mapped into its interval. The map keeps the order of
    its values, and gives them the same kind of distribution there.
    """
    nominal = model.guess.d
    Wd = read_finite_number(scale, ("scale",), least=0) * model.factor("Wd")
    d = nominal + draws @ Wd.T
    # The span is each disturbance's range, or else nominal ± Wd, and is cut at the bounds.
    span = model.span(scale)
    for j, name in enumerate(model.disturbances):
        if not Wd[j].any():
            continue
        if name in model.ranges:
            least, most = span[:, j]
        elif name in model.bounds:
            least, most = model.bounds[name]
        else:
            continue

        if distribution == "uniform":
            half_width = np.abs(Wd[j]).sum()
            # This is each value's place within nominal ± half_width, from 0 to 1.
            quantiles = (1 + (d[:, j] - nominal[j]) / half_width) / 2
            d[:, j] = span[0, j] + quantiles * (span[1, j] - span[0, j])
        else:
            d[:, j] = _truncate_normal(d[:, j], nominal[j], np.linalg.norm(Wd[j]), least, most)
        d[:, j] = np.clip(d[:, j], least, most)
    return d


def _truncate_normal(values: Array, mean: float, sigma: Any, least: float, most: float) -> Array:
    """Map values of a normal distribution to the same quantiles of a truncated one.

    Both have the parameters `mean` and `sigma`. The truncated one lies between `least` and `most`.
    """
    from scipy.stats import norm, truncnorm

    lower, upper = (np.array([least, most]) - mean) / sigma
    quantiles = norm.cdf(values, mean, sigma)
    return truncnorm.ppf(quantiles, lower, upper, mean, sigma)


def _scale_errors(model: Process, draws: Array, scale: float, with_noise: bool) -> Array:
    """The measurement errors scale·Wn·draw, with a row for each row of draws; or zeros."""
    if not with_noise:
        return np.zeros_like(draws)
    return read_finite_number(scale, ("scale",), least=0) * draws @ model.factor("Wn").T


def _make_scenarios(
    d: Array, errors: Array, deviation: float, weights: Array, names: Sequence[str] = ()
) -> list[Scenario]:
    """A scenario for each row of `d` and of `errors`. Without names they are numbered from 1.

    `deviation` is the errors' standard deviation in units of Wn. The `weights` are scaled to
    probabilities that sum to 1.
    """
    probabilities = (weights / weights.sum()).tolist()
    if not names:
        names = [str(i + 1) for i in range(len(d))]
    scenarios = []
    for name, disturbances, noise, probability in zip(names, d, errors, probabilities, strict=True):
        scenarios.append(Scenario(name, disturbances, noise, probability, deviation))
    return scenarios
