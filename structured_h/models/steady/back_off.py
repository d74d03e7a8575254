"""What each constraint limits, which sensor reads that, and how far inside the limit to stay."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, read_finite_number
from ...core.errors import InputError, suggest_name
from ...core.names import read_mapping
from ...core.tolerances import TINY
from .point import Point

# Two gradients count as parallel if they differ by less than this multiple of the slopes' error.
MAX_MISFIT_OVER_ERROR = 100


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
    """Read the key `back_off`: the sizes, by each constraint's name as the model spells it."""
    name_by_spelling = {_normalize(name): name for name in constraints}
    sizes = {}
    for text, size in read_mapping(value, ("back_off",)).items():
        key = ("back_off", text)
        for link in _split_chain(_normalize(text), name_by_spelling):
            if link not in name_by_spelling:
                hint = suggest_name(text, constraints)
                raise InputError(f"back_off: there is no constraint {text!r}; {hint}", key)
            sizes[name_by_spelling[link]] = read_finite_number(size, key, least=0)
    return sizes


def _normalize(constraint: str) -> str:
    """The text of a constraint without spaces, and with each relation spelled <= or >=."""
    in_ascii = constraint.replace("≤", "<").replace("≥", ">")
    without_spaces = "".join(in_ascii.split())
    return re.sub(r"([<>])=?", r"\1=", without_spaces)


def _split_chain(text: str, constraints: Collection[str]) -> list[str]:
    """The links "a<=b" and "b<=c" of a chain "a<=b<=c". Any other text stands for itself.

    A text that is itself the name of one of the `constraints` is not split.
    """
    # The sides and the relations alternate in the parts.
    parts = re.split(r"([<>]=)", text)
    if text in constraints or len(parts) == 1:
        return [text]
    return ["".join(parts[i : i + 3]) for i in range(0, len(parts) - 2, 2)]


def find_back_offs(point: Point, sizes: dict[str, float], noise: Array) -> list[BackOff]:
    """A back-off for each constraint, from the slopes at a point.

    Its size is the one in `sizes`, or else the `noise` of the constraint's sensor, or else 0.
    """
    model = point.model
    if not model.constraint_names:
        return []
    # The slopes are in all of w = (z, d), each variable relative to its own size.
    scale = np.r_[point.scale, np.where(point.d != 0, np.abs(point.d), 1.0)]
    slopes = model.split(np.nan_to_num(model.jacobian(point.w, len(point.w))) * scale)
    tolerance = MAX_MISFIT_OVER_ERROR * model.accuracy

    back_offs = []
    for name, gradient in zip(model.constraint_names, slopes.g, strict=True):
        involved = np.flatnonzero(np.abs(gradient) > tolerance * np.abs(gradient).max())
        limits_one_variable = len(involved) == 1
        # The inputs are the first variables of w.
        limits_an_input = limits_one_variable and involved[0] < len(model.inputs)

        # An input is set and not measured, so its limit needs no sensor.
        reading = None if limits_an_input else _find_sensor(gradient, slopes.y, noise, tolerance)
        if reading is not None:
            sensor, slope = reading
            size = sizes.get(name, abs(slope) * float(noise[sensor]))
            back_offs.append(BackOff(size, model.measurement_names[sensor], slope, sensor))
        elif limits_one_variable:
            variable = involved[0]
            slope = float(gradient[variable] / scale[variable])
            back_offs.append(BackOff(sizes.get(name, 0.0), model.variables[variable], slope))
        else:
            back_offs.append(BackOff(sizes.get(name, 0.0)))
    return back_offs


def _find_sensor(
    gradient: Array, y_gradients: Array, noise: Array, tolerance: float
) -> tuple[int, float] | None:
    """The index of a measurement y that moves with a constraint g, and the slope dg/dy; or None.

    `gradient` is that of g. It must be parallel to the measurement's row of `y_gradients`, within
    the relative tolerance. Of several such measurements, one in the constraint's own units comes
    first, and then the one whose `noise` misreads g least.
    """
    # Fit the constraint's gradient as a multiple of each measurement's, by least squares.
    slopes = y_gradients @ gradient / np.maximum((y_gradients**2).sum(axis=1), TINY)
    misfit = np.linalg.norm(slopes[:, None] * y_gradients - gradient, axis=1)
    parallel = np.flatnonzero(misfit < tolerance * np.linalg.norm(gradient)).tolist()
    if not parallel:
        return None

    has_same_units = np.abs(np.abs(slopes) - 1) < tolerance
    # A slope of nearly ±1 means the same units, so it is made exactly ±1.
    slopes = np.where(has_same_units, np.sign(slopes), slopes)
    sensor = min(parallel, key=lambda j: (not has_same_units[j], abs(slopes[j]) * noise[j]))
    return sensor, float(slopes[sensor])
