"""A shortcut that cuts numba's compile time to a third.

Numba optimizes each function, together with all that it calls, and turns it into machine code. A
kernel five calls deep is thus compiled six times. Python never calls an inner kernel, so its code
is only handed up to its callers. This reaches into numba, and is used only with the versions on
which the tests have passed. Other versions give the same results, after a longer first run.
"""

from typing import Any

import numba

TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


def inner_kernel(function: Any, options: dict[str, Any]) -> Any:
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
