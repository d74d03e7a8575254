"""Matrices as pandas writes them in JSON: a map of maps, a list of records, or split in parts."""

from collections.abc import Mapping
from typing import Any

from ..core.arrays import numbers
from ..core.errors import InputError, listing
from ..core.labels import AXES, MATRICES, NAMED, Labelled, counts_from, fold
from ..core.names import expand
from .commas import Readings, sizes_of

SPLIT = {"columns", "index", "data"}


def nested_tables(keys: Mapping[str, Any], readings: Readings) -> Readings:
    """The tables among a problem's keys. `readings` are those that it has in files."""
    names = {kind: set(map(fold, expand(keys.get(kind) or (), (kind,)))) for kind in NAMED}
    found: dict[str, Labelled] = {}
    unsure: dict[str, Labelled] = {}
    for key, (rows, columns) in AXES.items():
        value = keys.get(key)
        if _are_maps(value) and isinstance(value, list):
            found[key] = Labelled(_of_maps(dict(enumerate(value)), key).values, (), tuple(value[0]))
        elif isinstance(value, dict) and {"columns", "data"} <= value.keys() <= SPLIT:
            found[key] = _of_parts(value, key)
        elif isinstance(value, dict) and _are_maps(list(value.values())):
            (found if rows == columns else unsure)[key] = _of_maps(value, key).T
        elif isinstance(value, dict) and key in MATRICES and rows in names:
            names[rows] = names[rows] or set(map(fold, value))
    for key in sorted(unsure, key=lambda key: len(set(unsure[key].values.shape)), reverse=True):
        for known, table in (found | {k: tables[0] for k, tables in readings.items()}).items():
            for kind, labels in zip(AXES[known], (table.rows, table.columns), strict=True):
                if known in MATRICES and not counts_from(0, labels):
                    names[kind] = names.get(kind) or set(map(fold, labels))
        sure = readings | {known: [table] for known, table in found.items()}
        found[key] = _upright(key, unsure[key], names, sure, keys)
    return {key: [table] for key, table in found.items()}


def _are_maps(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _of_maps(maps: Mapping[Any, Mapping[str, Any]], key: str) -> Labelled:
    """A row for each map."""
    inner = tuple(dict.fromkeys(label for row in maps.values() for label in row))
    for name, row in maps.items():
        if missing := [label for label in inner if row.get(label) is None]:
            raise InputError(f"{key} has no value for {listing(missing)} in {name}", (key, name))
    values = numbers([[row[label] for label in inner] for row in maps.values()], key)
    return Labelled(values, tuple(map(str, maps)), inner)


def _of_parts(parts: Mapping[str, Any], key: str) -> Labelled:
    values = numbers(parts["data"], key)
    labels = [parts.get(side, []) for side in ("index", "columns")]
    if values.ndim != 2 or not all(
        isinstance(side, list) and len(side) in (0, size)
        for side, size in zip(labels, values.shape, strict=True)
    ):
        raise InputError(f"the index and the columns of {key} do not fit its data", (key,))
    return Labelled(values, *(tuple(map(str, side)) for side in labels))


def _upright(
    key: str,
    table: Labelled,
    names: Mapping[str, set[str]],
    sure: Readings,
    keys: Mapping[str, Any],
) -> Labelled:
    """pandas puts the columns outside, and people put the rows there. Names or sizes tell."""
    sizes = [next(sizes_of(kind, sure, keys), None) for kind in AXES[key]]

    def fit(table: Labelled) -> tuple[int, int, bool]:
        sides = zip(AXES[key], (table.rows, table.columns), strict=True)
        named = sum(set(map(fold, labels)) == names.get(kind) for kind, labels in sides)
        sized = sum(size == found for size, found in zip(sizes, table.values.shape, strict=True))
        return named, sized, key == "Gy" and len(table.rows) > len(table.columns)

    if fit(table) == fit(table.T) and table.values.size > 1 and not counts_from(0, table.rows):
        rows, columns = AXES[key]
        message = f"{key} is a map of maps, whose outer names may be the {rows} or the {columns}"
        raise InputError(f"{message}; list the {columns} by name to settle it", (key,))
    return max(table, table.T, key=fit)
