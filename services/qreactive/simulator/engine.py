"""Runs any of the models forward in time, exactly, by thinning.

Candidate events arrive at a rate that bounds the true one while each queue stays within a band of
rows. So an event costs one look-up, and no sum over the rates. Between changes of that bound the
clock is a product of uniforms, whose logarithm is a sum of exponential waiting times.
"""

import math
from typing import Any

import numpy as np

from qreactive.messages.compiled import inlined, subroutine
from qreactive.messages.events import CANCEL, LIMIT
from qreactive.model.intensities import MAX_ROWS
from qreactive.simulator.book import row_of
from qreactive.simulator.flow import apply_event
from qreactive.simulator.random import GAMMA, mix
from qreactive.simulator.state import EVENT, NO_QUEUE, QUEUES, TRADED

_LOG_SMALLEST_PRODUCT = -600.0
_SMALLEST_PRODUCT = math.exp(_LOG_SMALLEST_PRODUCT)
_u = np.uint64  # an unsigned index spares numba its check for a negative one


@subroutine
def advance(chain: Any, market: Any, until: float, stops: int) -> int:
    """Run until that time and return 0, or until one of `stops` happens and return what did."""
    total = _refresh(chain, market, stops)
    floor = _floor(market, until, total)
    while total > 0 and market["time"] < until:
        queue, kind = _next_event(chain, market, total, floor, 1.0 if stops & TRADED else 0.0)
        if queue == NO_QUEUE:
            if floor > _SMALLEST_PRODUCT:
                break
            _read_clock(market, total)
            floor = _floor(market, until, total)
            continue
        happened, reshaped = apply_event(chain, market, queue, kind)
        if happened & stops:
            _read_clock(market, total)
            return happened
        band = market["band"][queue]
        if reshaped or _u(market["volume"][queue] - band[0]) > _u(band[1]):
            _read_clock(market, total)
            total = _refresh(chain, market, stops)
            floor = _floor(market, until, total)
        elif market["quiet"][queue, 1] == 0:
            market["quiet"][queue, 0] = market["volume"][queue]
    market["time"], market["product"] = max(until, market["time"]), 1.0
    return 0


@inlined
def _floor(market: Any, until: float, total: float) -> float:
    """The product at which the time is up, or at which to read the clock before it underflows."""
    exponent = (market["time"] - until) * total
    return math.exp(exponent) if exponent > _LOG_SMALLEST_PRODUCT else _SMALLEST_PRODUCT


@inlined
def _read_clock(market: Any, total: float) -> None:
    market["time"] -= math.log(market["product"]) / total
    market["product"] = 1.0


@subroutine
def _refresh(chain: Any, market: Any, stops: int) -> float:
    """Works out the bounds for the book as it stands, and returns their total."""
    # A probe that has nobody ahead can be filled by an event at another price.
    watch_all = stops & EVENT or (market["resting"] and market["order_size"] + market["ahead"] == 0)
    total, volume = 0.0, market["volume"]
    for queue in range(2 * chain["levels"]):
        level, side, row = queue >> 1, queue & 1, _u(row_of(chain, volume[queue]))
        if level:
            context = chain["context"][level, _u(market["best"][side] < level)]
        else:
            context = chain["context"][0, _u(row_of(chain, volume[1 - side]))]
        cell = _u((level * 4 + context) * MAX_ROWS) + row
        market["below"][queue] = total
        total += chain["rates"][cell, 3]
        lowest, width = chain["band"][level, row, 0], chain["band"][level, row, 1]
        market["band"][queue, 0], market["band"][queue, 1] = lowest, width
        if watch_all or chain["sized"] or queue == market["order_queue"]:
            lowest, width = volume[queue], 0
        market["quiet"][queue, 0], market["quiet"][queue, 1] = lowest, width
        market["first_cell"][queue] = cell if chain["sized"] else cell - row
    scale = 2.0**32 / total if total else 0.0
    for queue in range(QUEUES):
        share = market["below"][queue] * scale if queue < 2 * chain["levels"] else 2.0**32
        market["edge"][queue] = np.int64(share)
    return total


@inlined
def _next_event(
    chain: Any, market: Any, total: float, floor: float, watch_trades: float
) -> tuple[int, int]:
    """Applies quiet events, without a branch on their kind, and returns the first other one."""
    volume, edge, scale = market["volume"], market["edge"], total * 2.0**-32
    random, product, events = market["random"], market["product"], market["events"]
    last_row, deep = _u(0 if chain["sized"] else chain["last_row"]), chain["levels"] > 3
    while True:
        random += GAMMA
        bits = mix(random)
        later = product * (np.int64(bits >> _u(31) | _u(1)) * 2.0**-33)
        if later < floor:
            # A candidate that only tripped the guard against underflow is drawn again.
            random -= _u(0) if floor > _SMALLEST_PRODUCT else GAMMA
            found, kind = NO_QUEUE, LIMIT
            break
        product, place, queue = later, bits & _u(0xFFFFFFFF), _u(0)
        for index in range(1, 6):
            queue += _u(place >= edge[index])
        if deep:
            for index in range(6, QUEUES):
                queue += _u(place >= edge[index])
        point = np.int64(place - edge[queue]) * scale
        rates = chain["rates"][_u(market["first_cell"][queue]) + min(_u(volume[queue]), last_row)]
        leaves, happens = np.int64(point < rates[1]), np.int64(point < rates[2])
        after = volume[queue] + happens - 2 * leaves
        events += happens
        loud = _u(after - market["quiet"][queue, 0]) > _u(market["quiet"][queue, 1])
        if loud or point < rates[0] * watch_trades:
            found, kind = int(np.int64(queue)), int(CANCEL * leaves + (point < rates[0]))
            break
        volume[queue] = after
    market["random"], market["product"], market["events"] = random, product, events
    return found, kind
