"""What a partition's predictors have to tell, as records and as metrics."""

import math

import msgspec

from qreactive.bus.claims import mark_dropped
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import COMMANDS
from qreactive.messages.commands import CommandResult
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.pipeline.kafka.signal_publisher import SignalPublisher
from qreactive.predictor.predictor import Prediction

SCOREBOARD_SECONDS = 5.0
_MOST_SCOREBOARDS_A_SECOND = 10


class Outputs:
    def __init__(self, runtime: Runtime, publisher: SignalPublisher) -> None:
        self._runtime, self._publisher = runtime, publisher
        self.unscored: dict[str, float] = {}  # since when, the oldest first

    def predicted(self, prediction: Prediction) -> None:
        if len(prediction.signals):
            self._publisher.signals(prediction.signals)
        if prediction.orders:
            self._publisher.orders(prediction.orders)

    def answered(self, updates: list[OrderUpdate], offset: int) -> None:
        self._publisher.orders(updates, offset)

    def took_over(self, symbol: str, model: ModelRecord) -> None:
        runtime, command = self._runtime, model.command
        if model.is_drop:
            self._publisher.drop(symbol)
            runtime.release(symbol)
        else:
            runtime.symbols.add(symbol)
            runtime.metrics.model_version[symbol] = model.version
            self.unscored.pop(symbol, None)  # its scoreboard names the model, so it goes first
            self.unscored = {symbol: -math.inf} | self.unscored
        if command or symbol in self._publisher.closed:
            self._publisher.turned.append(symbol)
        if command and command.action in ("load", "drop"):
            mark_dropped(runtime.writer, symbol, model.is_drop)
        if command and runtime.cluster.has(COMMANDS):
            result = CommandResult(
                id=command.id, symbol=symbol, service=runtime.service, model_version=model.version
            )
            runtime.writer.publish(COMMANDS, symbol, msgspec.json.encode(result))

    @property
    def owes_a_scoreboard(self) -> bool:
        """For a close, or for a model that has taken over."""
        return bool(self._publisher.turned) or -math.inf in self.unscored.values()

    def scores_due(self, now: float, is_behind: bool) -> list[str]:
        """Signals come first, and a checkpoint scores anyway."""
        due, self._publisher.turned = self._publisher.turned, []
        if self.unscored and not is_behind:
            symbol, since = next(iter(self.unscored.items()))
            in_turn = len(self._runtime.symbols) / _MOST_SCOREBOARDS_A_SECOND
            due += [symbol] * (now - since > max(SCOREBOARD_SECONDS, in_turn))
        return [*dict.fromkeys(due)]
