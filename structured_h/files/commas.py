"""Decide whether lines such as `1,5` hold two numbers or one, from the other matrices' sizes.

A kind is what an axis of a matrix counts, such as the inputs or the measurements.
"""

import warnings
from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError
from ..core.labels import AXES, MATRICES, Labelled
from ..core.names import expand_names
from .tables import AMBIGUOUS_COMMAS

Readings = dict[str, list[Labelled]]
"""For each key its table; or two, with commas as separators and as decimal marks."""


def choose_readings(readings: Readings, keys: Mapping[str, Any]) -> dict[str, Labelled]:
    """One table for each key of `readings`. `keys` holds the rest of the problem."""
    chosen = {}
    for key, tables in readings.items():
        if len(tables) == 1:
            chosen[key] = tables[0]
            continue
        two_columns, one_column = tables
        # AXES has the kind of the rows, and then that of the columns.
        column_count = find_size(AXES[key][1], readings, keys)
        chosen[key] = _choose_reading(key, two_columns, one_column, column_count)
    return chosen


def _choose_reading(
    key: str, two_columns: Labelled, one_column: Labelled, column_count: int | None
) -> Labelled:
    """The reading that fits the problem: commas as separators, or as decimal marks.

    `column_count` is how many columns the other keys imply for a full matrix, or None if unknown.
    """
    if key in MATRICES:
        if column_count is None:
            raise InputError(f"{key}: {AMBIGUOUS_COMMAS}", (key,))
        return one_column if column_count == 1 else two_columns

    # Weights are a list or a square matrix, so two columns fit only a list of two, or 2 × 2.
    row_count = len(one_column.values)
    if row_count > 2 or (row_count == 1 and column_count not in (2, None)):
        return one_column
    # Lines such as `2,0` and `0,3` are taken for a diagonal matrix, though they may be 2.0 and 0.3.
    if row_count == 2 and two_columns.values[0, 1] == two_columns.values[1, 0] == 0:
        warnings.warn(f"{key} is read as a diagonal matrix, not as decimal commas", stacklevel=2)
        return two_columns
    raise InputError(f"{key}: {AMBIGUOUS_COMMAS}", (key,))


def find_size(kind: str, readings: Readings, keys: Mapping[str, Any]) -> int | None:
    """How many inputs, or items of another kind, there are; or None if no key shows it for sure.

    `keys` are the problem's keys as they were typed, and `readings` its tables from files and
    texts.
    """
    names = expand_names(keys.get(kind, ()), (kind,))
    if names:
        return len(names)
    for key, axes in AXES.items():
        shape = _find_certain_shape(readings.get(key), keys.get(key))
        if key in MATRICES:
            for size, axis in zip(shape, axes, strict=False):
                if axis == kind:
                    return size
        elif kind in axes and max(shape, default=1) > 1:  # One weight may stand for all.
            return max(shape)
    return None


def _find_certain_shape(tables: list[Labelled] | None, typed_value: Any) -> tuple[int, ...]:
    """The leading sizes of a matrix that are not in doubt, from its readings or its typed value.

    With ambiguous commas only the count of rows is certain. An unknown shape is ().
    """
    if tables:
        shape = tables[0].values.shape
        is_ambiguous = len(tables) > 1
        return shape[:1] if is_ambiguous else shape[:2]
    if isinstance(typed_value, int | float):
        return 1, 1
    if not isinstance(typed_value, list) or not typed_value:
        return ()
    if isinstance(typed_value[0], list):
        return len(typed_value), len(typed_value[0])
    return (len(typed_value),)
