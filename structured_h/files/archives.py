"""NumPy's and MATLAB's files of named arrays. Nothing is unpickled, and sizes are capped."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .text import check_size, read_bytes

Entries = dict[str, Callable[..., Any]]
"""What a file holds, by name. Each entry is read when it is called."""

COMPRESSED = 15  # the type of a zlib element in a MAT-file
DEEPEST = 3  # levels of structs to look into


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{error}".partition("\n")[0] or type(error).__name__
        if "pickle" in cause:
            cause = "it holds pickled Python objects, which are never loaded; save plain numbers"
        raise InputError(f"cannot read the file as {kind}: {cause}", where=str(path)) from None


def zipped(path: Path) -> io.BytesIO:
    """A zip file's bytes, once it is known to unpack within the limit."""
    content = io.BytesIO(read_bytes(path))
    # zipfile stops at a member's declared size, so an understated one does no harm.
    check_size(sum(member.file_size for member in zipfile.ZipFile(content).infolist()), path)
    content.seek(0)
    return content


def npy(path: Path) -> Entries:
    return {path.stem: lambda: np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)}


def npz(path: Path) -> Entries:
    archive = np.load(zipped(path), allow_pickle=False)
    return {name: partial(archive.__getitem__, name) for name in archive.files}


def mat(path: Path) -> Entries:
    """A MAT-file's variables. A struct's fields are named `plant.G`."""
    content = read_bytes(path)
    if b"\x89HDF" in (content[:4], content[512:516]):
        import h5py

        return _hdf5_entries(h5py.File(io.BytesIO(content), "r"), "", path)
    if content.startswith(b"# Created by Octave"):
        raise InputError("this is Octave's text format; use save -v7", where=str(path))
    from scipy.io import loadmat

    _check_unpacked_size(content, path)
    return _mat_entries(loadmat(io.BytesIO(content), struct_as_record=False), "", path)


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
        else:
            entries[prefix + name] = partial(_mat_array, value, path)
    return entries


def _mat_array(value: Any, path: Path) -> Any:
    if hasattr(value, "toarray"):
        check_size(8 * math.prod(value.shape), path)
        value.check_format(full_check=True) if hasattr(value, "check_format") else None
        return value.toarray()
    if value.dtype == object and all(cell.dtype.kind == "U" for cell in value.flat):
        return np.array(["".join(cell.flat) for cell in value.flat])
    return value


def _hdf5_entries(group: Any, prefix: str, path: Path) -> Entries:
    import h5py

    entries: Entries = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue  # other links may lead out of the file
        item = group[name]
        if isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            entries[prefix + name] = partial(_hdf5_array, item, path)
        elif prefix.count(".") < DEEPEST:
            entries |= _hdf5_entries(item, f"{prefix}{name}.", path)
    return entries


def _hdf5_array(item: Any, path: Path) -> Any:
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
    if item.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    array, kind = _stored(item, path).T, item.attrs.get("MATLAB_class", b"double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if kind == "cell":
        cells = [item.file[reference] for reference in array.flat]
        check_size(sum(cell.nbytes for cell in cells), path)
        return np.array(["".join(map(chr, _stored(cell, path).flat)) for cell in cells])
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in array])
    if "MATLAB_object_decode" in item.attrs:  # such as a table: its numbers are only references
        return np.array(None)
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _stored(dataset: Any, path: Path) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} is stored in another file", where=str(path))
    check_size(max(dataset.nbytes, 8 * math.prod(dataset.chunks or ())), path)
    return np.asarray(dataset[()])
