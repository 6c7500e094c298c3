"""Options that several commands share. Each can also be set as QREACTIVE_<OPTION>."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from qreactive.messages.errors import OptionError
from qreactive.messages.settings import CANCELLATIONS, Settings

Command = Callable[..., None]


def option(name: str, text: str, **details: Any) -> Any:
    """For `Annotated`: the flag --name, which the environment can set too."""
    variable = f"QREACTIVE_{name.partition('/')[0].upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=text, envvar=variable, show_envvar=False, **details)


INGEST: dict[str, tuple[Any, str]] = {
    "tick": (float | None, "The tick size. Inferred unless given."),
    "timezone": (str | None, "The zone of --hours, and of times that a file gives without one."),
    "hours": (str | None, "Estimate only within these hours, such as 10:00-15:00."),
    "trade_window": (float | None, "The most seconds between a trade and its book change."),
    "max_silence": (float, "A pause of more seconds than this is a closed market."),
    "refit_updates": (int, "The most updates between two models."),
    "refit_seconds": (float | None, "The most open seconds between two models."),
}
ESTIMATE: dict[str, tuple[Any, str]] = {
    "model": (str, "memory, sized (no memory), or the paper's I, IIa, IIb or poisson."),
    "levels": (int, "Queues on each side in the models without memory, 1 to 5."),
    "half_life": (float | None, "Forget old events, by half in this many open seconds."),
}
PREDICT: dict[str, tuple[Any, str]] = {
    "horizons": (str, "Seconds within which to predict a fill, with commas."),
    "calibrate": (bool | None, "The calibration layer. By default only on memory and sized."),
    "cancellations": (str, f"Where they fall around our order: {', '.join(CANCELLATIONS)}."),
}


def with_settings(*groups: dict[str, tuple[Any, str]]) -> Callable[[Command], Command]:
    """Give a command these groups of options, gathered into its `settings` argument."""
    fields = {name: field for group in groups for name, field in group.items()}
    defaults = dataclasses.asdict(Settings())
    defaults["horizons"] = ",".join(f"{horizon:g}" for horizon in defaults["horizons"])

    def parameter(name: str) -> inspect.Parameter:
        kind, text = fields[name]
        flag = name.replace("_", "-")
        flag += f"/--no-{flag}" if kind == bool | None else ""
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults[name],
            annotation=Annotated[kind, option(flag, text)],
        )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            chosen = {name: arguments.pop(name) for name in fields}
            if "horizons" in chosen:
                chosen["horizons"] = numbers("horizons", chosen["horizons"])
            command(settings=Settings(**chosen), **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
        parameters = [*own, *map(parameter, fields)]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {p.name: p.annotation for p in parameters}
        return gathered

    return decorate


def numbers(name: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise OptionError(f"{name} must be numbers with commas between, not {text!r}") from None
