"""The keys `bounds` and `ranges`: how far a variable can go, and how far a disturbance does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import read_finite_number
from ...core.errors import InputError, Key, suggest_name
from ...core.names import expand_names, read_mapping

Intervals = dict[str, tuple[float, float]]
"""The least and the most value, by the name of the variable."""


class Limit(NamedTuple):
    """One end of an interval, as the constraint sign · (variable − value) ≤ 0."""

    variable: str
    sign: int
    value: float

    @property
    def text(self) -> str:
        relation = "<=" if self.sign > 0 else ">="
        return f"{self.variable} {relation} {self.value:.15g}"


def read_intervals(value: Any, kind: str, variables: Mapping[str, float]) -> Intervals:
    """Read the key `kind`, which is "bounds" or "ranges", from a map of name: [least, most].

    `variables` has the names that may occur, with their nominal values. A missing end of a bound is
    infinite, and a missing end of a range is the nominal value.
    """
    intervals = {}
    for text, pair in read_mapping(value, (kind,)).items():
        key = (kind, text)
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"{kind}.{text} must be [least, most], with null for an open end", key)
        for name in expand_names(text, key):
            if name not in variables:
                noun = "disturbance" if kind == "ranges" else "variable"
                hint = suggest_name(name, variables)
                raise InputError(f"{kind}: no {noun} is named {name!r}; {hint}", key)
            if kind == "ranges":
                least = _read_end(pair[0], variables[name], key)
                most = _read_end(pair[1], variables[name], key)
            else:
                least = _read_end(pair[0], -np.inf, key)
                most = _read_end(pair[1], np.inf, key)
            if not least < most:
                raise InputError(f"{kind}.{text} must be its least and then its most value", key)
            intervals[name] = (least, most)
    return intervals


def _read_end(end: Any, default: float, key: Key) -> float:
    """One end of an interval. The default may be written out, even where it is infinite."""
    if end is None or end == default:
        return default
    return read_finite_number(end, key)


def check_inside(
    values: Mapping[str, float], bounds: Intervals, key: Key = (), where: str = ""
) -> None:
    """Refuse a value that lies outside its bounds. `key` and `where` give the error its place."""
    for name, value in values.items():
        least, most = bounds.get(name, (-np.inf, np.inf))
        if not least <= value <= most:
            message = f"{name} = {value:.9g} is outside its bounds, {least:g} to {most:g}"
            key_of_value = (*key, name) if key else ()
            raise InputError(message, key_of_value, where)


def list_limits(bounds: Intervals, names: Mapping[str, float]) -> list[Limit]:
    """The finite ends of the bounds of the named variables."""
    limits = []
    for name in names:
        least, most = bounds.get(name, (-np.inf, np.inf))
        if np.isfinite(least):
            limits.append(Limit(name, -1, least))
        if np.isfinite(most):
            limits.append(Limit(name, 1, most))
    return limits
