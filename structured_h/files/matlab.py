"""List and read the variables of a MAT-file, for `tables.py`.

scipy reads the versions up to 7, and h5py reads version 7.3, which is an HDF5 file. Objects, such
as string arrays and tables, are left to `matlab_objects.py`.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .archives import Entries
from .matlab_objects import MatlabObject, convert_cells
from .state_space import add_struct_models
from .text import BYTES_PER_NUMBER, check_size, read_bytes

# A file of version 5 to 7 starts with a header of this many bytes.
HEADER_BYTES = 128
# A data element of this type is compressed with zlib.
COMPRESSED_TYPE = 15
# Compressed data is unpacked this many bytes at a time, so that it can be stopped at the limit.
CHUNK_BYTES = 4096
# Fields are listed down to this many levels of structs.
MAX_STRUCT_DEPTH = 3
# The structs in a cell array or a struct array are listed if it has at most this many elements.
MAX_LISTED_STRUCTS = 100
# Octave's own formats, which are not read, start with these bytes.
OCTAVE_FORMATS = {b"# Created by Octave": "text", b"Octave-1-": "binary", b"\x1f\x8b": "zipped"}


def open_mat(path: Path) -> Entries:
    """An entry for each of a MAT-file's variables. A struct's fields are named `plant.G`."""
    content = read_bytes(path)
    # MATLAB puts 512 bytes of its own before the signature of HDF5.
    if b"\x89HDF" in (content[:4], content[512:516]):
        import h5py

        file = h5py.File(io.BytesIO(content), "r")
        return add_struct_models(_list_hdf5_entries(file, "", path), path)
    for start, format_name in OCTAVE_FORMATS.items():
        if content.startswith(start):
            raise InputError(
                f"this is Octave's {format_name} format; use save -v7", where=str(path)
            )
    _check_unpacked_size(content, path)
    variables = dict(_load_variables(content))
    return add_struct_models(_list_scipy_entries(variables, "", path), path)


def _check_unpacked_size(content: bytes, path: Path) -> None:
    """Refuse a file that unpacks beyond the limit, before scipy unpacks all of it."""
    is_version_4 = 0 in content[:4]  # Later versions start with text, which has no zero byte.
    if is_version_4:  # That version has no compression.
        return
    is_little_endian = content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM"
    # A tag is the head of a data element: its type and its length in bytes.
    tag = struct.Struct("<II" if is_little_endian else ">II")
    position = HEADER_BYTES
    unpacked_bytes = 0
    while position + tag.size <= len(content):
        element_type, element_bytes = tag.unpack_from(content, position)
        start = position + tag.size
        end = min(start + element_bytes, len(content))
        if element_type == COMPRESSED_TYPE:
            decompressor = zlib.decompressobj()
            for offset in range(start, end, CHUNK_BYTES):
                chunk = content[offset : min(offset + CHUNK_BYTES, end)]
                unpacked_bytes += len(decompressor.decompress(chunk))
                check_size(unpacked_bytes, path)
        position = end


def _load_variables(content: bytes) -> Iterator[tuple[str, Any]]:
    """The name and the value of each variable, as scipy reads it."""
    from scipy.io.matlab import MatReadWarning, loadmat, varmats_from_mat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatReadWarning)
        variables = loadmat(io.BytesIO(content), struct_as_record=False)

    # scipy calls every object "None", so a file with objects is read a variable at a time.
    if _get_object_class(variables.get("None")):
        del variables["None"]
        for name, one_variable_file in varmats_from_mat(io.BytesIO(content)):
            if name != "None":
                continue
            value = loadmat(one_variable_file)[name]
            if _get_object_class(value):
                true_name = value.item(0)[0].decode()  # The record starts with the name.
                yield true_name, value
    yield from variables.items()


def _get_object_class(value: Any) -> str:
    """The MATLAB class of an object that scipy has read, or "" for a plain array."""
    if type(value).__name__ == "MatlabOpaque":
        name = value.item(0)[-2]  # The record ends with the class and the object's data.
        return name.decode() if isinstance(name, bytes) else str(name)
    return getattr(value, "classname", None) or ""


def _list_scipy_entries(variables: dict[str, Any], prefix: str, path: Path) -> Entries:
    """An entry for each variable or field. `prefix` names the struct that they are fields of."""
    entries: Entries = {}
    for name, value in variables.items():
        if name.startswith("_"):  # Such names are scipy's own, as `__header__` is.
            continue
        full_name = prefix + name
        structs = _find_scipy_structs(value) if prefix.count(".") < MAX_STRUCT_DEPTH else {}
        for index, fields in structs.items():
            entries |= _list_scipy_entries(fields, f"{full_name}{index}.", path)
        if object_class := _get_object_class(value):
            entries[full_name] = MatlabObject(path, full_name, object_class)
        elif "" not in structs:
            entries[full_name] = partial(_read_scipy_array, value, full_name, path)
    return entries


def _find_scipy_structs(value: Any) -> dict[str, dict[str, Any]]:
    """The fields of each struct in a variable, by its index: `(2)`, `{2}`, or "" if it is alone."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return {}
    if value.size > MAX_LISTED_STRUCTS:
        return {}
    structs = {}
    for number, element in enumerate(np.asarray(value).ravel("F"), start=1):
        if hasattr(element, "_fieldnames"):
            structs["" if value.size == 1 else f"({number})"] = vars(element)
        for index, fields in _find_scipy_structs(element).items():
            structs[_format_cell_index(number, value.size) + index] = fields
    return structs


