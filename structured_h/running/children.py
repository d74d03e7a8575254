"""A fresh interpreter for work that Python cannot stop, such as a solver or compiled algebra.

`multiprocessing` would run a script's top level again on Windows and macOS.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import IO, Any, TypeVar

from ..core.errors import StructuredHError
from .interrupts import ignore_ctrl_c_in_children
from .jobs import SECONDS_BETWEEN_CHECKS

Answer = TypeVar("Answer")


class ChildDiedError(Exception):
    """The child ended without an answer."""


class Child:
    """A process that calls functions, one after another, until its owner ends it.

    All that it prints goes to `log`, or nowhere. It leaves Ctrl-C to its owner.
    """

    def __init__(self, log: IO[bytes] | None = None) -> None:
        import_path = os.pathsep.join(map(os.path.abspath, sys.path))
        with ignore_ctrl_c_in_children():
            self._process: Any = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL if log is None else log,
                env=os.environ | {"PYTHONPATH": import_path},
            )
        self.pid: int = self._process.pid

    def call(self, work: Callable[[], Answer], check: Callable[[], None]) -> Answer:
        """The answer of `work()`, which must pickle. `check` is called during the wait.

        A `StructuredHError` of the work passes through, and any other error ends the child. `check`
        stops the wait by raising. The child is then still at work, and the owner must `end` it.
        """
        # A pipe cannot be read with a timeout on Windows, so another thread reads it.
        reader = ThreadPoolExecutor(1)
        exchange = reader.submit(self._exchange, pickle.dumps(work))
        reader.shutdown(wait=False)
        while not wait([exchange], timeout=SECONDS_BETWEEN_CHECKS).done:
            check()

        answer = exchange.result()
        if isinstance(answer, StructuredHError):
            raise answer
        return answer

    def end(self) -> None:
        """Kill the child, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, question: bytes) -> Any:
        try:
            self._process.stdin.write(question)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise ChildDiedError from error


def serve() -> None:
    """The child's side: answer each question, until the parent closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    # Solvers print banners, so stdout goes to the log and the answers get a pipe of their own.
    # That pipe stays open until the process ends, by when a crash has been written to the log.
    # The descriptors 0, 1 and 2 are stdin, stdout and stderr.
    with open(os.dup(1), "wb", closefd=False) as answers, open(0, "rb", closefd=False) as questions:
        os.dup2(2, 1)
        while questions.peek(1):
            work = pickle.load(questions)
            try:
                answer = work()
            except StructuredHError as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
