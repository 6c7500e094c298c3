"""The three headline probabilities for one state, to a higher precision than the tables have."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Vector
from qreactive.messages.errors import OptionError
from qreactive.messages.models import IntensityTable, ModelRecord
from qreactive.messages.settings import Cancellations
from qreactive.messages.updates import BID
from qreactive.model.intensities import in_units
from qreactive.simulator.market import (
    new_path,
    place_order,
    predictor_chain,
    start_at_best,
)
from qreactive.simulator.outcomes import first_fill, next_move
from qreactive.simulator.path import Model, Path
from qreactive.simulator.random import seed_path

_MOST_PATHS, _FEWEST_PATHS = 250_000, 200
_MOST_EVENTS, _EVENTS_IN_A_PATH = 3e7, 2e5
_LARGEST = 1e15


@dataclass(frozen=True)
class Probabilities:
    """The raw model's, at a spread of one tick. What an empty queue leaves undefined is None."""

    p_up: float | None
    p_fill_bid: float | None
    p_fill_ask: float | None
    method: Literal["exact", "simulated"]
    error: float  # the largest Monte Carlo standard error


def probabilities(
    model: ModelRecord, bid: float, ask: float, cancellations: Cancellations = "uniform"
) -> Probabilities:
    """For best queues of these sizes, in lots. With a size of 0, a new order there is alone."""
    if model.table is None:
        raise OptionError(f"the model of {model.symbol} rests on too little data to have a table")
    if not (0 <= bid <= _LARGEST and 0 <= ask <= _LARGEST and bid + ask > 0):
        raise OptionError(f"bid and ask must be sizes from 0, and not both 0; not {bid} and {ask}")
    table = model.table
    unit = table.sizes.lot if table.sizes else table.aes[0]
    bids, asks = in_units(np.minimum([bid, ask], unit * 2**56), unit).tolist()
    # Each question is (own queue, opposite queue, whether it is for a fill).
    questions = [(bids, asks, False), (bids, asks, True), (asks, bids, True)]
    defined = [bids and asks, asks and model.has_trades, bids and model.has_trades]
    cap, chains = None, predictor_chain(model)
    if not table.sizes:
        from qreactive.model.exact import exact_cap

        cap = exact_cap(table, max(bids, asks) + 1)
    found = [
        _answer(table, chains, cap, *question, cancellations) if wanted else (None, 0.0)
        for question, wanted in zip(questions, defined, strict=True)
    ]
    (up, fill_bid, fill_ask), errors = zip(*found, strict=True)
    return Probabilities(up, fill_bid, fill_ask, "exact" if cap else "simulated", max(errors))


def _answer(
    table: IntensityTable,
    chains: Vector[Model],
    cap: int | None,
    own: int,
    opposite: int,
    fill: bool,
    rule: Cancellations,
) -> tuple[float, float]:
    if cap is None:
        return simulated_probability(chains, own, opposite, fill, rule)
    from qreactive.model.exact import fill_probabilities, up_probabilities

    row = (
        fill_probabilities(table, cap, own, rule) if fill else up_probabilities(table, cap)[own - 1]
    )
    return float(row[opposite - 1]), 0.0


def simulated_probability(
    chains: Vector[Model], own: int, opposite: int, fill: bool, rule: Cancellations = "uniform"
) -> tuple[float, float]:
    """A probability and its standard error, from volumes in the simulator's units."""
    markets = new_path(chains, rule)
    patience = _EVENTS_IN_A_PATH / chains[0]["rate"]
    wins, paths = _run_paths(chains, markets, own, opposite, fill, patience)
    chance = wins / paths
    return chance, math.sqrt(max(chance * (1 - chance), 1 / paths) / paths)


@kernel
def _run_paths(
    chains: Vector[Model], markets: Vector[Path], bid: int, ask: int, fill: bool, patience: float
) -> tuple[float, int]:
    chain, market = chains[0], markets[0]
    wins, spent, path = 0.0, 0, 0
    while path < _MOST_PATHS and (spent < _MOST_EVENTS or path < _FEWEST_PATHS):
        seed_path(market, 2, path)
        start_at_best(chain, market, bid, ask)
        if fill:
            place_order(chain, market, BID, 0, 0 if chain["sized"] else 1)
            wins += first_fill(chain, market, 0.0, patience)[0]
        else:
            wins += next_move(chain, market, patience)[0]
        spent, path = spent + market["events"], path + 1
    return wins, path
