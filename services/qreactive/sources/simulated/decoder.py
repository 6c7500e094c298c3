"""A simulated market's updates as frames, for a recording, and back."""

from typing import Annotated

import msgspec
import numpy as np

from qreactive.ingestor.checks import check_updates
from qreactive.messages.books import MAX_SYMBOL_LENGTH
from qreactive.messages.errors import InputError
from qreactive.messages.updates import SESSION_END, UPDATE, Feed, Updates
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.frames import DATA, Frame, frame_now
from qreactive.sources.live.parsing import parse
from qreactive.sources.live.rows import updates_of
from qreactive.sources.live.state import Listing

_WORDS = UPDATE.itemsize // 8
_Word = Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]
_Row = Annotated[tuple[_Word, ...], msgspec.Meta(min_length=_WORDS, max_length=_WORDS)]


class _Message(msgspec.Struct):
    listing: Listing
    rows: list[_Row]  # the fields of UPDATE, flat


_MESSAGE = msgspec.json.Decoder(_Message)


def frame_of_updates(updates: Updates) -> Frame:
    rows = np.frombuffer(updates.rows.tobytes(), np.int64).reshape(-1, _WORDS).tolist()
    message = _Message(Listing(updates.feed.tick, updates.feed.size_decimals), [*map(tuple, rows)])
    return frame_now(DATA, msgspec.json.encode(message), updates.symbol)


class SimulatedDecoder(Decoder):
    """Any grouping is left to the normaliser, as it was in the run."""

    def _decode(self, frame: Frame) -> None:
        if frame.kind != DATA:
            return
        symbol, message = frame.symbol, parse(_MESSAGE, frame.data)
        if not (symbol.isprintable() and 0 < len(symbol) <= MAX_SYMBOL_LENGTH):
            raise InputError(f"{symbol[:40]!r} is not a symbol")
        feed = Feed(size_decimals=message.listing.size_decimals, tick=message.listing.tick)
        check_updates(updates_of(symbol, feed, message.rows))
        self._declare(symbol, feed)
        tape = self._tapes[symbol]
        for row in message.rows:
            self._append(symbol, row)
            tape.ts_ns, tape.in_session = row[0], row[2] != SESSION_END
