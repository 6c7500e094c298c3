"""Records of the books topic as frames, for a recording, and those frames as updates."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from qreactive.messages.errors import InputError
from qreactive.sources.json_books.decoder import LinesDecoder
from qreactive.sources.json_books.messages import symbol_in
from qreactive.sources.live.frames import DATA, Frame

_LABEL = re.compile(r"(?a)(\d{1,9}) (\d{1,19}) (-?\d{1,19}) (-?\d{1,19}) (\S*)")
_KEY_BYTES = 1000  # more than any symbol has


class Origin(NamedTuple):
    """Of a record. It stands in the place of its frame's symbol."""

    partition: int
    offset: int
    previous: int  # the offset that was read before it: a topic's offsets may have holes
    timestamp: int
    key: bytes

    def label(self) -> str:
        key = quote_from_bytes(self.key[:_KEY_BYTES])
        return f"{self.partition} {self.offset} {self.previous} {self.timestamp} {key}"


class RecordsDecoder(LinesDecoder):
    """Judges records as their ingestor does, and takes one that was read twice only once."""

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        super().__init__(symbols, tick, live)
        self._reached: dict[int, tuple[int, int]] = {}  # by partition: offset, latest timestamp
        self._partitions: dict[str, int] = {}

    def _decode(self, frame: Frame) -> None:
        if frame.kind != DATA:
            return
        if not (label := _LABEL.fullmatch(frame.symbol)):
            raise InputError("the frame does not say which record it is")
        partition, offset, previous, timestamp = map(int, label.groups()[:4])
        reached, latest = self._reached.get(partition, (-1, -1))
        if offset <= reached and timestamp <= latest:
            return
        self._reached[partition] = offset, max(timestamp, latest)
        if previous != reached:  # a file is missing, or the topic was made anew
            self._interrupt(partition, "")
        key = unquote_to_bytes(label[5]).decode(errors="replace")
        try:
            self._take_record(frame.data, key, partition)
        except InputError:
            self._interrupt(partition, symbol_in(frame.data) or key)
            raise

    def _take_record(self, value: bytes, key: str, partition: int) -> None:
        symbol, feed, row, inputs = self._books.row(value, self.source_row)
        if key != symbol:
            raise InputError("its key must be its symbol, which keeps its books in order")
        if self._partitions.get(symbol, partition) != partition:
            raise InputError(f"the books of {symbol} must all go to one partition")
        self._take_row(symbol, feed, row, inputs)
        self._partitions[symbol] = partition

    def _interrupt(self, partition: int, named: str) -> None:
        """That symbol, or all of the partition's if none is named."""
        for symbol, own in self._partitions.items():
            if own == partition and named in (symbol, ""):
                self._hide(symbol)
