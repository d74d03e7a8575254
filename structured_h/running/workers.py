"""Worker processes that leave Ctrl-C to the command, and do not outlive it."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing import get_context, parent_process
from typing import Any

from .interrupts import ignore_ctrl_c_in_children
from .jobs import skip_jobs_after

# Windows can wait for 63 things at once, and the pool needs two of them for itself.
MAX_WORKERS_ON_WINDOWS = 61


class WorkerPool(ProcessPoolExecutor):
    def __init__(self, count: int) -> None:
        if sys.platform == "win32":
            count = min(count, MAX_WORKERS_ON_WINDOWS)
        context = get_context("spawn")
        self._ended = context.Event()
        super().__init__(count, context, _prepare_worker, (self._ended,))

    def __exit__(self, *_: object) -> None:
        # After Ctrl-C the workers still hold batches, which the shutdown would wait for.
        self._ended.set()
        self.shutdown()

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **keys: Any) -> Future[Any]:
        # The pool starts its workers when it is given jobs.
        with ignore_ctrl_c_in_children():
            return super().submit(job, *arguments, **keys)


def _prepare_worker(pool_ended: Any) -> None:
    skip_jobs_after(pool_ended)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)
