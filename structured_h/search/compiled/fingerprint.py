"""The key of the kernel cache: a digest of everything that ends up in the machine code.

That is the bytecode of each kernel, the values of the constants that it reads, the order of the
fields of each named tuple, and the two files that tell numba how to compile. Comments, docstrings
and the Python around the kernels are left out, so editing them does not discard the cache.
"""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These import numba, which a short run never loads. So their text is read instead.
COMPILER_FILES = ("machine_code.py", "numba_patches.py")

OWN_PACKAGE = __name__.partition(".")[0]


def search_modules() -> list[ModuleType]:
    """The modules that may hold kernels. Importing `search` imports all of them."""
    prefix = f"{OWN_PACKAGE}.search."
    # These two are imported only in some runs, so they must not change the digest.
    skipped = (f"{prefix}compiled.machine_code", f"{prefix}compiled.numba_patches")
    names = [name for name in list(sys.modules) if name.startswith(prefix) and name not in skipped]
    return [sys.modules[name] for name in sorted(names)]


def compute_fingerprint(modules: Iterable[ModuleType]) -> str:
    """A digest of the kernels and the named tuples that these modules define or import."""
    kernels = set()
    descriptions = set()
    for module in modules:
        for value in vars(module).values():
            if _is_kernel(value):
                kernels.add(value.py_func)
            elif _is_named_tuple(value):
                descriptions.add(_describe_layout(value))
    for function in kernels:
        descriptions.add(_describe_kernel(function))

    digest = hashlib.sha256("\n".join(sorted(descriptions)).encode())
    for name in COMPILER_FILES:
        digest.update(Path(__file__).with_name(name).read_bytes())
    return digest.hexdigest()[:16]


def _is_kernel(value: Any) -> bool:
    return isinstance(getattr(value, "py_func", None), FunctionType)


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")


def _describe_layout(named_tuple: Any) -> str:
    """A named tuple's name and its fields in order, as machine code reads them by position."""
    return f"{named_tuple.__module__}.{named_tuple.__qualname__}{named_tuple._fields}"


def _describe_kernel(function: FunctionType) -> str:
    """A text that changes whenever the kernel's machine code could."""
    parts = [function.__module__, function.__qualname__, _describe_value(function.__defaults__)]
    parts.extend(_describe_code(function.__code__, function))
    return " ".join(parts)


def _describe_code(code: CodeType, function: FunctionType) -> Iterator[str]:
    """The instructions of a function or of a comprehension in it, and every value that they use."""
    yield code.co_code.hex()
    # A caller may pass an argument by its name. The names of other locals do not matter.
    yield repr(code.co_varnames[: code.co_argcount])
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, function)
        elif constant is None or constant is not function.__doc__:
            yield repr(constant)
    for name in code.co_names:
        yield name
        if name in function.__globals__:
            yield _describe_value(function.__globals__[name])


def _describe_value(value: Any) -> str:
    """A text for a global that a kernel reads. A kernel that it calls is described separately."""
    if _is_kernel(value):
        return f"{value.py_func.__module__}.{value.py_func.__qualname__}"
    if _is_named_tuple(value):
        return f"{_describe_layout(value)}{value._field_defaults}"
    if isinstance(value, ModuleType):
        if value.__name__.startswith(OWN_PACKAGE):
            # The constants that the kernel reads through the module would be missed.
            raise TypeError(f"a kernel must import names from {value.__name__}, not the module")
        return value.__name__
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    return repr(value)
