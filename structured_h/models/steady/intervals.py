"""The keys `bounds` and `ranges`: how far a variable can go, and how far a disturbance does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import number
from ...core.errors import InputError, Key, suggestion
from ...core.names import expand, mapping

Intervals = dict[str, tuple[float, float]]


class Limit(NamedTuple):
    """One end of an interval, as the constraint sign · (variable − value) ≤ 0."""

    variable: str
    sign: int
    value: float

    @property
    def text(self) -> str:
        return f"{self.variable} {'<=' if self.sign > 0 else '>='} {self.value:.15g}"


def read_intervals(value: Any, kind: str, known: Mapping[str, float]) -> Intervals:
    """From a map of name: [least, most]. A missing end is infinite, or in a range the nominal."""
    found = {}
    for text, pair in mapping(value, (kind,)).items():
        key = (kind, text)
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"{kind}.{text} must be [least, most], with null for an open end", key)
        for name in expand(text, key):
            if name not in known:
                what = "disturbance" if kind == "ranges" else "variable"
                hint = suggestion(name, known)
                raise InputError(f"{kind}: no {what} is named {name!r}; {hint}", key)
            missing = (known[name],) * 2 if kind == "ranges" else (-np.inf, np.inf)
            least, most = (
                default if end is None or end == default else number(end, key)
                for end, default in zip(pair, missing, strict=True)
            )
            if not least < most:
                raise InputError(f"{kind}.{text} must be its least and then its most value", key)
            found[name] = least, most
    return found


def check_inside(
    values: Mapping[str, float], bounds: Intervals, key: Key = (), where: str = ""
) -> None:
    """Refuse a value that lies outside its bounds."""
    for name, value in values.items():
        least, most = bounds.get(name, (-np.inf, np.inf))
        if not least <= value <= most:
            message = f"{name} = {value:.9g} is outside its bounds, {least:g} to {most:g}"
            raise InputError(message, (*key, name) if key else (), where)


def limits_of(bounds: Intervals, names: Mapping[str, float]) -> list[Limit]:
    """The finite ends of these variables' bounds."""
    return [
        Limit(name, sign, end)
        for name in names
        for sign, end in zip((-1, 1), bounds.get(name, ()), strict=False)
        if np.isfinite(end)
    ]
