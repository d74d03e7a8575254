"""A line such as `1,5` is two numbers or one. The sizes of the other matrices decide which."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from ..core.errors import InputError
from ..core.labels import AXES, MATRICES, Labelled
from ..core.names import expand
from .tables import AMBIGUOUS

Readings = dict[str, list[Labelled]]
"""For each key its table; or two, with commas as separators and as decimal marks."""


def settled(readings: Readings, keys: Mapping[str, Any]) -> dict[str, Labelled]:
    """One table for each key. `keys` holds the rest of the problem."""
    tables = {key: found[0] for key, found in readings.items()}
    for key in (key for key, found in readings.items() if len(found) > 1):
        size = next(sizes_of(AXES[key][1], readings, keys), None)
        tables[key] = _choose(key, *readings[key], size=size)
    return tables


def _choose(key: str, two: Labelled, one: Labelled, *, size: int | None) -> Labelled:
    """`size` is how many columns a full matrix would have, if that is known."""
    rows = len(one.values)
    if key in MATRICES:
        if size is not None:
            return one if size == 1 else two
    elif rows > 2 or (rows == 1 and size not in (2, None)):
        return one
    elif rows == 2 and two.values[0, 1] == two.values[1, 0] == 0:
        warnings.warn(f"{key} is read as a diagonal matrix, not as decimal commas", stacklevel=2)
        return two
    raise InputError(f"{key}: {AMBIGUOUS}", (key,))


def sizes_of(kind: str, readings: Readings, keys: Mapping[str, Any]) -> Iterator[int]:
    """How many of a kind there are, by each key that shows it beyond doubt."""
    if names := expand(keys.get(kind, ()), (kind,)):
        yield len(names)
    for key, axes in AXES.items():
        shape = _sure_shape(readings.get(key), keys.get(key))
        if key in MATRICES:
            yield from (size for size, axis in zip(shape, axes, strict=False) if axis == kind)
        elif kind in axes and max(shape, default=1) > 1:
            yield max(shape)


def _sure_shape(tables: list[Labelled] | None, inline: Any) -> tuple[int, ...]:
    if tables:
        return tables[0].values.shape[: 1 if len(tables) > 1 else 2]
    if isinstance(inline, int | float):
        return 1, 1
    if not isinstance(inline, list) or not inline:
        return ()
    return (len(inline), len(inline[0])) if isinstance(inline[0], list) else (len(inline),)
