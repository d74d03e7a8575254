"""The disturbances and the measurement errors under which a design is tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Array, number, whole
from ...core.errors import InputError, suggestion
from ...data.logs.screening import Screening
from ..models.process import Process
from .from_logs import disturbances_in

DISTRIBUTIONS = {"uniform": 3**-0.5, "normal": 1.0}  # each with its standard deviation
MOST = 1_000_000  # scenarios; that is about an hour's work for a small model


@dataclass(frozen=True, eq=False)
class Scenario:
    """Values of the disturbances, and the error of each measurement.

    `deviation` is the standard deviation, in units of Wn, of errors that a design must expect.
    `targets` says where a loop would keep each constraint g ≤ 0, if not at 0: its back-off and
    its sensor's error move it.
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
    """Random scenarios: d = nominal + scale·Wd·d′, and the noise is scale·Wn·n′.

    Each element of d′ and n′ is uniform on [−1, 1], or standard normal. A disturbance with `bounds`
    or `ranges` has that distribution within them. A longer list with the same seed starts with the
    shorter one.
    """
    nd, count = len(model.disturbances), whole(count, ("samples",), least=1)
    draws = _draws(count, nd + len(model.measurement_names), seed, distribution)
    d = _disturbances(model, draws[:, :nd], scale, distribution)
    errors = _noise(model, draws[:, nd:], scale, noise)
    return _scenarios(d, errors, scale * DISTRIBUTIONS[distribution], np.ones(count))


def corners(
    model: Process, *, seed: int = 0, scale: float = 1.0, noise: bool = True
) -> list[Scenario]:
    """Each corner of the box nominal ± scale·Wd, with every error at ± its size, at random."""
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
    """The scenarios in a CSV file, a workbook, a data frame or a map of name: column.

    Each row gives values of some disturbances, and optionally a `probability`; the others stay
    nominal. It is tried with `draws` random errors of the size scale·Wn. The table is screened as
    any log is, which a `data.Log` overrules, and the list's `screening` says what was left out.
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
