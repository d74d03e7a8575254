"""What the readers of all files of named entries share, and the readers of NumPy's files.

An entry is a sheet, a named range, a variable or an array. Nothing is unpickled, and sizes are
capped.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .text import BYTES_PER_NUMBER, check_size, read_bytes

Entries = dict[str, Callable[..., Any]]
"""What a file holds, by name. Each entry is read when it is called."""


@contextmanager
def explain_read_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message that names its `kind`."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not change any value.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        if not cause:
            cause = type(error).__name__
        if "pickle" in cause:
            cause = "it holds pickled Python objects, which are never loaded; save plain numbers"
        raise InputError(f"cannot read the file as {kind}: {cause}", where=str(path)) from None


def read_zip(path: Path) -> io.BytesIO:
    """A zip file's bytes, once it is known to unpack within the limit."""
    content = io.BytesIO(read_bytes(path))
    # zipfile stops at a member's declared size, so an understated one does no harm.
    check_size(sum(member.file_size for member in zipfile.ZipFile(content).infolist()), path)
    content.seek(0)
    return content


def open_npy(path: Path) -> Entries:
    return {path.stem: lambda: np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)}


def open_npz(path: Path) -> Entries:
    archive = np.load(read_zip(path), allow_pickle=False)
    if {"format", "shape", "data"} <= set(archive.files) and archive["format"].dtype.kind in "SU":
        return {path.stem: partial(_read_sparse, archive["shape"], path)}
    return {name: partial(archive.__getitem__, name) for name in archive.files}


def _read_sparse(shape: np.ndarray, path: Path) -> np.ndarray:
    """The matrix that `scipy.sparse.save_npz` has saved in parts."""
    from scipy.sparse import load_npz

    check_size(BYTES_PER_NUMBER * math.prod(shape.tolist()), path)
    matrix = load_npz(read_zip(path))
    if hasattr(matrix, "check_format"):  # A damaged file may have indices beyond the matrix.
        matrix.check_format(full_check=True)
    return matrix.toarray()
