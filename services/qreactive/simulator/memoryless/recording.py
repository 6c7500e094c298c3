"""One simulated path as level-5 updates, the way that a feed would show it."""

import math
from typing import Annotated

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Matrix, Vector
from qreactive.messages.events import LIMIT, MARKET
from qreactive.messages.updates import BOOK, DEPTH, NO_ROW, SECOND, SNAPSHOT, Update
from qreactive.simulator.memoryless.book import start_path
from qreactive.simulator.memoryless.engine import advance_noting
from qreactive.simulator.memoryless.state import JOURNAL, QUEUES, Chain, Market
from qreactive.simulator.path import REFERENCE_MOVED
from qreactive.simulator.random import seed_path
from qreactive.simulator.recording import Display


class ShownBook(Display):
    """With the book as the feed last showed it."""

    reference: int  # half ticks
    volume: Annotated[Vector[int], QUEUES]
    rank: Annotated[Vector[np.uint64], QUEUES]  # where an occupied queue is in `px` and `sz`
    px: Annotated[Matrix[int], 2, DEPTH]  # as in Update
    sz: Annotated[Matrix[int], 2, DEPTH]


@kernel
def record_path(
    chains: Vector[Chain],
    markets: Vector[Market],
    displays: Vector[ShownBook],
    until: float,
    rows: Vector[Update],
) -> int:
    """A move of the reference price rescales or redraws the queues, so it shows as a snapshot."""
    chain, market, display, written = chains[0], markets[0], displays[0], 0
    if not display["started"]:
        seed_path(market, display["seed"], display["path"])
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
def _show_last_event(market: Market, display: ShownBook, row: Update) -> None:
    queue, size = market["last_queue"], market["last_size"]
    display["volume"][queue] += size if market["last_kind"] == LIMIT else -size
    _lay_out(display)
    _show(display, market["time"], row, BOOK)
    if market["last_kind"] == MARKET:
        row["trade_px"], row["trade_side"] = _price(display, queue), queue & 1
        row["trade_sz"] = size * display["size"][queue >> 1]


@inlined
def _price(display: ShownBook, queue: int) -> int:
    ticks = (display["reference"] + (2 * (queue & 1) - 1) * (queue | 1)) >> 1
    return int((display["origin"] + ticks) * display["tick"])


@inlined
def _show_snapshot(market: Market, display: ShownBook, row: Update) -> None:
    display["reference"] = market["reference"]
    for queue in range(QUEUES):
        display["volume"][queue] = market["volume"][queue]
    _lay_out(display)
    _show(display, market["time"], row, SNAPSHOT)


@inlined
def _show(display: ShownBook, time: float, row: Update, kind: int) -> None:
    row["ts_ns"] = display["start_ns"] + int(time * SECOND)
    row["trade_px"] = row["trade_sz"] = row["trade_side"] = 0
    row["source_row"], row["kind"] = NO_ROW, kind
    for side in range(2):
        for rank in range(DEPTH):
            row["px"][side, rank] = display["px"][side, rank]
            row["sz"][side, rank] = display["sz"][side, rank]


@subroutine
def _lay_out(display: ShownBook) -> None:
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
