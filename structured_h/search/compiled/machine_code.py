"""An entry as machine code, from numba or from the cache. Importing this file imports numba."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from . import cache
from .numba_patches import inner_kernel, processor, restore, serialized

# Sums may be reordered, so that they vectorize. Infinity and NaN keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz"}
OPTIONS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled_kernel(function: Callable[..., Any]) -> Any:
    return inner_kernel(function, OPTIONS)


class MachineCode:
    """One entry's code, for each set of argument types that it has met.

    `call` never compiles. It raises `missing` for other types, so that the caller can stop the
    clock first. `folder` is where all of the code is kept, if it is.
    """

    def __init__(self, function: Callable[..., Any], name: str, missing: type[Exception]) -> None:
        def refuse(_: object) -> None:
            raise missing

        self.name = name
        self.folder: Path | None = None
        self.call = numba.njit(**OPTIONS)(function)  # type: ignore[call-overload]
        self._compile, self.call.compile = self.call.compile, refuse
        self._stored: list[bytes] = []
        with suppress(Exception):  # whatever is wrong with the cache, the compiler is still there
            self._load()

    @property
    def signatures(self) -> int:
        return len(self.call.overloads)

    def takes(self, arguments: tuple[Any, ...]) -> bool:
        return _types(arguments) in self.call.overloads

    def compile(self, arguments: tuple[Any, ...]) -> None:
        types, self.folder = _types(arguments), None
        self._compile(types)
        with suppress(Exception):
            self._stored.append(serialized(self.call, types))
            self.folder = cache.write(self.name, self._machine(), pickle.dumps(self._stored))

    def _load(self) -> None:
        if found := cache.read(self.name, self._machine()):
            for code in pickle.loads(found[1]):
                restore(self.call, code)
                self._stored.append(code)
            self.folder = found[0]

    def _machine(self) -> str:
        """All that the code depends on, besides our sources."""
        versions = [package.__version__ for package in (numba, llvmlite, np)]
        return repr([sys.implementation.cache_tag, versions, processor(self.call)])


def _types(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))
