"""One simulated path as level-5 updates, the way that a feed would show it."""

import math
from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.messages.events import LIMIT, MARKET
from qreactive.messages.updates import (
    BOOK,
    DEPTH,
    NO_ROW,
    SECOND,
    SNAPSHOT,
    UPDATE,
    Feed,
    Records,
    Updates,
)
from qreactive.simulator.book import start_path
from qreactive.simulator.chain import new_market
from qreactive.simulator.engine import advance_noting
from qreactive.simulator.random import seed_path
from qreactive.simulator.state import JOURNAL, QUEUES, REFERENCE_MOVED

_DISPLAY = np.dtype(
    [
        *((name, "i8") for name in ("seed", "start_ns", "tick", "origin", "levels", "started")),
        ("size", "i8", (DEPTH,)),  # of a volume of 1
        ("reference", "i8"),
        ("volume", "i8", (QUEUES,)),
        ("rank", "u8", (QUEUES,)),  # where an occupied queue is in `px` and `sz`
        *((name, "i8", (2, DEPTH)) for name in ("px", "sz")),
    ]
)


class Recorder:
    """A move of the reference price rescales or redraws the queues, so it shows as a snapshot."""

    def __init__(
        self, symbol: str, chains: Records, seed: int, start_ns: int, tick: int, origin: int
    ) -> None:
        """`tick` is in billionths, and `origin` is the first best bid, in ticks."""
        self.symbol, self._chains, self._markets = symbol, chains, new_market()
        levels = int(chains[0]["levels"])
        units = [float(f"{unit:.4g}") for unit in chains[0]["unit"][:levels]]
        decimals = next(
            (n for n in range(9) if all(math.isclose(u, round(u, n)) for u in units)), 9
        )
        self.feed = Feed(size_decimals=decimals, tick=tick)
        self._displays = np.zeros(1, _DISPLAY)
        display = self._displays[0]
        display["seed"], display["start_ns"], display["levels"] = seed, start_ns, levels
        display["tick"], display["origin"] = tick, origin
        display["size"][:levels] = [max(round(unit * 10**decimals), 1) for unit in units]

    @property
    def time(self) -> float:
        return float(self._markets[0]["time"])

    def record(self, until: float, most_rows: int = 4000) -> Updates:
        """The next updates, up to that many seconds from the start."""
        rows = np.empty(most_rows, UPDATE)
        written = _record(self._chains, self._markets, self._displays, float(until), rows)
        return Updates(self.symbol, self.feed, rows[:written])


@kernel
def _record(
    chains: Records, markets: Records, displays: Records, until: float, rows: Records
) -> int:
    chain, market, display, written = chains[0], markets[0], displays[0], 0
    if not display["started"]:
        seed_path(market, display["seed"], 0)
        start_path(chain, market)
        _show_snapshot(market, display, rows[0])
        display["started"] = written = 1
    while written + JOURNAL + 2 <= len(rows) and market["time"] < until:
        began = market["time"]
        happened, rate = advance_noting(chain, market, until)
        for note in market["journal"][: market["noted"]]:
            queue = note["queue"]
            display["volume"][queue] += note["change"]
            size = display["volume"][queue] * display["size"][queue >> np.uint64(1)]
            display["sz"][queue & np.uint64(1), display["rank"][queue]] = size
            _show(display, began - math.log(note["product"]) / rate, rows[written], BOOK)
            written += 1
        if happened:
            _show_last_event(market, display, rows[written])
            written += 1
        if happened & REFERENCE_MOVED:
            _show_snapshot(market, display, rows[written])
            written += 1
    return written


@inlined
def _show_last_event(market: Any, display: Any, row: Any) -> None:
    queue, size = market["last_queue"], market["last_size"]
    display["volume"][queue] += size if market["last_kind"] == LIMIT else -size
    _lay_out(display)
    _show(display, market["time"], row, BOOK)
    if market["last_kind"] == MARKET:
        row["trade_px"], row["trade_side"] = _price(display, queue), queue & 1
        row["trade_sz"] = size * display["size"][queue >> 1]


@inlined
def _price(display: Any, queue: int) -> int:
    ticks = (display["reference"] + (2 * (queue & 1) - 1) * (queue | 1)) >> 1
    return int((display["origin"] + ticks) * display["tick"])


@inlined
def _show_snapshot(market: Any, display: Any, row: Any) -> None:
    display["reference"] = market["reference"]
    for queue in range(QUEUES):
        display["volume"][queue] = market["volume"][queue]
    _lay_out(display)
    _show(display, market["time"], row, SNAPSHOT)


@inlined
def _show(display: Any, time: float, row: Any, kind: int) -> None:
    row["ts_ns"] = display["start_ns"] + int(time * SECOND)
    row["trade_px"] = row["trade_sz"] = row["trade_side"] = 0
    row["source_row"], row["kind"] = NO_ROW, kind
    for side in range(2):
        for rank in range(DEPTH):
            row["px"][side, rank] = display["px"][side, rank]
            row["sz"][side, rank] = display["sz"][side, rank]


@subroutine
def _lay_out(display: Any) -> None:
    """A feed shows the occupied prices alone."""
    for side in range(2):
        for rank in range(DEPTH):
            display["px"][side, rank] = display["sz"][side, rank] = 0
        rank = 0
        for level in range(display["levels"]):
            queue = 2 * level + side
            if display["volume"][queue]:
                display["px"][side, rank], display["rank"][queue] = _price(display, queue), rank
                display["sz"][side, rank] = display["volume"][queue] * display["size"][level]
                rank += 1
