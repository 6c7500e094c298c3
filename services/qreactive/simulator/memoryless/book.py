"""The simulated book: its prices, and Model III's moves of the reference price."""

import numpy as np

from qreactive.compiled.arithmetic import bits_of
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID
from qreactive.simulator.memoryless.state import (
    BOOKS,
    GUESS_BITS,
    HIGHEST_ENTRY,
    NO_QUEUE,
    Chain,
    Market,
)
from qreactive.simulator.path import MID_MOVED, REFERENCE_MOVED, count_move, reset_path
from qreactive.simulator.random import uniform


@inlined
def price_at(market: Market, side: int, level: int) -> int:
    """In ticks."""
    return int((market["reference"] + (2 * side - 1) * (2 * level + 1)) >> 1)


@inlined
def level_at(market: Market, side: int, price: int) -> int:
    """From 0; negative across the reference price."""
    return int(((2 * price - market["reference"]) * (2 * side - 1) - 1) >> 1)


@inlined
def best_price(market: Market, side: int) -> int:
    """A side that is empty as far as it is simulated has its best price just beyond."""
    return price_at(market, side, market["best"][side])


@inlined
def best_size(chain: Chain, market: Market, side: int) -> int:
    level = market["best"][side]
    return market["volume"][2 * level + side] if level < chain["levels"] else 0


@inlined
def twice_mid(market: Market) -> int:
    return int(market["reference"] + market["best"][ASK] - market["best"][BID])


@inlined
def row_of(chain: Chain, volume: int) -> int:
    if not chain["sized"]:
        return int(min(volume, HIGHEST_ENTRY))
    leading = np.uint64((bits_of(volume + 0.5) >> (52 - GUESS_BITS)) - (1022 << GUESS_BITS))
    row = chain["row_guess"][leading]
    return int(row + (volume > chain["row_tops"][row]))


@subroutine
def find_best(chain: Chain, market: Market) -> None:
    for side in range(2):
        best = chain["levels"]
        for level in range(chain["levels"] - 1, -1, -1):
            best = level if market["volume"][2 * level + side] else best
        market["best"][side] = best


@subroutine
def draw_book(chain: Chain, market: Market) -> None:
    """Fill every queue from the invariant law."""
    book = chain["books"][int(uniform(market) * BOOKS)]
    for queue in range(2 * chain["levels"]):
        market["volume"][queue] = book[queue]
    find_best(chain, market)


@subroutine
def start_path(chain: Chain, market: Market) -> None:
    reset_path(market)
    market["product"], market["order_queue"] = 1.0, NO_QUEUE
    market["awake"] = chain["levels"]
    draw_book(chain, market)


@subroutine
def react(chain: Chain, market: Market) -> int:
    """After a queue has emptied or filled: the paper's three triggers. Returns what happened."""
    before = twice_mid(market)
    find_best(chain, market)
    change = twice_mid(market) - before
    if change == 0:
        return 0
    market["awake"] = chain["levels"]
    towards = ASK if change > 0 else BID
    if market["volume"][towards] or uniform(market) >= chain["theta"]:
        return MID_MOVED
    redraw = chain["theta_reinit"] > 0 and uniform(market) < chain["theta_reinit"]
    move_reference(chain, market, towards, redraw)
    return MID_MOVED | REFERENCE_MOVED


@inlined
def in_units_of(chain: Chain, market: Market, volume: int, old_level: int, new_level: int) -> int:
    """Rounds at random, so that no volume is gained on average. Something stays something."""
    if chain["sized"] or volume == 0:
        return volume
    exact = volume * chain["unit"][old_level] / chain["unit"][new_level]
    return max(1, int(exact + uniform(market)))


@subroutine
def move_reference(chain: Chain, market: Market, towards: int, redraw: bool) -> None:
    """One tick towards a side whose first queue is empty."""
    volume, last, away = market["volume"], chain["levels"] - 1, 1 - towards
    move = 2 * towards - 1
    market["reference"] += 2 * move
    count_move(market, move)

    others = 0
    if market["order_queue"] != NO_QUEUE:
        volume[market["order_queue"]] -= market["order_size"]  # it keeps its size in any queue
        others = volume[market["order_queue"]]
    if redraw:
        draw_book(chain, market)
    else:
        for level in range(last):
            inward = in_units_of(chain, market, volume[2 * level + 2 + towards], level + 1, level)
            market["volume"][2 * level + towards] = inward
            outer = last - level
            outward = in_units_of(chain, market, volume[2 * outer - 2 + away], outer - 1, outer)
            market["volume"][2 * outer + away] = outward
        drawn = chain["books"][int(uniform(market) * BOOKS), 2 * last + towards]
        market["volume"][2 * last + towards] = drawn
        market["volume"][away] = 0
    if market["resting"]:
        _rejoin(chain, market, others if not redraw else 0)
    find_best(chain, market)


@inlined
def _rejoin(chain: Chain, market: Market, others_before: int) -> None:
    """Our order keeps its price and its priority. Out of sight, nothing happens to it."""
    side = market["order_side"]
    level = level_at(market, side, market["order_price"])
    if not 0 <= level < chain["levels"]:
        market["order_queue"], market["ahead"] = NO_QUEUE, market["ahead"] * (level > 0)
        return
    queue = market["order_queue"] = 2 * level + side
    others = market["volume"][queue]
    if others_before:
        market["ahead"] = int(market["ahead"] * (others / others_before) + 0.5)
    market["ahead"] = min(market["ahead"], others)
    market["volume"][queue] = others + market["order_size"]
