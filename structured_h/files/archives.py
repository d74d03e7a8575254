"""Files of named entries, and NumPy's among them. Nothing is unpickled, and sizes are capped."""

import io
import warnings
import zipfile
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
