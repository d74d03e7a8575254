"""Compiled code on disk. A file that cannot be read or written is simply not there.

numba's own cache trusts its files, names them at length, and checks only an entry's own source.
"""

import hashlib
import os
import re
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from .fingerprint import compute_fingerprint, search_modules

KEPT = 4  # folders in one place, for the versions of the sources that were used last
SEAL = hashlib.sha256().digest_size  # each file starts with the digest of the rest


@cache
def _folder_name() -> str:
    """Each version of the kernels has a folder of its own."""
    return "structured-h-" + compute_fingerprint(search_modules())


def folders() -> list[Path]:
    """Where code is looked for. It is written to the first of these that takes it."""
    first = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__")
    personal = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    homes = [os.path.expanduser(place) for place in (first, personal)]
    return [Path(home, _folder_name()) for home in homes if not home.startswith("~")]


def mentions(entry: str) -> bool:
    """Whether there is code for an entry, for any machine. This needs no numba."""
    for folder in folders():
        with suppress(OSError):
            if any(name.startswith(_short(entry)) for name in os.listdir(folder)):
                return True
    return False


def read(entry: str, machine: str) -> tuple[Path, bytes] | None:
    """The first whole copy of an entry's code, and its folder."""
    for folder in folders():
        with suppress(OSError):
            sealed = (folder / _name(entry, machine)).read_bytes()
            if sealed[:SEAL] == hashlib.sha256(sealed[SEAL:]).digest():
                with suppress(OSError):
                    os.utime(folder)  # marks it as in use
                return folder, sealed[SEAL:]
    return None


def write(entry: str, machine: str, code: bytes) -> Path | None:
    """Keep an entry's code, and return the folder that took it."""
    for folder in folders():
        scratch = folder / os.urandom(6).hex()  # others see the file only once it is whole
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _prune(folder)
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            scratch.replace(folder / _name(entry, machine))
        except OSError:
            continue
        finally:
            with suppress(OSError):
                scratch.unlink()
        return folder
    return None


def is_writable() -> bool:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # tempfile would try names for ever in a Windows folder that refuses them.
            probe = folder / os.urandom(8).hex()
            try:
                probe.write_bytes(b"?")
            finally:
                probe.unlink()
            return True
    return False


def _prune(folder: Path) -> None:
    """Delete the folders of other sources beside this one, but for those that were used last."""
    with suppress(OSError):
        others = [
            path
            for path in folder.parent.iterdir()
            if re.fullmatch("structured-h-[0-9a-f]{16}", path.name) and path != folder
        ]
        for old in sorted(others, key=os.path.getmtime, reverse=True)[KEPT - 1 :]:
            shutil.rmtree(old, ignore_errors=True)


def _name(entry: str, machine: str) -> str:
    return _short(entry) + _short(machine)


def _short(text: str) -> str:
    """Names are short, as Windows refuses a path of more than 259 characters."""
    return hashlib.sha256(text.encode()).hexdigest()[:8]
