"""The outputs of a running pipeline, for whoever stores or shows them."""

from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.outcomes import OutcomeBatch
from qreactive.messages.signals import Scoreboard, SignalBatch


class Observer:
    """Override what you need. Calls come from one thread, and each stream of a symbol in order."""

    wants_outcomes = False

    def on_events(self, batch: EventBatch) -> None:
        pass

    def on_model(self, model: ModelRecord) -> None:
        pass

    def on_signals(self, batch: SignalBatch) -> None:
        pass

    def on_scoreboard(self, scoreboard: Scoreboard) -> None:
        pass

    def on_outcomes(self, batch: OutcomeBatch) -> None:
        pass

    def on_order(self, update: OrderUpdate) -> None:
        pass
