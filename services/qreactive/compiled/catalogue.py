"""Every kernel with the types that it is called with, so that it can be compiled ahead.

`python -m tests.compiled.exercise` writes the list, `catalogue.json`.
"""

import gc
import hashlib
import json
import logging
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
from llvmlite import binding
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from qreactive.compiled.cache import PACKAGE, folder_of
from qreactive.compiled.records import dtype_of

log = logging.getLogger("qreactive")

LISTED = Path(__file__).with_name("catalogue.json")
LOADED: dict[str, Dispatcher] = {}  # the kernels of the modules imported so far, by "module:name"


@dataclass(frozen=True)
class Entry:
    kernel: str  # "module:name"
    seconds: float  # that it takes, roughly
    first: bool  # whether the first signal waits for it
    signatures: list[list[Any]]

    @cached_property
    def receipt(self) -> Path:
        """Exists once it is compiled. Its name covers all that makes numba compile again."""
        module, _, name = self.kernel.partition(":")
        source = PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
        facts = source, source.stat().st_mtime, self.signatures, _platform()
        return folder_of(source) / f"{name}.{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"

    def compile(self) -> None:
        import_module(self.kernel.partition(":")[0])
        dispatcher = LOADED[self.kernel]
        collects = gc.isenabled()
        gc.disable()  # numba keeps most of what it makes, so searching it for cycles is wasted
        try:
            for signature in self.signatures:
                load_or_compile(dispatcher, tuple(map(_numba_type, signature)))
        finally:
            if collects:
                gc.enable()
        self.receipt.parent.mkdir(exist_ok=True)
        self.receipt.touch()


def load_or_compile(dispatcher: Dispatcher, signature: tuple[numba.types.Type, ...]) -> object:
    """A kernel whose files in the cache cannot be read is compiled again."""
    try:
        return Dispatcher.compile(dispatcher, signature)
    except NumbaError:
        raise
    except Exception as error:  # unpickling a damaged file can raise anything
        function, folder = dispatcher.py_func, Path(str(dispatcher.stats.cache_path))
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        if not (files := [*folder.glob(f"{name}-*.nb[ic]")]):
            raise
        log.warning("The cache of %s is damaged (%s), so it is compiled again.", name, error)
        for file in files:
            file.unlink(missing_ok=True)
        return Dispatcher.compile(dispatcher, signature)


@cache
def catalogue() -> dict[str, Entry]:
    """In the order in which to compile them."""
    return {entry["kernel"]: Entry(**entry) for entry in json.loads(LISTED.read_bytes())}


def _numba_type(text: str | list[Any]) -> numba.types.Type:
    """A list is a tuple, and "float64 2 C readonly" an array. A record is "module:Name"."""
    if isinstance(text, list):
        return numba.types.BaseTuple.from_types([*map(_numba_type, text)])
    name, *array = text.split()
    item = (
        numba.from_dtype(dtype_of(resolve_name(name)))
        if ":" in name
        else getattr(numba.types, name)
    )
    return (
        numba.types.Array(item, int(array[0]), array[1], readonly=len(array) > 2) if array else item
    )


@cache
def _platform() -> tuple[object, ...]:
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return sys.version_info[:2], numba.__version__, processor, chosen
