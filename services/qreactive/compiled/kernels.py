"""How a function becomes a kernel, or a part of one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from qreactive.compiled import ahead
from qreactive.compiled.cache import folder_of
from qreactive.compiled.catalogue import LOADED, load_or_compile
from qreactive.compiled.linking import subroutine_compiler
from qreactive.compiled.records import dtype_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Without its runtime numba cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LINKED, _INLINED, _APART = (
    _OPTIONS | {"pipeline_class": subroutine_compiler(inlining)}
    for inlining in (None, "alwaysinline", "noinline")
)


def kernel(function: Function) -> Function:
    """Compile at first use. The kernel releases the GIL, and divides by zero as numpy does."""
    return _compiled(function, releases_gil=True)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since getting it back would take longer than its work."""
    return _compiled(function, releases_gil=False)


def _compiled(function: Function, *, releases_gil: bool) -> Function:
    folder = folder_of(Path(function.__code__.co_filename))
    name = f"{function.__module__}:{function.__name__}"
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = LOADED[name] = numba.njit(cache=True, nogil=releases_gil, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs

    def compile_ahead(signature: tuple[numba.types.Type, ...]) -> object:
        ahead.require(name)
        return load_or_compile(dispatcher, signature)

    dispatcher.compile = compile_ahead
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """For kernels to call. It compiles faster than a kernel, and Python runs it uncompiled."""
    return cast(Function, register_jitable(**_LINKED)(function))


def apart(function: Function) -> Function:
    """A subroutine that is never pasted into its callers: for long ones that few rows reach.

    The time to compile a kernel grows faster than its length.
    """
    return cast(Function, register_jitable(**_APART)(function))


def inlined(function: Function) -> Function:
    """A subroutine that is pasted into its callers: for a few lines inside a hot loop."""
    return cast(Function, register_jitable(**_INLINED)(function))


def by_record(
    record: type, then: Callable[..., object], otherwise: Callable[..., object]
) -> Callable[..., Any]:
    """A subroutine that is `then` if it is given such a record. Only the one in use is compiled."""

    def either(*arguments: object) -> object:
        raise TypeError("this is for kernels to call")

    @overload(either, jit_options=_INLINED)  # type: ignore[untyped-decorator]
    def _choose(*arguments: object) -> Callable[..., object]:
        chosen = then if numba.from_dtype(dtype_of(record)) in arguments else otherwise

        def call(*arguments: object) -> object:
            return chosen(*arguments)

        return call

    return either
