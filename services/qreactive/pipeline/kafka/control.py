"""An operator's side of the commands: reading the models, and asking for a change."""

import time
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress

import msgspec
from msgspec.structs import replace

from qreactive.bus.clients.interface import TRANSIENT, Place
from qreactive.bus.cluster import Cluster
from qreactive.bus.json_records import decode_command, decode_json
from qreactive.bus.pieces import Pieces
from qreactive.bus.topics import COMMANDS, MODELS, SCOREBOARDS, Topic
from qreactive.bus.writer import Writer
from qreactive.messages.books import MAX_SYMBOL_LENGTH
from qreactive.messages.commands import Command, CommandResult
from qreactive.messages.errors import BrokerError, InputError, OptionError
from qreactive.messages.models import Action, ModelRecord, is_fitted
from qreactive.messages.signals import Scoreboard


class Control:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        if not cluster.find_topics(MODELS, SCOREBOARDS):
            raise BrokerError(
                f"Kafka at {cluster.address} has no topic {cluster.name(MODELS)}; check --prefix"
            )

    def scoreboards(self, symbol: str | None = None) -> dict[str, Scoreboard]:
        """The newest of each symbol, which names the model in use."""
        newest = dict(self._values(SCOREBOARDS, symbol))
        return {
            name: decode_json(value, Scoreboard) for name, value in sorted(newest.items()) if value
        }

    def models(self, symbol: str) -> Iterator[ModelRecord]:
        """Those that the topic still holds, the oldest first."""
        last = -1
        for _, value in self._values(MODELS, symbol):
            with suppress(InputError):
                if (model := decode_json(value, ModelRecord)).version > last:
                    last = model.version
                    yield model

    def model(self, symbol: str, version: int | None = None, earlier: bool = False) -> ModelRecord:
        """By default the newest, with today's calibration. With `earlier`, the one before."""
        found, versions = list[ModelRecord](), list[int]()
        for model in (model for model in self.models(symbol) if not model.is_drop):
            versions.append(model.version)
            if version is None or model.version <= version:
                found = [*found[-1:], model]
        if not versions:
            known = ", ".join(self.scoreboards()) or "none"
            raise OptionError(f"there is no model of {symbol}; the symbols are {known:.200}")
        if len(found) <= earlier or version not in (None, found[-1].version):
            raise OptionError(
                f"the topic does not hold {'a model before ' * earlier}version {version} of "
                f"{symbol}, only {versions[0]} to {versions[-1]}; an archive keeps them all"
            )
        if not is_fitted(model := found[-1 - earlier]):
            raise OptionError(
                f"version {model.version} of {symbol} rests on too little data to use"
            )
        board = self.scoreboards(symbol).get(symbol)
        return replace(model, calibration=board.calibration if board else None, command=None)

    def version_in_use(self, symbol: str) -> int | None:
        board = self.scoreboards(symbol).get(symbol)
        return board.model.version if board and board.model else None

    def ask(
        self,
        symbol: str,
        action: Action,
        seconds: float,
        model: ModelRecord | None = None,
        pin: bool = False,
        note: str = "",
    ) -> int:
        """Returns the version that it made, once the predictor has taken that over."""
        cluster = self._cluster
        if not 0 < len(symbol) <= MAX_SYMBOL_LENGTH:
            raise OptionError(f"a symbol has 1 to {MAX_SYMBOL_LENGTH} characters")
        if not cluster.find_topics(COMMANDS):
            raise BrokerError(
                f"there is no topic {cluster.name(COMMANDS)}; run `qreactive topics --create`, and "
                "restart the services"
            )
        command = Command(
            id=uuid.uuid4().hex, symbol=symbol, action=action, model=model, pin=pin, note=note
        )
        with closing(Writer(cluster)) as writer:
            offset = writer.offset_of(
                writer.publish(COMMANDS, symbol, msgspec.json.encode(command))
            )
        result = self._result(command, offset + 1, time.monotonic() + seconds)
        if result is None:
            is_passed_on = any(
                m.command and m.command.id == command.id for m in self.models(symbol)
            )
            raise BrokerError(
                f"it has not taken effect within {seconds:g} s, as no "
                f"{'predictor' if is_passed_on else 'estimator'} has got to it. It stays in the "
                "topic, and takes effect when one does"
            )
        if result.model_version is None:
            raise OptionError(f"it was refused, and nothing has changed: {result.refusal}")
        return result.model_version

    def _result(self, command: Command, offset: int, deadline: float) -> CommandResult | None:
        place = self._place(COMMANDS, command.symbol)
        with closing(self._cluster.consumer()) as consumer:
            consumer.read_from({place: offset})
            while time.monotonic() < deadline:
                with suppress(*TRANSIENT):
                    for record in consumer.poll(0.1).get(place, ()):
                        with suppress(InputError):
                            found = decode_command(record.value or b"")
                            if isinstance(found, CommandResult) and found.id == command.id:
                                return found
        return None

    def _values(self, topic: Topic, symbol: str | None) -> Iterator[tuple[str, bytes]]:
        """Each with its symbol. That of a tombstone is empty."""
        cluster = self._cluster
        places = cluster.places(topic) if symbol is None else [self._place(topic, symbol)]
        first, ends = cluster.first_offsets(places), cluster.end_offsets(places)
        pieces = {place.partition: Pieces() for place in places}
        for record in cluster.read({place: (first[place], ends[place]) for place in places}):
            name = (record.key or b"").partition(b"\0")[0].decode(errors="replace")
            with suppress(InputError):
                if (
                    symbol in (None, name)
                    and (whole := pieces[record.partition].whole(record.value or b"")) is not None
                ):
                    yield name, whole

    def _place(self, topic: Topic, symbol: str) -> Place:
        return self._cluster.place(topic, self._cluster.partition_of(symbol))
