"""One simulated path as level-5 updates: a book after each event, and no snapshot but the first."""

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Vector
from qreactive.messages.updates import BOOK, DEPTH, NO_ROW, SECOND, SNAPSHOT, Update
from qreactive.model.memory.top import TRADE_PART, outward
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path
from qreactive.simulator.recording import Display


@kernel
def record_path(
    chains: Vector[MemoryChain],
    markets: Vector[MemoryMarket],
    displays: Vector[Display],
    until: float,
    rows: Vector[Update],
) -> int:
    chain, market, display, written = chains[0], markets[0], displays[0], 0
    if not display["started"]:
        seed_path(market, display["seed"], display["path"])
        start_path(chain, market)
        _show(chain, market, display, rows[0], SNAPSHOT)
        display["started"] = written = 1
    while written < len(rows) and advance(chain, market, until, EVENT):
        row, written = rows[written], written + 1
        _show(chain, market, display, row, BOOK)
        if market["last_kind"] >= TRADE_PART:
            side = row["trade_side"] = market["last_side"]
            row["trade_px"] = _price(display, side, market["last_price"])
            row["trade_sz"] = market["last_size"] * display["size"][0]
    return written


@inlined
def _price(display: Display, side: int, price: int) -> int:
    return (display["origin"] + outward(side, price)) * display["tick"]


@inlined
def _show(
    chain: MemoryChain, market: MemoryMarket, display: Display, row: Update, kind: int
) -> None:
    step = chain["clock_step_ns"]
    row["ts_ns"] = display["start_ns"] + int(market["time"] * (SECOND / step) + 0.5) * step
    row["trade_px"] = row["trade_sz"] = row["trade_side"] = 0
    row["source_row"], row["kind"] = NO_ROW, kind
    for side in range(2):
        for rank in range(DEPTH):
            row["px"][side, rank] = _price(display, side, market["top"]["price"][side, rank])
            row["sz"][side, rank] = market["top"]["size"][side, rank] * display["size"][0]
