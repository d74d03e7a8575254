"""Read a file in any usual encoding, and replace a file only once the new one is complete.

The readers and writers of all formats build on these, so they share the messages and the limit.
"""

import codecs
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, TypeVar

from ..core.errors import InputError, suggest_name

PathLike = str | os.PathLike[str]
T = TypeVar("T")

# A file may be this large, as stored or unpacked. A matrix of 20,000 × 64 as text is a tenth of it.
MAX_FILE_BYTES = 256 * 2**20
# Each element of a matrix counts as this many bytes against that limit.
BYTES_PER_NUMBER = 8
# The encoding of a text that is read as a stream is guessed from this many bytes at its start.
ENCODING_SAMPLE_BYTES = 2**16
# UTF-16 that lacks its byte order mark is recognised from this many bytes at its start.
UTF16_SAMPLE_BYTES = 200
# The marks of UTF-32 come first, because one of them starts like one of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Such bytes suggest another script, or damaged UTF-8, and not Windows-1252.
UNLIKE_WESTERN = re.compile(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]")


def read_bytes(path: PathLike) -> bytes:
    """A file's content, which is neither empty nor beyond the limit."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            # One byte more than the limit shows that a file is too large, without reading it all.
            content = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        hint = _suggest_similar_file(file)
        raise InputError(f"there is no such file{hint}", where=str(path)) from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(file) else getattr(error, "strerror", error)
        raise InputError(f"cannot read the file: {cause}", where=str(path)) from None
    if not content:
        raise InputError("the file is empty", where=str(path))
    check_size(len(content), path)
    return content


def check_size(size: int, path: PathLike) -> None:
    """Refuse a file whose content takes more than the limit. `size` is in bytes."""
    if size > MAX_FILE_BYTES:
        limit = f"the limit of {MAX_FILE_BYTES // 2**20} MB"
        raise InputError(f"the content is too large: it exceeds {limit}", where=str(path))


def read_text(path: PathLike) -> str:
    """A file's text, with plain line ends: UTF-8, UTF-16, UTF-32, or else Windows-1252."""
    content = read_bytes(path)
    for encoding in _guess_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Binary content may decode without an error, but a text has no null characters.
        if "\0" not in text:
            _warn_if_encoding_is_doubtful(encoding, content, path)
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            # Drop a second byte order mark, and the Ctrl-Z with which DOS ends a file.
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError("the file is not text; save it as UTF-8", where=str(path))


def read_text_stream(path: PathLike, read: Callable[[TextIO], T]) -> T:
    """What `read` makes of a text of any length, as a stream in the first encoding that fits."""
    try:
        with open(path, "rb") as stream:
            start = stream.read(ENCODING_SAMPLE_BYTES)
        for encoding in _guess_encodings(start):
            with suppress(UnicodeDecodeError), open(path, encoding=encoding) as text:
                result = read(text)
                _warn_if_encoding_is_doubtful(encoding, start, path)
                return result
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", where=str(path)) from None
    raise InputError("the file is not text; save it as UTF-8", where=str(path))


@contextmanager
def replace_when_complete(path: PathLike) -> Iterator[Path]:
    """A scratch file to write to, which takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{os.urandom(6).hex()}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
            yield Path(path)
            return
        check_not_read_only(path)
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot write the file: {cause}", where=str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_not_read_only(path: PathLike) -> None:
    """Refuse a read-only file. Unix would replace it, and Windows would refuse only at the end."""
    if not os.path.isfile(path):
        return
    has_write_permission = os.stat(path).st_mode & 0o222
    if not has_write_permission or not os.access(path, os.W_OK):
        raise InputError("cannot write the file: it is read-only", where=str(path))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text: all of it, or nothing."""
    with replace_when_complete(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _guess_encodings(content: bytes) -> list[str]:
    """The encodings to try, in order, for a text that starts with these bytes."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]
    start = content[:UTF16_SAMPLE_BYTES]
    if 0 not in start:
        return ["utf-8", "cp1252"]

    # This is UTF-16 without its mark, where every other byte of Latin text is 0.
    zeros_at_even_places = start[0::2].count(0)
    zeros_at_odd_places = start[1::2].count(0)
    if zeros_at_odd_places > zeros_at_even_places:
        return ["utf-16-le"]
    return ["utf-16-be"]


def _warn_if_encoding_is_doubtful(encoding: str, content: bytes, path: PathLike) -> None:
    if encoding == "cp1252" and UNLIKE_WESTERN.search(content):
        advice = "it is read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(f"{path} is not UTF-8, so {advice}", stacklevel=3)


def _suggest_similar_file(file: Path) -> str:
    """A question to add to a message, if the folder has a file with a similar name; or ""."""
    hint = suggest_name(file.name, (neighbour.name for neighbour in file.parent.glob("*.*")))
    is_close_match = hint.endswith("?")
    return f"; {hint}" if is_close_match else ""
