"""Writing version 5 MAT-files. SciPy stores text as UTF-8, which Octave cuts short beyond ASCII."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from .text import PathLike, replacing

INT8, INT32, UINT32, DOUBLE, MATRIX, UTF16, UTF32 = 1, 5, 6, 9, 14, 17, 18  # types of data
CELLS, STRUCT, CHARACTERS, NUMBERS = 1, 2, 4, 6  # classes of array
FIELD = 32  # bytes for the name of a struct's field
HEADER = b"MATLAB 5.0 MAT-file, written by structured-h".ljust(116) + bytes(8) + b"\x00\x01IM"


def write_mat(variables: Mapping[str, Any], path: PathLike) -> None:
    """Each value is text, a matrix, a list that becomes a column of cells, or a map of such."""
    with replacing(path) as scratch:
        scratch.write_bytes(HEADER + b"".join(_array(v, name) for name, v in variables.items()))


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        wide = max(map(ord, value), default=0) > 0xFFFF  # readers disagree on a surrogate pair
        text = value.encode("utf-32-le" if wide else "utf-16-le", "replace")
        kind, shape = CHARACTERS, (int(bool(value)), len(value))
        data = _element(UTF32 if wide else UTF16, text)
    elif isinstance(value, list):
        kind, shape, data = CELLS, (len(value), 1), b"".join(map(_array, value))
    elif isinstance(value, Mapping):
        names = b"".join(field.encode().ljust(FIELD, b"\0") for field in value)
        kind, shape, length = STRUCT, (1, 1), struct.pack("<HHi", INT32, 4, FIELD)
        data = length + _element(INT8, names) + b"".join(map(_array, value.values()))
    else:
        kind, shape = NUMBERS, value.shape
        data = _element(DOUBLE, np.asarray(value, "<f8").tobytes("F"))
    flags, sizes = struct.pack("<II", kind, 0), struct.pack("<ii", *shape)
    head = _element(UINT32, flags) + _element(INT32, sizes) + _element(INT8, name.encode())
    return _element(MATRIX, head + data)
