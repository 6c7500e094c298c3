"""The three headline probabilities for one state, to a higher precision than the tables have."""

import math
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord, is_fitted
from qreactive.messages.settings import Cancellations
from qreactive.messages.updates import BID
from qreactive.model.intensities import in_units
from qreactive.simulator.market import new_path, place_order, predictor_chain, start_at_best
from qreactive.simulator.outcomes import first_fill, next_move
from qreactive.simulator.path import Model, Path
from qreactive.simulator.random import seed_path
from qreactive.simulator.threads import share_paths

_MOST_PATHS, _FEWEST_PATHS = 250_000, 200
_MOST_EVENTS, _EVENTS_IN_A_PATH = 3e7, 2e5
_LARGEST = 1e15
_STATES_IN_FULL, _FEWEST_OF_MANY = 8, 2500  # more states share those paths, down to so many each

Chance = TypeVar("Chance")


@dataclass(frozen=True)
class Probabilities(Generic[Chance]):
    """The raw model's, at a spread of one tick.

    What an empty queue leaves undefined is None, or NaN in an array.
    """

    p_up: Chance
    p_fill_bid: Chance
    p_fill_ask: Chance
    method: Literal["exact", "simulated"]
    error: float  # the largest Monte Carlo standard error


def probabilities(
    model: ModelRecord, bid: float, ask: float, cancellations: Cancellations = "uniform"
) -> Probabilities[float | None]:
    """For best queues of these sizes, in lots. With a size of 0, a new order there is alone."""
    _check(model, bid, ask)
    return _of_state(model, predictor_chain(model), bid, ask, cancellations, 1.0)


def many_probabilities(
    model: ModelRecord, bids: ArrayLike, asks: ArrayLike, cancellations: Cancellations
) -> Probabilities[Floats]:
    """The two arrays are broadcast. Each distinct pair is worked out once, on all cores."""
    try:
        pairs = np.stack(np.broadcast_arrays(np.asarray(bids, float), np.asarray(asks, float)), -1)
    except (TypeError, ValueError) as cause:
        raise OptionError(f"bid and ask must be sizes, or arrays of one shape: {cause}") from None
    known = ~np.isnan(pairs).any(axis=-1)
    states, places = np.unique(pairs[known], axis=0, return_inverse=True)
    for bid, ask in states if len(states) else [(1.0, 1.0)]:
        _check(model, bid, ask)
    chains, found = predictor_chain(model), dict[int, Probabilities[float | None]]()
    effort = min(max(_STATES_IN_FULL / max(len(states), 1), _FEWEST_OF_MANY / _MOST_PATHS), 1.0)

    def work(first: int, stop: int) -> None:
        for at in range(first, stop):
            bid, ask = states[at]
            found[at] = _of_state(model, chains, bid, ask, cancellations, effort)

    if len(states):
        share_paths(work, len(states))
    rows = [(one.p_up, one.p_fill_bid, one.p_fill_ask) for _, one in sorted(found.items())]
    chances = np.full((*known.shape, 3), np.nan)
    chances[known] = np.array(rows, float).reshape(-1, 3)[places.ravel()]
    error = max((one.error for one in found.values()), default=0.0)
    up, fill_bid, fill_ask = np.moveaxis(chances, -1, 0)
    return Probabilities(up, fill_bid, fill_ask, "simulated" if error else "exact", error)


def _check(model: ModelRecord, bid: float, ask: float) -> None:
    if not is_fitted(model):
        raise OptionError(f"the model of {model.symbol} rests on too little data to have a table")
    if not (0 <= bid <= _LARGEST and 0 <= ask <= _LARGEST and bid + ask > 0):
        raise OptionError(f"bid and ask must be sizes from 0, and not both 0; not {bid} and {ask}")


def _of_state(
    model: ModelRecord,
    chains: Vector[Model],
    bid: float,
    ask: float,
    cancellations: Cancellations,
    effort: float,
) -> Probabilities[float | None]:
    table, unit = model.table, float(chains[0]["unit"][0])
    bids, asks = in_units(np.minimum([bid, ask], unit * 2**56), unit).tolist()
    # Each question is (own queue, opposite queue, whether it is for a fill).
    questions = [(bids, asks, False), (bids, asks, True), (asks, bids, True)]
    defined = [bids and asks, asks and model.has_trades, bids and model.has_trades]
    cap = None
    if table and not table.sizes:
        from qreactive.model.exact import exact_cap, fill_probabilities, up_probabilities

        cap = exact_cap(table, max(bids, asks) + 1)

    def answer(own: int, opposite: int, fill: bool) -> tuple[float, float]:
        if not (cap and table):
            return simulated_probability(chains, own, opposite, fill, cancellations, effort)
        if fill:
            return float(fill_probabilities(table, cap, own, cancellations)[opposite - 1]), 0.0
        return float(up_probabilities(table, cap)[own - 1, opposite - 1]), 0.0

    asked = zip(questions, defined, strict=True)
    found = [answer(*question) if wanted else (None, 0.0) for question, wanted in asked]
    (up, fill_bid, fill_ask), errors = zip(*found, strict=True)
    return Probabilities(up, fill_bid, fill_ask, "exact" if cap else "simulated", max(errors))


def simulated_probability(
    chains: Vector[Model],
    own: int,
    opposite: int,
    fill: bool,
    rule: Cancellations = "uniform",
    effort: float = 1.0,
) -> tuple[float, float]:
    """A probability and its standard error, from volumes in the simulator's units."""
    markets = new_path(chains, rule)
    patience = _EVENTS_IN_A_PATH / chains[0]["rate"]
    wins, paths = _run_paths(chains, markets, own, opposite, fill, patience, effort)
    chance = wins / paths
    return chance, math.sqrt(max(chance * (1 - chance), 1 / paths) / paths)


@kernel
def _run_paths(
    chains: Vector[Model],
    markets: Vector[Path],
    bid: int,
    ask: int,
    fill: bool,
    patience: float,
    effort: float,
) -> tuple[float, int]:
    chain, market = chains[0], markets[0]
    wins, spent, path = 0.0, 0, 0
    while path < _MOST_PATHS * effort and (spent < _MOST_EVENTS * effort or path < _FEWEST_PATHS):
        seed_path(market, 2, path)
        start_at_best(chain, market, bid, ask)
        if fill:
            place_order(chain, market, BID, 0, 0 if chain["sized"] else 1)
            wins += first_fill(chain, market, 0.0, patience)[0]
        else:
            wins += next_move(chain, market, patience)[0]
        spent, path = spent + market["events"], path + 1
    return wins, path
