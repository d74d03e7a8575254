"""Read the arguments that the data methods share: the log, and the matrices Gy, Juu and Wn."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Axis, read_array, read_sized_matrix
from ..core.errors import InputError, join_names
from ..core.names import Catalog, expand_names, read_unique_names
from ..core.plant import read_magnitudes
from ..files.tables import read_table
from .logs.purpose import Purpose
from .logs.screening import Screening, screen_for_purpose


class _LabelledMatrix(NamedTuple):
    """Numbers with the names of their rows and columns, and their file, as far as known."""

    values: Array
    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    where: str = ""


def screen_samples(
    data: Any,
    measurements: Any,
    needed: Sequence[str] = (),
    Gy: Any = None,
    seeks_constants: bool = False,
) -> Screening:
    """The screened log, with the measurements first, and then the `needed` columns.

    Gy tells which columns are measurements: one that it has a gain for is no counter. In data
    without noise such a column may even be flat, for it is then the ideal variable to hold.
    `seeks_constants` makes a tag with only noise count as flat, and applies only without Gy.
    """
    wanted = read_names(measurements)
    if Gy is None:
        return screen_for_purpose(data, Purpose(wanted, needed, seeks_constants=seeks_constants))
    find_responsive = partial(_find_responsive, _read_gain_rows(Gy))
    return screen_for_purpose(data, Purpose(wanted, needed, find_responsive=find_responsive))


def read_names(names: Any, argument: str = "measurements") -> tuple[str, ...]:
    """An optional name, list of names or range of names. An error names the `argument`."""
    return () if names is None else read_unique_names(names, (argument,))


def read_gains(source: Any, screening: Screening) -> tuple[Array, tuple[str, ...]]:
    """Gy and the inputs' names. Rows with names are matched to the measurements by name.

    Rows without names may be one for each of the log's tags, before the screening left some out.
    """
    values, row_names, input_names, where = _read_gain_rows(source)
    measurements = screening.measurements
    if not row_names and values.ndim and _is_for_all_candidates(values, screening):
        row_names = screening.candidates
    if row_names:
        missing = [name for name in measurements if name not in row_names]
        if missing:
            raise InputError(f"Gy has no row for {join_names(missing)}", where=where)
        values = values[[list(row_names).index(name) for name in measurements]]

    inputs = tuple(input_names)
    if not inputs:
        nu = values.shape[1] if values.ndim == 2 else 1
        inputs = tuple(f"u{i + 1}" for i in range(nu))
    Gy = read_sized_matrix(
        values, "Gy", Axis("measurements", tuple(measurements)), Axis("inputs", inputs)
    )
    return Gy, inputs


def read_if_path(source: Any, name: str) -> Any:
    """The matrix in a file if `source` is a path, and else `source` itself."""
    if isinstance(source, str | os.PathLike):
        return _read_matrix(source, name).values
    return source


def read_noise(Wn: Any, screening: Screening) -> Array:
    """Wn as a square factor. If it is not given, it is that of the steady periods, or else 0."""
    names = screening.measurements
    if Wn is None:
        return np.diag([screening.noise.get(name, 0.0) for name in names])
    if isinstance(Wn, Mapping):
        Wn = _complete_noise_map(Wn, screening)
    elif isinstance(Wn, Sequence | np.ndarray) and np.ndim(Wn):
        Wn = _drop_left_out_noise(Wn, screening)
    factor = read_magnitudes(Wn, "Wn", Axis("measurements", names), Catalog(names))
    return np.diag(factor) if factor.ndim == 1 else factor


def _complete_noise_map(Wn: Mapping[str, Any], screening: Screening) -> dict[str, Any]:
    """The map Wn without the tags that the screening left out.

    A measurement that Wn does not cover gets its noise from the steady periods, if there are any.
    """
    names = screening.measurements
    covered = set(names) if "all" in Wn else set(expand_names(list(Wn), ("Wn",)))
    completed = {}
    if screening.noise:
        completed = {name: screening.noise[name] for name in names if name not in covered}
    for name, size in Wn.items():
        is_left_out = name in screening.candidates and name not in names
        if not is_left_out:
            completed[name] = size
    return completed


def _drop_left_out_noise(Wn: Any, screening: Screening) -> Any:
    """A vector or matrix Wn without its entries, if any, for tags that the screening left out."""
    if not _is_for_all_candidates(Wn, screening):
        return Wn
    kept = [screening.candidates.index(name) for name in screening.measurements]
    kept_on_each_axis = [kept] * np.ndim(Wn)
    return np.asarray(Wn)[np.ix_(*kept_on_each_axis)]


def _is_for_all_candidates(rows: Any, screening: Screening) -> bool:
    """Whether the screening left tags out, and `rows` still has a row for each original tag."""
    return len(screening.measurements) < len(rows) == len(screening.candidates)


def _read_gain_rows(source: Any) -> _LabelledMatrix:
    """Gy as it was given, with a row for each measurement."""
    Gy = _read_matrix(source, "Gy")
    if isinstance(source, Mapping):
        # A map gives each measurement its gains, so its entries are the rows.
        return _LabelledMatrix(Gy.values.T, rows=Gy.columns)
    return Gy


def _find_responsive(Gy: _LabelledMatrix, tag_names: Sequence[str]) -> set[str]:
    """The names of the measurements that have a gain other than 0 in Gy.

    If Gy's rows have no names, they take the `tag_names`, provided that there are as many.
    """
    values = np.atleast_1d(Gy.values)
    row_names = Gy.rows
    if not row_names and len(tag_names) == len(values):
        row_names = tag_names
    return {name for name, gains in zip(row_names, values, strict=False) if np.any(gains)}


def _read_matrix(source: Any, name: str) -> _LabelledMatrix:
    """The matrix in a file, a data frame, a map of columns or an array. Errors call it `name`."""
    if isinstance(source, str | os.PathLike):
        table = read_table(source)
        return _LabelledMatrix(table.values, table.rows, table.columns, str(source))
    is_data_frame = hasattr(source, "select_dtypes")
    if is_data_frame:
        frame = source.select_dtypes("number")
        # An index of whole numbers only counts the rows.
        rows = [] if frame.index.dtype.kind in "iu" else list(map(str, frame.index))
        return _LabelledMatrix(
            read_array(frame.to_numpy(), name), rows, list(map(str, frame.columns))
        )
    if isinstance(source, Mapping):
        columns = read_array([np.ravel(column) for column in source.values()], name)
        return _LabelledMatrix(columns.T, columns=list(map(str, source)))
    return _LabelledMatrix(read_array(source, name))
