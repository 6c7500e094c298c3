"""Compiles a tactic apart from the simulator, which calls it by its address.

So the simulator comes from the cache whatever the tactic, and a new tactic compiles in a moment.
"""

import dis
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
from llvmlite.ir import IRBuilder, Value
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, is_jitted

from qreactive.compiled.arithmetic import Typed, Values
from qreactive.execution.fingerprints import fingerprint, is_the_users
from qreactive.execution.parameters import Point, Sweep, grid_of
from qreactive.execution.tactics import (
    BUILT_IN,
    COMPILED,
    NEEDS,
    NEEDS_ALL,
    NEEDS_DETAIL,
    NOW,
    wait,
)
from qreactive.messages.errors import OptionError

Tactic = Callable[[Any], Any]

RAISED = -1.0  # in place of an action
MOST_LOOP_STEPS = 10_000
_ENDLESS = f"its loops took over {MOST_LOOP_STEPS:,} steps for one decision"
_NOW, _ACTION = numba.from_dtype(NOW), numba.typeof(wait())
_DECIDE_OR_WAIT = """
def decide_or_wait(now):
    action = decide(now{})
    return wait() if action is None else action
"""
_CURE = "A tactic takes `now`, works with numbers, and returns wait(), post(), cancel() or take()"


@dataclass(frozen=True)
class CompiledTactic:
    name: str
    function: Tactic  # owns the code at the address
    address: int
    needs_predictions: int  # the bits of NEEDS, for what takes longer than all else
    needs_detail: bool
    source: Tactic
    parameters: Point = field(default_factory=dict)
    grid: tuple[Point, ...] = ()  # of a sweep, which stands in for `parameters`

    def is_one_of(self, built_in: tuple[str, ...]) -> bool:
        """A user's function may have the same name."""
        return any(self.address == _built_in(name).address for name in built_in)

    def fingerprint(self) -> str:
        return f"{self.name} {fingerprint(self.source)} {self.parameters} {self.grid}"

    def __reduce__(self) -> tuple[object, ...]:
        """Another process compiles it again, once."""
        built_in = (name for name, known in BUILT_IN.items() if known is self.source)
        own = {"name": self.name, "parameters": self.parameters, "grid": self.grid}
        return _unpickled, (next(built_in, self.source), self.fingerprint(), own)


_UNPICKLED: dict[str, CompiledTactic] = {}


def _unpickled(source: str | FunctionType, key: str, own: dict[str, Any]) -> CompiledTactic:
    if key not in _UNPICKLED:
        found = (
            _built_in(source) if isinstance(source, str) else _compiled(source, own["parameters"])
        )
        _UNPICKLED.setdefault(key, replace(found, **own))
    return _UNPICKLED[key]


def compile_tactic(tactic: str | Tactic, sweep: Sweep | None = None) -> CompiledTactic:
    """The name of a built-in one, or the user's function. A partial sets its parameters."""
    given = tactic.keywords if isinstance(tactic, partial) and not tactic.args else None
    function = tactic.func if isinstance(tactic, partial) and given is not None else tactic
    function = getattr(function, "py_func", function)
    for name, known in BUILT_IN.items():
        if function is known or (isinstance(function, str) and function.lower() == name.lower()):
            if given:
                raise OptionError(f"the tactic {name} has no parameters")
            return _built_in(name)
    if not isinstance(function, FunctionType) or inspect.isgeneratorfunction(function):
        raise OptionError(
            f"a tactic is {', '.join(BUILT_IN)}, FILE.py:FUNCTION or a function, not {tactic!r:.60}"
        )
    grid = grid_of(function, given or {}, sweep or {})
    return replace(_compiled(function, grid[0]), grid=grid if len(grid) > 1 else ())


def _compiled(function: FunctionType, parameters: Point) -> CompiledTactic:
    """Only the types of the parameters are compiled in. Their values come through `now`."""
    try:
        decide = _guarded(function, ())
        decide.compile(numba.optional(_ACTION)(_NOW, *map(numba.typeof, parameters.values())))
        decide.disable_compile()
        arguments = "".join(
            f", {name}={type(value).__name__}(now.parameters[{place}])"
            for place, (name, value) in enumerate(parameters.items())
        )
        names: dict[str, Any] = {"decide": decide, "wait": wait}
        exec(_DECIDE_OR_WAIT.format(arguments), names)  # numba cannot unpack a list of mixed types
        compiled = numba.njit(_ACTION(_NOW))(names["decide_or_wait"])
        return replace(_located(function.__name__, function, compiled), parameters=parameters)
    except Exception as error:  # numba lets errors of many kinds through
        raise OptionError(_compile_failure(function, error)) from None


