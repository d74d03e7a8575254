"""What a design must survive: a failed sensor, wrong gains, and other operating points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, whole
from .errors import InputError
from .gain_errors import Gains, read_gain_error
from .operating_points import OWN, probabilities, read_points

KEYS = ("failures", "gain_error", "operating_points")


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    name: str
    probability: float
    gains: Gains
    nominal: Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Robustness:
    """False if nothing is asked for. Otherwise the first of the points is the problem's own."""

    failures: int = 0
    errors: Array | None = None
    points: tuple[OperatingPoint, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.points)


def read_robustness(problem: Any) -> tuple[Robustness, list[dict[str, Any]] | None]:
    """From a problem whose other keys have been read. Also its operating points, as plain data."""
    failures = 0 if problem.failures is None else whole(problem.failures, ("failures",))
    if failures > 1:
        message = f"failures must be 0 or 1, not {failures}: one sensor fails at a time"
        raise InputError(message, ("failures",))
    errors = None
    if problem.gain_error is not None:
        errors = read_gain_error(problem.gain_error, problem.catalog)
        errors = errors if errors.any() else None
    others = []
    if problem.operating_points is not None:
        others = read_points(problem.operating_points, problem)
    if not failures and errors is None and not others:
        return Robustness(), None
    entries = [entry for entry, _ in others]
    names, problems = [OWN, *(e["name"] for e in entries)], [problem, *(p for _, p in others)]
    points = (
        OperatingPoint(name, probability, _gains(each), each.nominal)
        for name, probability, each in zip(names, probabilities(entries), problems, strict=True)
    )
    return Robustness(failures, errors, tuple(points)), entries or None


def _gains(problem: Any) -> Gains:
    plant = problem.plant
    if problem.Gyd is None:
        return Gains(plant, plant.F, np.zeros((plant.nu, plant.nd)))
    return Gains(plant, problem.Gyd, np.linalg.solve(problem.Juu, problem.Jud))
