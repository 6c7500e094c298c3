"""Options that several commands share. Each can also be set as QREACTIVE_<OPTION>."""

import dataclasses
import functools
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from qreactive.messages.errors import OptionError
from qreactive.messages.settings import CANCELLATIONS, Settings

Command = Callable[..., None]


def option(name: str, text: str, is_eager: bool = False, callback: Command | None = None) -> object:
    """For `Annotated`: the flag --name, which the environment can set too."""
    variable = f"QREACTIVE_{name.partition('/')[0].upper().replace('-', '_')}"
    details: dict[str, Any] = {"is_eager": is_eager, "callback": callback}
    return typer.Option(f"--{name}", help=text, envvar=variable, show_envvar=False, **details)


INGEST: dict[str, tuple[Any, str]] = {
    "tick": (float | None, "The tick size. Inferred unless given."),
    "timezone": (str | None, "The zone of --hours, and of times that a file gives without one."),
    "hours": (str | None, "Estimate only within these hours, such as 10:00-15:00."),
    "trade_window": (float | None, "The most seconds between a trade and its book change."),
    "max_silence": (float, "A pause of more seconds than this is a closed market."),
    "refit_updates": (int, "The most updates between two models."),
    "refit_seconds": (float | None, "The most open seconds between two models."),
    "inputs": (str, "Numbers of your own that come with the books, by name, with commas."),
}
ESTIMATE: dict[str, tuple[Any, str]] = {
    "model": (str, "memory, sized (no memory), or the paper's I, IIa, IIb or poisson."),
    "levels": (int, "Queues on each side in the models without memory, 1 to 5."),
    "half_life": (float | None, "Forget old events, by half in this many open seconds."),
}
PREDICT: dict[str, tuple[Any, str]] = {
    "horizons": (str, "Seconds within which to predict fills and moves, with commas."),
    "calibrate": (bool | None, "The calibration layer. By default only on memory and sized."),
    "cancellations": (str, f"Where they fall around our order: {', '.join(CANCELLATIONS)}."),
    "features": (bool, "Put the learners' features and all five levels beside each signal."),
}


def with_groups(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Each keyword names an argument of the command, and the function or class that makes it.

    On the command line, the parameters of that function take the argument's place.
    """
    members = {name: signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: object) -> None:
            for name, group in groups.items():
                arguments[name] = group(**{key: arguments.pop(key) for key in members[name]})
            command(**arguments)

        parameters: list[Parameter] = []
        for name, parameter in signature(command).parameters.items():
            parameters += members[name].values() if name in groups else [parameter]
        set_parameters(run, parameters)
        return run

    return decorate


def settings_group(*names: str) -> Callable[..., Settings]:
    """For `with_groups`: an option for each of these fields of Settings."""
    defaults = dataclasses.asdict(Settings())
    defaults["horizons"] = ",".join(f"{horizon:g}" for horizon in defaults["horizons"])

    defaults["inputs"] = ""

    def parameter(name: str) -> Parameter:
        kind, text = (INGEST | ESTIMATE | PREDICT)[name]
        flag = name.replace("_", "-")
        flag += f"/--no-{flag}" if kind == bool | None else ""
        hint = Annotated[kind, option(flag, text)]  # type: ignore[valid-type]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=defaults[name], annotation=hint)

    def settings(horizons: str = defaults["horizons"], **others: object) -> Settings:
        return Settings(horizons=numbers("horizons", horizons), **others)  # type: ignore[arg-type]

    set_parameters(settings, [parameter(name) for name in names])
    return settings


def set_parameters(function: Callable[..., object], parameters: list[Parameter]) -> None:
    """Typer reads a command's options from its signature, and passes each by name."""
    by_name = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]
    function.__signature__ = Signature(by_name)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def numbers(name: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise OptionError(f"{name} must be numbers with commas between, not {text!r}") from None
