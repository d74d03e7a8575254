"""Matrices with labelled rows and columns, which are matched by name and not by position.

Such a matrix comes from a file, a pandas object or a map of rows, and is called a table here.
`Problem` has its tables put in the order of its names, before it checks anything else.
"""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, read_array
from .errors import InputError, join_names, suggest_name
from .names import make_default_names, read_optional_names

Labels = tuple[str, ...]
NamesByKind = dict[str, Labels]

# These are the kinds of variable that a row or a column can stand for.
Y = "measurements"
U = "inputs"
D = "disturbances"
Z = "outputs"
P = "primary variables"
# These kinds are also the keys that list their names. For the primary variables it is `primary`.
NAMED_KINDS = (Y, U, D, Z)

# Each matrix has the kind of its rows and the kind of its columns.
MATRICES = {
    "Gy": (Y, U),
    "Gyd": (Y, D),
    "F": (Y, D),
    "Juu": (U, U),
    "Jud": (U, D),
    "Gz": (Z, U),
    "Gzd": (Z, D),
    "G1": (P, U),
    "Gd1": (P, D),
}
# These keys may be vectors, with one value for each name.
VECTORS = {"Wd": (D, D), "Wn": (Y, Y), "nominal": (Y, Y), "margins": (Z, Z)}
AXES = MATRICES | VECTORS


@dataclass(frozen=True, eq=False)
class Labelled:
    """A matrix and its labels. A side with no labels has an empty tuple."""

    values: Array
    rows: Labels = ()
    columns: Labels = ()

    @property
    def T(self) -> "Labelled":
        return Labelled(self.values.T, self.columns, self.rows)


def fold_name(name: str) -> str:
    """A name without what people vary when they type it again: letter case and spaces."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def align_labelled_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a problem's keys that put each labelled matrix in the order of the names.

    Names that are not given come from the first matrix that has them as labels.
    """
    tables = {}
    for key in AXES:
        table = to_labelled(keys.get(key), key)
        if table is not None:
            tables[key] = table
    if not tables:
        return {}

    names = {kind: read_optional_names(keys.get(kind), kind) for kind in NAMED_KINDS}
    names[P] = read_optional_names(keys.get("primary"), "primary")
    tables = _drop_numbering(tables, names)
    for key in tables:
        tables[key] = _orient(key, tables[key], names)
        # `nominal` may leave measurements out, so its labels are no list of the names.
        if key == "nominal":
            continue
        for kind, labels in _list_sides(key, tables[key]):
            if not names[kind]:
                names[kind] = labels

    changes = {key: _align(key, table, names) for key, table in tables.items()}
    _warn_of_mixed_orders(keys, tables, names)
    if names[P]:
        changes["primary"] = names[P]
    return changes | {kind: names[kind] for kind in NAMED_KINDS if names[kind]}


def to_labelled(value: Any, key: str) -> Labelled | None:
    """The value as a table, if it is one already, a pandas object, or a map of rows; else None."""
    is_pandas = hasattr(value, "axes") and hasattr(value, "to_numpy")
    if is_pandas:
        # A series becomes one column. numpy cannot infer the width of an empty array.
        width = -1 if value.size else 0
        values = read_array(value.to_numpy().reshape(value.shape[0], width), key)
        labels = [tuple(map(str, axis)) for axis in value.axes]
        return Labelled(values, *labels)
    if isinstance(value, Mapping) and value and key in MATRICES:
        values = read_array(list(value.values()), key)
        return Labelled(values.reshape(len(value), -1), rows=tuple(map(str, value)))
    if isinstance(value, Labelled):
        return value
    return None


def is_numbered_from(start: int, labels: Sequence[str]) -> bool:
    """Whether the labels only number the rows or columns, as pandas does from 0 and R from 1."""
    return all(label == str(i) for i, label in enumerate(labels, start))


def respell_labels(labels: Labels, names: Labels, key: str) -> Labels:
    """The labels as the names spell them, where letter case or spaces are the only difference.

    A label that could mean two names stays as it is. Labels that repeat are refused.
    """
    exact_names = set(names)
    folded_counts = Counter(map(fold_name, names))
    spelling = {fold_name(name): name for name in names if folded_counts[fold_name(name)] == 1}
    labels = tuple(
        label if label in exact_names else spelling.get(fold_name(label), label) for label in labels
    )
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise InputError(f"{key} has the label {join_names(repeated)} more than once", (key,))
    return labels


def _drop_numbering(tables: dict[str, Labelled], names: NamesByKind) -> dict[str, Labelled]:
    """The tables without labels such as 0, 1, 2, unless those numbers are the names.

    `names` has the names that the user gave for each kind of variable. A kind may have none.
    """
    name_lists = list(names.values())
    for table in tables.values():
        for labels in (table.rows, table.columns):
            if not is_numbered_from(0, labels) and not is_numbered_from(1, labels):
                name_lists.append(labels)

    def keep_if_names(labels: Labels) -> Labels:
        equally_long = [set(listed) for listed in name_lists if len(listed) == len(labels)]
        if set(labels) in equally_long:
            return labels
        # The labels only count. From 1 up they may still be names, if no others would fit.
        if equally_long or is_numbered_from(0, labels):
            return ()
        return labels

    return {
        key: Labelled(table.values, keep_if_names(table.rows), keep_if_names(table.columns))
        for key, table in tables.items()
    }


def _is_vector(key: str, table: Labelled) -> bool:
    return key in VECTORS and 1 in table.values.shape


def _list_sides(key: str, table: Labelled) -> list[tuple[str, Labels]]:
    """The kind and the labels of the table's rows, and of its columns unless it is a vector."""
    row_kind, column_kind = AXES[key]
    if _is_vector(key, table):
        return [(row_kind, table.rows)]
    return [(row_kind, table.rows), (column_kind, table.columns)]


