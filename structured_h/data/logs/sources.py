"""Read a log's columns from a file, a data frame, a map of name: column, or a matrix."""

import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import read_array
from ...core.errors import InputError
from ...files.grid import Grid, to_grid_cell
from ...files.numerals import make_number_reader
from ...files.tables import AMBIGUOUS_COMMAS, FORMATS, REFUSED_SUFFIXES, Source, split_reference
from .bulk import Progress, read_text_log
from .cells import convert_numerals, make_column, read_grid
from .columns import Column, Table
from .header import Hints

# In a workspace, a variable with one of these names lists the names of a matrix's columns.
NAME_LISTS = ("measurements", "names", "tags", "labels", "header", "columns")


class _Variables(NamedTuple):
    """The columns in a workspace by name, and the kind and the reason of each unread variable."""

    columns: dict[str, Any]
    unread: dict[str, tuple[str, str]]


def read_log(source: Any, hints: Hints, progress: Progress | None = None) -> Table:
    """The log in a file or in memory."""
    table = _read_source(source, hints, progress)
    if hints.header_line is not None and not table.place:
        raise table.error("--header names a line of a text or a sheet, and this log has no lines")
    return table


def _read_source(source: Any, hints: Hints, progress: Progress | None) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _convert_to_table(source, "", hints.known_names)
    where = os.fspath(source)
    # The entry is a sheet or a variable within the file, if the path names one.
    file, entry = split_reference(where)
    is_text = Path(file).suffix.lower() not in (*FORMATS, *REFUSED_SUFFIXES)
    if is_text and not entry:
        return read_text_log(Path(file), hints, progress)

    opened = Source(Path(file))
    columns, unread = _gather_variables(opened, entry)
    if columns:
        table = _convert_to_table(columns, where)
        table.unread = unread
        return table
    content = opened.read_content(entry)
    if isinstance(content, list):
        # The list has a grid for each way in which the entry can be read.
        if len(content) > 1:
            raise InputError(AMBIGUOUS_COMMAS, where=file)
        content = content[0]
    if isinstance(content, Grid):
        return read_grid(content, hints, where)
    return _convert_to_table(content, where)


def _gather_variables(source: Source, struct: str) -> _Variables:
    """The columns of a log that is spread over the variables of a workspace or a struct.

    There may be a vector for each tag, or a matrix and a list of names. Otherwise there are no
    columns. `struct` is the name of the struct, or "" for the whole workspace.
    """
    prefix = f"{struct}." if struct else ""
    entries = [entry for entry in source.entries if entry.startswith(prefix)]
    if source.kind == "a workbook" or len(entries) < 2:
        return _Variables({}, {})

    contents = _read_entries(source, entries)
    # An entry that is a table is a log by itself.
    if any(hasattr(content, "columns") for content in contents.values()):
        return _Variables({}, {})

    arrays = {entry: content for entry, content in contents.items() if _is_real_array(content)}
    matrices = [array for array in arrays.values() if array.ndim == 2 and min(array.shape) > 1]
    if not matrices:
        return _collect_vectors(entries, arrays)
    unread = {
        entry: ("variable", "it is not in the matrix")
        for entry in entries
        if _strip_struct(entry).lower() not in NAME_LISTS and arrays.get(entry) is not matrices[0]
    }
    return _Variables(_name_matrix_columns(source, entries, matrices), unread)


def _read_entries(source: Source, entries: Sequence[str]) -> dict[str, Any]:
    """The content of each entry. One that cannot be read is some other object, and is left out."""
    contents = {}
    for entry in entries:
        with suppress(InputError):
            contents[entry] = source.read_content(entry)
    return contents


def _is_real_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"


def _strip_struct(entry: str) -> str:
    """The last part of an entry's name, such as "T1" of "log.T1"."""
    return entry.rpartition(".")[2]


def _name_matrix_columns(
    source: Source, entries: Sequence[str], matrices: Sequence[np.ndarray]
) -> dict[str, Any]:
    """The columns of the only matrix, or else its rows, by the names that another entry lists."""
    name_lists = [
        source.read_name_list(entry)
        for entry in entries
        if _strip_struct(entry).lower() in NAME_LISTS
    ]
    if len(matrices) != 1:
        return {}
    for names in name_lists:
        for signals in (matrices[0].T, matrices[0]):
            if len(signals) == len(names) == len(set(names)):
                return dict(zip(names, signals, strict=True))
    return {}


