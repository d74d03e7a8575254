"""Everything that reaches into numba: storing its code, and two shortcuts.

A *dispatcher* is numba's wrapper of a function. It holds machine code for each *signature*, which
is a tuple of argument types.

The shortcuts halve compilation and the start of every later run. They are taken only between the
oldest and the newest version tested. Other versions give the same results, a little later.
"""

import pickle
from typing import Any

import numba

# Run the tests on a new version before you add it here.
IS_TESTED_VERSION = (0, 61) <= numba.version_info.short <= (0, 68)


def describe_processor(dispatcher: Any) -> Any:
    """The system, the processor and its features that numba compiles for."""
    return dispatcher.targetctx.codegen().magic_tuple()


def serialize(dispatcher: Any, types: tuple[Any, ...]) -> bytes:
    """The machine code that a dispatcher has compiled for these types of arguments, as bytes."""
    result = dispatcher.overloads[types]
    if result.library.has_dynamic_globals:
        raise ValueError("the code holds addresses, which mean nothing to another process")
    return numba.core.serialize.dumps(result._reduce())


def restore(dispatcher: Any, code: bytes) -> None:
    """Give a dispatcher the code that `serialize` took from another."""
    context = dispatcher.targetctx
    with numba.core.compiler_lock.global_compiler_lock:
        if IS_TESTED_VERSION:
            # This avoids importing scipy, and all that numba needs only in order to compile.
            rtsys.initialize(context)
        else:
            context.refresh()
        result = numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(code))
        dispatcher.add_overload(result)


def make_inner_dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """A dispatcher for a kernel, whose code is only handed up to the kernels that call it.

    By itself, numba would optimize the kernel, with all that it calls, and make machine code of
    it. A kernel five calls deep would then be compiled six times.
    """
    options = {**options, "no_cpython_wrapper": True}
    if not IS_TESTED_VERSION:
        return numba.njit(**options)(function)
    dispatcher = numba.njit(pipeline_class=_Compiler, **options)(function)
    get_usual_template = dispatcher.get_call_template

    def get_template_without_literals(argument_types: Any, keywords: Any) -> Any:
        """Take a constant argument as any value of its type, or it would get code of its own."""
        general_types = tuple(map(numba.types.unliteral, argument_types))
        return get_usual_template(general_types, keywords)

    dispatcher.get_call_template = get_template_without_literals
    return dispatcher


if IS_TESTED_VERSION:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.runtime import rtsys

    class _Library(JITCodeLibrary):
        """Code that can be linked into its callers, but is not optimized or emitted itself."""

        def _optimize_final_module(self) -> None:
            # numba keeps this copy for the callers. It makes one only of a finalized library.
            self._finalized = True
            self._get_module_for_linking()
            self._finalized = False
            # LLVM emits no code for a function that is marked as available elsewhere.
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = "available_externally"

    class _Compiler(Compiler):
        """numba's usual compiler, which here writes into a `_Library`."""

        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = _Library(self.state.targetctx.codegen(), "inner")
