"""Leaves a subroutine to be optimised once, inside the kernel that calls it.

Left alone, numba optimises each one and makes machine code for it, then does both again in each of
its callers. This overrides a private step; under a numba that lacks it, compiling is just slower.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    inlining: str | None = None

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.inlining and not function.is_declaration and not function.attributes:
                function.attributes.add(self.inlining)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_get_module_for_linking"):
            super()._optimize_final_module()
            return
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers get
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so no machine code is made


def subroutine_compiler(inlining: str | None) -> type:
    """`inlining` is an attribute of LLVM's.

    numba's own `forceinline` passes on to all that a function calls. Each of those would then be
    compiled twice: with it, and without.
    """

    class SubroutineCompiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.inlining = inlining
            return super().compile_extra(function)

    return SubroutineCompiler
