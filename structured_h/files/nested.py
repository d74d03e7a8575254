"""Matrices as pandas writes them in JSON: a map of maps, a list of records, or split in parts.

A kind is what an axis of a matrix counts, such as the inputs or the measurements.
"""

from collections.abc import Mapping
from typing import Any

from ..core.arrays import read_array
from ..core.errors import InputError, join_names
from ..core.labels import AXES, MATRICES, NAMED_KINDS, Labelled, fold_name, is_numbered_from
from ..core.names import expand_names
from .commas import Readings, find_size

# pandas writes these keys with `orient="split"`. The index may be left out.
SPLIT_KEYS = {"columns", "index", "data"}


def read_nested_tables(keys: Mapping[str, Any], readings: Readings) -> Readings:
    """The tables that are typed in a problem's `keys` in one of the forms that pandas writes.

    `readings` are the problem's other tables, whose labels and sizes help to tell rows from
    columns.
    """
    names = {
        kind: set(map(fold_name, expand_names(keys.get(kind) or (), (kind,))))
        for kind in NAMED_KINDS
    }
    tables: dict[str, Labelled] = {}
    maybe_transposed: dict[str, Labelled] = {}
    for key, (row_kind, column_kind) in AXES.items():
        value = keys.get(key)
        if isinstance(value, list) and _is_list_of_maps(value):
            tables[key] = _read_records(value, key)
        elif not isinstance(value, dict):
            continue
        elif {"columns", "data"} <= value.keys() <= SPLIT_KEYS:
            tables[key] = _read_split(value, key)
        elif _is_list_of_maps(list(value.values())):
            # pandas puts the columns outside. Where rows and columns are of different kinds, names
            # and sizes may show below that the rows are outside.
            table = _read_map_of_maps(value, key).T
            if row_kind == column_kind:
                tables[key] = table
            else:
                maybe_transposed[key] = table
        elif key in MATRICES and row_kind in names and not names[row_kind]:
            # A map of plain rows is no table of pandas, but it does name the rows.
            names[row_kind] = set(map(fold_name, value))

    # Each table that is settled helps with the next. Square ones are hardest, so they come last.
    for key in sorted(maybe_transposed, key=lambda key: _is_square(maybe_transposed[key])):
        _learn_names(names, tables, readings)
        settled = readings | _to_readings(tables)
        tables[key] = _orient_table(key, maybe_transposed[key], names, settled, keys)
    return _to_readings(tables)


def _to_readings(tables: Mapping[str, Labelled]) -> Readings:
    return {key: [table] for key, table in tables.items()}


def _is_square(table: Labelled) -> bool:
    return len(set(table.values.shape)) == 1


def _is_list_of_maps(items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, dict) for item in items)


def _learn_names(
    names: dict[str, set[str]], tables: dict[str, Labelled], readings: Readings
) -> None:
    """Fill in `names`, for each kind that has none yet, from the labels of the matrices."""
    first_readings = {key: alternatives[0] for key, alternatives in readings.items()}
    for key, table in (tables | first_readings).items():
        if key not in MATRICES:
            continue
        for kind, labels in zip(AXES[key], (table.rows, table.columns), strict=True):
            # The labels 0, 1, 2 are no names: pandas writes them for an axis that has none.
            if not names.get(kind) and not is_numbered_from(0, labels):
                names[kind] = set(map(fold_name, labels))


def _read_records(records: list[dict[str, Any]], key: str) -> Labelled:
    """A table with an unlabelled row for each record."""
    values = _read_map_of_maps(dict(enumerate(records)), key).values
    return Labelled(values, (), tuple(records[0]))


def _read_map_of_maps(maps: Mapping[Any, Mapping[str, Any]], key: str) -> Labelled:
    """A table with a row for each inner map. Every inner map must have the same labels."""
    column_labels = tuple(dict.fromkeys(label for row in maps.values() for label in row))
    rows = []
    for name, row in maps.items():
        missing = [label for label in column_labels if row.get(label) is None]
        if missing:
            raise InputError(f"{key} has no value for {join_names(missing)} in {name}", (key, name))
        rows.append([row[label] for label in column_labels])
    return Labelled(read_array(rows, key), tuple(map(str, maps)), column_labels)


def _read_split(parts: Mapping[str, Any], key: str) -> Labelled:
    """A table from its data, its index and its columns."""
    values = read_array(parts["data"], key)
    index = parts.get("index", [])
    columns = parts["columns"]

    def is_fitting(labels: Any, axis: int) -> bool:
        return isinstance(labels, list) and len(labels) in (0, values.shape[axis])

    if values.ndim != 2 or not is_fitting(index, 0) or not is_fitting(columns, 1):
        raise InputError(f"the index and the columns of {key} do not fit its data", (key,))
    return Labelled(values, tuple(map(str, index)), tuple(map(str, columns)))


def _orient_table(
    key: str,
    table: Labelled,
    names: Mapping[str, set[str]],
    settled: Readings,
    keys: Mapping[str, Any],
) -> Labelled:
    """The table or its transpose, whichever fits the problem's names and sizes better.

    In a map of maps, pandas puts the columns outside, and people put the rows there.

    `names` are the known names of each kind. The sizes come from the tables that are `settled`
    already, and from the problem's other `keys`.
    """
    kinds = AXES[key]
    sizes = [find_size(kind, settled, keys) for kind in kinds]

    def score(candidate: Labelled) -> tuple[int, int, bool]:
        """How many axes have the right names, how many the right size, and whether Gy is tall."""
        right_names = 0
        right_sizes = 0
        for axis, labels in enumerate((candidate.rows, candidate.columns)):
            if set(map(fold_name, labels)) == names.get(kinds[axis]):
                right_names += 1
        for size, actual_size in zip(sizes, candidate.values.shape, strict=True):
            if size == actual_size:
                right_sizes += 1
        is_tall_Gy = key == "Gy" and len(candidate.rows) > len(candidate.columns)
        return right_names, right_sizes, is_tall_Gy

    # Rows that are labelled 0, 1, 2 come from pandas, so a tie leaves such a table as it is.
    is_tie = score(table) == score(table.T)
    if is_tie and table.values.size > 1 and not is_numbered_from(0, table.rows):
        rows, columns = kinds
        message = f"{key} is a map of maps, whose outer names may be the {rows} or the {columns}"
        raise InputError(f"{message}; list the {columns} by name to settle it", (key,))
    return max(table, table.T, key=score)
