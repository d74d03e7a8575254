"""What a design must survive: a failed sensor, wrong gains, and other operating points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, read_whole_number
from .errors import InputError
from .gain_errors import Gains, read_gain_error
from .operating_points import NOMINAL_POINT, read_points, read_probabilities

KEYS = ("failures", "gain_error", "operating_points")


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One plant that H must serve. `nominal` has the measurements' values there, by name."""

    name: str
    probability: float
    gains: Gains
    nominal: Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Robustness:
    """The keys `failures`, `gain_error` and `operating_points` in their checked form.

    It is false, and has no points, if none of the three asks for anything. Otherwise the first
    point is the problem's own. `errors` has the share by which each measurement's gains may be off.
    """

    failures: int = 0
    errors: Array | None = None
    points: tuple[OperatingPoint, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.points)


def read_robustness(problem: Any) -> tuple[Robustness, list[dict[str, Any]] | None]:
    """The robustness of a problem whose other keys have been read, and its `operating_points`.

    The second is the key's new value: plain data for each further point, or None without any.
    """
    failures = 0 if problem.failures is None else read_whole_number(problem.failures, ("failures",))
    if failures > 1:
        message = f"failures must be 0 or 1, not {failures}: one sensor fails at a time"
        raise InputError(message, ("failures",))
    errors = None
    if problem.gain_error is not None:
        errors = read_gain_error(problem.gain_error, problem.catalog)
        if not errors.any():
            errors = None
    further_points = []
    if problem.operating_points is not None:
        further_points = read_points(problem.operating_points, problem)
    if not failures and errors is None and not further_points:
        return Robustness(), None

    entries = [entry for entry, _ in further_points]
    probabilities = read_probabilities(entries)
    points = [_make_point(NOMINAL_POINT, probabilities[0], problem)]
    for (entry, point_problem), probability in zip(further_points, probabilities[1:], strict=True):
        points.append(_make_point(entry["name"], probability, point_problem))
    return Robustness(failures, errors, tuple(points)), entries or None


def _make_point(name: str, probability: float, problem: Any) -> OperatingPoint:
    """The operating point with the plant and the nominal values of a problem."""
    plant = problem.plant
    if problem.Gyd is None:
        gains = Gains(plant, direct=plant.F, shift=np.zeros((plant.nu, plant.nd)))
    else:
        gains = Gains(plant, direct=problem.Gyd, shift=np.linalg.solve(problem.Juu, problem.Jud))
    return OperatingPoint(name, probability, gains, problem.nominal)
