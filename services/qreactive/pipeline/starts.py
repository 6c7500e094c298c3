"""Notices a starting model that knows the future of the data."""

import logging
from collections.abc import Iterable, Mapping

from qreactive.messages.errors import OptionError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.updates import PRICE_SCALE
from qreactive.model.suitability import look_ahead

log = logging.getLogger(__name__)


class StartCheck(Observer):
    def __init__(self, start: Mapping[str, ModelRecord], strict: bool | None = False) -> None:
        """`strict` is None where the user has no such option."""
        self._waiting, self._strict, self._given = dict(start), strict, set(start)
        self._symbols, self._notes = set[str](), list[str]()
        self.look_ahead: dict[str, str] = {}  # why, by symbol

    def on_events(self, batch: EventBatch) -> None:
        self._symbols.add(batch.symbol)
        if len(batch) and (model := self._waiting.pop(batch.symbol, None)):
            tick = batch.states["tick"][-1] / PRICE_SCALE
            if 0 < tick != model.tick and len(batch) > 100:
                self._notes.append(
                    f"The starting model of {batch.symbol} has a tick of {model.tick:g}, and the "
                    f"data one of {tick:g}, so its counts are dropped. Is it another instrument's?"
                )
            times = batch.states["ts_ns"]
            if why := look_ahead(model, int(times[0]), int(times[-1])):
                if self._strict:
                    raise OptionError(f"{batch.symbol}: {why}; start from a model of earlier data")
                self.look_ahead[batch.symbol] = why
                cure = "" if self._strict is None else " --strict refuses this."
                log.warning("warning: LOOK-AHEAD in %s: %s.%s", batch.symbol, why, cure)

    def lacks(self, symbol: str) -> bool:
        """Whether starting models were given, but none for it."""
        return bool(self._given) and symbol not in self._given

    def note_symbols(self, symbols: Iterable[str]) -> None:
        """The data has these, and their models are checked elsewhere."""
        for symbol in symbols:
            self._symbols.add(symbol)
            self.pass_over(symbol)

    def pass_over(self, symbol: str) -> None:
        """Its starting model will not be used."""
        self._waiting.pop(symbol, None)

    def notes(self) -> list[str]:
        notes = self._notes + [
            f"The saved model of {symbol} was not used: the data has no such symbol, only "
            f"{', '.join(sorted(self._symbols)):.100}. A replay keeps it among its models. To give "
            "it to another symbol, start from NEW=FILE."
            for symbol in self._waiting
        ]
        if cold := ", ".join(sorted(self._symbols - self._given) if self._given else ()):
            notes.append(f"These have no starting model, and start cold: {cold:.200}.")
        return notes
