"""Moves that the book does not foretell.

News moves a hidden price, by a random walk with heavy tails. The order flow leans towards that
price, the harder the further the mid is from it. So news is followed by trades and new quotes, and
a move that no news backs tends to be undone. Busy and quiet spells change the pace of everything.
"""

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import inlined
from qreactive.simulator.memory.bundles import STRONGEST_LEAN, note_lean
from qreactive.simulator.memory.state import SHOCKS, SPELLS, MemoryChain, MemoryMarket
from qreactive.simulator.random import uniform

_CHANCE_STEPS = 2**20


@inlined
def hear_news(chain: MemoryChain, market: MemoryMarket) -> None:
    """Once in each step of the regime."""
    news, choices = chain["news"], int(uniform(market) * (SHOCKS * SPELLS * _CHANCE_STEPS))
    if choices // (SHOCKS * SPELLS) < news["spell_ends"] * _CHANCE_STEPS:
        start_spell(chain, market, choices // SHOCKS & SPELLS - 1)
    size = news["sizes"][signed(market["memory"]["regime"])] / market["slowness"]
    move_hidden_price(chain, market, size * news["shocks"][choices & SHOCKS - 1])


@inlined
def start_spell(chain: MemoryChain, market: MemoryMarket, spell: int) -> None:
    market["slowness"] = chain["news"]["slowness"][spell]


@inlined
def move_hidden_price(chain: MemoryChain, market: MemoryMarket, ticks: float) -> None:
    """Against the mid."""
    market["hidden_price"] += ticks
    lean = market["hidden_price"] * chain["news"]["leans_in_a_tick"]
    lean = min(max(lean, -STRONGEST_LEAN), STRONGEST_LEAN)
    note_lean(market["rows"], int(lean + (STRONGEST_LEAN + 0.5)) - STRONGEST_LEAN)
