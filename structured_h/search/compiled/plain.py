"""Kernels run as plain Python, with a count of their work and a way back.

The work is counted in turns of loops, by the `range` that a kernel's twin is given. Unlike a clock,
that count is the same on every run, however busy the machine is.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

TO_START, TO_CALL = 3, 100  # turns that starting a loop, and an attempt, are worth
COPIED = 100  # elements that are copied in the time of one turn

_turns: float = 0
_limit = math.inf
_namespaces: dict[str, dict[str, Any]] = {}


class TooLong(Exception):
    """A call has used up the turns that it was allowed."""


def turns() -> float:
    """All the work that this process has done in plain Python."""
    return _turns


def call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with np.errstate(all="ignore"):  # as in compiled code, infinity and NaN are values
        return _twin(function)(*arguments)


def attempt(function: Callable[..., Any], arguments: tuple[Any, ...], allowed: float) -> Any:
    """`call`, within so many turns. If it raises, its arguments are as they were before.

    Only one thread may be in here at a time.
    """
    global _limit
    arrays, before = list(_writable(arguments)), []
    _limit = _turns + allowed
    try:
        _counted_range(TO_CALL + sum(array.size for array in arrays) // COPIED)
        before = [(array, array.copy()) for array in arrays]
        return call(function, arguments)
    except Exception:
        for array, content in before:
            array[...] = content
        raise
    finally:
        _limit = math.inf


def _counted_range(*ends: int) -> range:
    global _turns
    steps = range(*ends)
    _turns += len(steps) + TO_START
    if _turns > _limit:
        raise TooLong
    return steps


@cache
def _twin(function: FunctionType) -> FunctionType:
    """The same code, among the twins of the kernels that its module knows."""
    if (names := _namespaces.get(function.__module__)) is None:
        known = function.__globals__
        names = _namespaces[function.__module__] = known | {"range": _counted_range}
        names |= {name: _twin(v.py_func) for name, v in known.items() if hasattr(v, "py_func")}
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _writable(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for part in value:
            yield from _writable(part)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        yield value
