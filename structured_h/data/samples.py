"""A log's samples, and the plant's matrices beside them, from wherever users keep them."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, Axis, matrix, numbers
from ..core.errors import InputError, listing
from ..core.names import Catalog, expand, unique
from ..core.plant import weights
from ..files.tables import read_table
from .logs.choices import Purpose
from .logs.screening import Screening, screened


def measured(
    data: Any, wanted: Any, needed: Sequence[str] = (), Gy: Any = None, flat: bool = False
) -> Screening:
    """The screened log, with the measurements first.

    Gy tells which columns are measurements: one that it has a gain for is no counter. In data
    without noise such a column may even be flat, for it is then the ideal variable to hold.
    """
    purpose = Purpose(listed(wanted), needed, flat=flat and Gy is None)
    if Gy is not None:
        purpose = purpose._replace(vouched=partial(_vouched, _gain_rows(Gy)))
    return screened(data, purpose)


def _gain_rows(source: Any) -> tuple[Array, Sequence[str], Sequence[str], str]:
    values, rows, columns, where = _table(source, "Gy")
    if isinstance(source, Mapping):  # measurement: its gains
        values, rows, columns = values.T, columns, ()
    return values, rows, columns, where


def _vouched(gains: tuple[Any, ...], names: Sequence[str]) -> set[str]:
    values, rows = np.atleast_1d(gains[0]), gains[1]
    rows = rows or (names if len(names) == len(values) else ())
    return {name for name, row in zip(rows, values, strict=False) if np.any(row)}


def listed(names: Any, kind: str = "measurements") -> tuple[str, ...]:
    """An optional name, list of names or range of names."""
    return () if names is None else unique(names, (kind,))


def gains(source: Any, table: Screening) -> tuple[Array, tuple[str, ...]]:
    """Gy and the inputs' names. Rows with names are matched to the measurements by name.

    Bare rows may be one for each of the log's tags, before the screening left some out.
    """
    values, rows, columns, where = _gain_rows(source)
    measurements = table.measurements
    if not rows and values.ndim and len(measurements) < len(values) == len(table.candidates):
        rows = table.candidates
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


def noise(Wn: Any, table: Screening) -> Array:
    """Wn as a square factor. If it is not given, it is that of the steady periods, or else 0."""
    names, every = table.measurements, table.candidates
    if Wn is None:
        return np.diag([table.noise.get(name, 0.0) for name in names])
    if isinstance(Wn, Mapping):  # it may name tags that were left out, and only some of the others
        given = set(names if "all" in Wn else expand(list(Wn), ("Wn",)))
        Wn = {name: table.noise[name] for name in names if table.noise and name not in given} | {
            name: size for name, size in Wn.items() if name in names or name not in every
        }
    elif (
        isinstance(Wn, Sequence | np.ndarray) and np.ndim(Wn) and len(names) < len(Wn) == len(every)
    ):
        kept = [every.index(name) for name in names]
        Wn = np.asarray(Wn)[np.ix_(*[kept] * np.ndim(Wn))]
    W = weights(Wn, "Wn", Axis("measurements", names), Catalog(names))
    return np.diag(W) if W.ndim == 1 else W


def _table(source: Any, name: str) -> tuple[Array, Sequence[str], Sequence[str], str]:
    """The numbers, the names of their rows and of their columns, and the file."""
    if isinstance(source, str | os.PathLike):
        table = read_table(source)
        return table.values, table.rows, table.columns, str(source)
    if hasattr(source, "select_dtypes"):  # a data frame
        frame = source.select_dtypes("number")
        rows = [] if frame.index.dtype.kind in "iu" else list(map(str, frame.index))
        return numbers(frame.to_numpy(), name), rows, list(map(str, frame.columns)), ""
    if isinstance(source, Mapping):
        columns = numbers([np.ravel(column) for column in source.values()], name)
        return columns.T, (), list(map(str, source)), ""
    return numbers(source, name), (), (), ""
