"""Matrices with labelled rows and columns, which are matched by name and not by position."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, numbers
from .errors import InputError, listing, suggestion
from .names import unique

Labels = tuple[str, ...]

Y, U, D, Z = NAMED = "measurements", "inputs", "disturbances", "outputs"
P = "primary variables"  # of indirect control; they have labels, but no key of their own
MATRICES = {"Gy": (Y, U), "Gyd": (Y, D), "F": (Y, D), "Juu": (U, U), "Jud": (U, D)}
MATRICES |= {"Gz": (Z, U), "Gzd": (Z, D), "G1": (P, U), "Gd1": (P, D)}
BY_NAME = {"Wd": (D, D), "Wn": (Y, Y), "nominal": (Y, Y), "margins": (Z, Z)}  # may be vectors
AXES = MATRICES | BY_NAME


@dataclass(frozen=True, eq=False)
class Labelled:
    """A matrix and its labels. A side with no labels has an empty tuple."""

    values: Array
    rows: Labels = ()
    columns: Labels = ()

    @property
    def T(self) -> "Labelled":
        return Labelled(self.values.T, self.columns, self.rows)


def fold(name: str) -> str:
    """A name without what people vary when they type it again: letter case and spaces."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def by_name(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a problem's keys that put each labelled matrix in the order of the names.

    Names that are not given come from the first matrix that has them as labels.
    """
    tables = {key: table for key in AXES if (table := labelled(keys.get(key), key))}
    if not tables:
        return {}
    names = {k: () if keys.get(k) is None else unique(keys[k], (k,)) for k in (*NAMED, P)}
    tables = _without_numbering(tables, names)
    for key, table in tables.items():
        tables[key] = table = _upright(key, table, names)
        for kind, labels in _sides(key, table) if key != "nominal" else ():
            names[kind] = names[kind] or labels
    changes = {key: _aligned(key, table, names) for key, table in tables.items()}
    _warn_of_mixed_orders(keys, tables, names)
    return changes | {kind: names[kind] for kind in NAMED if names[kind]}


def labelled(value: Any, key: str) -> Labelled | None:
    """The value as a table, if it is one already, a pandas object, or a map of rows."""
    if hasattr(value, "axes") and hasattr(value, "to_numpy"):
        values = numbers(value.to_numpy().reshape(value.shape[0], -1 if value.size else 0), key)
        value = Labelled(values, *(tuple(map(str, axis)) for axis in value.axes))
    elif isinstance(value, Mapping) and value and key in MATRICES:
        values = numbers(list(value.values()), key)
        value = Labelled(values.reshape(len(value), -1), tuple(map(str, value)))
    return value if isinstance(value, Labelled) else None


def counts_from(start: int, labels: Sequence[str]) -> bool:
    """Whether the labels only number the rows or columns, as pandas does from 0 and R from 1."""
    return all(label == str(i) for i, label in enumerate(labels, start))


def _without_numbering(
    tables: dict[str, Labelled], names: dict[str, Labels]
) -> dict[str, Labelled]:
    """Labels that only count are dropped, unless they are the names."""
    sides = [side for table in tables.values() for side in (table.rows, table.columns)]
    worded = [side for side in sides if not (counts_from(0, side) or counts_from(1, side))]

    def kept(labels: Labels) -> Labels:
        rivals = [set(other) for other in (*names.values(), *worded) if len(other) == len(labels)]
        return labels if set(labels) in rivals or not (rivals or counts_from(0, labels)) else ()

    return {key: Labelled(t.values, kept(t.rows), kept(t.columns)) for key, t in tables.items()}


def _is_vector(key: str, table: Labelled) -> bool:
    return key in BY_NAME and 1 in table.values.shape


def _sides(key: str, table: Labelled) -> list[tuple[str, Labels]]:
    sides = list(zip(AXES[key], (table.rows, table.columns), strict=True))
    return sides[:1] if _is_vector(key, table) else sides


def _upright(key: str, table: Labelled, names: dict[str, Labels]) -> Labelled:
    """The table the way up that its labels show, with a vector as a column."""
    rows, columns = AXES[key]

    def fit(table: Labelled) -> int:
        sides = [(set(map(fold, names[k])), set(map(fold, v))) for k, v in _sides(key, table)]
        return sum(1 if known == labels else -1 for known, labels in sides if known and labels)

    if _is_vector(key, table):
        flipped = table.values.shape[1] > 1 or (table.values.size == 1 and fit(table.T) > 0)
        return table.T if flipped else table
    if rows == columns and table.values.shape[0] == table.values.shape[1]:
        return Labelled(table.values, table.rows or table.columns, table.columns or table.rows)
    return table.T if fit(table) < 0 < fit(table.T) else table


def _aligned(key: str, table: Labelled, names: dict[str, Labels]) -> Any:
    values = table.values
    for axis, (kind, labels) in enumerate(_sides(key, table)):
        if not labels:
            continue
        labels = respelled(labels, names[kind], key)
        if len(labels) == len(names[kind]) == 1 and not any(labels[0] in n for n in names.values()):
            continue  # a heading over a lone column: there is no order to get wrong
        if _is_vector(key, table):
            return dict(zip(labels, values[:, 0].tolist(), strict=True))
        side = ("row", "column")[axis]
        values = values.take(_order(labels, names[kind], key, side, kind), axis)
    if key != "nominal":  # a bare row or column may lie either way, as a flat list does
        return values if key in MATRICES and (table.rows or table.columns) else values.squeeze()
    known = names[Y] or tuple(f"y{j + 1}" for j in range(values.size))
    if values.size != len(known):
        raise InputError(
            "nominal needs a label beside each value, or a value for each name", (key,)
        )
    return dict(zip(known, values.ravel().tolist(), strict=True))


def respelled(labels: Labels, names: Labels, key: str) -> Labels:
    """The labels as the names spell them, where letter case or spaces are the only difference."""
    counts, exact = Counter(map(fold, names)), set(names)
    spelling = {fold(name): name for name in names if counts[fold(name)] == 1}
    labels = tuple(
        label if label in exact else spelling.get(fold(label), label) for label in labels
    )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{key} has the label {listing(repeated)} more than once", (key,))
    return labels


def _order(labels: Labels, names: Sequence[str], key: str, side: str, kind: str) -> list[int]:
    """Where each name is among the labels."""
    position, known = {label: i for i, label in enumerate(labels)}, set(names)
    missing = [name for name in names if name not in position]
    for label in labels:
        if label not in known:
            hint = suggestion(label, missing or names)
            message = f"{key} has a {side} labelled {label!r}, which is not one of the {kind}"
            raise InputError(f"{message}; {hint}", (key,))
    if missing:
        raise InputError(f"{key} has no {side} for {listing(missing)}", (key,))
    return [position[name] for name in names]


def _warn_of_mixed_orders(
    keys: Mapping[str, Any], tables: dict[str, Labelled], names: dict[str, Labels]
) -> None:
    """A matrix with no labels may well be in the order of another's labels, not of the names."""
    for kind, order in names.items():
        sides = [(key, v) for key, t in tables.items() for k, v in _sides(key, t) if k == kind]
        folded = list(map(fold, order))
        moved = [k for k, v in sides if k in MATRICES and v and list(map(fold, v)) != folded]
        bare = [k for k, v in sides if not v and tables[k].values.size > 1]
        plain = [k for k in AXES if k in keys and k not in tables and kind in AXES[k]]
        bare += [k for k in plain if isinstance(keys[k], list | tuple | np.ndarray)]
        if moved and bare and len(order) > 1:
            warnings.warn(
                f"{moved[0]} lists the {kind} in another order and is matched by name, but "
                f"{listing(dict.fromkeys(bare))} has no labels for them and is taken in the "
                f"order {listing(order, 4)}",
                stacklevel=2,
            )
