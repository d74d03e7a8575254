"""MAT-files. scipy and h5py read the arrays, and `mat-io` the string arrays and tables."""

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
from .matlab_objects import MatlabObject, of_cells
from .state_space import with_models
from .text import check_size, read_bytes

COMPRESSED = 15  # the type of a zlib element in a MAT-file
DEEPEST = 3  # levels of structs to look into
OCTAVE = {b"# Created by Octave": "text", b"Octave-1-": "binary", b"\x1f\x8b": "zipped"}


def mat(path: Path) -> Entries:
    """A MAT-file's variables. A struct's fields are named `plant.G`."""
    content = read_bytes(path)
    if b"\x89HDF" in (content[:4], content[512:516]):
        import h5py

        return with_models(_hdf5_entries(h5py.File(io.BytesIO(content), "r"), "", path), path)
    for start, kind in OCTAVE.items():
        if content.startswith(start):
            raise InputError(f"this is Octave's {kind} format; use save -v7", where=str(path))
    _check_unpacked_size(content, path)
    return with_models(_mat_entries(dict(_variables(content)), "", path), path)


def _variables(content: bytes) -> Iterator[tuple[str, Any]]:
    """scipy calls every object "None", so a file with objects is read a variable at a time."""
    from scipy.io.matlab import MatReadWarning, loadmat, varmats_from_mat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatReadWarning)
        variables = loadmat(io.BytesIO(content), struct_as_record=False)
    if _class_of(variables.get("None")):
        del variables["None"]
        for name, part in varmats_from_mat(io.BytesIO(content)):
            if name == "None" and _class_of(value := loadmat(part)[name]):
                yield value.item(0)[0].decode(), value
    yield from variables.items()


def _class_of(value: Any) -> str:
    """The class of a MATLAB object; nothing, for an array."""
    if type(value).__name__ == "MatlabOpaque":
        name = value.item(0)[-2]
        return name.decode() if isinstance(name, bytes) else str(name)
    return getattr(value, "classname", None) or ""


def _check_unpacked_size(content: bytes, path: Path) -> None:
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    at, total = 128, 0
    while at + tag.size <= len(content) and 0 not in content[:4]:  # version 4 has no compression
        kind, size = tag.unpack_from(content, at)
        start, at = at + tag.size, at + tag.size + size
        stream = zlib.decompressobj()
        for piece in range(start, min(at, len(content)), 4096) if kind == COMPRESSED else ():
            total += len(stream.decompress(content[piece : min(piece + 4096, at)]))
            check_size(total, path)


def _mat_entries(variables: dict[str, Any], prefix: str, path: Path) -> Entries:
    entries: Entries = {}
    for name, value in variables.items():
        if name.startswith("_"):
            continue
        lone = value.item() if isinstance(value, np.ndarray) and value.size == 1 else None
        if hasattr(lone, "_fieldnames") and prefix.count(".") < DEEPEST:
            entries |= _mat_entries(vars(lone), f"{prefix}{name}.", path)
            if not _class_of(value):
                continue
        if kind := _class_of(value):
            entries[prefix + name] = MatlabObject(path, prefix + name, kind)
        else:
            entries[prefix + name] = partial(_mat_array, value, prefix + name, path)
    return entries


def _mat_array(value: Any, name: str, path: Path) -> Any:
    if hasattr(value, "toarray"):
        check_size(8 * math.prod(value.shape), path)
        value.check_format(full_check=True) if hasattr(value, "check_format") else None
        return value.toarray()
    if value.dtype != object:
        return value
    if any(map(_class_of, value.flat)):
        return MatlabObject(path, name, "cell")()
    return of_cells(value, f"{path}#{name}")


def _hdf5_entries(group: Any, prefix: str, path: Path) -> Entries:
    import h5py

    entries: Entries = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue  # other links may lead out of the file
        item, full = group[name], prefix + name
        if "MATLAB_object_decode" in item.attrs:  # such as a table: its numbers are only references
            entries[full] = _hdf5_object(item, full, _kind(item), path)
        if isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            entries.setdefault(full, partial(_hdf5_array, item, full, path))
        elif prefix.count(".") < DEEPEST:
            entries |= _hdf5_entries(item, f"{full}.", path)
    return entries


def _kind(item: Any, otherwise: str = "double") -> str:
    kind = item.attrs.get("MATLAB_class", otherwise)
    return kind.decode() if isinstance(kind, bytes) else kind


def _hdf5_object(item: Any, name: str, kind: str, path: Path) -> MatlabObject:
    return MatlabObject(path, name, kind, partial(_check_whole, item.file, path))


def _check_whole(file: Any, path: Path) -> None:
    """An object's parts may lie anywhere in the file, so all of it must be within the limits."""
    import h5py

    sizes = []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            raise InputError(f"{name} is stored in another file", where=str(path))
        if isinstance(link, h5py.HardLink) and isinstance(file[name], h5py.Dataset):
            sizes.append(_size(file[name], path))

    file.visititems_links(visit)
    check_size(sum(sizes), path)


def _hdf5_array(item: Any, name: str, path: Path) -> Any:
    """MATLAB stores by columns, so each array arrives transposed."""
    if "MATLAB_sparse" in item.attrs:
        starts = _stored(item["jc"], path).astype(int)
        shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
        check_size(8 * math.prod(shape), path)
        dense = np.zeros(shape)
        if starts[-1]:
            columns = np.repeat(np.arange(shape[1]), np.diff(starts))
            dense[_stored(item["ir"], path), columns] = _stored(item["data"], path)
        return dense
    if _kind(item) != "cell" or item.attrs.get("MATLAB_empty"):
        return _hdf5_plain(item, path)
    references = _stored(item, path).T
    items = [item.file[reference] for reference in references.flat]
    if any("MATLAB_object_decode" in cell.attrs for cell in items):
        return _hdf5_object(item, name, "cell", path)()
    check_size(sum(getattr(cell, "nbytes", 0) for cell in items), path)
    cells = np.empty(references.shape, dtype=object)
    for i, cell in enumerate(items):
        cells.flat[i] = _hdf5_plain(cell, path, True) if hasattr(cell, "nbytes") else None
    return of_cells(cells, f"{path}#{name}")


def _hdf5_plain(item: Any, path: Path, in_cell: bool = False) -> np.ndarray:
    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    array = _stored(item, path).T
    if _kind(item, "char" if in_cell and array.dtype.kind == "u" else "double") == "char":
        return np.array(["".join(map(chr, row)) for row in array])
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _size(dataset: Any, path: Path) -> int:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} is stored in another file", where=str(path))
    return max(dataset.nbytes, 8 * math.prod(dataset.chunks or ()))


def _stored(dataset: Any, path: Path) -> np.ndarray:
    check_size(_size(dataset, path), path)
    return np.asarray(dataset[()])
