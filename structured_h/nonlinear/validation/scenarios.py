"""The disturbances and the measurement errors under which a design is tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Array, number, whole
from ...core.errors import InputError, suggestion
from ...data.logs.screening import Screening
from ...models.process import Process
from .from_logs import disturbances_in

DISTRIBUTIONS = {"uniform": 3**-0.5, "normal": 1.0}  # each with its standard deviation
MOST = 1_000_000  # scenarios; that is about an hour's work for a small model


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


class Screened(list[Scenario]):
    """Scenarios from a table, with the account of which of its columns and rows they are."""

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
    nd, count = len(model.disturbances), whole(count, ("samples",), least=1)
    draws = _draws(count, nd + len(model.measurement_names), seed, distribution)
    d = _disturbances(model, draws[:, :nd], scale, distribution)
    errors = _noise(model, draws[:, nd:], scale, noise)
    return _scenarios(d, errors, scale * DISTRIBUTIONS[distribution], np.ones(count))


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
    signs = np.sign(_draws(2**nd, len(model.measurement_names), seed, "uniform"))
    d = _disturbances(model, np.array(list(product((-1.0, 1.0), repeat=nd))), scale, "uniform")
    return _scenarios(d, _noise(model, signs, scale, noise), scale, np.ones(len(d)))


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
    d, weights, table = disturbances_in(model, source)
    draws = whole(draws, ("draws",), least=1)
    errors = _draws(len(d) * draws, len(model.measurement_names), seed, distribution)
    rows = np.repeat(np.arange(len(d)), draws)
    labels = [table.labels[i] for i in rows]
    errors, deviation = _noise(model, errors, scale, noise), scale * DISTRIBUTIONS[distribution]
    return Screened(_scenarios(d[rows], errors, deviation, weights[rows], labels), table)


def backed_off(model: Process, scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios, for loops that hold each constraint's reading inside its limit."""
    offs = model.back_offs(model.optimum)
    return [
        replace(s, targets=np.array([-off.size - off.error(s.noise) for off in offs]))
        for s in scenarios
    ]


def _draws(count: int, size: int, seed: int, distribution: str) -> Array:
    if distribution not in DISTRIBUTIONS:
        hint = suggestion(distribution, DISTRIBUTIONS)
        raise InputError(f"unknown distribution {distribution!r}; {hint}")
    if count > MOST:
        raise InputError(f"{count:,} scenarios are too many: the limit is {MOST:,}")
    rng = np.random.default_rng(whole(seed, ("seed",)))
    shape = (count, size)
    return rng.uniform(-1, 1, shape) if distribution == "uniform" else rng.normal(size=shape)


def _disturbances(model: Process, draws: Array, scale: float, distribution: str) -> Array:
    """A disturbance that is confined keeps its rank among the draws, within its own interval."""
    nominal, Wd = model.guess.d, number(scale, ("scale",), least=0) * model.factor("Wd")
    d, span = nominal + draws @ Wd.T, model.span(scale)
    for j, name in enumerate(model.disturbances):
        if not Wd[j].any() or not (name in model.bounds or name in model.ranges):
            continue
        least, most = model.bounds.get(name, span[:, j]) if name not in model.ranges else span[:, j]
        if distribution == "uniform":
            share = (1 + (d[:, j] - nominal[j]) / np.abs(Wd[j]).sum()) / 2
            d[:, j] = span[0, j] + share * (span[1, j] - span[0, j])
        else:
            from scipy.stats import norm, truncnorm

            size = np.linalg.norm(Wd[j])
            ends, share = (
                (np.r_[least, most] - nominal[j]) / size,
                norm.cdf(d[:, j], nominal[j], size),
            )
            d[:, j] = truncnorm.ppf(share, *ends, nominal[j], size)
        d[:, j] = np.clip(d[:, j], least, most)
    return d


def _noise(model: Process, draws: Array, scale: float, wanted: bool) -> Array:
    if not wanted:
        return np.zeros_like(draws)
    return number(scale, ("scale",), least=0) * draws @ model.factor("Wn").T


def _scenarios(
    d: Array, noise: Array, deviation: float, weights: Array, names: Sequence[str] = ()
) -> list[Scenario]:
    probabilities = (weights / weights.sum()).tolist()
    names = names or [str(i + 1) for i in range(len(d))]
    return [Scenario(*row, deviation) for row in zip(names, d, noise, probabilities, strict=True)]
