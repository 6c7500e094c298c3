"""Leaves a subroutine to be optimised once, inside the kernel that calls it.

Left alone, numba optimises each one and makes machine code for it, then does both again in each of
its callers. This overrides a private step; under a numba that lacks it, compiling is just slower.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers get
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so no machine code is made


class _KeptApart(_ForLinking):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class SubroutineCompiler(Compiler):  # type: ignore[misc]
    library = _ForLinking

    def compile_extra(self, function: Any) -> Any:
        if hasattr(JITCodeLibrary, "_get_module_for_linking"):
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class ApartCompiler(SubroutineCompiler):
    library = _KeptApart
