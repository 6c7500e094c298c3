"""Runs scripts of orders on both sides of the simulated market, which no study can do."""

import numpy as np
from numba import njit

from qreactive.simulator.market import new_path
from qreactive.simulator.memory.orders import advance, cancel_order, place_order, take
from qreactive.simulator.memory.quotes import (
    best_price,
    best_size,
    ticks_against,
    ticks_up,
    twice_mid_without_us,
)
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path

TAKE, POST, PULL = range(3)
# After `wait` seconds, and up to as long again until the opposite queue holds `deep`. A market
# order is cut into `children`, and a quote lies `behind` ticks from the best price.
_WHOLE = "action", "side", "size", "children", "behind", "deep"
STEP = np.dtype([("wait", float), *((name, int) for name in _WHOLE)])
# Of the market orders alone, in ticks times volume: their cash, the same against the mid of the
# market without us, and that again had they also gained from the other side's footprint.
RESULT = np.dtype([(name, float) for name in ("cash", "edge", "naive_edge")])


def run_script(chains, script, paths, seed=0):
    """Each path's result, and its market at the end."""
    results, markets = np.zeros(paths, RESULT), new_path(chains, count=paths)
    _run(chains, markets, script, seed, results)
    return results, markets


@njit
def _run(chains, markets, script, seed, results):
    for path, market in enumerate(markets):
        seed_path(market, seed, path)
        start_path(chains[0], market)
        for step in script:
            pause = step["wait"] / step["children"]
            for child in range(step["children"]):
                advance(chains[0], market, market["time"] + pause, 0)
                give_up = market["time"] + pause
                while best_size(chains[0], market, 1 - step["side"]) < step["deep"]:
                    if not advance(chains[0], market, give_up, EVENT):
                        break
                size = (step["size"] + child) // step["children"]
                _act(chains[0], market, step, size, results[path])


@njit
def _act(chain, market, step, size, result):
    side, sign = step["side"], 1 - 2 * step["side"]
    if step["action"] == TAKE:
        help_refused = size * (ticks_against(market, side) - sign * ticks_up(market))
        value = take(chain, market, 1 - side, size)
        edge = sign * (size * twice_mid_without_us(market) / 2 - value)
        result["cash"] -= sign * value
        result["edge"] += edge
        result["naive_edge"] += edge + help_refused
        return
    cancel_order(chain, market)
    if step["action"] == POST and size:
        place_order(chain, market, side, best_price(market, side) - sign * step["behind"], size)
