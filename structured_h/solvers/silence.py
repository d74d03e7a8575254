"""Keep from the terminal what a solver's compiled code writes to stderr, and nothing of Python's.

Compiled code writes to the file descriptor 2, which is pointed at the null device. Python's own
streams move to a copy of that descriptor meanwhile. They stay the same objects, so prints, log
handlers and progress bars go on in every thread. A notebook's streams need no descriptor.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Lock
from typing import Any

STDERR_DESCRIPTOR = 2

# The descriptor belongs to the process, so the first solve diverts it and the last one restores it.
_lock = Lock()
_solve_count = 0
_restoration = ExitStack()


@contextmanager
def silence_compiled_stderr() -> Iterator[None]:
    """Drop what compiled code writes to stderr in this block. Threads may be in it together."""
    global _solve_count
    with _lock:
        if _solve_count == 0 and _can_divert():
            # The descriptor may have been closed since the process began.
            with suppress(OSError):
                _divert_stderr()
        _solve_count += 1
    try:
        yield
    finally:
        with _lock:
            _solve_count -= 1
            if _solve_count == 0:
                _restoration.close()


def _can_divert() -> bool:
    """Whether diverting the descriptor would lose none of Python's output. Noise is less harm."""
    if sys.__stderr__ is None:
        # The process began without a stderr, so the descriptor may be that of a user's file.
        return False
    raw = _find_raw_file(sys.stderr)
    if isinstance(raw, io.FileIO) and not raw.closed and raw.closefd:
        # A stream that was opened again on the descriptor owns it, and so cannot be moved.
        return raw.fileno() != STDERR_DESCRIPTOR
    return True


def _divert_stderr() -> None:
    """Point the descriptor at the null device, and note how to undo each step."""
    copy = os.dup(STDERR_DESCRIPTOR)
    _restoration.callback(os.close, copy)
    for stream in (sys.__stderr__, sys.stderr):
        if _find_descriptor(stream) == STDERR_DESCRIPTOR:
            _move_stream(stream, copy)
            _restoration.callback(_move_stream, stream, STDERR_DESCRIPTOR)
    with open(os.devnull, "wb") as null_device:
        _restoration.callback(os.dup2, copy, STDERR_DESCRIPTOR)
        os.dup2(null_device.fileno(), STDERR_DESCRIPTOR)


def _find_raw_file(stream: Any) -> Any:
    """The unbuffered file beneath a text stream, or None."""
    buffer = getattr(stream, "buffer", None)
    return getattr(buffer, "raw", buffer)


def _find_descriptor(stream: Any) -> int | None:
    """The descriptor of a stream that can be moved, which is one that does not own it."""
    raw = _find_raw_file(stream)
    if isinstance(raw, io.RawIOBase) and not raw.closed and not getattr(raw, "closefd", True):
        return raw.fileno()
    return None


def _move_stream(stream: Any, descriptor: int) -> None:
    """Let a stream write to another descriptor, by setting its raw file up again."""
    raw = _find_raw_file(stream)
    name = raw.name
    raw.__init__(descriptor, "w", closefd=False)
    raw.name = name
    # This waits for any write to the old descriptor that another thread has begun.
    with suppress(OSError):
        stream.flush()
