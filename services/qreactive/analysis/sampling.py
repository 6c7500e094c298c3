"""Looks at simulated markets at even steps of time."""

from dataclasses import dataclass
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Matrix, Vector, new_matrix
from qreactive.simulator.memoryless.book import start_path, twice_mid
from qreactive.simulator.memoryless.chain import new_market
from qreactive.simulator.memoryless.engine import advance
from qreactive.simulator.memoryless.state import QUEUES, Chain, Market
from qreactive.simulator.random import seed_path
from qreactive.simulator.threads import share_paths

_PATHS, _SEED = 16, 0


class _Look(TypedDict):
    """The Market's fields of the same names, at one step."""

    twice_mid: int  # ticks
    events: int
    continuations: int
    alternations: int
    volume: Annotated[Vector[int], QUEUES]


@dataclass(frozen=True)
class Samples:
    mids: NDArray[np.float64]  # [path, step], in ticks
    volumes: NDArray[np.int64]  # [path, step, level, side], in the chain's units
    seconds: float  # these four are totals, from each path's first step to its last
    events: int
    continuations: int
    alternations: int


def sample_markets(
    chains: Vector[Chain], spacing: float, steps: int, threads: int | None = None
) -> Samples:
    """About `steps` looks in all. Each path first runs a tenth as long again, to settle."""
    length = -(-steps // _PATHS) + 1
    looks = new_matrix(_Look, _PATHS, length)

    def work(first: int, stop: int) -> None:
        _look(chains, new_market(), float(spacing), _SEED, first, looks[first:stop])

    share_paths(work, _PATHS, threads)
    events, continuations, alternations = (
        int((looks[name][:, -1] - looks[name][:, 0]).sum())
        for name in ("events", "continuations", "alternations")
    )
    volumes = looks["volume"].reshape(_PATHS, length, -1, 2)[:, :, : chains[0]["levels"]]
    seconds = _PATHS * (length - 1) * spacing
    return Samples(looks["twice_mid"] / 2, volumes, seconds, events, continuations, alternations)


@kernel
def _look(
    chains: Vector[Chain],
    markets: Vector[Market],
    spacing: float,
    seed: int,
    first: int,
    looks: Matrix[_Look],
) -> None:
    chain, market = chains[0], markets[0]
    paths, length = looks.shape
    for path in range(paths):
        seed_path(market, seed, first + path)
        start_path(chain, market)
        for step in range(length):
            advance(chain, market, (length / 10 + step) * spacing, 0)
            look = looks[path, step]
            look["twice_mid"], look["events"] = twice_mid(market), market["events"]
            look["continuations"] = market["continuations"]
            look["alternations"] = market["alternations"]
            for queue in range(QUEUES):
                look["volume"][queue] = market["volume"][queue]
