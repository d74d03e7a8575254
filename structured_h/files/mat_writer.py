"""Write version 5 MAT-files. SciPy stores text as UTF-8, which Octave cuts short beyond ASCII.

Such a file is a header and a row of data elements. Each variable is an element of the type
`MATRIX`, which holds further elements: its class, its shape, its name and its content.
"""

import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from .text import PathLike, replace_when_complete

# The name of a struct's field is padded to this many bytes.
FIELD_NAME_BYTES = 32
# The header is a description, an unused offset, the version, and "IM" for little-endian bytes.
HEADER = b"MATLAB 5.0 MAT-file, written by structured-h".ljust(116) + bytes(8) + b"\x00\x01IM"


class DataType(IntEnum):
    """The format's codes for the type of a data element."""

    INT8 = 1
    INT32 = 5
    UINT32 = 6
    DOUBLE = 9
    MATRIX = 14
    UTF16 = 17
    UTF32 = 18


class ArrayClass(IntEnum):
    """The format's codes for the class of an array."""

    CELL = 1
    STRUCT = 2
    CHAR = 4
    DOUBLE = 6


def write_mat(variables: Mapping[str, Any], path: PathLike) -> None:
    """Write the variables: text, a matrix, a list as a column of cells, or a map as a struct."""
    with replace_when_complete(path) as scratch:
        arrays = [_encode_array(value, name) for name, value in variables.items()]
        scratch.write_bytes(HEADER + b"".join(arrays))


def _encode_element(data_type: DataType, data: bytes) -> bytes:
    """A data element: its type, its length, and its data padded to a multiple of 8 bytes."""
    return struct.pack("<II", data_type, len(data)) + data + bytes(-len(data) % 8)


def _encode_array(value: Any, name: str = "") -> bytes:
    """A value as a data element. A value in a cell or a struct has no name."""
    if isinstance(value, str):
        array_class = ArrayClass.CHAR
        shape = (1, len(value)) if value else (0, 0)
        content = _encode_text(value)
    elif isinstance(value, list):
        array_class = ArrayClass.CELL
        shape = (len(value), 1)
        content = b"".join(map(_encode_array, value))
    elif isinstance(value, Mapping):
        array_class = ArrayClass.STRUCT
        shape = (1, 1)
        content = _encode_fields(value)
    else:
        array_class = ArrayClass.DOUBLE
        shape = value.shape
        content = _encode_element(DataType.DOUBLE, np.asarray(value, "<f8").tobytes("F"))
    parts = [
        # The 0 after the class is the count of nonzeros, which only a sparse array has.
        _encode_element(DataType.UINT32, struct.pack("<II", array_class, 0)),
        _encode_element(DataType.INT32, struct.pack("<ii", *shape)),
        _encode_element(DataType.INT8, name.encode()),
        content,
    ]
    return _encode_element(DataType.MATRIX, b"".join(parts))


def _encode_text(text: str) -> bytes:
    # In UTF-16 a character beyond U+FFFF is a surrogate pair, and readers disagree on those.
    if any(ord(character) > 0xFFFF for character in text):
        return _encode_element(DataType.UTF32, text.encode("utf-32-le", "replace"))
    return _encode_element(DataType.UTF16, text.encode("utf-16-le", "replace"))


def _encode_fields(fields: Mapping[str, Any]) -> bytes:
    """A struct's content: the length of a field's name, all names, and then all values."""
    # An element of 4 bytes has a short form, with its type and length in 2 bytes each.
    name_length = struct.pack("<HHi", DataType.INT32, 4, FIELD_NAME_BYTES)
    names = b"".join(name.encode().ljust(FIELD_NAME_BYTES, b"\0") for name in fields)
    values = b"".join(map(_encode_array, fields.values()))
    return name_length + _encode_element(DataType.INT8, names) + values
