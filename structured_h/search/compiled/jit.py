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

# This environment variable can set how kernels are run, to one of the modes below.
MODE_VARIABLE = "STRUCTURED_H_KERNELS"
AUTO = "auto"
COMPILED = "compiled"
PLAIN = "plain"
MODES = (AUTO, COMPILED, PLAIN)

# Work in plain Python is counted in turns of loops, of which a second holds about four million.
# A process loads cached code after this many turns: a tenth of what it takes to import numba.
MAX_TURNS_BEFORE_LOADING = 1e5
# A process starts to compile after this many turns: a sixth of what it takes to compile an engine.
MAX_TURNS_BEFORE_COMPILING = 1.5e7
# Even then, an entry that has taken fewer turns than this is not worth its compilation.
MIN_TURNS_WORTH_COMPILING = 2e5

# The note about compiling ends in one of two ways, by whether the cache can be written.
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
        """Pickle a kernel by its name, like a function."""
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """The kernel's type, which numba asks for when it compiles a caller."""
        return self._dispatcher._numba_type_

    @cached_property
    def _dispatcher(self) -> Any:
        """numba's wrapper of the function. It is made late, as that imports numba."""
        from .machine_code import make_kernel_dispatcher

        return make_kernel_dispatcher(self.py_func)


class Entry(Kernel):
    """A kernel that Python calls. It has machine code of its own, once that is loaded or compiled.

    `turns` counts the work that it has done as plain Python. `last_arguments` are those of the last
    such call, and give the types to compile it for.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.code: MachineCode | None = None  # This is None until `load_code` has been called.
        self.turns = 0.0
        self.last_arguments: tuple[Any, ...] = ()

    @cached_property
    def may_be_cached(self) -> bool:
        return cache.has_entry(self.name)

    @property
    def is_compiled(self) -> bool:
        return self.code is not None and self.code.signature_count > 0

    def load_code(self) -> "MachineCode":
        """The entry's code, with whatever the cache has of it. The first call imports numba."""
        from .machine_code import MachineCode

        if self.code is None:
            self.code = MachineCode(self.py_func, self.name, _NotCompiled)
        return self.code


class _NotCompiled(Exception):
    """An entry has no machine code for these types of arguments."""


ENTRIES: list[Entry] = []
# A thread holds this lock while it runs plain Python, loads code or compiles.
_slow_path_lock = threading.Lock()
# For each clock, this has the time at which its last pause ended.
_paused_until: WeakKeyDictionary[Clock, float] = WeakKeyDictionary()
# This is set once the user has been told that the search is compiling.
_announced = threading.Event()


def kernel(function: Function) -> Function:
    """Mark a function that only other kernels call."""
    return cast(Function, Kernel(function))


def entry(function: Function) -> Function:
    """Mark a function that Python calls, through `run`."""
    new_entry = Entry(function)
    ENTRIES.append(new_entry)
    return cast(Function, new_entry)


def read_mode() -> str:
    """How the environment says that kernels are to be run: AUTO, COMPILED or PLAIN."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return PLAIN
    chosen = os.environ.get(MODE_VARIABLE) or AUTO
    if chosen not in MODES:
        raise InputError(f"must be one of {', '.join(MODES)}, not {chosen!r}", where=MODE_VARIABLE)
    return chosen


@contextmanager
def force_mode(how: str) -> Iterator[None]:
    """Within this context, run every entry in the mode `how`, which is one of MODES."""
    previous_mode = os.environ.get(MODE_VARIABLE, AUTO)
    os.environ[MODE_VARIABLE] = how
    try:
        yield
    finally:
        os.environ[MODE_VARIABLE] = previous_mode


def run(task: Task, entry: Any, *arguments: Any) -> Any:
    """Call an entry in the way that is quickest, as plain Python or compiled. Return its result."""
    current_mode = read_mode()
    if current_mode == PLAIN:
        return entry(*arguments)
    # Beside the compiler or plain Python, a thread would crawl with its clock running. So it waits.
    if entry.is_compiled and not _slow_path_lock.locked():
        try:
            return entry.code.call(*arguments)
        except _NotCompiled:
            pass

    with _lock_and_pause_clock(task):
        # Try plain Python while it has an allowance. An attempt that fails changes no argument.
        while current_mode == AUTO:
            allowed_turns = _allow_plain_turns(task, entry)
            if allowed_turns <= 0:
                break
            turns_before = plain.total_turns()
            entry.last_arguments = arguments
            try:
                return plain.attempt(entry.py_func, arguments, allowed_turns)
            except plain.OutOfTurns:
                continue
            except Exception:
                # Python refuses some of what compiled code does, such as 1.0 / 0.0.
                break
            finally:
                entry.turns += plain.total_turns() - turns_before
        if not entry.load_code().is_compiled_for(arguments):
            _compile(task, entry, arguments)
    return entry.code.call(*arguments)


def _allow_plain_turns(task: Task, entry: Entry) -> float:
    """For how many more turns plain Python is the better way to run an entry; 0 or less for none.

    This also loads the entry's cached code, once that has become the better way.
    """
    if entry.may_be_cached and entry.code is None:
        is_numba_imported = any(other.code is not None for other in ENTRIES)
        turns_until_loading = MAX_TURNS_BEFORE_LOADING - plain.total_turns()
        if turns_until_loading > 0 and not is_numba_imported:
            return turns_until_loading
        entry.load_code()
    if entry.is_compiled:
        return 0

    max_turns = MAX_TURNS_BEFORE_COMPILING
    if task.interrupt.is_set():
        # The search is about to end, so it is less worth compiling.
        max_turns *= 2
    return max(max_turns - plain.total_turns(), MIN_TURNS_WORTH_COMPILING - entry.turns)


def _compile(task: Task, entry: Entry, arguments: tuple[Any, ...]) -> None:
    """Compile an entry, and any other that has run long as plain Python, for quick later runs.

    `arguments` give the types to compile the entry for.
    """
    if task.progress and not _announced.is_set():
        _announced.set()
        ending = KEPT if cache.is_writable() else NOT_KEPT
        task.progress(Progress(task.n, note=COMPILING + ending))
    entry.load_code().compile(arguments)
    for other_entry in ENTRIES:
        if other_entry.turns > MIN_TURNS_WORTH_COMPILING and not task.interrupt.is_set():
            code = other_entry.load_code()
            if code.signature_count == 0:
                code.compile(other_entry.last_arguments)


@contextmanager
def _lock_and_pause_clock(task: Task) -> Iterator[None]:
    """Admit one thread at a time, and take its waiting and its work off the task's clock.

    Where several threads of one task wait together, their common time is taken off only once.
    """
    arrived = time.perf_counter()
    with _slow_path_lock:
        try:
            yield
        finally:
            now = time.perf_counter()
            pause_start = max(arrived, _paused_until.get(task.clock, arrived))
            task.clock.take_off(now - pause_start)
            _paused_until[task.clock] = now
