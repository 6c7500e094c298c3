"""Starts a path: from a typical moment, or from a given book and memory."""

from typing import TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.state import REGIME_STEP_SECONDS
from qreactive.model.memory.top import spread_of
from qreactive.model.reference_price import reference_price
from qreactive.simulator.memory.book import drop_level, note_all
from qreactive.simulator.memory.draws import draw_wait
from qreactive.simulator.memory.news import move_hidden_price, start_spell
from qreactive.simulator.memory.orders import move_up, place_order, start_without_us
from qreactive.simulator.memory.state import MOMENTS, SPELLS, MemoryChain, MemoryMarket, Moment
from qreactive.simulator.path import reset_path
from qreactive.simulator.random import uniform


class MemoryOrderStart(TypedDict):
    """What a path with a bid of ours starts from."""

    moment: Moment  # levels of size 0 are unknown, and are drawn
    remembers: int  # whether its memory is known
    price: int  # ticks
    size: int
    ahead: int
    resting: int  # whether the order is in the book already


@subroutine
def start_path(chain: MemoryChain, market: MemoryMarket) -> None:
    """With the best bid at 0. Seed the path first."""
    start_from(chain, market, chain["moments"][int(uniform(market) * MOMENTS)])
    market["regime_time"] = uniform(market) * REGIME_STEP_SECONDS
    if chain["news"]["leans_in_a_tick"]:
        start_spell(chain, market, int(uniform(market) * SPELLS))


@inlined
def start_from(chain: MemoryChain, market: MemoryMarket, moment: Moment) -> None:
    reset_path(market)
    market["top"], market["memory"] = moment["top"], moment["memory"]
    market["reference"] = reference_price(0, spread_of(market["top"]), 0)
    market["event_time"] = market["regime_time"] = market["hidden_price"] = 0.0
    market["waiting"], market["slowness"] = 0, 1.0
    move_hidden_price(chain, market, moment["hidden_price"])
    note_all(chain, market)
    start_without_us(chain, market)


@subroutine
def start_at_best(chain: MemoryChain, market: MemoryMarket, bid: int, ask: int) -> None:
    """At 0 and 1, with all else from a typical moment. A size of 0 leaves its price empty."""
    start_path(chain, market)
    top, too_wide = market["top"], spread_of(market["top"]) - 1
    for rank in range(DEPTH):
        top["price"][ASK, rank] -= too_wide
    for side in range(2):
        top["size"][side, 0] = ask if side else bid
        if top["size"][side, 0] == 0:
            drop_level(chain, market, side, 0)
    wait_for_a_new_timestamp(chain, market)


@subroutine
def start_with_order(chain: MemoryChain, market: MemoryMarket, start: MemoryOrderStart) -> None:
    start_path(chain, market)
    top, known, typical = market["top"], start["moment"]["top"], market["memory"]["regime"]
    for side in range(2):
        shift = 0
        for rank in range(DEPTH):
            if known["size"][side, rank]:
                shift = known["price"][side, rank] - top["price"][side, rank]
                top["size"][side, rank] = known["size"][side, rank]
            top["price"][side, rank] += shift
    if start["remembers"]:
        market["memory"] = start["moment"]["memory"]
        regime = market["memory"]["regime"]
        market["memory"]["regime"] = chain["nearest_regime"][regime] if regime else typical
    # An order that rests already is left in the queue that was shown, which the flow answers to.
    place_order(chain, market, BID, start["price"], start["size"])
    if start["resting"]:
        move_up(chain, market, float(start["ahead"]))
    wait_for_a_new_timestamp(chain, market)


@subroutine
def wait_for_a_new_timestamp(chain: MemoryChain, market: MemoryMarket) -> None:
    """Nobody can act between two events that have one time, so a question comes after them all."""
    note_all(chain, market)
    for _ in range(100):
        draw_wait(chain, market)
        if market["wait"]:
            break
    market["waiting"] = 1
