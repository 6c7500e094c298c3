"""Starts a path from a given book."""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.messages.updates import ASK, BID
from qreactive.simulator.memoryless.book import find_best, move_reference, price_at, start_path
from qreactive.simulator.memoryless.orders import place_order, rest_order
from qreactive.simulator.memoryless.state import QUEUES, Chain, Market
from qreactive.simulator.random import uniform


class OrderStart(TypedDict):
    """What a path starts from. Volumes are in the chain's units."""

    volume: Annotated[Vector[int], QUEUES]  # a negative one is drawn from the invariant law
    level: int  # of our order, from 0
    size: int
    ahead: int
    resting: int  # whether it is in the book already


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
def start_at_best(chain: Chain, market: Market, bid: int, ask: int) -> None:
    start_path(chain, market)
    market["volume"][BID], market["volume"][ASK] = bid, ask
    find_best(chain, market)
    rest_deeper_queues(market)


@inlined
def start_with_order(chain: Chain, market: Market, start: OrderStart) -> None:
    start_path(chain, market)
    for queue in range(2 * chain["levels"]):
        if start["volume"][queue] >= 0:
            market["volume"][queue] = start["volume"][queue]
    price = price_at(market, BID, start["level"])
    if start["resting"]:
        rest_order(chain, market, BID, price, start["size"])
        market["ahead"] = start["ahead"]
    settle(chain, market)
    if not start["resting"]:
        place_order(chain, market, BID, price, start["size"])
    elif start["level"] == 0 and max(start["volume"][2 + BID], start["volume"][2 + ASK]) < 0:
        rest_deeper_queues(market)
