"""Paths of the model with memory, for tests that look inside them."""

from functools import cache

from numba import njit

from qreactive.analysis.simulators import choose_simulator
from qreactive.simulator.market import new_path
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path
from tests.books import replayed


def fitted(symbol):
    return replayed(symbol).models[symbol]


@cache
def with_news(symbol):
    """The chains that `simulate` and the studies run."""
    return choose_simulator(fitted(symbol)).chains


def path_of(chains, events, seed=0):
    """The market's record at its start, and after each event."""
    states = new_path(chains, count=events + 1)
    _follow(chains, new_path(chains), states, seed)
    return states


@njit
def _follow(chains, markets, states, seed):
    seed_path(markets[0], seed, 0)
    start_path(chains[0], markets[0])
    for index in range(len(states)):
        states[index] = markets[0]
        advance(chains[0], markets[0], 1e300, EVENT)