def _format_cell_index(number: int, cell_count: int) -> str:
    return "" if cell_count == 1 else f"{{{number}}}"


def _read_scipy_array(value: Any, name: str, path: Path) -> Any:
    """A variable as a dense array, or what `convert_cells` makes of a cell array."""
    is_sparse = hasattr(value, "toarray")
    if is_sparse:
        check_size(BYTES_PER_NUMBER * math.prod(value.shape), path)
        if hasattr(value, "check_format"):  # A damaged file may have indices beyond the matrix.
            value.check_format(full_check=True)
        return value.toarray()
    if value.dtype != object:
        return value
    if any(map(_get_object_class, value.flat)):
        read_cells = MatlabObject(path, name, "cell")
        return read_cells()
    return convert_cells(value, f"{path}#{name}")


def _list_hdf5_entries(group: Any, prefix: str, path: Path) -> Entries:
    """An entry for each member of a group. `prefix` names the struct that the group stands for."""
    import h5py

    entries: Entries = {}
    for name in group:
        # Names such as #refs# are MATLAB's own, and other links may lead out of the file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        full_name = prefix + name
        if _is_hdf5_object(item):
            entries[full_name] = _make_hdf5_object(item, full_name, _get_hdf5_class(item), path)
        structs = _find_hdf5_structs(item, path) if prefix.count(".") < MAX_STRUCT_DEPTH else {}
        for index, group_in_cell in structs.items():
            entries |= _list_hdf5_entries(group_in_cell, f"{full_name}{index}.", path)
        if "" in structs:
            continue
        if isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            # An object keeps the entry that it got above.
            entries.setdefault(full_name, partial(_read_hdf5_array, item, full_name, path))
        elif prefix.count(".") < MAX_STRUCT_DEPTH:
            entries |= _list_hdf5_entries(item, f"{full_name}.", path)
    return entries


def _find_hdf5_structs(item: Any, path: Path) -> dict[str, Any]:
    """Each struct in a cell array, by its index: `{2}`, or "" if it is alone."""
    if _get_hdf5_class(item) != "cell" or item.attrs.get("MATLAB_empty"):
        return {}
    if item.size > MAX_LISTED_STRUCTS:
        return {}
    structs = {}
    for number, reference in enumerate(_read_dataset(item, path).flat, start=1):
        content = item.file[reference]
        if _get_hdf5_class(content) == "struct" and not hasattr(content, "nbytes"):
            structs[_format_cell_index(number, item.size)] = content
    return structs


def _is_hdf5_object(item: Any) -> bool:
    """Whether an item is an object, such as a table. Its numbers are then only references."""
    return "MATLAB_object_decode" in item.attrs


def _get_hdf5_class(item: Any, default: str = "double") -> str:
    name = item.attrs.get("MATLAB_class", default)
    return name.decode() if isinstance(name, bytes) else name


