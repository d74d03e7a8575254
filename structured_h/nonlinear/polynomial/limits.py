"""Call a function in a child process, and end it if it takes too long or too much memory.

Compiled algebra cannot be interrupted from Python, and `resource` limits memory neither on Windows
nor on macOS.
"""

import faulthandler
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

from ...core.errors import StructuredHError
from ...core.extras import import_optional
from ...running.children import Child, ChildDiedError

Answer = TypeVar("Answer")

# A child ends itself so many seconds past its limit, in case its parent is gone.
MAX_SECONDS_PAST_LIMIT = 5.0

# The timer by which it does so is set to no more than this, as it cannot take infinity.
MAX_TIMER_SECONDS = 1e6


class LimitError(StructuredHError):
    """The work was ended at its limit on time or memory."""


def run_with_limits(work: Callable[[], Answer], seconds: float, megabytes: float) -> Answer:
    """Call `work()` in a child process, and return its result. Both must pickle.

    Raises LimitError if the child takes more than `seconds` or `megabytes`, or dies. An error of
    this package that `work` raises is raised here too.
    """
    psutil = import_optional("psutil")
    deadline = time.monotonic() + seconds

    # On Windows, the child may only be a virtual environment's launcher of the real interpreter.
    descendants: list[Any] = []

    def check_limits() -> None:
        if time.monotonic() > deadline:
            raise LimitError("the elimination reached its limit on time")
        with suppress(psutil.Error):
            process = psutil.Process(child.pid)
            descendants[:] = process.children(recursive=True)
            used_bytes = sum(member.memory_info().rss for member in [process, *descendants])
            if used_bytes > megabytes * 2**20:
                raise LimitError("the elimination reached its limit on memory")

    with TemporaryFile() as log:
        child = Child(log)
        try:
            return child.call(partial(_run_with_timer, work, seconds), check_limits)
        except ChildDiedError:
            cause = _read_last_line(log) or "the system may be out of memory"
            raise LimitError(f"the elimination ended early ({cause})") from None
        finally:
            for process in descendants:
                with suppress(psutil.Error):
                    process.kill()
            child.end()


def _run_with_timer(work: Callable[[], Answer], seconds: float) -> Answer:
    """Do the work in the child, which ends itself if its parent fails to end it in time."""
    timeout = min(seconds + MAX_SECONDS_PAST_LIMIT, MAX_TIMER_SECONDS)
    faulthandler.dump_traceback_later(timeout, exit=True)
    return work()


def _read_last_line(log: IO[bytes]) -> str:
    log.seek(0)
    text = log.read().decode(errors="replace")
    return text.strip().rpartition("\n")[2]
