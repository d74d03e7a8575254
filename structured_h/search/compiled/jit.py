"""Compilation of the kernels: cached on disk, announced, and kept off the clock."""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from ...core.task import Progress, Task
from .numba_patches import inner_kernel, load_quickly

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorize. Infinity and NaN keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz"}
COMPILING = "Compiling the search. This happens once, and takes about half a minute."


def fingerprint(package: Path) -> str:
    """A digest of every source file that can be compiled in.

    Numba checks only an entry's own file for changes. But the code also holds the kernels that it
    calls, the order of each tuple's fields, and the values of constants, from `search` and `core`.
    """
    digest = hashlib.sha256()
    for folder in ("core", "search"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> str | None:
    """The first folder that we can write to, named after the sources."""
    here = Path(__file__).parent
    name = "structured-h-" + fingerprint(here.parents[1])
    personal = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", personal)):
        with suppress(OSError, RuntimeError):
            folder = Path(str(base)).expanduser() / name
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


CACHE = _cache_folder()
_OPTIONS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_compiling = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return inner_kernel(function, _OPTIONS)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the code on disk."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    usual, config.CACHE_DIR = config.CACHE_DIR, CACHE or ""
    try:
        dispatcher = numba.njit(cache=bool(CACHE), **_OPTIONS)(function)  # type: ignore[call-overload]
    finally:
        config.CACHE_DIR = usual
    load_quickly(dispatcher)
    return dispatcher


def run(task: Task, compiled: Any, *arguments: Any) -> Any:
    """Call an entry. Loading or compiling it first does not count against the task's time."""
    if isinstance(compiled, FunctionType):  # NUMBA_DISABLE_JIT
        with np.errstate(all="ignore"):  # as in compiled code, infinity and NaN are values
            return compiled(*arguments)
    if not compiled.overloads:
        began = time.perf_counter()
        with _compiling, event.install_listener("numba:compile", _Notice(task)):
            compiled.compile(tuple(map(numba.typeof, arguments)))
        task.excuse(time.perf_counter() - began)
    return compiled(*arguments)


class _Notice(event.Listener):
    """Tells the user, once in a process, that numba found nothing in its cache."""

    given = False

    def __init__(self, task: Task) -> None:
        self.task = task

    def on_start(self, event: object) -> None:
        if self.task.progress and not _Notice.given:
            _Notice.given = True
            self.task.progress(Progress(self.task.n, note=COMPILING))

    def on_end(self, event: object) -> None:
        pass
