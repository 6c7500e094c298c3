"""The signals and the advice in a simulated market. The signals are raw, and know of no news."""

import math
from collections.abc import Callable
from typing import Annotated, TypedDict

import msgspec

from qreactive.compiled.kernels import by_record, inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector, new
from qreactive.execution.driver import Consultation, Working, advise_tactic
from qreactive.execution.tactics import Now
from qreactive.learning.regression import sigmoid
from qreactive.messages.events import State
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Cancellations, Settings
from qreactive.messages.targets import BY_TARGET, EACH_HORIZON, FILL, FILL_WITHIN, UP, target_names
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.reference_price import reference_price
from qreactive.predictor.activity import unit_of
from qreactive.predictor.advice.market_view import MarketView, market_pace, set_signals
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.recent import MEMORY_TERMS
from qreactive.predictor.saved_layer import advice_weights
from qreactive.predictor.tables.building import Tables, build_tables
from qreactive.predictor.tables.lookup import add_memory, look_up
from qreactive.simulator.market import advance, best_price, best_size, start_path, twice_mid
from qreactive.simulator.memory.quotes import level_at, ticks_up
from qreactive.simulator.memory.state import MemoryMarket
from qreactive.simulator.memoryless.book import price_at
from qreactive.simulator.memoryless.state import Market
from qreactive.simulator.path import EVENT, MID_MOVED, Model, Path
from qreactive.simulator.random import seed_path

HORIZONS = Settings().horizons
_TARGETS = len(target_names(HORIZONS))
_EVENTS_TO_MEASURE = 20_000
_WINDOWS, _EVENTS_IN_WINDOWS = 20_000, 2_000_000  # the most, for each horizon
_MOVES_THAT_TELL = 6  # of the mid; later ones only add noise to what the book says of it


class Forecaster(TypedDict):
    tables: Tables
    weights: CostWeights
    view: MarketView
    consultation: Consultation
    book: State
    log_odds: Annotated[Matrix[float], 2, BY_TARGET]
    terms: Annotated[Vector[float], MEMORY_TERMS]
    # For each horizon, in ticks: the mid's move for a sure rise, and its root mean square.
    slopes: Annotated[Vector[float], len(HORIZONS)]
    volatilities: Annotated[Vector[float], len(HORIZONS)]


def new_forecaster(
    model: ModelRecord, remembers: bool, cancellations: Cancellations
) -> Vector[Forecaster]:
    forecasters = new(Forecaster)
    simulated = model if remembers else msgspec.structs.replace(model, memory=None)
    forecasters["tables"] = build_tables(simulated, Settings(cancellations=cancellations))
    forecasters["weights"] = advice_weights(model.calibration)
    forecasters["book"]["tick"] = 1
    forecasters["consultation"]["cutting"]["volatility"] = (
        model.memory.volatility if model.memory else 0.0
    )
    forecasters["consultation"]["question"]["may_be_shown"] = True
    return forecasters


@subroutine
def measure_activity(chain: Model, market: Path, view: MarketView) -> None:
    """The simulated market's own pace and usual queue, which the advice takes as steady."""
    seed_path(market, 0, 0)
    start_path(chain, market)
    moved = queues = spreads = 0.0
    for _ in range(_EVENTS_TO_MEASURE):
        before = twice_mid(market)
        advance(chain, market, market["time"] + 3600.0, EVENT)
        moved += abs(twice_mid(market) - before) / 2
        spreads += best_price(market, ASK) - best_price(market, BID)
        queues += (best_size(chain, market, BID) + best_size(chain, market, ASK)) / 2
    usual = view["usual_queue"] = max(queues / _EVENTS_TO_MEASURE, 1.0) * chain["unit"][0]
    view["traded"] = market["traded_lots"] / market["time"]
    view["unit"] = unit_of(spreads / _EVENTS_TO_MEASURE)
    view["moved"] = moved / view["unit"] / market["time"]
    view["pace"] = market_pace(view["moved"], view["traded"] / usual)


