"""Worker processes that leave Ctrl-C to the command, and do not outlive it."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from typing import Any

MOST_ON_WINDOWS = 61  # it can wait for 63 things at once, and the pool needs two for itself


class WorkerPool(ProcessPoolExecutor):
    def __init__(self, count: int) -> None:
        count = min(count, MOST_ON_WINDOWS) if sys.platform == "win32" else count
        super().__init__(count, get_context("spawn"), _serve_the_parent)

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **keys: Any) -> Future[Any]:
        with _children_born_deaf():  # this is where the pool starts its workers
            return super().submit(job, *arguments, **keys)


@contextmanager
def _children_born_deaf() -> Iterator[None]:
    """A worker takes a second to import its code, and until then cannot ignore Ctrl-C itself."""
    if sys.platform == "win32":
        import ctypes

        ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
        ignore(None, True)
        try:
            yield
        finally:
            ignore(None, False)
    else:
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _serve_the_parent() -> None:
    def follow() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
