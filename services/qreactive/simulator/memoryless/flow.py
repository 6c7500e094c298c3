"""What one event of the order flow does to the book, and to our order in it."""

from qreactive.compiled.kernels import inlined
from qreactive.matching.rules import beyond
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.simulator.memoryless.book import best_price, price_at, react
from qreactive.simulator.memoryless.own_order import cancel_around_us, trade_towards_us
from qreactive.simulator.memoryless.state import NO_QUEUE, Chain, Market
from qreactive.simulator.path import EVENT, FILLED, OUR_QUEUE_CHANGED, TRADED


@inlined
def apply_event(chain: Chain, market: Market, queue: int, kind: int, size: int) -> tuple[int, bool]:
    """Returns what happened, and whether it changed which events need attention."""
    volume, side, level = market["volume"][queue], queue & 1, queue >> 1
    size = size if kind == LIMIT else min(size, volume)
    happened, reshaped = EVENT, False
    if queue == market["order_queue"]:
        if kind == CANCEL:
            size = cancel_around_us(market, volume, size)
            if size == 0:
                market["events"] -= 1
                return 0, False
        elif kind == MARKET:
            happened |= trade_towards_us(market, volume, size)
            market["order_queue"] = queue if market["resting"] else NO_QUEUE
        happened |= OUR_QUEUE_CHANGED
        reshaped = market["order_size"] + market["ahead"] == 0
    price = price_at(market, side, level)
    hits_best = kind == MARKET and level == market["best"][side]
    if kind == MARKET:
        happened |= TRADED
        market["traded_lots"] += size * chain["unit"][level]
        market["traded_value"] += size * chain["unit"][level] * price
    market["last_queue"], market["last_kind"], market["last_size"] = queue, kind, size
    after = volume + size if kind == LIMIT else volume - size
    market["volume"][queue] = after
    if volume == 0 or after == 0:
        happened |= react(chain, market)
        reshaped = True
    probing = market["resting"] and market["order_size"] == 0
    if probing and _passes_probe(market, side, price, hits_best):
        market["resting"], market["order_queue"] = 0, NO_QUEUE
        happened |= FILLED
    return happened, reshaped


@inlined
def _passes_probe(market: Market, side: int, price: int, hits_best: bool) -> bool:
    """The market does not see a probe, so it may trade at a worse price, or quote at its own."""
    ours, our_price = market["order_side"], market["order_price"]
    if hits_best and side == ours and beyond(ours, price, our_price) > 0:
        return True
    return beyond(ours, best_price(market, 1 - ours), our_price) >= 0
