"""Two shortcuts through numba, which halve the first run and the start of every later one.

They reach into numba, and so are taken only between the oldest and the newest version tested.
Other versions give the same results, a little later.
"""

from typing import Any

import numba

TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


def load_quickly(dispatcher: Any) -> None:
    """Load cached code without first importing all that numba needs to compile, and scipy."""
    if TESTED and getattr(dispatcher, "_cache", None) and hasattr(dispatcher._cache, "_cache_file"):
        cache = dispatcher._cache

        def load(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            with cache._guard_against_spurious_io_errors():
                return cache._load_overload(signature, context)

        cache.load_overload = load


def inner_kernel(function: Any, options: dict[str, Any]) -> Any:
    """Compile a function whose code is only handed up to its callers.

    Numba would optimize it, with all that it calls, and make machine code of it. A kernel five
    calls deep would then be compiled six times.
    """
    options = {**options, "no_cpython_wrapper": True}
    if not TESTED or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return numba.njit(**options)(function)
    dispatcher = numba.njit(pipeline_class=_Compiler, **options)(function)
    template = dispatcher.get_call_template
    # A constant argument would otherwise get a compiled copy of its own.
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


if TESTED:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.runtime import rtsys

    class _Library(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # numba keeps this copy for the callers
            self._finalized = False
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = "available_externally"  # LLVM emits no code for these

    class _Compiler(Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = _Library(self.state.targetctx.codegen(), "inner")
