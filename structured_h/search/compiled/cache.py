"""Keep compiled code on disk. A file that cannot be read or written counts as missing.

numba's own cache is not used, as it trusts its files, gives them long names, and checks only an
entry's own source. Here `entry` is an entry's full name, and `machine` is a text that describes the
processor and the versions that the code was compiled for.
"""

import hashlib
import os
import re
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

from .fingerprint import compute_fingerprint, search_modules

# One place keeps at most this many folders, for the versions of the kernels that were used last.
MAX_FOLDERS = 4
# Each file starts with a checksum of this many bytes, which is the SHA-256 digest of the rest.
CHECKSUM_SIZE = hashlib.sha256().digest_size


@cache
def _folder_name() -> str:
    """The name of the folder for this version of the kernels."""
    return "structured-h-" + compute_fingerprint(search_modules())


def list_folders() -> list[Path]:
    """The folders in which code is looked for. It is written to the first one that takes it."""
    preferred = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__")
    personal = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    paths = []
    for place in (preferred, personal):
        expanded = os.path.expanduser(place)
        # The tilde stays if the user has no home folder.
        if not expanded.startswith("~"):
            paths.append(Path(expanded, _folder_name()))
    return paths


def has_entry(entry: str) -> bool:
    """Whether there is code for an entry, for any machine. This needs no numba."""
    for folder in list_folders():
        with suppress(OSError):
            if any(name.startswith(_short_hash(entry)) for name in os.listdir(folder)):
                return True
    return False


def read(entry: str, machine: str) -> tuple[Path, bytes] | None:
    """The first folder with an undamaged copy of an entry's code, and that code; else None."""
    for folder in list_folders():
        with suppress(OSError):
            content = (folder / _file_name(entry, machine)).read_bytes()
            checksum = content[:CHECKSUM_SIZE]
            code = content[CHECKSUM_SIZE:]
            if checksum == hashlib.sha256(code).digest():
                # A new time stamp marks the folder as in use, so that it is not deleted.
                with suppress(OSError):
                    os.utime(folder)
                return folder, code
    return None


def write(entry: str, machine: str, code: bytes) -> Path | None:
    """Keep an entry's code. Return the folder that took it, or None if none did."""
    for folder in list_folders():
        # The file is written under a random name, so that other processes see it only when whole.
        scratch = folder / os.urandom(6).hex()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _delete_old_folders(folder)
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            scratch.replace(folder / _file_name(entry, machine))
        except OSError:
            continue
        finally:
            with suppress(OSError):
                scratch.unlink()
        return folder
    return None


def is_writable() -> bool:
    """Whether any of the folders takes a file."""
    for folder in list_folders():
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


def _delete_old_folders(current_folder: Path) -> None:
    """Delete other versions' folders beside `current_folder`, except the most recently used."""
    with suppress(OSError):
        other_folders = []
        for path in current_folder.parent.iterdir():
            if re.fullmatch("structured-h-[0-9a-f]{16}", path.name) and path != current_folder:
                other_folders.append(path)
        newest_first = sorted(other_folders, key=os.path.getmtime, reverse=True)
        for old_folder in newest_first[MAX_FOLDERS - 1 :]:
            shutil.rmtree(old_folder, ignore_errors=True)


def _file_name(entry: str, machine: str) -> str:
    return _short_hash(entry) + _short_hash(machine)


def _short_hash(text: str) -> str:
    """Eight hexadecimal digits for a text. Windows refuses a path of more than 259 characters."""
    return hashlib.sha256(text.encode()).hexdigest()[:8]
