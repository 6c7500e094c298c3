"""The ways to name a tactic: a built-in one, a function, or FILE.py:FUNCTION."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import FunctionType
from typing import Any

from qreactive.execution.compiler import CompiledTactic, Tactic, compile_tactic
from qreactive.execution.parameters import Sweep
from qreactive.messages.errors import InputError, OptionError

Tactics = Sequence[str | Tactic] | str | Tactic

_MODULE = "tactic_file"
_MEANINGS = {
    "cross": "takes the opposite quote at once",
    "T1": "joins the best queue, and takes the rest once the mid changes",
    "T2": "follows the best price, and steps back when it is alone there",
    "imbalance": "does as T2, but crosses once its side's queue is 4.5 times the other",
    "timing": "never posts, and crosses once the price is 85% likely to move away next",
    "advice": "does as the advice says",
    "plan": "cuts the order into children, and works each by the advice",
    "S1": "splits the order into equal slices",
    "S2": "trades most at the start, with each slice 22% smaller than the one before",
}


def meanings(names: Iterable[str]) -> str:
    """What the built-in tactics and schedules among these do."""
    known = (name for name in dict.fromkeys(names) if name in _MEANINGS)
    return " ".join(f"{name} {_MEANINGS[name]}." for name in known)


def compile_tactics(
    tactics: Tactics, first: CompiledTactic | None = None, sweep: Sweep | None = None
) -> list[CompiledTactic]:
    """Functions that share a name are numbered from the second."""
    several = (
        [tactics] if isinstance(tactics, str) or not isinstance(tactics, Sequence) else tactics
    )
    if not several:
        raise OptionError("give at least one tactic")
    if not isinstance(sweep, Mapping | None):
        raise OptionError("sweep must be a dict, from each parameter to its values")
    sweep = {k: [*v] if isinstance(v, Iterator) else v for k, v in (sweep or {}).items()}
    compiled = [compile_tactic(_loaded(t) if isinstance(t, str) else t, sweep) for t in several]
    for name in sweep.keys() - {name for tactic in compiled for name in tactic.parameters}:
        raise OptionError(f"no tactic has the parameter {name}, as in `def mine(now, {name}=1.0)`")
    if first:
        compiled = [first, *(tactic for tactic in compiled if tactic is not first)]
    names = [tactic.name for tactic in compiled]
    repeats = [names[:index].count(name) for index, name in enumerate(names)]
    return [
        replace(tactic, name=f"{tactic.name} {earlier + 1}") if earlier else tactic
        for tactic, earlier in zip(compiled, repeats, strict=True)
    ]


def _loaded(text: str) -> str | Tactic:
    """A file that defines one function need not name it."""
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if not file.endswith(".py"):
        return text
    functions: dict[str, Tactic] = {
        key: function
        for key, value in _run(Path(file)).items()
        if isinstance(function := getattr(value, "py_func", value), FunctionType)
        and (key == name or function.__module__ == _MODULE)
    }
    if not name and len(functions) == 1:
        (name,) = functions
    if name not in functions:
        found = ", ".join(functions) or "none"
        raise InputError(f"name one of its functions, as {file}:FUNCTION; it has {found}", file)
    return functions[name]


def _run(path: Path) -> dict[str, Any]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(error.strerror or "cannot be read", path) from None
    names: dict[str, Any] = {"__name__": _MODULE, "__file__": str(path)}
    sys.path.append(folder := str(path.absolute().parent))  # it may import its neighbours
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the results
            exec(compile(source, str(path), "exec"), names)
    except SyntaxError as error:
        raise InputError(error.msg, path, error.lineno) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == str(path)), None)
        raise InputError(f"{type(error).__name__}: {error}", path, line) from None
    finally:
        sys.path.remove(folder)
    return names
