"""Tells whether a user's function, or anything that it uses, has changed since an earlier run."""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

_LIBRARIES = ("qreactive", "numpy", "numba", "math")


def is_the_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def fingerprint(function: object) -> str:
    """Neither comments nor the place in the file count."""
    return hashlib.sha256(repr([*_described(function, (), set())]).encode()).hexdigest()[:16]


def _described(value: object, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """`names` are those that the code which uses the value mentions."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType | ModuleType):
        module = value.__module__ if isinstance(value, FunctionType) else value.__name__
        if (value, names) in seen or not is_the_users(module):
            yield value.__name__
            return
        seen.add((value, names))
        used, scope = [], vars(value)
        if isinstance(value, FunctionType):
            names, scope = (*_names_in(value.__code__),), value.__globals__
            cells = (cell.cell_contents for cell in value.__closure__ or ())
            used = [value.__code__, value.__defaults__, value.__kwdefaults__, *cells]
        for one in (*used, *(scope[name] for name in names if name in scope)):
            yield from _described(one, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _described(value.co_consts, names, seen)
    elif isinstance(value, tuple):
        yield [[*_described(one, names, seen)] for one in value]
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    else:
        yield repr(value).partition(" at 0x")[0]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
