"""Tables of samples, and the plant's matrices beside them, from wherever users keep them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, Axis, matrix, numbers
from ..core.errors import InputError, listing, suggestion
from ..core.labels import Labelled, respelled
from ..core.names import Catalog, unique
from ..core.plant import weights
from ..files.tables import read_table
from .records import read_records


@dataclass(frozen=True, eq=False)
class Samples:
    """A row for each sample and a named column for each variable. `where` is the file."""

    values: Array
    names: tuple[str, ...]
    labels: tuple[str, ...] = ()
    where: str = ""

    def columns(self, names: Sequence[str]) -> Array:
        for name in (name for name in names if name not in self.names):
            raise self.error(f"no column is named {name!r}; {suggestion(name, self.names)}")
        return self.values[:, [self.names.index(name) for name in names]]

    def measurements(self, wanted: Sequence[str], others: Sequence[str] = ()) -> tuple[str, ...]:
        """The names that are wanted, or by default those of all columns but the others."""
        names = tuple(wanted or (name for name in self.names if name not in others))
        if not names:
            raise self.error("no column is left for the measurements")
        return names

    def need(self, count: int, purpose: str) -> None:
        if len(self.values) < count:
            raise self.error(f"{len(self.values)} samples are too few: {purpose} needs {count}")

    def error(self, message: str) -> InputError:
        return InputError(message, where=self.where)


def samples(
    source: Any, known: Sequence[str] = (), unnamed: Sequence[str] = (), gaps: bool = True
) -> Samples:
    """From a CSV file or a workbook, a data frame, a map of name: column, or a matrix.

    Columns take the spelling of the `known` names, and are `unnamed` if they have no header.
    With `gaps`, a file's rows that lack a number are left out, with a warning.
    """
    values, labels, names, where = _table(
        source, "data", partial(read_records, known=known, gaps=gaps)
    )
    if values.ndim < 2:
        values = values.reshape(-1, 1)
    if values.size == 0:
        raise InputError("there are no samples", where=where)
    if not names and unnamed and len(unnamed) != values.shape[1]:
        raise InputError(f"name the columns in a header: {listing(unnamed)}", where=where)
    names = names or unnamed or [f"y{j + 1}" for j in range(values.shape[1])]
    if len(set(names)) < len(names):
        raise InputError("two columns have the same name", where=where)
    return Samples(values, respelled(tuple(names), tuple(known), "data"), tuple(labels), where)


def listed(names: Any, kind: str = "measurements") -> tuple[str, ...]:
    """An optional name, list of names or range of names."""
    return () if names is None else unique(names, (kind,))


def gains(source: Any, measurements: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """Gy and the inputs' names. Rows with names are matched to the measurements by name."""
    values, rows, columns, where = _table(source, "Gy")
    if isinstance(source, Mapping):  # measurement: its gains
        values, rows, columns = values.T, columns, ()
    if rows:
        if missing := [name for name in measurements if name not in rows]:
            raise InputError(f"Gy has no row for {listing(missing)}", where=where)
        values = values[[list(rows).index(name) for name in measurements]]
    nu = values.shape[1] if values.ndim == 2 else 1
    inputs = tuple(columns) or tuple(f"u{i + 1}" for i in range(nu))
    axes = Axis("measurements", tuple(measurements)), Axis("inputs", inputs)
    return matrix(values, "Gy", *axes), inputs


def square(source: Any, name: str) -> Any:
    """A matrix that may be in a file."""
    return _table(source, name)[0] if isinstance(source, str | os.PathLike) else source


def noise(Wn: Any, measurements: Sequence[str]) -> Array:
    """Wn as a square factor; 0 if it is not given."""
    names = tuple(measurements)
    W = weights(0 if Wn is None else Wn, "Wn", Axis("measurements", names), Catalog(names))
    return np.diag(W) if W.ndim == 1 else W


def _table(
    source: Any, name: str, read: Callable[[Any], Labelled] = read_table
) -> tuple[Array, Sequence[str], Sequence[str], str]:
    """The numbers, the names of their rows and of their columns, and the file."""
    if isinstance(source, str | os.PathLike):
        table = read(source)
        return table.values, table.rows, table.columns, str(source)
    if hasattr(source, "select_dtypes"):  # a data frame
        frame = source.select_dtypes("number")
        rows = [] if frame.index.dtype.kind in "iu" else list(map(str, frame.index))
        return numbers(frame.to_numpy(), name), rows, list(map(str, frame.columns)), ""
    if isinstance(source, Mapping):
        columns = numbers([np.ravel(column) for column in source.values()], name)
        return columns.T, (), list(map(str, source)), ""
    return numbers(source, name), (), (), ""
