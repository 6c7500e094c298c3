"""The rows that the normaliser did not take at their word: counted by its kernel, named here."""

import logging
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart
from qreactive.compiled.records import Vector
from qreactive.messages.updates import NO_ROW

OFF_GRID, LARGE_SIZE, LARGE_TRADE, WRONG_TIME, EARLY_TRADE, RESENT = range(6)
_FINDINGS = {
    OFF_GRID: "a price is off the tick grid, so it does not change the tick by itself",
    LARGE_SIZE: "a size is far above all recent ones, so it is left out of the estimates",
    LARGE_TRADE: "a trade is far larger than any recent queue, so only a part of it counts",
    WRONG_TIME: "the rows after it contradict its time, so the clock follows them",
    EARLY_TRADE: "the next trade contradicts this trade's time, so it is left unmatched",
    RESENT: "it repeats an earlier record, as when a feed resends, so it does not count again",
}
_KEPT = 16
_ALL_NAMED_UP_TO = 20  # after that, one each time that the count has doubled

log = logging.getLogger(__name__)


class Suspect(TypedDict):
    finding: int
    source_row: int
    ts_ns: int


class Suspects(TypedDict):
    count: int
    latest: Annotated[Vector[Suspect], _KEPT]  # a ring


@apart
def add_suspect(suspects: Suspects, finding: int, source_row: int, ts_ns: int) -> None:
    suspect = suspects["latest"][suspects["count"] % _KEPT]
    suspect["finding"], suspect["source_row"], suspect["ts_ns"] = finding, source_row, ts_ns
    suspects["count"] += 1


def place_of(source_row: int, ts_ns: int) -> str:
    if source_row == NO_ROW:
        return f"time {np.datetime64(int(ts_ns), 'ns')}Z"
    return f"book row {source_row + 1}"


def log_suspects(symbol: str, suspects: Suspects, already: int) -> None:
    """Those after the first `already`."""
    count = int(suspects["count"])
    numbers = range(max(already, count - _KEPT), count)
    if already >= _ALL_NAMED_UP_TO:
        numbers = numbers[-1:] if count.bit_length() > already.bit_length() else range(0)
    for number in numbers:
        suspect = suspects["latest"][number % _KEPT]
        place = place_of(suspect["source_row"], suspect["ts_ns"])
        finding = _FINDINGS[suspect["finding"]]
        log.warning("%s, %s: %s (suspect row %d).", symbol, place, finding, number + 1)
