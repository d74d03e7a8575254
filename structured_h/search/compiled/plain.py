"""Run kernels as plain Python, count their work, and undo a call that takes too long.

The work is counted in turns of loops. For that, each kernel has a *twin*: a function with the same
code, whose globals have a `range` that counts. Unlike a clock, that count is the same on every run,
however busy the machine is.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

# Starting a loop takes as long as this many of its turns.
TURNS_PER_LOOP_START = 3
# Starting an attempt takes as long as this many turns.
TURNS_PER_ATTEMPT = 100
# This many elements of an array are copied in the time of one turn.
ELEMENTS_COPIED_PER_TURN = 100

_total_turns: float = 0
# The attempt under way is given up once the total passes this.
_turn_limit = math.inf
# For each module of kernels, this has the globals that its twins share.
_twin_globals: dict[str, dict[str, Any]] = {}


class OutOfTurns(Exception):
    """A call has used up the turns that it was allowed."""


def total_turns() -> float:
    """All the work that this process has done in plain Python."""
    return _total_turns


def call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Run a kernel's function as plain Python, and count its turns."""
    # As in compiled code, infinity and NaN are values, and draw no warning.
    with np.errstate(all="ignore"):
        return _make_twin(function)(*arguments)


def attempt(function: Callable[..., Any], arguments: tuple[Any, ...], allowed_turns: float) -> Any:
    """Like `call`, but raise OutOfTurns if the function takes more than `allowed_turns`.

    After any exception, the arrays among the arguments are as they were before. Only one thread may
    be in here at a time.
    """
    global _turn_limit
    arrays = list(_find_writable_arrays(arguments))
    backups = []
    _turn_limit = _total_turns + allowed_turns
    try:
        # Charge for the backups first, as if for a loop, in case they alone would take too long.
        element_count = sum(array.size for array in arrays)
        _counted_range(TURNS_PER_ATTEMPT + element_count // ELEMENTS_COPIED_PER_TURN)
        backups = [(array, array.copy()) for array in arrays]
        return call(function, arguments)
    except Exception:
        for array, backup in backups:
            array[...] = backup
        raise
    finally:
        _turn_limit = math.inf


def _counted_range(*ends: int) -> range:
    """`range`, which also charges the whole loop in advance, and raises at the limit."""
    global _total_turns
    steps = range(*ends)
    _total_turns += len(steps) + TURNS_PER_LOOP_START
    if _total_turns > _turn_limit:
        raise OutOfTurns
    return steps


@cache
def _make_twin(function: FunctionType) -> FunctionType:
    """A function with the same code, which uses the counting `range` and calls other twins."""
    module = function.__module__
    if module not in _twin_globals:
        # The globals are stored before they are complete, as the module's other twins need them.
        _twin_globals[module] = function.__globals__ | {"range": _counted_range}
        twins = {}
        for name, value in function.__globals__.items():
            is_kernel = hasattr(value, "py_func")
            if is_kernel:
                twins[name] = _make_twin(value.py_func)
        _twin_globals[module].update(twins)
    return FunctionType(
        function.__code__,
        _twin_globals[module],
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )


def _find_writable_arrays(value: Any) -> Iterator[np.ndarray]:
    """Yield each array that a kernel could change, in a value or in tuples nested to any depth."""
    if isinstance(value, tuple):
        for part in value:
            yield from _find_writable_arrays(part)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        yield value