def _orient(key: str, table: Labelled, names: NamesByKind) -> Labelled:
    """The table, transposed if its labels show that it was written so. A vector is a column."""
    if _is_vector(key, table):
        is_row = table.values.shape[1] > 1
        is_named_by_column = table.values.size == 1 and _score_labels(key, table.T, names) > 0
        return table.T if is_row or is_named_by_column else table

    # In a square matrix such as Juu, the labels of one side serve for both.
    row_kind, column_kind = AXES[key]
    if row_kind == column_kind and table.values.shape[0] == table.values.shape[1]:
        return Labelled(table.values, table.rows or table.columns, table.columns or table.rows)

    if _score_labels(key, table, names) < 0 < _score_labels(key, table.T, names):
        return table.T
    return table


def _score_labels(key: str, table: Labelled, names: NamesByKind) -> int:
    """The number of the table's sides whose labels are the names, less those whose labels differ.

    A side counts only if it has labels, and the names of its kind are known.
    """
    score = 0
    for kind, labels in _list_sides(key, table):
        if names[kind] and labels:
            is_match = set(map(fold_name, names[kind])) == set(map(fold_name, labels))
            score += 1 if is_match else -1
    return score


def _align(key: str, table: Labelled, names: NamesByKind) -> Any:
    """The key's new value: an array in the order of the names, or for a vector a map by name.

    `table` is the value of the problem's key `key`, such as "Gy", and is already oriented.
    """
    values = table.values
    for axis, (kind, labels) in enumerate(_list_sides(key, table)):
        if not labels:
            continue
        labels = respell_labels(labels, names[kind], key)
        if _is_mere_heading(labels, kind, names):
            continue
        if _is_vector(key, table):
            return dict(zip(labels, values[:, 0].tolist(), strict=True))
        side = "row" if axis == 0 else "column"
        values = values.take(_find_positions(labels, names[kind], key, side, kind), axis)

    if key == "nominal":
        return _name_nominal_values(values, names[Y])
    if key in MATRICES and (table.rows or table.columns):
        return values
    # A row or a column without labels may lie either way, as a flat list does.
    return values.squeeze()


def _is_mere_heading(labels: Labels, kind: str, names: NamesByKind) -> bool:
    """Whether a lone row or column has a label that names nothing. No order can then be wrong."""
    if len(labels) != 1 or len(names[kind]) != 1:
        return False
    return not any(labels[0] in listed for listed in names.values())


def _name_nominal_values(values: Array, measurements: Labels) -> dict[str, float]:
    """The key `nominal` as a map by name, from values in the order of the measurements."""
    measurements = measurements or make_default_names("y", values.size)
    if values.size != len(measurements):
        message = "nominal needs a label beside each value, or a value for each name"
        raise InputError(message, ("nominal",))
    return dict(zip(measurements, values.ravel().tolist(), strict=True))


def _find_positions(labels: Labels, names: Labels, key: str, side: str, kind: str) -> list[int]:
    """Where each name is among the labels, which must be the same names in any order.

    `key`, `side` ("row" or "column") and `kind` are for the messages.
    """
    position = {label: i for i, label in enumerate(labels)}
    missing = [name for name in names if name not in position]
    valid_labels = set(names)
    for label in labels:
        if label not in valid_labels:
            hint = suggest_name(label, missing or names)
            message = f"{key} has a {side} labelled {label!r}, which is not one of the {kind}"
            raise InputError(f"{message}; {hint}", (key,))
    if missing:
        raise InputError(f"{key} has no {side} for {join_names(missing)}", (key,))
    return [position[name] for name in names]


def _warn_of_mixed_orders(
    keys: Mapping[str, Any], tables: dict[str, Labelled], names: NamesByKind
) -> None:
    """Warn where one matrix is reordered by its labels, and another has no labels.

    The second may well be in the order of the first one's labels, and not in that of the names.
    """
    for kind, order in names.items():
        if len(order) <= 1:
            continue
        reordered = _list_reordered_keys(tables, kind, order)
        unlabelled = _list_unlabelled_keys(keys, tables, kind)
        if reordered and unlabelled:
            warnings.warn(
                f"{reordered[0]} lists the {kind} in another order and is matched by name, but "
                f"{join_names(unlabelled)} has no labels for them and is taken in the "
                f"order {join_names(order, 4)}",
                stacklevel=2,
            )


def _list_reordered_keys(tables: dict[str, Labelled], kind: str, order: Labels) -> list[str]:
    """The matrices whose labels for one kind of variable are in another order than `order`."""
    folded_order = list(map(fold_name, order))
    reordered = []
    for key, table in tables.items():
        if key not in MATRICES:
            continue
        for side_kind, labels in _list_sides(key, table):
            if side_kind == kind and labels and list(map(fold_name, labels)) != folded_order:
                reordered.append(key)
    return reordered


def _list_unlabelled_keys(
    keys: Mapping[str, Any], tables: dict[str, Labelled], kind: str
) -> list[str]:
    """The keys that have a side for one kind of variable, such as inputs, with no labels on it.

    The keys of tables come first, and then those of plain lists and arrays.
    """
    unlabelled = []
    for key, table in tables.items():
        sides = _list_sides(key, table)
        has_unlabelled_side = any(side_kind == kind and not labels for side_kind, labels in sides)
        if has_unlabelled_side and table.values.size > 1:
            unlabelled.append(key)
    for key, kinds in AXES.items():
        if kind in kinds and isinstance(keys.get(key), list | tuple | np.ndarray):
            unlabelled.append(key)
    return unlabelled
