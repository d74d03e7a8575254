"""What each constraint limits, which sensor reads that, and how far inside the limit to stay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, number
from ...core.errors import InputError, suggestion
from ...core.names import mapping
from .point import Point

PARALLEL = (
    100  # times the error of the plant's slopes: two gradients this close limit the same thing
)


@dataclass(frozen=True)
class BackOff:
    """One constraint g ≤ 0, to be kept at −size. Near its limit, g moves as slope · variable.

    `sensor` is the index of the measurement that reads the variable, if one does.
    """

    size: float
    variable: str | None = None
    slope: float = 1.0
    sensor: int | None = None

    def error(self, noise: Array) -> float:
        """By how much g is misread, given the error of each measurement."""
        return 0.0 if self.sensor is None else self.slope * noise[self.sensor]


def read_back_offs(value: Any, constraints: Sequence[str]) -> dict[str, float]:
    """The key `back_off`, by each constraint's own text. A chain stands for all its links."""
    spelled, sizes = {_bare(name): name for name in constraints}, {}
    for text, size in mapping(value, ("back_off",)).items():
        key, parts = ("back_off", text), re.split(r"([<>]=)", _bare(text))
        links = ["".join(parts[i : i + 3]) for i in range(0, len(parts) - 2, 2)]
        for link in links if links and _bare(text) not in spelled else [_bare(text)]:
            if link not in spelled:
                hint = suggestion(text, constraints)
                raise InputError(f"back_off: there is no constraint {text!r}; {hint}", key)
            sizes[spelled[link]] = number(size, key, least=0)
    return sizes


def _bare(text: str) -> str:
    return re.sub(r"([<>])=?", r"\1=", "".join(text.replace("≤", "<").replace("≥", ">").split()))


def back_offs(point: Point, given: dict[str, float], noise: Array) -> list[BackOff]:
    """For each constraint: the size given, or else the noise of its sensor, or else 0."""
    model = point.model
    if not model.constraint_names:
        return []
    scale = np.r_[point.scale, np.where(point.d != 0, np.abs(point.d), 1.0)]
    slopes = model.split(np.nan_to_num(model.jacobian(point.w, len(point.w))) * scale)
    found = []
    for name, row in zip(model.constraint_names, slopes.g, strict=True):
        alone = np.flatnonzero(np.abs(row) > PARALLEL * model.accuracy * np.abs(row).max())
        on_input = len(alone) == 1 and alone[0] < len(model.inputs)
        if not on_input and (reading := _sensor(row, slopes.y, noise, model.accuracy)):
            j, slope = reading
            size = given.get(name, abs(slope) * float(noise[j]))
            found.append(BackOff(size, model.measurement_names[j], slope, j))
        elif len(alone) == 1:
            slope = float(row[alone[0]] / scale[alone[0]])
            found.append(BackOff(given.get(name, 0.0), model.variables[alone[0]], slope))
        else:
            found.append(BackOff(given.get(name, 0.0)))
    return found


def _sensor(row: Array, rows: Array, noise: Array, tolerance: float) -> tuple[int, float] | None:
    """The measurement whose gradient is a multiple of a constraint's, and that multiple.

    Of several, one in the constraint's own units comes first, and then the most accurate.
    """
    slopes = rows @ row / np.maximum((rows**2).sum(axis=1), 1e-300)
    misfit = np.linalg.norm(slopes[:, None] * rows - row, axis=1)
    own = np.abs(np.abs(slopes) - 1) < PARALLEL * tolerance
    slopes = np.where(own, np.sign(slopes), slopes)
    alike = np.flatnonzero(misfit < PARALLEL * tolerance * np.linalg.norm(row)).tolist()
    j = min(alike, key=lambda j: (not own[j], abs(slopes[j]) * noise[j]), default=None)
    return None if j is None else (j, float(slopes[j]))
