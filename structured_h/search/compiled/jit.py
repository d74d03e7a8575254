"""How a kernel is run: as plain Python while the work is small, and compiled once that pays.

The task's clock stops for plain Python, loading and compiling alike. So a time limit buys the same
search on a new install as on an old one.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from typing import TYPE_CHECKING, Any, TypeVar, cast
from weakref import WeakKeyDictionary

from ...core.errors import InputError
from ...running.task import Clock, Progress, Task
from . import cache, plain

if TYPE_CHECKING:
    from .machine_code import MachineCode

Function = TypeVar("Function", bound=Callable[..., Any])

VARIABLE = "STRUCTURED_H_KERNELS"
AUTO, COMPILED, PLAIN = MODES = ("auto", "compiled", "plain")

# In turns of plain loops, of which a second holds about four million.
BEFORE_LOADING = 1e5  # in one process: a tenth of what it takes to import numba
BEFORE_COMPILING = 1.5e7  # in one process: a sixth of what it takes to compile an engine
MINOR = 2e5  # in one entry: even then, so little work is not worth its compilation

COMPILING = "Compiling the parts of the search that this problem needs. That can take a minute"
KEPT = ", and they are kept for later runs. `structured-h compile` does all parts at once."
NOT_KEPT = " in every run, as no folder can keep them. Set NUMBA_CACHE_DIR to one that can."


class Kernel:
    """A function that is compiled into its callers. Python may call it too, uncompiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function

    def __call__(self, *arguments: Any) -> Any:
        return plain.call(self.py_func, arguments)

    def __reduce__(self) -> str:
        """Pickled by name, like a function."""
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it compiles a caller."""
        return self._compiled._numba_type_

    @cached_property
    def _compiled(self) -> Any:
        from .machine_code import compiled_kernel

        return compiled_kernel(self.py_func)


class Entry(Kernel):
    """A kernel with machine code of its own, and a record of its work without that."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.code: MachineCode | None = None  # None until the cache has been asked
        self.turns = 0.0
        self.last_arguments: tuple[Any, ...] = ()

    @cached_property
    def may_be_cached(self) -> bool:
        return cache.mentions(self.name)

    @property
    def is_compiled(self) -> bool:
        return bool(self.code and self.code.signatures)

    def loaded(self) -> "MachineCode":
        from .machine_code import MachineCode

        self.code = self.code or MachineCode(self.py_func, self.name, _NotCompiled)
        return self.code


class _NotCompiled(Exception):
    """An entry has no machine code for these types of arguments."""


ENTRIES: list[Entry] = []
_slow = threading.Lock()  # held for plain Python, loading and compiling
_paused_until: WeakKeyDictionary[Clock, float] = WeakKeyDictionary()
_announced = threading.Event()


def kernel(function: Function) -> Function:
    """Mark a function that only other kernels call."""
    return cast(Function, Kernel(function))


def entry(function: Function) -> Function:
    """Mark a function that Python calls, through `run`."""
    ENTRIES.append(Entry(function))
    return cast(Function, ENTRIES[-1])


def mode() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return PLAIN
    chosen = os.environ.get(VARIABLE) or AUTO
    if chosen not in MODES:
        raise InputError(f"must be one of {', '.join(MODES)}, not {chosen!r}", where=VARIABLE)
    return chosen


@contextmanager
def forced(how: str) -> Iterator[None]:
    """Run every entry in one way."""
    usual, os.environ[VARIABLE] = os.environ.get(VARIABLE, AUTO), how
    try:
        yield
    finally:
        os.environ[VARIABLE] = usual


def run(task: Task, entry: Any, *arguments: Any) -> Any:
    """Call an entry, in the way that is quickest."""
    if (how := mode()) == PLAIN:
        return entry(*arguments)
    # Beside the compiler or plain Python, a thread would crawl with its clock running. So it waits.
    if entry.is_compiled and not _slow.locked():
        try:
            return entry.code.call(*arguments)
        except _NotCompiled:
            pass
    with _off_the_clock(task):
        while how == AUTO and (allowed := _allowance(task, entry)) > 0:
            began, entry.last_arguments = plain.turns(), arguments
            try:
                return plain.attempt(entry.py_func, arguments, allowed)
            except plain.TooLong:
                continue
            except Exception:  # Python refuses some of what compiled code does, such as 1.0 / 0.0
                break
            finally:
                entry.turns += plain.turns() - began
        if not entry.loaded().takes(arguments):
            _compile(task, entry, arguments)
    return entry.code.call(*arguments)


def _allowance(task: Task, entry: Entry) -> float:
    """The turns for which plain Python is still the better way. Loads the code when that is."""
    if entry.may_be_cached and not entry.code:
        if plain.turns() < BEFORE_LOADING and not any(other.code for other in ENTRIES):
            return BEFORE_LOADING - plain.turns()
        entry.loaded()
    if entry.is_compiled:
        return 0
    patience = BEFORE_COMPILING * (2 if task.interrupt.is_set() else 1)  # the end is then near
    return max(patience - plain.turns(), MINOR - entry.turns)


def _compile(task: Task, entry: Entry, arguments: tuple[Any, ...]) -> None:
    """Compile an entry, and the others that have been busy, so that the next run is quick."""
    if task.progress and not _announced.is_set():
        _announced.set()
        task.progress(
            Progress(task.n, note=COMPILING + (KEPT if cache.is_writable() else NOT_KEPT))
        )
    entry.loaded().compile(arguments)
    for other in ENTRIES:
        if other.turns > MINOR and not task.interrupt.is_set() and not other.loaded().signatures:
            other.loaded().compile(other.last_arguments)


@contextmanager
def _off_the_clock(task: Task) -> Iterator[None]:
    """One thread at a time. Where several of one task wait together, the clock is paused once."""
    began = time.perf_counter()
    with _slow:
        try:
            yield
        finally:
            now = time.perf_counter()
            task.clock.take_off(now - max(began, _paused_until.get(task.clock, began)))
            _paused_until[task.clock] = now
