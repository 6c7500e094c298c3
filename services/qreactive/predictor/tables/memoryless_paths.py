"""Runs the simulator from a grid of books, for the probability tables."""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.targets import EACH_HORIZON, FILL, FILL_WITHIN, UP
from qreactive.messages.updates import ASK, BID
from qreactive.simulator.memoryless.book import best_price, start_path
from qreactive.simulator.memoryless.orders import place_order
from qreactive.simulator.memoryless.starts import rest_deeper_queues, settle
from qreactive.simulator.memoryless.state import Chain, Market
from qreactive.simulator.outcomes import filled_within, first_fill, next_move
from qreactive.simulator.random import seed_path

_SUCCESSES, _TRIALS = range(2)
_FEWEST_PATHS, _MOST_PATHS = 64, 20_000
_LONG_PATH_EVERY = 3  # only these paths go on to the horizons that cost most
_EVENTS_IN_A_START = 10  # what setting a path up costs
# Steps of the plastic number's sequence, which covers a square evenly whenever it is stopped.
_STEP_X, _STEP_Y = 0.7548776662466927, 0.5698402909980532


@kernel
def sample_outcomes(
    chains: Vector[Chain],
    markets: Vector[Market],
    best: tuple[int, int],
    volumes: NDArray[np.int64],
    start_nodes: NDArray[np.int64],
    horizons: Floats,
    limits: tuple[float, float, float],
    tallies: Floats,
) -> tuple[float, float]:
    """Adds to `tallies[bid node, ask node, target]` its successes and trials.

    `best` holds the levels of the best quotes, and `start_nodes` equally likely nodes. `limits` are
    the events to spend, and the seconds of a short and a long path. Returns the mean rise and fall.
    """
    chain, market = chains[0], markets[0]
    budget, short, patience = limits
    spent = rises = risen = falls = fallen = 0.0
    for path in range(_MOST_PATHS):
        if spent > budget and path >= _FEWEST_PATHS:
            break
        x = start_nodes[int((path + 1) * _STEP_X % 1 * len(start_nodes))]
        y = start_nodes[int((path + 1) * _STEP_Y % 1 * len(start_nodes))]
        tally, number = tallies[x, y], (path * 8 + best[BID]) * 8 + best[ASK]

        _start(chain, market, 2 * number, best, volumes[x], volumes[y])
        rose, move = next_move(chain, market, patience)
        _add(tally, UP, rose)
        rises, risen = rises + (move > 0), risen + max(move, 0)
        falls, fallen = falls + (move < 0), fallen - min(move, 0)
        spent += market["events"] + 2 * _EVENTS_IN_A_START

        _start(chain, market, 2 * number + 1, best, volumes[x], volumes[y])
        place_order(chain, market, BID, best_price(market, BID), 0 if chain["sized"] else 1)
        reach = horizons[-1] if path % _LONG_PATH_EVERY == 0 else short
        won, fill_time = first_fill(chain, market, reach, patience)
        _add(tally, FILL, won)
        for index in range(len(horizons)):
            if horizons[index] <= reach:
                filled = filled_within(fill_time, horizons[index], patience)
                _add(tally, FILL_WITHIN + index * EACH_HORIZON, filled)
        spent += market["events"]
    return (risen + 1) / (rises + 1), (fallen + 1) / (falls + 1)


@inlined
def _start(
    chain: Chain, market: Market, path: int, best: tuple[int, int], bid: int, ask: int
) -> None:
    seed_path(market, 0, path)
    start_path(chain, market)
    for side in range(2):
        for level in range(best[side] + 1):
            market["volume"][2 * level + side] = (level == best[side]) * (ask if side else bid)
    settle(chain, market)
    rest_deeper_queues(market)


@inlined
def _add(tally: Floats, target: int, success: float) -> None:
    tally[target, _SUCCESSES] += success
    tally[target, _TRIALS] += 1
