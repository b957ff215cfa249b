"""Numba's compiler, less the work whose result would never run."""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack
from numba.core.types.misc import unliteral

_WRAPPERS = ("_ZN7cpython", "cfunc.")


def without_literals(kernel: Any) -> None:
    """Have a kernel take a caller's constant as any number. Numba would compile it again for each."""
    for_types = kernel.get_call_template
    kernel.get_call_template = lambda given, named: for_types(tuple(map(unliteral, given)), named)


class KernelCompiler(Compiler):  # type: ignore[misc]
    """Only one thread compiles at a time, so what this changes meanwhile touches no other code's kernels."""

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        usual, was_collecting = codegen._library_class, gc.isenabled()
        codegen._library_class = _Library
        # Compiling makes many objects that last, so collecting garbage would only slow it.
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        """Numba compiles its `np.empty`, `min` and so on anew for callers that differ in any option."""
        seen_by_callees = ConfigStack.top_or_none()
        seen_by_callees.no_cpython_wrapper, seen_by_callees.release_gil = True, False
        return super().define_pipelines()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A function that Python cannot call needs no machine code, since each caller gets a copy of its own."""

    def _finalize_final_module(self) -> None:
        if not any(function.name.startswith(_WRAPPERS) for function in self._final_module.functions):
            self._finalized = True
            self._get_module_for_linking()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()
