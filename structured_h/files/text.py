"""Text, however it was saved; and writing that loses nothing."""

import codecs
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, TypeVar

from ..core.errors import InputError, suggestion

PathLike = str | os.PathLike[str]
T = TypeVar("T")

LARGEST_FILE = 256 * 2**20  # bytes, as stored or unpacked; 20,000 × 64 as text is a tenth of it
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
UNLIKE_WESTERN = re.compile(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]")  # another script, or damaged UTF-8


def read_bytes(path: PathLike) -> bytes:
    """A file's content, which is neither empty nor beyond the limit."""
    file = Path(path)
    try:
        with file.open("rb") as stream:
            content = stream.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise InputError(f"there is no such file{_nearest(file)}", where=str(path)) from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(file) else getattr(error, "strerror", error)
        raise InputError(f"cannot read the file: {cause}", where=str(path)) from None
    if not content:
        raise InputError("the file is empty", where=str(path))
    check_size(len(content), path)
    return content


def check_size(size: int, path: PathLike) -> None:
    if size > LARGEST_FILE:
        limit = f"the limit of {LARGEST_FILE // 2**20} MB"
        raise InputError(f"the content is too large: it exceeds {limit}", where=str(path))


def read_text(path: PathLike) -> str:
    """A file's text, with plain line ends: UTF-8, UTF-16, UTF-32, or else Windows-1252."""
    content = read_bytes(path)
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            _doubt(encoding, content, path)
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError("the file is not text; save it as UTF-8", where=str(path))


def read_opened(path: PathLike, read: Callable[[TextIO], T]) -> T:
    """What `read` makes of a text of any length, as a stream in the first encoding that fits."""
    try:
        with open(path, "rb") as stream:
            start = stream.read(2**16)
        for encoding in _encodings(start):
            with suppress(UnicodeDecodeError), open(path, encoding=encoding) as text:
                found = read(text)
                _doubt(encoding, start, path)
                return found
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", where=str(path)) from None
    raise InputError("the file is not text; save it as UTF-8", where=str(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file to write to, which takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{os.urandom(6).hex()}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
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
    """Unix would replace such a file all the same, and Windows would refuse only at the end."""
    if os.path.isfile(path) and not (os.stat(path).st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError("cannot write the file: it is read-only", where=str(path))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text: all of it, or nothing."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return [encoding]
    if 0 in content[:200]:  # UTF-16 without its mark: every other byte of Latin text is 0
        return [
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        ]
    return ["utf-8", "cp1252"]


def _doubt(encoding: str, content: bytes, path: PathLike) -> None:
    if encoding == "cp1252" and UNLIKE_WESTERN.search(content):
        advice = "it is read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(f"{path} is not UTF-8, so {advice}", stacklevel=3)


def _nearest(file: Path) -> str:
    hint = suggestion(file.name, (other.name for other in file.parent.glob("*.*")))
    return f"; {hint}" if hint.endswith("?") else ""