def _collect_vectors(entries: Sequence[str], arrays: dict[str, np.ndarray]) -> _Variables:
    """The vectors of the most common length, by name.

    "log.T1" is shortened to "T1", unless two vectors would then have the same name.
    """
    size_counts = Counter(array.size for array in arrays.values() if array.size > 1)
    usual_size = size_counts.most_common(1)[0][0] if size_counts else 0
    vectors = {entry: array for entry, array in arrays.items() if array.size == usual_size}
    by_short_name = {_strip_struct(entry): array for entry, array in vectors.items()}
    unread = {}
    for entry in entries:
        if entry not in arrays or arrays[entry].size < 2:
            unread[entry] = ("variable", "no vector of numbers")
        elif entry not in vectors:
            unread[entry] = ("length", f"it has {arrays[entry].size} values, and not {usual_size}")
    return _Variables(by_short_name if len(by_short_name) == len(vectors) else vectors, unread)


def _convert_to_table(source: Any, where: str, known_names: Collection[str] = ()) -> Table:
    """The log in a data frame, a map of name: column, or a matrix.

    `where` is the name of the file for messages, or "" for data in memory. A frame's index of
    numbers keeps its name only if that is among the `known_names`.
    """
    is_data_frame = hasattr(source, "select_dtypes")
    has_header = True
    if is_data_frame:
        named_cells = _list_frame_columns(source, known_names)
    elif isinstance(source, Mapping):
        named_cells = [(str(name), np.ravel(cells)) for name, cells in source.items()]
    else:
        named_cells = [("", cells) for cells in _convert_to_matrix(source, where).T]
        has_header = False

    lengths = {len(cells) for _, cells in named_cells}
    if len(lengths) > 1:
        raise InputError("data must hold numbers, in columns of equal length", where=where)
    row_count = max(lengths, default=0)
    table = Table([], np.arange(1, row_count + 1), where, has_header)
    for position, (name, cells) in enumerate(named_cells):
        table.columns.append(_convert_to_column(name, cells, position, table))
    return table


def _list_frame_columns(frame: Any, known_names: Collection[str]) -> list[tuple[str, Any]]:
    """Each column's name and cells. The index comes first, unless it only numbers the rows."""
    named_cells = []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        name = str(index.name or "")
        if index.dtype.kind not in "iuf" or name in known_names:
            named_cells.append((name, index))
        elif index.dtype.kind == "f" or frame.index.nlevels > 1:
            # An index of numbers gets no name, so that it counts as a label and never as a tag.
            named_cells.append(("", index))
    return named_cells + [(str(name), series) for name, series in frame.items()]


def _convert_to_matrix(source: Any, where: str) -> Any:
    """The numbers as a matrix, in which a vector is one column. A real array may have gaps."""
    if not _is_real_array(source) or source.ndim > 2:
        try:
            source = read_array(source, "data")
        except InputError as error:
            raise InputError(error.message, where=where) from None
    return source if source.ndim == 2 else source.reshape(-1, 1)


def _convert_to_column(name: str, cells: Any, position: int, table: Table) -> Column:
    """The column for a numpy array or a pandas series. The `table` names places in errors."""
    # numpy's kinds are c for complex, i, u and f for real, m for durations and M for dates.
    kind = cells.dtype.kind
    if kind == "c":
        raise table.error(f"{name} holds complex numbers; it must be real")
    if kind in "iuf":
        if isinstance(cells, np.ndarray):
            return Column(name, cells.astype(float), position=position)
        return Column(name, cells.to_numpy(float, na_value=np.nan), position=position)
    if kind == "m":
        # Durations become seconds.
        seconds = np.asarray(cells / np.timedelta64(1, "s"))
        return Column(name or "time", seconds, position=position)
    if kind == "M":
        # Dates become stamps, as a file would spell them.
        cells = cells.astype(str)
    column = make_column(name, [to_grid_cell(cell) for cell in cells.tolist()], position)
    convert_numerals(column, make_number_reader(column.words, ""), table.lines, table.locate)
    return column
