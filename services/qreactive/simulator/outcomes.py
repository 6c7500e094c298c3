"""What happens next from a given book: to the mid, and to an order in it."""

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID
from qreactive.simulator.book import best_price, find_best, move_reference, twice_mid
from qreactive.simulator.engine import advance
from qreactive.simulator.random import uniform
from qreactive.simulator.state import FILLED, MID_MOVED, Chain, Market

NEVER = np.inf


@subroutine
def settle(chain: Chain, market: Market) -> None:
    """Call once the queues are set from a real book.

    At an even spread the estimated reference price has stayed, where Model III's has already
    followed the emptied queue with probability theta.
    """
    find_best(chain, market)
    best = market["best"]
    if best[BID] != best[ASK] and uniform(market) < chain["theta"]:
        move_reference(chain, market, BID if best[BID] > best[ASK] else ASK, False)


@inlined
def rest_deeper_queues(market: Market) -> None:
    """For deeper queues that were drawn from the invariant law, behind two standing first ones.

    Until the mid moves they have no effect, and running them would leave their law as it is.
    """
    if market["volume"][BID] and market["volume"][ASK]:
        market["awake"] = 1


@inlined
def _bid_share(chain: Chain, market: Market) -> float:
    """The chance that the ask empties first if both queues walk without drift."""
    last = chain["levels"] - 1
    bid = market["volume"][2 * min(market["best"][BID], last) + BID] + 1e-9
    ask = market["volume"][2 * min(market["best"][ASK], last) + ASK] + 1e-9
    return float(np.arctan2(bid, ask) * (2 / np.pi))


@subroutine
def next_move(chain: Chain, market: Market, patience: float) -> tuple[float, int]:
    """1 if the mid next rises, 0 if it falls, and the move in half ticks. Undecided is between."""
    before = twice_mid(market)
    while advance(chain, market, patience, MID_MOVED):
        if twice_mid(market) != before:
            return 1.0 * (twice_mid(market) > before), twice_mid(market) - before
    return _bid_share(chain, market), 0


@subroutine
def first_fill(
    chain: Chain, market: Market, horizon: float, patience: float
) -> tuple[float, float]:
    """For a resting bid: whether it starts to trade before the best ask is used up, and when."""
    ask = best_price(market, ASK)
    while best_price(market, ASK) <= ask:
        happened = advance(chain, market, patience, FILLED | MID_MOVED)
        if happened & FILLED:
            return 1.0, market["time"]
        if not happened:
            return 1 - _bid_share(chain, market), NEVER
    filled = advance(chain, market, min(horizon, patience), FILLED)
    return 0.0, market["time"] if filled else NEVER


@inlined
def filled_within(fill_time: float, horizon: float, patience: float) -> float:
    """Past our patience, waiting is taken to last as a random walk's return does: t ** -1/2."""
    if fill_time <= horizon:
        return 1.0
    return 0.0 if horizon <= patience else 1 - float(np.sqrt(patience / horizon))
