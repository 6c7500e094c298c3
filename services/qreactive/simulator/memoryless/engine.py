"""Runs any of the models forward in time, exactly, by thinning.

Candidate events arrive at a rate that bounds the true one while each queue stays within a band of
rows. So an event costs one look-up, and no sum over the rates. Between changes of that bound the
clock is a product of uniforms, whose logarithm is a sum of exponential waiting times.
"""

import math

import numpy as np

from qreactive.compiled.arithmetic import choose, signed
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Index, Vector
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.model.intensities import MAX_SIZED_ROWS
from qreactive.simulator.memoryless.book import row_of
from qreactive.simulator.memoryless.candidates import draw_block, draw_one
from qreactive.simulator.memoryless.flow import apply_event
from qreactive.simulator.memoryless.state import (
    ANY_LIMIT,
    BLOCK,
    BOUND,
    JOURNAL,
    NO_QUEUE,
    PART_CANCEL,
    PART_MARKET,
    QUEUES,
    ROWS,
    WHOLE_CANCEL,
    WHOLE_MARKET,
    Chain,
    Market,
)
from qreactive.simulator.path import EVENT, OUR_QUEUE_CHANGED, TRADED
from qreactive.simulator.random import GAMMA

_LOG_SMALLEST_PRODUCT = -600.0
_SMALLEST_PRODUCT = math.exp(_LOG_SMALLEST_PRODUCT)
_u = np.uint64  # an unsigned index spares numba its check for a negative one


@subroutine
def advance(chain: Chain, market: Market, until: float, stops: int) -> int:
    """Run until that time and return 0, or until one of `stops` happens and return what did."""
    reshaped, queue = True, 0
    while market["time"] < until:
        total = _refresh(chain, market, stops, NO_QUEUE if reshaped else queue)
        if total == 0:
            break
        rate = signed(total) * chain["rate_unit"]
        floor, happened = _floor(market, until, rate), 0
        while True:
            # Two calls, so that each is compiled for its own kind of model.
            if chain["sized"]:
                queue, kind, size = _next_event(chain, market, total, floor, True, False)
            else:
                queue, kind, size = _next_event(chain, market, total, floor, False, False)
            if queue == NO_QUEUE:
                if floor > _SMALLEST_PRODUCT:
                    market["time"], market["product"] = until, 1.0
                    return 0
                happened = 0
                break
            happened, reshaped = apply_event(chain, market, queue, kind, size)
            if reshaped or happened & stops or _leaves_band(market, queue, market["volume"][queue]):
                break
        market["time"] -= math.log(market["product"]) / rate
        market["product"] = 1.0
        if happened & stops:
            return happened
    market["time"] = max(until, market["time"])
    return 0


@subroutine
def advance_noting(chain: Chain, market: Market, until: float) -> tuple[int, float]:
    """The same path, to the next event that needs attention. Those before it go in the journal.

    Returns what that event did, or 0, and the rate that turns the journal's products into times.
    """
    total, market["noted"] = _refresh(chain, market, TRADED, NO_QUEUE), _u(0)
    rate = signed(total) * chain["rate_unit"]
    floor = _floor(market, until, rate)
    queue, kind, size = _next_event(chain, market, total, floor, chain["sized"] > 0, True)
    if queue == NO_QUEUE and market["noted"] < JOURNAL and floor > _SMALLEST_PRODUCT:
        market["time"] = until
    else:
        market["time"] -= math.log(market["product"]) / rate
    market["product"] = 1.0
    return 0 if queue == NO_QUEUE else apply_event(chain, market, queue, kind, size)[0], rate


@inlined
def _leaves_band(market: Market, queue: Index, volume: int) -> bool:
    return bool(_u(volume - market["lowest"][queue]) > _u(market["width"][queue]))


@inlined
def _floor(market: Market, until: float, rate: float) -> float:
    """The product at which the time is up, or at which to read the clock before it underflows."""
    exponent = (market["time"] - until) * rate
    return math.exp(exponent) if exponent > _LOG_SMALLEST_PRODUCT else _SMALLEST_PRODUCT


