"""Ctrl-C: an event for the work in this process, and nothing at all for its children."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into an event that the work polls. A second one raises as usual."""
    interrupt = threading.Event()
    usual_handler = signal.getsignal(signal.SIGINT)

    # Only the main thread may handle signals, and a program that ignores Ctrl-C keeps doing so.
    if threading.current_thread() is not threading.main_thread() or not callable(usual_handler):
        yield interrupt
        return

    def handle_first_press(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, usual_handler)

    signal.signal(signal.SIGINT, handle_first_press)
    try:
        yield interrupt
    finally:
        signal.signal(signal.SIGINT, usual_handler)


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
