"""Leaves a subroutine to be optimised once, inside the kernel that calls it.

Left alone, numba optimises each one and makes machine code for it, then does both again in each of
its callers. This uses private members of numba's. If one is missing, numba's own way is used, which
gives the same results and compiles more slowly.
"""

import logging
from functools import cache
from types import FunctionType

from llvmlite import ir
from numba.core import codegen, compiler
from numba.core.registry import cpu_target

_Library = getattr(codegen, "JITCodeLibrary", object)
PRIVATE = ("_optimize_final_module", "_get_module_for_linking", "_finalized", "_final_module")


class _ForLinking(_Library):  # type: ignore[misc,valid-type]
    inlining: str | None = None

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if self.inlining and not function.is_declaration and not function.attributes:
                function.attributes.add(self.inlining)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers get
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so no machine code is made


@cache
def _can_link() -> bool:
    usual = cpu_target.target_context.codegen().create_library("probe")
    if type(usual) is _Library and all(hasattr(usual, name) for name in PRIVATE):
        return True
    logging.getLogger("qreactive").info("With this version of numba, compiling takes longer.")
    return False


def subroutine_compiler(inlining: str | None) -> type:
    """`inlining` is an attribute of LLVM's.

    numba's own `forceinline` passes on to all that a function calls. Each of those would then be
    compiled twice: with it, and without.
    """

    class SubroutineCompiler(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: FunctionType) -> compiler.CompileResult:
            if _can_link():
                name = function.__qualname__
                self.state.library = _ForLinking(self.state.targetctx.codegen(), name)
                self.state.library.inlining = inlining
            return super().compile_extra(function)

    return SubroutineCompiler