@intrinsic  # type: ignore[untyped-decorator]
def ask(_: Context, address: Type, now: Type) -> Typed:
    """In a kernel: the action of the tactic at that address, or RAISED."""

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, given: Values) -> Value:
        convention = context.call_conv
        pointer = convention.get_function_type(_ACTION, (now,)).as_pointer()
        function = builder.inttoptr(given[0], pointer)
        status, action = convention.call_function(builder, function, _ACTION, (now,), given[1:])
        raised = context.get_constant_generic(builder, _ACTION, (RAISED, 0.0, 0.0))
        return builder.select(status.is_error, raised, action)

    return _ACTION(address, now), generate


@cache
def _built_in(name: str) -> CompiledTactic:
    dispatcher = cast(Dispatcher, COMPILED[name])
    dispatcher.compile((_NOW,))
    return _located(name, BUILT_IN[name], dispatcher)


def _located(name: str, source: Tactic, function: Dispatcher) -> CompiledTactic:
    (compiled,) = function.overloads.values()
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    needs = _needs_of(source)
    detail = bool(needs & NEEDS_DETAIL)
    return CompiledTactic(name, function, address, needs & NEEDS_ALL, detail, source)


def _needs_of(function: Tactic) -> int:
    """It needs all, if it does anything with `now` but read its fields."""
    code, needs = function.__code__, 0
    if (now := code.co_varnames[0]) in code.co_cellvars:
        return NEEDS_ALL | NEEDS_DETAIL
    for step, after in pairwise(dis.get_instructions(code)):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "FAST" in step.opname and now in names and after.opname != "STORE_ATTR":
            if step.argval != now or after.opname != "LOAD_ATTR":
                return NEEDS_ALL | NEEDS_DETAIL
            needs |= NEEDS.get(after.argval, 0)
    return needs


def _guarded(function: FunctionType, callers: tuple[FunctionType, ...]) -> Dispatcher:
    """With its indices checked and its loops bounded, and so too the functions that it calls."""
    if function in callers:
        raise TypeError(f"{function.__name__} calls itself, which might never end")

    class Compiler(compiler.CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            self.state.callers = (*callers, function)
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_Guard, untyped_passes.InlineClosureLikes)
            passes.finalize()
            return [passes]

    return cast(Dispatcher, numba.njit(pipeline_class=Compiler, boundscheck=True)(function))


@numba.njit  # type: ignore[untyped-decorator]
def _count_step(steps: int) -> int:
    if steps > MOST_LOOP_STEPS:
        raise RuntimeError(_ENDLESS)
    return steps + 1


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Guard(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """Compiled code cannot be interrupted, so it counts its own steps."""

    _name = "qreactive_guard"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: compiler.StateDict) -> bool:
        blocks = state.func_ir.blocks
        for block in blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(named := statement.value, ir.Global | ir.FreeVar):
                    called = named.value.py_func if is_jitted(named.value) else named.value
                    if isinstance(called, FunctionType) and is_the_users(called.__module__):
                        named.value = _guarded(called, state.callers)
        entry = blocks[min(blocks)]
        steps = entry.scope.redefine("$steps", entry.loc)
        entry.body.insert(state.func_ir.arg_count, _assign(ir.Const(0, entry.loc), steps))
        for header in compute_cfg_from_blocks(blocks).loops():
            counter = entry.scope.redefine("$count_step", entry.loc)
            blocks[header].body[:0] = [
                _assign(ir.Global("count_step", _count_step, entry.loc), counter),
                _assign(ir.Expr.call(counter, [steps], (), entry.loc), steps),
            ]
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True


def _assign(value: ir.AbstractRHS, target: ir.Var) -> ir.Assign:
    return ir.Assign(value, target, target.loc)


def _compile_failure(function: FunctionType, error: Exception) -> str:
    """numba's report runs to pages. Its first cause and its first place are what matter."""
    report = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in report.splitlines() if not line.startswith("Failed in")]
    lines = [line for line in lines if line] or ["unknown cause"]
    cause = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    cause = re.sub(r"Record\(.*?;\d+;(True|False)\)", "now", cause)
    unknown = r"^'(\w+)'$" if isinstance(error, KeyError) else r"(?:Field|attribute) '(\w+)'.* now"
    if missing := re.search(unknown, cause):
        cause = f"`now` has no {missing[1]}, only {', '.join(NOW.names or ())}"
    elif cause.startswith("No conversion from"):
        cause = "it returns something that is not an action"
    code = function.__code__
    place = re.search(r'File "(.+?)", line (\d+)', report)
    inside = place and Path(place[1]).name == Path(code.co_filename).name
    return (
        f"{code.co_filename}, line {place[2] if place and inside else code.co_firstlineno}: "
        f"the tactic {function.__name__} does not compile: {cause.rstrip('.'):.800}. {_CURE}"
    )
