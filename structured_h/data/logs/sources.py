"""A log's columns, from a file, a data frame, a map of name: column, or a matrix."""

import os
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import numbers
from ...core.errors import InputError
from ...files.grid import Grid, cell_of
from ...files.numerals import number_reader
from ...files.tables import AMBIGUOUS, FORMATS, UNREAD, Source, split_reference
from .bulk import Progress, read_text_log
from .cells import of_cells, read_words, table_in
from .columns import Column, Table

NAMES = ("measurements", "names", "tags", "labels", "header", "columns")  # of a matrix's columns


def read_log(source: Any, known: Collection[str], progress: Progress | None = None) -> Table:
    """`known` names help to tell the header from a title."""
    if not isinstance(source, str | os.PathLike):
        return _table(source, "")
    where = os.fspath(source)
    file, entry = split_reference(where)
    if Path(file).suffix.lower() not in (*FORMATS, *UNREAD) and not entry:
        return read_text_log(Path(file), known, progress)
    opened = Source(Path(file))
    value = _gathered(opened, entry) or opened.content(entry)
    if isinstance(value, list):
        if len(value) > 1:
            raise InputError(AMBIGUOUS, where=file)
        value = value[0]
    return table_in(value, known, where) if isinstance(value, Grid) else _table(value, where)


def _gathered(source: Source, struct: str) -> dict[str, Any]:
    """The log in a workspace or a struct: a vector for each tag, or a matrix and its names."""
    prefix = f"{struct}." if struct else ""
    entries = [entry for entry in source.entries if entry.startswith(prefix)]
    if source.kind == "a workbook" or len(entries) < 2:
        return {}
    arrays = {}
    for entry in entries:
        with suppress(InputError):  # an object of some other kind
            arrays[entry] = source.content(entry)
    if any(hasattr(array, "columns") for array in arrays.values()):
        return {}
    real = {e: a for e, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "iuf"}
    matrices = [a for a in real.values() if a.ndim == 2 and min(a.shape) > 1]
    if matrices:
        listed = [source.names(e) for e in entries if e.rpartition(".")[2].lower() in NAMES]
        for names in listed if len(matrices) == 1 else ():
            for matrix in (matrices[0].T, matrices[0]):
                if len(matrix) == len(names) == len(set(names)):
                    return dict(zip(names, matrix, strict=True))
        return {}
    sizes = Counter(array.size for array in real.values() if array.size > 1)
    usual = sizes.most_common(1)[0][0] if sizes else 0
    vectors = {entry: array for entry, array in real.items() if array.size == usual}
    short = {entry.rpartition(".")[2]: array for entry, array in vectors.items()}
    return short if len(short) == len(vectors) else vectors


def _table(source: Any, where: str) -> Table:
    named = True
    if hasattr(source, "select_dtypes"):  # a data frame
        pairs = [(str(name), series) for name, series in source.items()]
        if source.index.dtype.kind not in "iu":
            index = source.index.to_flat_index()
            pairs.insert(0, ("" if index.dtype.kind == "f" else str(index.name or ""), index))
    elif isinstance(source, Mapping):
        pairs = [(str(name), np.ravel(column)) for name, column in source.items()]
    else:
        pairs, named = [("", column) for column in _matrix(source, where).T], False
    if len({len(column) for _, column in pairs}) > 1:
        raise InputError("data must hold numbers, in columns of equal length", where=where)
    table = Table([], np.arange(1, len(pairs[0][1]) + 1 if pairs else 1), where, named)
    table.columns = [_column(name, column, j, table) for j, (name, column) in enumerate(pairs)]
    return table


def _matrix(source: Any, where: str) -> Any:
    if not (isinstance(source, np.ndarray) and source.dtype.kind in "iuf" and source.ndim <= 2):
        try:
            source = numbers(source, "data")
        except InputError as error:
            raise InputError(error.message, where=where) from None
    return source if source.ndim == 2 else source.reshape(-1, 1)


def _column(name: str, cells: Any, position: int, table: Table) -> Column:
    if cells.dtype.kind == "c":
        raise table.error(f"{name} holds complex numbers; it must be real")
    if cells.dtype.kind in "iuf":
        plain = isinstance(cells, np.ndarray)
        values = cells.astype(float) if plain else cells.to_numpy(float, na_value=np.nan)
        return Column(name, values, position=position)
    if cells.dtype.kind == "m":
        return Column(name or "time", np.asarray(cells / np.timedelta64(1, "s")), position=position)
    listed = (cells.astype(str) if cells.dtype.kind == "M" else cells).tolist()
    column = of_cells(name, [cell_of(cell) for cell in listed], position)
    read_words(column, number_reader(column.words, ""), table.lines, table.at)
    return column
