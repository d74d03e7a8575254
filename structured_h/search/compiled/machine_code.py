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
from .numba_patches import describe_processor, make_inner_dispatcher, restore, serialize

# Sums may be reordered, so that they vectorize. Infinity and NaN keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz"}
OPTIONS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def make_kernel_dispatcher(function: Callable[..., Any]) -> Any:
    """numba's wrapper of a kernel that only other kernels call."""
    return make_inner_dispatcher(function, OPTIONS)


class MachineCode:
    """One entry's code, for each signature (tuple of argument types) that it has met.

    `call` runs the code, and never compiles. For any other signature it raises `missing_error`, so
    that the caller can stop the clock before it compiles. `folder` is where all of the code is
    cached, or None if it is not.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, missing_error: type[Exception]
    ) -> None:
        def refuse_to_compile(_: object) -> None:
            raise missing_error

        self.name = name
        self.folder: Path | None = None
        self.call = numba.njit(**OPTIONS)(function)  # type: ignore[call-overload]
        # numba would compile by itself for a new signature. Take that method away, and keep it.
        self._compile_signature = self.call.compile
        self.call.compile = refuse_to_compile
        # This has the serialized code of each signature. The cache keeps them all in one file.
        self._serialized_codes: list[bytes] = []
        # Whatever is wrong with the cache, the compiler is still there.
        with suppress(Exception):
            self._load_from_cache()

    @property
    def signature_count(self) -> int:
        return len(self.call.overloads)

    def is_compiled_for(self, arguments: tuple[Any, ...]) -> bool:
        return _signature(arguments) in self.call.overloads

    def compile(self, arguments: tuple[Any, ...]) -> None:
        """Compile for the types of these arguments, and write the code to the cache if possible."""
        signature = _signature(arguments)
        self.folder = None
        self._compile_signature(signature)
        with suppress(Exception):
            self._serialized_codes.append(serialize(self.call, signature))
            content = pickle.dumps(self._serialized_codes)
            self.folder = cache.write(self.name, self._describe_machine(), content)

    def _load_from_cache(self) -> None:
        cached = cache.read(self.name, self._describe_machine())
        if cached is None:
            return
        folder, content = cached
        for code in pickle.loads(content):
            restore(self.call, code)
            self._serialized_codes.append(code)
        self.folder = folder

    def _describe_machine(self) -> str:
        """A text with all that the code depends on, besides our sources."""
        versions = [package.__version__ for package in (numba, llvmlite, np)]
        return repr([sys.implementation.cache_tag, versions, describe_processor(self.call)])


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The arguments' types, as numba sees them."""
    return tuple(map(numba.typeof, arguments))
