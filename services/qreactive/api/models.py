"""Questions put to one model."""

import dataclasses
from collections.abc import Callable, Iterator
from decimal import Decimal
from numbers import Real
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import warn
from qreactive.messages.errors import OptionError
from qreactive.messages.models import ModelRecord, is_fitted
from qreactive.messages.orders import FillEstimate, Side
from qreactive.messages.settings import Cancellations, Settings
from qreactive.messages.updates import PRICE_SCALE, Updates
from qreactive.model.counts import VOLATILITY_SECONDS, Counts
from qreactive.model.suitability import objections
from qreactive.predictor.orders.queries import Book, FillQuestion
from qreactive.predictor.orders.what_if import WhatIf
from qreactive.predictor.tables.probabilities import (
    Probabilities,
    many_probabilities,
    probabilities,
)
from qreactive.simulator.market import new_recorder
from qreactive.simulator.statistics import MarketStatistics, check_run, market_statistics
from qreactive.sources.simulated.market import START_NS, SimulatedSource
from qreactive.storage.model_files import AnyModel, as_model

_TABLE_TICK, _TABLE_PRICE = 0.01, 100.0  # an intensity table has no prices of its own


@dataclasses.dataclass(frozen=True)
class Simulation(MarketStatistics):
    theta: float
    theta_reinit: float
    notes: list[str]
    model: str  # the one that was run


def probability(
    model: AnyModel, bid: ArrayLike, ask: ArrayLike, *, cancellations: Cancellations = "uniform"
) -> Probabilities:  # type: ignore[type-arg]
    """The raw model at a spread of one tick, for best queues of these sizes in lots.

    Arrays give arrays. Over eight distinct pairs share their paths, so the error is larger.
    """
    model, rule = as_model(model), Settings(cancellations=cancellations).cancellations
    warn(*unsuitable(model))
    if isinstance(bid, Real | Decimal) and isinstance(ask, Real | Decimal):
        return probabilities(model, float(bid), float(ask), rule)
    return many_probabilities(model, bid, ask, rule)


def unsuitable(model: ModelRecord) -> list[str]:
    reasons = objections(Counts.from_bytes(model.counts), model.kind) if model.counts else []
    return [f"{model.symbol} does not suit the model: {reason}" for reason in reasons]


@plain_arguments
def what_if(
    model: AnyModel,
    bid: float,
    ask: float,
    *,
    side: Side,
    size: float,
    level: int = 1,
    ahead: float | None = None,
    horizon: Seconds = 10.0,
    cancellations: Cancellations = "uniform",
) -> FillEstimate:
    """Your own order in that state. Deeper queues are drawn from the model's invariant law."""
    simulator = WhatIf(as_model(model), Settings(cancellations=cancellations).cancellations)
    question = FillQuestion(side, size, horizon, level=level, ahead=ahead)
    return simulator.ask(Book.of_best(bid, ask), question)


@plain_arguments
def simulate(
    model: AnyModel,
    duration: Seconds,
    *,
    paths: int = 1,
    theta: float | None = None,
    theta_reinit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    out: str | PathLike[str] | None = None,
    all_paths: bool = False,
    progress: Callable[[float | None], None] | None = None,
) -> Simulation:
    """The model's market for `duration` seconds. `out` gets the first path, for `replay` to read.

    With `all_paths` it gets every path, each as a symbol of its own, such as ESH4-007.
    The memory model needs no theta. Giving one runs the paper's Model III, without memory.
    """
    from qreactive.analysis.simulators import choose_simulator

    model = as_model(model)
    if not is_fitted(model):
        raise OptionError(f"the model of {model.symbol} rests on too little data to simulate")
    check_run(duration, paths, seed)
    if all_paths and out is None:
        raise OptionError("to write all paths, name a file with --out, or out= in Python")
    simulator = choose_simulator(model, theta, theta_reinit, threads)
    warn(*simulator.notes)
    chains, moves = simulator.chains, simulator.moves
    first_part = (lambda share: progress(share / 20)) if out and progress else progress
    statistics = market_statistics(chains, duration, paths, seed, threads, first_part)
    counts = Counts.from_bytes(model.counts) if model.counts else None
    if out is not None:
        from qreactive.storage.market_files import write_market  # pyarrow is slow to import

        tick = model.tick or _TABLE_TICK
        price = counts.mid if counts else _TABLE_PRICE
        grid = round(tick * PRICE_SCALE), int(price / tick)
        count, digits = paths if all_paths else 1, len(str(paths - 1))

        def updates() -> Iterator[Updates]:
            for path in range(count):
                name = f"{model.symbol}-{path:0{digits}}" if all_paths else model.symbol
                recorder = new_recorder(name, chains, seed, START_NS, *grid, path)
                # It stops each ten minutes as the statistics do, and so draws the same numbers.
                for rows in (source := SimulatedSource([recorder], duration, VOLATILITY_SECONDS)):
                    yield rows
                    if progress:
                        progress(0.05 + 0.95 * (path + (source.progress() or 0)) / count)

        write_market(updates(), Path(out))
    return Simulation(
        **vars(statistics),
        theta=moves.theta,
        theta_reinit=moves.theta_reinit,
        notes=simulator.notes,
        model=simulator.kind,
    )
