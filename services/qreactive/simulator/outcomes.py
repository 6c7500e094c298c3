"""What happens next from a given book: to the mid, and to an order in it."""

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.updates import ASK, BID
from qreactive.simulator.market import advance, best_price, best_size, twice_mid
from qreactive.simulator.path import FILLED, MID_MOVED, Model, Path

NEVER = np.inf


@inlined
def _bid_share(chain: Model, market: Path) -> float:
    """The chance that the ask empties first if both queues walk without drift."""
    bid, ask = best_size(chain, market, BID) + 1e-9, best_size(chain, market, ASK) + 1e-9
    return float(np.arctan2(bid, ask) * (2 / np.pi))


@subroutine
def next_move(chain: Model, market: Path, patience: float) -> tuple[float, int]:
    """1 if the mid next rises, 0 if it falls, and the move in half ticks. Undecided is between."""
    before = twice_mid(market)
    while advance(chain, market, patience, MID_MOVED):
        if twice_mid(market) != before:
            return 1.0 * (twice_mid(market) > before), twice_mid(market) - before
    return _bid_share(chain, market), 0


@subroutine
def first_fill(chain: Model, market: Path, horizon: float, patience: float) -> tuple[float, float]:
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