def _make_hdf5_object(item: Any, name: str, object_class: str, path: Path) -> MatlabObject:
    return MatlabObject(path, name, object_class, partial(_check_whole_file, item.file, path))


def _check_whole_file(file: Any, path: Path) -> None:
    """Refuse an HDF5 file that is too large in all, or that refers to another file.

    The parts of a MATLAB object may lie anywhere in the file, so the whole file is checked.
    """
    import h5py

    sizes = []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            raise InputError(f"{name} is stored in another file", where=str(path))
        if isinstance(link, h5py.HardLink) and isinstance(file[name], h5py.Dataset):
            sizes.append(_measure_dataset(file[name], path))

    file.visititems_links(visit)
    check_size(sum(sizes), path)


def _read_hdf5_array(item: Any, name: str, path: Path) -> Any:
    """A variable as a dense array, or what `convert_cells` makes of a cell array."""
    if "MATLAB_sparse" in item.attrs:
        return _read_hdf5_sparse(item, path)
    if _get_hdf5_class(item) == "cell" and not item.attrs.get("MATLAB_empty"):
        return _read_hdf5_cells(item, name, path)
    return _read_hdf5_plain(item, path)


def _read_hdf5_sparse(item: Any, path: Path) -> np.ndarray:
    """A matrix in compressed sparse columns: `jc` has the columns' starts, and `ir` the rows."""
    column_starts = _read_dataset(item["jc"], path).astype(int)
    row_count = int(item.attrs["MATLAB_sparse"])
    column_count = len(column_starts) - 1
    check_size(BYTES_PER_NUMBER * row_count * column_count, path)
    dense = np.zeros((row_count, column_count))
    nonzero_count = column_starts[-1]
    if nonzero_count:
        columns = np.repeat(np.arange(column_count), np.diff(column_starts))
        values = _join_complex(_read_dataset(item["data"], path))
        dense = dense.astype(np.result_type(dense, values))
        dense[_read_dataset(item["ir"], path), columns] = values
    return dense


def _read_hdf5_cells(item: Any, name: str, path: Path) -> Any:
    """What `convert_cells` makes of a cell array, which is stored as references to its contents."""
    references = _read_dataset(item, path).T
    contents = [item.file[reference] for reference in references.flat]
    if any(map(_is_hdf5_object, contents)):
        read_cells = _make_hdf5_object(item, name, "cell", path)
        return read_cells()
    check_size(sum(getattr(content, "nbytes", 0) for content in contents), path)
    cells = np.empty(references.shape, dtype=object)
    for i, content in enumerate(contents):
        if hasattr(content, "nbytes"):  # A cell that holds a group, such as a struct, stays None.
            cells.flat[i] = _read_hdf5_plain(content, path, in_cell=True)
    return convert_cells(cells, f"{path}#{name}")


def _read_hdf5_plain(item: Any, path: Path, in_cell: bool = False) -> np.ndarray:
    """A dense array of numbers, or a text for each row of an array of characters.

    `in_cell` says that the item is the content of a cell in a cell array.
    """
    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    array = _read_dataset(item, path).T  # MATLAB stores by columns.

    # Unsigned integers in a cell are characters, unless the file gives them another class.
    default_class = "char" if in_cell and array.dtype.kind == "u" else "double"
    if _get_hdf5_class(item, default_class) == "char":
        return np.array(["".join(map(chr, row)) for row in array])
    return _join_complex(array)


def _join_complex(array: np.ndarray) -> np.ndarray:
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    return array


def _measure_dataset(dataset: Any, path: Path) -> int:
    """The bytes that reading a dataset takes. A dataset stored in another file is refused."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} is stored in another file", where=str(path))
    # A chunk is unpacked whole, even if it is larger than the dataset.
    chunk_bytes = BYTES_PER_NUMBER * math.prod(dataset.chunks or ())
    return max(dataset.nbytes, chunk_bytes)


def _read_dataset(dataset: Any, path: Path) -> np.ndarray:
    check_size(_measure_dataset(dataset, path), path)
    return np.asarray(dataset[()])
