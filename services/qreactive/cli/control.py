"""`model`: look at, and change, the models of a running deployment."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qreactive.cli.options import option, with_groups
from qreactive.cli.running import Kafka, KafkaClient, Prefix, require_kafka
from qreactive.messages.errors import OptionError

if TYPE_CHECKING:
    from qreactive.messages.models import Action, ModelRecord
    from qreactive.pipeline.kafka.control import Control

Symbol = Annotated[str, typer.Argument()]
Version = Annotated[int | None, typer.Option(help="As `model list SYMBOL` prints it.")]
Pin = Annotated[bool, typer.Option("--pin", help="Keep it in use until `model unpin`.")]


@dataclass(frozen=True)
class Deployment:
    kafka: Kafka = None
    kafka_client: KafkaClient = None
    prefix: Prefix = "qreactive"
    wait: Annotated[float, option("wait", "The most seconds for a change to take effect.")] = 60.0

    @contextmanager
    def control(self) -> Iterator["Control"]:
        from qreactive.bus.cluster import Cluster
        from qreactive.bus.logs import quiet
        from qreactive.pipeline.kafka.control import Control

        if not self.wait > 0:
            raise OptionError(f"wait must be above 0, not {self.wait}")
        address, client = require_kafka(self.kafka), self.kafka_client
        with quiet("kafka"), Cluster(address, self.prefix, patience=30, client=client) as cluster:
            yield Control(cluster)

    def put(
        self,
        control: "Control",
        symbol: str,
        action: "Action",
        model: "ModelRecord",
        pin: bool,
        note: str,
    ) -> None:
        version = control.ask(symbol, action, self.wait, model, pin, note)
        print(f"{symbol} now uses version {version}{', pinned' * pin}: {note}.")


@with_groups(deployment=Deployment)
def list_models(
    symbol: Annotated[str | None, typer.Argument()] = None, *, deployment: Deployment
) -> None:
    """Print each symbol's model in use, or all of one symbol's that the topic still holds."""
    with deployment.control() as control:
        in_use = {name: board.model for name, board in control.scoreboards(symbol).items()}
        rows = [("symbol", "version", "data until (UTC)", "events", "")]
        for name, used in in_use.items() if symbol is None else ():
            about = _about(used.pinned, used.note) if used else "it has no model yet"
            facts = _facts(used.version, used.ts_ns, used.events) if used else ("", "", "")
            rows.append((name, *facts, about))
        for model in control.models(symbol) if symbol else ():
            cause, used = model.command, in_use.get(model.symbol)
            about = (
                "dropped" if model.is_drop else _about(cause.pinned, cause.note) if cause else ""
            )
            if used and used.version == model.version:
                about = f"in use, {about}" if about else "in use"
            rows.append((model.symbol, *_facts(model.version, model.ts_ns, model.events), about))
    if symbol and len(rows) == 1:
        raise OptionError(
            f"there is no model of {symbol}; `qreactive model list` names the symbols"
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _facts(version: int, ts_ns: int, events: float) -> tuple[str, str, str]:
    until = f"{datetime.fromtimestamp(ts_ns // 10**9, UTC):%Y-%m-%d %H:%M:%S}"
    return str(version), until, f"{events:,.0f}"


def _about(pinned: bool, note: str) -> str:
    return ", ".join(filter(None, ("pinned" * pinned, note)))


@with_groups(deployment=Deployment)
def export(
    symbol: Symbol,
    out: Annotated[Path, typer.Option(help="The JSON file.")],
    version: Version = None,
    *,
    deployment: Deployment,
) -> None:
    """Save the newest model, with its counts and today's calibration, for --start or `load`."""
    from qreactive.storage.model_files import save_model

    with deployment.control() as control:
        save_model(model := control.model(symbol, version), out)
    print(f"Wrote version {model.version} of {symbol} to {out}.")


@with_groups(deployment=Deployment)
def load(
    symbol: Symbol,
    file: Annotated[Path, typer.Argument(help="A model's JSON file, or a replay's folder.")],
    pin: Pin = False,
    *,
    deployment: Deployment,
) -> None:
    """Replace a symbol's model, counts and calibration. It need not have had a book yet."""
    from qreactive.storage.model_files import load_model, load_models

    model = load_models([file]).get(symbol) or load_model(file)
    with deployment.control() as control:
        deployment.put(control, symbol, "load", model, pin, f"loaded from {file.name}")


@with_groups(deployment=Deployment)
def start(
    symbol: Symbol,
    source: Annotated[str, typer.Option("--from", help="The symbol whose model it starts from.")],
    *,
    deployment: Deployment,
) -> None:
    """Start a symbol warm from another's newest model, as when a contract rolls."""
    if source == symbol:
        raise OptionError("--from must name another symbol")
    with deployment.control() as control:
        model = control.model(source)
        note = f"started from version {model.version} of {source}"
        deployment.put(control, symbol, "load", model, False, note)


@with_groups(deployment=Deployment)
def rollback(
    symbol: Symbol, version: Version = None, pin: Pin = False, *, deployment: Deployment
) -> None:
    """Go back to the model and counts before those in use. The calibration stays as it is."""
    from msgspec.structs import replace

    with deployment.control() as control:
        wanted = control.version_in_use(symbol) if version is None else version
        model = replace(control.model(symbol, wanted, earlier=version is None), calibration=None)
        deployment.put(
            control, symbol, "load", model, pin, f"rolled back to version {model.version}"
        )


@with_groups(deployment=Deployment)
def pin(symbol: Symbol, version: Version = None, *, deployment: Deployment) -> None:
    """Keep the model in use, or another version, until `unpin`. Counts and calibration go on."""
    with deployment.control() as control:
        model = control.model(
            symbol, control.version_in_use(symbol) if version is None else version
        )
        deployment.put(control, symbol, "pin", model, True, f"a copy of version {model.version}")


@with_groups(deployment=Deployment)
def unpin(symbol: Symbol, *, deployment: Deployment) -> None:
    """Fit a model on all that has been counted, and let later ones take over again."""
    with deployment.control() as control:
        version = control.ask(symbol, "unpin", deployment.wait, note="unpinned")
    print(f"{symbol} now uses version {version}, and is no longer pinned.")


@with_groups(deployment=Deployment)
def drop(symbol: Symbol, *, deployment: Deployment) -> None:
    """End a symbol's signals, and forget its model. Its books are left out until a `load`."""
    with deployment.control() as control:
        control.ask(symbol, "drop", deployment.wait)
    print(f"{symbol} has been dropped.")


COMMANDS = {"list": list_models} | {
    command.__name__: command for command in (export, load, start, rollback, pin, unpin, drop)
}
