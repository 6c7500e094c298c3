"""Turns every ordinary kind of number, duration and zone into a plain one, or refuses it at once.

What an argument is taken for follows from its annotation.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta, tzinfo
from functools import cache, wraps
from types import NoneType
from typing import Annotated, Any, ParamSpec, SupportsFloat, TypeVar, get_args, get_origin

from qreactive.messages.errors import OptionError

Seconds = Annotated[float, "seconds"]
Zone = Annotated[str, "zone"]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Converter = Callable[[Any], Any]


def plain_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    code, by_name = function.__code__, _converters(function)
    by_place = [by_name.get(name) for name in code.co_varnames[: code.co_argcount]]

    @wraps(function)
    def converting(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        values = [*given]
        for place, convert in enumerate(by_place[: len(given)]):
            if convert:
                values[place] = convert(values[place])
        for name in named:
            if name in by_name:
                named[name] = by_name[name](named[name])
        return function(*values, **named)

    return converting


def plain_fields(record: object) -> dict[str, object]:
    """For a frozen record to set, as it is made."""
    converters = _converters(type(record))  # type: ignore[arg-type]
    return {name: convert(getattr(record, name)) for name, convert in converters.items()}


@cache
def _converters(annotated: Callable[..., object]) -> dict[str, Converter]:
    found = {name: _converter(name, hint) for name, hint in annotated.__annotations__.items()}
    return {name: convert for name, convert in found.items() if convert}


def _converter(name: str, hint: object) -> Converter | None:
    first, *others = get_args(hint) or (None,)
    if others == [NoneType] and (inner := _converter(name, first)):
        return lambda value: None if value is None else inner(value)
    if get_origin(hint) in (tuple, Sequence) and (item := _converter(name, first)):
        return lambda values: tuple(map(item, _several(values)))
    if hint not in _KINDS:
        return None
    already_plain, convert, wanted = _KINDS[hint]

    def converted(value: object) -> object:
        try:
            return value if type(value) in already_plain else convert(value)
        except (TypeError, ValueError, ArithmeticError):
            raise OptionError(f"{name} must be {wanted}, not {value!r:.60}") from None

    return converted


def _several(values: object) -> Iterable[object]:
    is_one = isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0
    return values if isinstance(values, Iterable) and not is_one else [values]


def _numpy_kind(value: object) -> str:
    """Without importing numpy, which `--help` must not wait for."""
    return getattr(getattr(value, "dtype", None), "kind", "")


def _number(value: SupportsFloat) -> float:
    if _numpy_kind(value) in ("m", "M", "c"):
        raise TypeError
    return float(str(value) if _numpy_kind(value) == "f" else value)  # a float32's 0.01 is 0.01


def _whole_number(value: float) -> int:
    if _number(value) % 1:
        raise ValueError
    return int(value)


def _seconds(value: SupportsFloat | timedelta) -> float:
    if _numpy_kind(value) == "m":
        return float(value / type(value)(1, "s"))  # type: ignore[arg-type,call-arg,operator]
    return value / timedelta(seconds=1) if isinstance(value, timedelta) else _number(value)


def _flag(value: object) -> bool:
    if isinstance(value, str):  # "false" would be true
        raise TypeError
    return bool(value)


def _zone(value: object) -> str:
    name = getattr(value, "key", None) or getattr(value, "zone", None) or value  # zoneinfo, pytz
    if isinstance(name, str):
        return name
    if not isinstance(value, tzinfo) or (offset := value.utcoffset(None)) is None:
        raise TypeError
    hours = _whole_number(offset / timedelta(hours=1))
    return f"Etc/GMT{-hours:+}" if hours else "UTC"  # those names count westwards


_KINDS: dict[object, tuple[tuple[type, ...], Converter, str]] = {
    float: ((int, float), _number, "a number"),
    int: ((int,), _whole_number, "a whole number"),
    bool: ((bool,), _flag, "True or False"),
    Seconds: ((int, float), _seconds, "a number of seconds or a timedelta"),
    Zone: ((str,), _zone, "a name such as Asia/Shanghai, or a ZoneInfo"),
}
