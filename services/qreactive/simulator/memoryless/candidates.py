"""Candidate events, one from each random word.

The low half times it: a uniform, for the clock to multiply by. The high half places it on the line
of all the bounds, which gives its queue, and a point within that queue's bound.
"""

import numpy as np

from qreactive.compiled.arithmetic import share_of
from qreactive.compiled.kernels import inlined
from qreactive.model.intensities import SIZE_CHOICES
from qreactive.simulator.memoryless.state import BLOCK, QUEUES, Market
from qreactive.simulator.random import GAMMA, mix

_u = np.uint64


@inlined
def draw_block(market: Market, random: np.uint64, total: np.uint64, queues: int) -> None:
    """Candidates do not depend on the queues, so they are drawn side by side in vector lanes."""
    edge, half, mask = market["edge"], _u(32), _u(0xFFFFFFFF)
    edges = edge[1], edge[2], edge[3], edge[4], edge[5], edge[6], edge[7], edge[8], edge[9]
    for lane in range(_u(BLOCK)):
        bits = mix(random + (lane + _u(1)) * GAMMA)
        high = bits >> half
        place = high * (total >> half) + (high * (total & mask) >> half)
        queue, below = _u(0), _u(0)
        for index in range(queues - 1):
            queue += _u(place >= edges[index])
            below = edges[index] if place >= edges[index] else below
        market["waits"][lane] = (np.int32(bits) + (2.0**31 + 0.5)) * 2.0**-32
        market["queues"][lane], market["points"][lane] = queue, place - below


@inlined
def draw_one(
    market: Market, random: np.uint64, total: np.uint64
) -> tuple[float, np.uint64, np.uint64, np.uint64]:
    """Its wait, queue and point, and its choice of size, from bits too low to sway those."""
    bits, edge = mix(random + GAMMA), market["edge"]
    place, queue = share_of(bits >> _u(32) << _u(32), total), _u(0)
    for index in range(1, 6):
        queue += _u(place >= edge[index])
    if market["awake"] > 3:
        for index in range(6, QUEUES):
            queue += _u(place >= edge[index])
    wait = (np.int32(bits) + (2.0**31 + 0.5)) * 2.0**-32
    return wait, queue, place - edge[queue], bits >> _u(32) & _u(SIZE_CHOICES - 1)
