"""The paper's probability of execution, over a grid of best queues."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.price_moves import table_of
from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.arguments import plain_arguments
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord
from qreactive.messages.updates import ASK, BID
from qreactive.model.intensities import in_units
from qreactive.simulator.memoryless.book import find_best, start_path
from qreactive.simulator.memoryless.chain import build_chain, new_market, typical_rate
from qreactive.simulator.memoryless.orders import place_order
from qreactive.simulator.memoryless.state import Chain, Market
from qreactive.simulator.outcomes import first_fill
from qreactive.simulator.random import seed_path
from qreactive.simulator.threads import share_paths

FEWEST_PATHS, _MOST_PATHS = 400, 10_000
_EVENTS_IN_A_CELL, _EVENTS_IN_A_PATH = 1e6, 1e5


@plain_arguments
def execution_probabilities(
    model: ModelRecord, bids: Sequence[float], asks: Sequence[float], *, threads: int | None = None
) -> Floats:
    """[bid, ask], for queues in AES: a new bid at the back trades before the ask is used up.

    The order is of one AES. With real sizes, it is too small to matter.
    """
    table = table_of(model)
    if not all(0 < queue <= 1e6 for queue in (*bids, *asks)) or not len(bids) * len(asks):
        raise OptionError("give at least one bid and one ask, each from above 0 to a million AES")
    chains = build_chain(table, table.follow_rate)
    grid = np.stack(np.meshgrid(bids, asks, indexing="ij"), axis=-1).reshape(-1, 2)
    volumes = in_units(grid * table.aes[0], chains[0]["unit"][0])
    chances, patience = np.zeros(len(grid)), _EVENTS_IN_A_PATH / typical_rate(chains)

    def work(first: int, stop: int) -> None:
        _run_paths(chains, new_market(), volumes[first:stop], patience, chances[first:stop])

    share_paths(work, len(grid), threads)
    return chances.reshape(len(bids), len(asks))


@kernel
def _run_paths(
    chains: Vector[Chain],
    markets: Vector[Market],
    volumes: NDArray[np.int64],
    patience: float,
    chances: Floats,
) -> None:
    chain, market = chains[0], markets[0]
    for cell in range(len(volumes)):
        wins, spent, paths = 0.0, 0, 0
        while paths < FEWEST_PATHS or (paths < _MOST_PATHS and spent < _EVENTS_IN_A_CELL):
            seed_path(market, 0, paths)
            start_path(chain, market)
            market["volume"][BID], market["volume"][ASK] = volumes[cell, BID], volumes[cell, ASK]
            find_best(chain, market)
            place_order(chain, market, BID, 0, 1 - chain["sized"])
            wins += first_fill(chain, market, 0.0, patience)[0]
            spent, paths = spent + market["events"], paths + 1
        chances[cell] = wins / paths