@kernel
def measure_moves(
    chains: Vector[Model], markets: Vector[Path], forecasters: Vector[Forecaster]
) -> None:
    """How the simulated mid moves within each horizon, and how much of that `p_up` foresees."""
    chain, market, forecaster = chains[0], markets[0], forecasters[0]
    for horizon, seconds in enumerate(HORIZONS):
        seed_path(market, 1, horizon)
        start_path(chain, market)
        windows, squares, products, rises = 0, 0.0, 0.0, 1.0
        while windows < _WINDOWS and market["events"] < _EVENTS_IN_WINDOWS:
            rise, before = 2 * _look_up(chain, market, forecaster) - 1, twice_mid(market)
            end = market["time"] + seconds
            for _ in range(_MOVES_THAT_TELL):
                advance(chain, market, end, MID_MOVED)
            products += rise * (twice_mid(market) - before) / 2
            advance(chain, market, end, 0)
            squares += ((twice_mid(market) - before) / 2) ** 2
            windows, rises = windows + 1, rises + rise**2
        forecaster["slopes"][horizon] = products / rises
        forecaster["volatilities"][horizon] = math.sqrt(squares / windows)


@subroutine
def _look_up(chain: Model, market: Path, forecaster: Forecaster) -> float:
    """Sets `log_odds`, and returns the chance of a rise."""
    tables, book, odds = forecaster["tables"], forecaster["book"], forecaster["log_odds"]
    for each in range(2):
        book["px"][each, 0] = best_price(market, each)
        book["sz"][each, 0] = best_size(chain, market, each)
    book["reference"] = _reference(market)
    wide = look_up(tables, book, chain["unit"][0], _TARGETS, odds) > 0
    _add_memory(market, tables, int(wide), forecaster["terms"], odds)
    return sigmoid((odds[BID, UP] - odds[ASK, UP]) / 2)


@subroutine
def forecast(chain: Model, market: Path, forecaster: Forecaster, order: Working, now: Now) -> None:
    view, lot, side = forecaster["view"], chain["unit"][0], order["side"]
    up, odds = _look_up(chain, market, forecaster), forecaster["log_odds"]
    now.p_up, now.p_fill, longest = 1 - up if side else up, sigmoid(odds[side, FILL]), -math.inf
    for horizon in range(len(HORIZONS)):
        longest = max(longest, odds[side, FILL_WITHIN + horizon * EACH_HORIZON])
        now.p_fill_within[horizon] = sigmoid(longest)
        now.expected_move[horizon] = (2 * now.p_up - 1) * forecaster["slopes"][horizon]
        now.volatility[horizon] = forecaster["volatilities"][horizon]
    show_book(chain, market, view)
    set_signals(view, up, sigmoid(odds[BID, FILL]), sigmoid(odds[ASK, FILL]))
    advise_tactic(forecaster["consultation"], forecaster["weights"], view, order, lot, now)


@subroutine
def show_book(chain: Model, market: Path, view: MarketView) -> None:
    """A side that is empty gets a usual queue further out."""
    for side in range(2):
        shown, sign, price = 0, 1 - 2 * side, 0
        for rank in range(min(chain["levels"], DEPTH)):
            price, size = _level(chain, market, side, rank)
            if size > 0:
                view["price"][side, shown] = sign * price
                view["size"][side, shown] = size * chain["unit"][0]
                shown += 1
        for rank in range(shown, DEPTH):
            view["price"][side, rank] = sign * price - 1
            view["size"][side, rank] = view["usual_queue"] * (rank == 0)


@inlined
def _remembered(
    market: MemoryMarket, tables: Tables, wide: int, terms: Floats, odds: Floats
) -> None:
    add_memory(tables, market["memory"], wide, _TARGETS, terms, odds)


@inlined
def _nothing(market: Market, tables: Tables, wide: int, terms: Floats, odds: Floats) -> None:
    pass


@inlined
def _grid_level(chain: Model, market: Market, side: int, level: int) -> tuple[int, int]:
    return price_at(market, side, level), market["volume"][2 * level + side]


@inlined
def _shifted_reference(market: MemoryMarket) -> int:
    before = market["reference"] + 2 * ticks_up(market)
    return reference_price(best_price(market, BID), best_price(market, ASK), before)


@inlined
def _own_reference(market: Market) -> int:
    return market["reference"]


_add_memory: Callable[..., None] = by_record(MemoryMarket, _remembered, _nothing)
_reference: Callable[[Path], int] = by_record(MemoryMarket, _shifted_reference, _own_reference)
_level: Callable[[Model, Path, int, int], tuple[int, int]]
_level = by_record(MemoryMarket, level_at, _grid_level)
