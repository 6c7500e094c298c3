"""Our own orders in the simulated market. Sizes are in the first level's unit, prices in ticks."""

from qreactive.compiled.kernels import subroutine
from qreactive.simulator.memoryless.book import (
    best_price,
    find_best,
    in_units_of,
    level_at,
    move_reference,
    react,
)
from qreactive.simulator.memoryless.state import NO_QUEUE, Chain, Market


@subroutine
def place_order(chain: Chain, market: Market, side: int, price: int, size: int) -> int:
    """Join the back of a queue, at a price that does not cross. Returns what happened."""
    while level_at(market, side, price) < 0:
        move_reference(chain, market, 1 - side, False)
    rest_order(chain, market, side, price, size)
    return react(chain, market)


@subroutine
def rest_order(chain: Chain, market: Market, side: int, price: int, size: int) -> None:
    """As an order that was there all along: the market does not react to it."""
    level = level_at(market, side, price)
    market["resting"], market["order_side"] = 1, side
    market["order_price"], market["order_size"] = price, size
    if level >= chain["levels"]:
        market["order_queue"], market["ahead"] = NO_QUEUE, 2**62  # behind whatever is there
        return
    queue = market["order_queue"] = 2 * level + side
    market["ahead"] = market["volume"][queue]
    market["volume"][queue] += size


@subroutine
def cancel_order(chain: Chain, market: Market) -> int:
    queue, size = market["order_queue"], market["order_size"]
    market["resting"], market["order_size"], market["order_queue"] = 0, 0, NO_QUEUE
    if queue == NO_QUEUE:
        return 0
    market["volume"][queue] = market["volume"][queue] - size
    return react(chain, market)


@subroutine
def take(chain: Chain, market: Market, side: int, size: int) -> int:
    """A market order against `side`, queue by queue. Returns the sum of its prices."""
    value = 0
    while size:
        while market["best"][side] == chain["levels"]:
            move_reference(chain, market, side, False)  # brings a deeper queue into sight
            if market["best"][side] == chain["levels"]:
                market["volume"][2 * chain["levels"] - 2 + side] = 1
                find_best(chain, market)
        level = market["best"][side]
        queue = 2 * level + side
        offered = in_units_of(chain, market, market["volume"][queue], level, 0)
        taken = min(size, offered)
        size, value = size - taken, value + taken * best_price(market, side)
        market["traded_lots"] += taken * chain["unit"][0]
        market["traded_value"] += taken * chain["unit"][0] * best_price(market, side)
        market["volume"][queue] = in_units_of(chain, market, offered - taken, 0, level)
        react(chain, market)
    return value
