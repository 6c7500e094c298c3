"""Draws the next wait, event and size, in stages. One random word serves all of a usual event.

Three guards bound any model, whatever its weights: a queue above the largest seen gets no more
orders, a spread above the widest seen is filled, and a burst far above any seen is cut off.
"""

import numpy as np

from qreactive.compiled.arithmetic import choose, signed
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.lanes import multiply_rows, pick
from qreactive.model.memory.classes import TIME_CLASS_OF_BIN
from qreactive.model.memory.factors import AT_SECOND
from qreactive.model.memory.fit import CHOICES
from qreactive.model.memory.state import REGIME_STEP_SECONDS, REGIMES, pass_time
from qreactive.model.memory.top import CANCEL_ALL, CANCEL_PART, IMPROVE, JOIN, KINDS, spread_of
from qreactive.simulator.memory.bundles import event_bundles, note_trades_and_regime, wait_bundles
from qreactive.simulator.memory.news import hear_news
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.random import GAMMA, mix, uniform

_u = np.uint64  # an unsigned index spares numba its check for a negative one
_BIN_THAT_ENDS_A_BURST = 7  # 16 ms or more
_UNIFORM_BITS, _CHOICE_BITS = 23, 6


@inlined
def draw_wait(chain: MemoryChain, market: MemoryMarket) -> None:
    weigh_waits(chain, market)
    pick_outcome(market)
    take_wait(chain, market)


@inlined
def weigh_waits(chain: MemoryChain, market: MemoryMarket) -> None:
    market["candidates"] += GAMMA
    market["word"] = mix(market["candidates"])
    multiply_rows(chain["weights"], wait_bundles(market["rows"], market["memory"]), market["odds"])


@inlined
def pick_outcome(market: MemoryMarket) -> None:
    market["drawn"] = pick(market["odds"], _uniform_in(market["word"]))


@inlined
def take_wait(chain: MemoryChain, market: MemoryMarket) -> None:
    wait_bin, word = market["drawn"], market["word"] >> _u(_UNIFORM_BITS)
    if market["memory"]["burst"] > chain["largest_burst"]:
        wait_bin = max(wait_bin, _BIN_THAT_ENDS_A_BURST)
    market["wait"] = chain["waits"][_u(wait_bin), word & _u(CHOICES - 1)]
    market["wait_class"], market["word"] = TIME_CLASS_OF_BIN[_u(wait_bin)], word >> _u(_CHOICE_BITS)


@inlined
def _uniform_in(word: np.uint64) -> float:
    return float(
        np.float32(signed(word & _u(2**_UNIFORM_BITS - 1))) * np.float32(0.9999998 * 2.0**-23)
    )


@inlined
def weigh_events(chain: MemoryChain, market: MemoryMarket) -> None:
    rows = event_bundles(market["rows"], market["memory"]["side"], market["wait_class"])
    multiply_rows(chain["weights"], rows, market["odds"])


@inlined
def due_time(market: MemoryMarket) -> float:
    return market["event_time"] + market["wait"] * market["slowness"]


@inlined
def take_event(chain: MemoryChain, market: MemoryMarket) -> None:
    near, outcome = market["memory"]["side"], market["drawn"]
    market["last_side"], market["last_rank"] = near ^ outcome >> 3, 0
    too_wide = spread_of(market["top"]) > chain["widest_spread"]
    market["last_kind"] = choose(too_wide, IMPROVE, outcome & 7)
    market["time"] = market["event_time"] = due_time(market)
    market["events"], market["waiting"] = market["events"] + 1, 0
    pass_time(market["memory"], market["wait"])


@inlined
def draw_deep(chain: MemoryChain, market: MemoryMarket) -> None:
    top, side, further = market["top"], _u(market["last_side"]), market["last_kind"] - AT_SECOND
    choice = market["word"] >> _u(_UNIFORM_BITS + _CHOICE_BITS)
    rank = choose(further > 0, chain["further_ranks"][choice], 1)
    gap = min(top["price"][side, _u(rank)] - top["price"][side, _u(rank - 1)], 3) - 1
    octave = market["rows"]["queue"][side, _u(rank)] >> 1
    point, kind = uniform(market), 0
    for earlier in range(CANCEL_ALL):
        kind += point >= chain["deep_kinds"][_u(3 * further + gap), _u(octave), earlier]
    market["last_rank"], market["last_kind"] = rank, kind


@inlined
def draw_size(chain: MemoryChain, market: MemoryMarket) -> None:
    side, rank, kind = _u(market["last_side"]), _u(market["last_rank"]), market["last_kind"]
    queue = market["top"]["size"][side, rank]
    too_large = queue > chain["largest_queue"]
    kind = choose(too_large & (kind == JOIN), CANCEL_PART, kind)
    octave = _u(market["rows"]["queue"][side, rank] >> 1)
    choice = market["word"] >> _u(_UNIFORM_BITS) & _u(CHOICES - 1)
    size = chain["sizes"][_u(KINDS * (rank > 0) + kind), octave, choice]
    market["last_kind"], market["last_size"], market["last_queue"] = kind, size, queue
    market["last_price"] = market["top"]["price"][side, rank]


@subroutine
def step_regime(chain: MemoryChain, market: MemoryMarket) -> None:
    """The regime never hears of the simulated events, so activity cannot feed on itself."""
    memory = market["memory"]
    while market["regime_time"] <= market["time"]:
        market["regime_time"] += REGIME_STEP_SECONDS
        point, start = uniform(market), memory["regime"]
        regime, shares = start, chain["regime_steps"][start]
        while regime < REGIMES - 1 and point >= shares[regime]:
            regime += 1
        while regime > 0 and point < shares[regime - 1]:
            regime -= 1
        memory["regime"] = regime
        if chain["news"]["leans_in_a_tick"]:
            hear_news(chain, market)
    note_trades_and_regime(market["rows"], memory)
