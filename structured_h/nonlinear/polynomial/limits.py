"""Call a function in a fresh interpreter, and end it if it takes too long or too much memory.

Compiled algebra cannot be interrupted from Python. `multiprocessing` would run a script's top
level again on Windows and macOS, and `resource` limits memory on neither.
"""

import faulthandler
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any, TypeVar

from ...core.errors import StructuredHError
from ...core.extras import require

T = TypeVar("T")
POLL = 0.02  # seconds between looks at the child
GRACE = 5.0  # seconds past its limit at which a child ends itself, in case its parent is gone


class LimitError(StructuredHError):
    """The work was ended at its limit on time or memory."""


def limited(work: Callable[[], T], seconds: float, megabytes: float) -> T:
    """The result of `work()`, which must pickle. Our own errors pass through."""
    psutil = require("psutil")
    deadline = time.monotonic() + seconds
    with TemporaryFile() as question, TemporaryFile() as answer, TemporaryFile() as log:
        pickle.dump((work, seconds), question)
        question.seek(0)
        child = psutil.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=question,
            stdout=answer,
            stderr=log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        family = [child]  # on Windows, a virtual environment's python only launches the real one
        try:
            while child.poll() is None:
                if time.monotonic() > deadline:
                    raise LimitError("the elimination reached its limit on time")
                with suppress(psutil.Error):
                    family = [child, *child.children(recursive=True)]
                    if sum(member.memory_info().rss for member in family) > megabytes * 2**20:
                        raise LimitError("the elimination reached its limit on memory")
                time.sleep(POLL)
        finally:
            for member in family:
                with suppress(psutil.Error):
                    member.kill()
            child.wait()
        answer.seek(0)
        log.seek(0)
        if child.returncode:
            cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise LimitError(
                f"the elimination ended early ({cause or 'the system may be out of memory'})"
            )
        result = pickle.load(answer)
    if isinstance(result, StructuredHError):
        raise result
    return result


def serve() -> None:
    """The child's side."""
    work, seconds = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(min(seconds + GRACE, 1e6), exit=True)
    result: Any
    try:
        result = work()
    except StructuredHError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)
