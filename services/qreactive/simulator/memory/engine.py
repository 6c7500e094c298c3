"""Runs the memory model in time. `tests/simulator/memory/plain_market.py` is its plain twin."""

from qreactive.compiled.arithmetic import bits, signed
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.model.memory.factors import AT_SECOND
from qreactive.model.memory.top import IMPROVE, TRADE_PART
from qreactive.simulator.memory.draws import (
    draw_deep,
    draw_size,
    draw_wait,
    due_time,
    pick_outcome,
    step_regime,
    take_event,
    take_wait,
    weigh_events,
    weigh_waits,
)
from qreactive.simulator.memory.effects import apply_any, apply_usual, is_usual
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket


@subroutine
def advance(chain: MemoryChain, market: MemoryMarket, until: float, stops: int) -> int:
    """Run until that time and return 0, or until one of `stops` happens and return what did."""
    while True:
        if not market["waiting"]:
            draw_wait(chain, market)
        if not _is_due(market, until):
            return 0
        weigh_events(chain, market)
        pick_outcome(market)
        take_event(chain, market)
        if market["last_kind"] >= AT_SECOND:
            draw_deep(chain, market)
        draw_size(chain, market)
        happened = apply_usual(chain, market) if is_usual(market) else apply_any(chain, market)
        if market["time"] >= market["regime_time"]:
            step_regime(chain, market)
        if happened & stops:
            return happened


@subroutine
def advance_all(chain: MemoryChain, markets: Vector[MemoryMarket], until: float) -> None:
    """As `advance` on each of up to 63 markets, with the same results.

    Within a path each draw needs the one before, and the processor cannot guess which branch an
    event takes. So each stage is run on all the paths that need it, which are the bits of a word.
    """
    running = 0
    for path, market in enumerate(markets):
        if not market["waiting"]:
            draw_wait(chain, market)
        running |= _is_due(market, until) << path
    while running & running - 1:
        deep = usual = trades = adds = stepping = 0
        for path in bits(running):
            weigh_events(chain, markets[path])
        for path in bits(running):
            pick_outcome(markets[path])
        for path in bits(running):
            take_event(chain, markets[path])
            deep |= (markets[path]["last_kind"] >= AT_SECOND) << signed(path)
        for path in bits(deep):
            draw_deep(chain, markets[path])
        for path in bits(running):
            draw_size(chain, markets[path])
        for path in bits(running):
            market, bit = markets[path], signed(path)
            usual |= is_usual(market) << bit
            trades |= (market["last_kind"] >= TRADE_PART) << bit
            adds |= (market["last_kind"] == IMPROVE) << bit
            stepping |= (market["time"] >= market["regime_time"]) << bit
        for path in bits(usual & deep):
            apply_usual(chain, markets[path])
        for path in bits(usual & ~deep & ~trades):
            apply_usual(chain, markets[path])
        for path in bits(usual & trades):
            apply_usual(chain, markets[path])
        others = running & ~usual
        for alike in (adds & deep, adds & ~deep, ~adds & deep, ~adds & ~deep & ~trades, trades):
            for path in bits(others & alike):
                apply_any(chain, markets[path])
        for path in bits(stepping):
            step_regime(chain, markets[path])
        for path in bits(running):
            weigh_waits(chain, markets[path])
        for path in bits(running):
            pick_outcome(markets[path])
        for path in bits(running):
            take_wait(chain, markets[path])
            if not _is_due(markets[path], until):
                running ^= 1 << signed(path)
    for path in bits(running):  # one alone is faster without the stages
        advance(chain, markets[path], until, 0)


@inlined
def _is_due(market: MemoryMarket, until: float) -> bool:
    """If the next event comes after `until`, the clock moves on to that time."""
    market["waiting"] = 1
    if due_time(market) <= until:
        return True
    market["time"] = max(until, market["time"])
    return False
