"""What one event of the order flow does to the book, and to our order in it."""

from typing import Any

from qreactive.compiled.kernels import inlined
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.simulator.book import best_price, price_at, react
from qreactive.simulator.random import uniform
from qreactive.simulator.state import (
    AHEAD,
    EVENT,
    FILLED,
    NO_QUEUE,
    OUR_QUEUE_CHANGED,
    TRADED,
    UNIFORM,
)


@inlined
def apply_event(chain: Any, market: Any, queue: int, kind: int, size: int) -> tuple[int, bool]:
    """Returns what happened, and whether it changed which events need attention."""
    volume, side, level = market["volume"][queue], queue & 1, queue >> 1
    size = size if kind == LIMIT else min(size, volume)
    happened, reshaped = EVENT, False
    if queue == market["order_queue"]:
        if kind == CANCEL:
            size = _cancel_around_us(market, volume, size)
            if size == 0:
                market["events"] -= 1
                return 0, False
        elif kind == MARKET:
            happened |= _trade_towards_us(market, size)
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
def _cancel_around_us(market: Any, volume: int, size: int) -> int:
    """The paper's assumptions: any order but ours is as likely to go, and ours never does."""
    others, place = volume - market["order_size"], uniform(market) * volume
    if place >= others:
        return 0
    size, rule = min(size, others), market["cancellations"]
    from_ahead = rule == AHEAD or (rule == UNIFORM and place < market["ahead"])
    market["ahead"] = min(max(market["ahead"] - size * from_ahead, 0), others - size)
    return size


@inlined
def _trade_towards_us(market: Any, size: int) -> int:
    reach = size - market["ahead"]
    market["ahead"] = max(-reach, 0)
    if reach <= 0:
        return 0
    market["order_size"] = max(market["order_size"] - reach, 0)
    if market["order_size"] == 0:
        market["resting"], market["order_queue"] = 0, NO_QUEUE
    return FILLED


@inlined
def _passes_probe(market: Any, side: int, price: int, hits_best: bool) -> bool:
    """The market does not see a probe, so it may trade at a worse price, or quote at its own."""
    ours, outward = market["order_side"], 2 * market["order_side"] - 1
    if hits_best and side == ours and (price - market["order_price"]) * outward > 0:
        return True
    return bool((best_price(market, 1 - ours) - market["order_price"]) * outward >= 0)
