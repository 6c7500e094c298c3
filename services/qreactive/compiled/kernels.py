"""Compiles kernels with numba, and caches them where an install may be read-only."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from qreactive.compiled.linking import SubroutineCompiler
from qreactive.compiled.records import dtype_of

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(r"^(?:from|import) qreactive\.([\w.]+) (.*)", re.MULTILINE)


# Without its runtime numba cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LINKED = _OPTIONS | {"pipeline_class": SubroutineCompiler}


def kernel(function: Function) -> Function:
    """Compile at first use. The kernel releases the GIL, and divides by zero as numpy does."""
    # numba checks only a kernel's own file for changes, so the folder names its imports too.
    folder = _cache_root() / _digest(Path(function.__code__.co_filename))
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def subroutine(function: Function) -> Function:
    """For kernels to call. It compiles faster than a kernel, and Python runs it uncompiled."""
    return cast(Function, register_jitable(**_LINKED)(function))


def inlined(function: Function) -> Function:
    """A subroutine that is pasted into its callers: for a few lines inside a hot loop."""
    return cast(Function, register_jitable(forceinline=True, **_LINKED)(function))


def by_record(record: type, then: Callable[..., Any], otherwise: Callable[..., Any]) -> Any:
    """A subroutine that is `then` if it is given such a record. Only the one in use is compiled."""

    def either(*arguments: Any) -> Any:
        raise TypeError("this is for kernels to call")

    @overload(either, jit_options={"forceinline": True, **_LINKED})  # type: ignore[untyped-decorator]
    def _choose(*arguments: Any) -> Any:
        chosen = then if numba.from_dtype(dtype_of(record)) in arguments else otherwise

        def call(*arguments: Any) -> Any:
            return chosen(*arguments)

        return call

    return either


@cache
def _digest(source: Path) -> str:
    text = source.read_bytes()
    digests = "".join(_digest(path) for path in _imported(text))
    return hashlib.sha256(text + digests.encode()).hexdigest()[:16]


def _imported(text: bytes) -> Iterator[Path]:
    for module, names in _OWN_IMPORT.findall(text.decode()):
        place = _PACKAGE.joinpath(*module.split("."))
        inside = (place / f"{name}.py" for name in re.findall(r"\w+", names))
        yield from filter(Path.exists, (place.with_suffix(".py"), *inside))


@cache
def _cache_root() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "qreactive"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="qreactive-"))
    return root


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, started: Any) -> None:
        cache_path = started.data["dispatcher"].stats.cache_path or ""
        if not self.announced and cache_path.startswith(str(_cache_root())):
            self.announced = True
            logging.getLogger("qreactive").info("Compiling kernels. Later runs start at once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
