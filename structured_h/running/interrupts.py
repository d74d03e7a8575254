"""Ctrl-C: an event for the work in this process, and nothing at all for its children."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Answer = TypeVar("Answer")

# This is the event of the main thread's outermost `interruptible` block, while there is one.
_outer_interrupt: threading.Event | None = None


class Interrupted(KeyboardInterrupt):
    """A Ctrl-C that carries what was finished by then, for a command to print."""

    def __init__(self, finished: object) -> None:
        super().__init__()
        self.finished = finished


def keep_finished(work: Callable[[], Answer], kind: type[Answer]) -> tuple[Answer, bool]:
    """The answer of `work`, and whether Ctrl-C cut it short.

    A Ctrl-C that carries no answer of this `kind` passes through.
    """
    try:
        return work(), False
    except Interrupted as interruption:
        if isinstance(interruption.finished, kind):
            return interruption.finished, True
        raise


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into an event that the work polls. A second one raises as usual.

    A block within another gets the same event, so one Ctrl-C stops every solve of a longer job.
    """
    global _outer_interrupt
    interrupt = threading.Event()
    usual_handler = signal.getsignal(signal.SIGINT)

    # Only the main thread may handle signals, and a program that ignores Ctrl-C keeps doing so.
    if threading.current_thread() is not threading.main_thread() or not callable(usual_handler):
        yield interrupt
        return

    if _outer_interrupt is not None:
        yield _outer_interrupt
        return

    def handle_first_press(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, usual_handler)

    signal.signal(signal.SIGINT, handle_first_press)
    try:
        _outer_interrupt = interrupt
        yield interrupt
    finally:
        _outer_interrupt = None
        signal.signal(signal.SIGINT, usual_handler)


@contextmanager
def defer_ctrl_c() -> Iterator[None]:
    """Raise a Ctrl-C at the end of this block, whose code might otherwise swallow it."""
    with interruptible() as interrupt:
        yield
    if interrupt.is_set():
        raise KeyboardInterrupt


@contextmanager
def ignore_ctrl_c_in_children() -> Iterator[None]:
    """Processes that are started in this block leave Ctrl-C to their parent.

    A child takes a second to import its code, and until then it cannot ignore Ctrl-C by itself.
    """
    if sys.platform == "win32":
        import ctypes

        set_ignored = ctypes.windll.kernel32.SetConsoleCtrlHandler
        set_ignored(None, True)
        try:
            yield
        finally:
            set_ignored(None, False)
    else:
        usual_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual_mask)