@inlined
def _refresh(chain: Chain, market: Market, stops: int, moved: int) -> np.uint64:
    """Works out the bounds, of all levels or of the one whose queue `moved`, and their total."""
    first, end = (0, 2 * market["awake"]) if moved == NO_QUEUE else (moved & ~1, (moved | 1) + 1)
    # A probe that has nobody ahead can be filled by a trade at another price.
    alone = market["resting"] and market["order_size"] + market["ahead"] == 0
    loud = ANY_LIMIT if stops & EVENT else PART_MARKET if stops & TRADED or alone else WHOLE_CANCEL
    ours = ANY_LIMIT if stops & (EVENT | OUR_QUEUE_CHANGED) else PART_CANCEL
    market["watching"] = loud != WHOLE_CANCEL or market["order_queue"] != NO_QUEUE
    volume = market["volume"]
    for queue in range(_u(first), _u(end)):
        level, side, row = queue >> _u(1), queue & _u(1), _u(row_of(chain, volume[queue]))
        shielded, opposite = _u(market["best"][side]) < level, row_of(chain, volume[side ^ _u(1)])
        context = chain["context"][level, _u(choose(level > 0, signed(shielded), opposite))]
        first_cell = (level * _u(4) + context) * _u(ROWS)
        skipped = 0 if chain["sized"] else volume[queue] - signed(row)
        market["first_cell"][queue] = first_cell - _u(skipped)
        market["bound"][queue] = chain["rates"][BOUND, first_cell + row]
        market["lowest"][queue] = chain["band_lowest"][level, row] + skipped
        market["width"][queue] = chain["band_width"][level, row]
        market["loud"][queue] = choose(_u(market["order_queue"]) == queue, ours, loud)
    total, market["used"] = _u(0), _u(BLOCK)
    for index in range(QUEUES):
        market["edge"][index] = total
        total += market["bound"][index] * _u(index < 2 * market["awake"])
    return total


@inlined
def _next_event(
    chain: Chain, market: Market, total: np.uint64, floor: float, sized: bool, noting: bool
) -> tuple[int, int, int]:
    """Applies quiet events, and returns the queue, kind and size of the first other one.

    An event is quiet if it changes one volume within its band, and nobody has asked to see it.
    Plainly written, each turn of the loop is:

        wait, queue, point = the next candidate      # point is uniform below the queue's bound
        product *= wait;  return NO_QUEUE if product < floor      # the time is up
        if point < market + cancel rates of the queue's row:    the volume falls
        elif point < those + its limit rate:                    the volume rises
        else:                                                   nothing happens: this is thinning

    The kind of an event is random, so a branch on it would often be mispredicted. Here the two
    comparisons are added up instead. The tests hold this against two plain twins,
    `benchmarks.plain_simulator.plain_paths` and `plain_sized_race`.
    """
    volumes, rates, lane = market["volume"], chain["rates"], market["used"]
    random = market["candidates"] + (_u(BLOCK) - lane) * GAMMA  # at the end of the block
    product, events = market["product"], market["events"]
    watching = sized or market["watching"] > 0
    # Each volume is stored a turn late, so that no turn waits for what the last has just written.
    changed, changed_volume, noted = _u(0), volumes[0], _u(0)
    while True:
        if sized:  # its bounds change too often for a block to be used up
            wait, queue, point, choice = draw_one(market, random, total)
            random, lane = random + GAMMA, _u(BLOCK - 1)
        else:
            if lane == BLOCK:
                if market["awake"] > 3:
                    draw_block(market, random, total, QUEUES)
                else:
                    draw_block(market, random, total, 6)
                random, lane = random + _u(BLOCK) * GAMMA, _u(0)
            wait = market["waits"][lane]
            queue = market["queues"][lane]
            point = market["points"][lane]
            choice = _u(0)
        later, full = product * wait, noting and noted == JOURNAL
        if later < floor or full:
            # A candidate that is not too late, but only found no room, is drawn again.
            unused = _u(BLOCK) - lane - _u(floor > _SMALLEST_PRODUCT and not full)
            market["candidates"], market["noted"] = random - unused * GAMMA, noted
            market["product"], market["events"], volumes[changed] = product, events, changed_volume
            return NO_QUEUE, LIMIT, 0
        product = later
        volume = choose(queue == changed, changed_volume, volumes[queue])
        volumes[changed] = changed_volume
        row = _u(row_of(chain, volume) if sized else volume)
        cell = market["first_cell"][queue] + row
        leaves = signed(point < rates[PART_CANCEL, cell])
        happens = signed(point < rates[ANY_LIMIT, cell])
        change = happens - 2 * leaves
        if sized:
            outcome = _u(3 - happens - leaves - (point < rates[PART_MARKET, cell]))
            laws = chain["changes"][(queue >> _u(1)) * _u(MAX_SIZED_ROWS) + row]
            change = laws[outcome, choice]
        lane += _u(1)
        events += happens
        changed, changed_volume = queue, volume + change
        if _leaves_band(market, queue, changed_volume) or (
            watching and point < rates[market["loud"][queue], cell]
        ):
            break
        if noting:
            note = market["journal"][noted]
            note["queue"], note["change"], note["product"] = queue, change, product
            noted += _u(happens)
    market["candidates"] = random - (_u(BLOCK) - lane) * GAMMA
    market["product"], market["events"] = product, events
    market["used"], market["noted"] = lane, noted
    if point < rates[WHOLE_CANCEL, cell]:
        kind = MARKET if point < rates[WHOLE_MARKET, cell] else CANCEL
        return signed(queue), kind, min(volume, chain["largest_order"])
    kind = int(CANCEL * leaves + (point < rates[PART_MARKET, cell]))
    return signed(queue), kind, int(abs(change))


@subroutine
def advance_all(chain: Chain, markets: Vector[Market], until: float) -> None:
    for market in markets:
        advance(chain, market, until, 0)
