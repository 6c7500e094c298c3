"""Runs any of the models forward in time, exactly, by thinning.

Candidate events arrive at a rate that bounds the true one while each queue stays within a band of
rows. So an event costs one look-up, and no sum over the rates. Between changes of that bound the
clock is a product of uniforms, whose logarithm is a sum of exponential waiting times.
"""

import math
from typing import Any

import numpy as np

from qreactive.messages.compiled import inlined, subroutine
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.simulator.flow import apply_event
from qreactive.simulator.random import GAMMA, mix
from qreactive.simulator.state import EVENT, NO_QUEUE, QUEUES, TRADED

_LOG_SMALLEST_PRODUCT = -600.0
_SMALLEST_PRODUCT = math.exp(_LOG_SMALLEST_PRODUCT)
_NEVER_QUIET = 2**62
_u = np.uint64  # an unsigned index spares numba its check for a negative one


@subroutine
def advance(chain: Any, market: Any, until: float, stops: int) -> int:
    """Run until that time and return 0, or until one of `stops` happens and return what did."""
    _refresh(chain, market, stops)
    total = market["edge"][QUEUES]
    floor = _floor(market, until, total)
    while total > 0 and market["time"] < until:
        queue, kind = _next_event(chain, market, floor, 1.0 if stops & TRADED else 0.0)
        if queue == NO_QUEUE:
            if floor > _SMALLEST_PRODUCT:
                break
            _read_clock(market, total)
            floor = _floor(market, until, total)
            continue
        row, band = market["row"][queue], chain["band"][queue >> 1]
        happened, reshaped = apply_event(chain, market, queue, kind)
        if happened & stops:
            _read_clock(market, total)
            return happened
        if reshaped or band[row, 0] != band[market["row"][queue], 0]:
            _read_clock(market, total)
            _refresh(chain, market, stops)
            total = market["edge"][QUEUES]
            floor = _floor(market, until, total)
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
def _refresh(chain: Any, market: Any, stops: int) -> None:
    # A probe that has nobody ahead can be filled by an event at another price.
    watch_all = stops & EVENT or (market["resting"] and market["order_size"] + market["ahead"] == 0)
    total, rows = 0.0, market["row"]
    for queue in range(2 * chain["levels"]):
        level, row = _u(queue >> 1), _u(rows[queue])
        context = chain["context"][level, _u(rows[_u(market["partner"][queue])])]
        market["edge"][queue] = total
        total += chain["rates"][level, context, row, 3]
        first, last = chain["band"][level, row, 0], chain["band"][level, row, 1]
        watched = watch_all or chain["sized"] or queue == market["order_queue"]
        market["quiet"][queue, 0] = _NEVER_QUIET if watched else first
        market["quiet"][queue, 1] = _NEVER_QUIET if last == chain["last_row"] else last
    for queue in range(2 * chain["levels"], QUEUES + 1):
        market["edge"][queue] = total


@inlined
def _next_event(chain: Any, market: Any, floor: float, watch_trades: float) -> tuple[int, int]:
    """Applies quiet events, without a branch on their kind, and returns the first other one."""
    volume, rows, edge = market["volume"], market["row"], market["edge"]
    random, product, events = market["random"], market["product"], market["events"]
    scale, last_row, deep = edge[QUEUES] * 2.0**-32, chain["last_row"], chain["levels"] > 3
    while True:
        bits = mix(random + GAMMA)
        later = product * ((np.int64(bits >> _u(32)) + 0.5) * 2.0**-32)
        if later < floor:
            # A candidate that only tripped the guard against underflow is drawn again.
            random += GAMMA if floor > _SMALLEST_PRODUCT else _u(0)
            found, kind = NO_QUEUE, LIMIT
            break
        random, product = random + GAMMA, later
        point = np.int64(bits & _u(0xFFFFFFFF)) * scale
        queue = _u(0)
        for index in range(1, 6):
            queue += _u(point >= edge[index])
        if deep:
            for index in range(6, QUEUES):
                queue += _u(point >= edge[index])
        point -= edge[queue]
        level = queue >> _u(1)
        context = chain["context"][level, _u(rows[_u(market["partner"][queue])])]
        rates = chain["rates"][level, context, _u(rows[queue])]
        leaves, happens = np.int64(point < rates[1]), np.int64(point < rates[2])
        after = volume[queue] + happens - 2 * leaves
        events += happens
        loud = (after < market["quiet"][queue, 0]) | (after > market["quiet"][queue, 1])
        if happens & (loud | (point < rates[0] * watch_trades)):
            found = np.int64(queue)
            kind = MARKET if point < rates[0] else CANCEL if leaves else LIMIT
            break
        volume[queue] = after
        if not chain["sized"]:
            rows[queue] = min(after, last_row)
    market["random"], market["product"], market["events"] = random, product, events
    return found, kind
