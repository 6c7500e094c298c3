"""The raw model's weights for orders, and the market's reaction, from one long simulated path.

The path is followed by the same shadows as a real stream, so the two sets of weights differ only
as the markets do. The reaction is how real orders fare in the simulator, beside the same orders
on the same paths without any impact.
"""

from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Cube, Floats, Matrix, Vector, new
from qreactive.matching.rules import queue_rule
from qreactive.messages.events import CANCEL, LIMIT, MARKET, Event, State
from qreactive.messages.models import ModelRecord
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.model.memory.top import CANCEL_PART, TRADE_PART, outward
from qreactive.predictor.orders.features import (
    HORIZONS,
    NODES,
    TERMS,
    Context,
    Placed,
    write_market_terms,
)
from qreactive.predictor.orders.learning import (
    OrderLearner,
    consider_shadows,
    draw_order,
    follow_event,
    note_mid,
)
from qreactive.predictor.orders.order_paths import follow_order
from qreactive.predictor.orders.shadows import COMPLETE, FIRST, MOVE
from qreactive.predictor.orders.weights import Weights, seen_share, write_outlook
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.recent import Recent, follow_book
from qreactive.predictor.starting import start_orders
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.orders import move_up, place_order, start_without_us
from qreactive.simulator.memory.starts import start_path, wait_for_a_new_timestamp
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path
from qreactive.tuning import tuned

_EVENTS_BETWEEN_ORDERS, _EVENTS_IN_AN_ORDERS_PATH = 20, 500


class OrderTables(TypedDict):
    weights: Weights
    usual_queue: float  # lots, in the simulated market
    # By [node, place, FIRST, COMPLETE or MOVE]: what an order of one usual queue adds.
    reaction: Annotated[Cube[float], NODES, 2, 3]
    reaction_variance: Annotated[Cube[float], NODES, 2, 3]
    fill_covariance: Annotated[Matrix[Matrix[float]], NODES, 2, TERMS, TERMS]
    favour_covariance: Annotated[Matrix[Matrix[float]], NODES, 2, TERMS, TERMS]
    paths: Annotated[Matrix[int], NODES, 2]  # independent simulated orders; 0 without a simulation


class _Stream(TypedDict):
    """The simulated market, as the predictor would get it. A tick and a size unit are 1."""

    book: State
    event: Event
    recent: Recent
    learner: OrderLearner
    log: Log  # which keeps nothing


class _RealOrder(TypedDict):
    order: Placed
    lots: float  # beyond the first
    as_shadow: Annotated[Matrix[float], NODES, 3]  # its outlook, without the reaction
    outcomes: Annotated[Matrix[float], 2, 3]  # as in `follow_order`: without impact, and with it


def build_order_tables(model: ModelRecord, cancellations: str) -> Vector[OrderTables]:
    """The same model always gives the same tables."""
    assert model.memory
    chains, markets = build_memory_chain(model.memory), new(MemoryMarket, 2)
    streams, all_tables = new(_Stream), new(OrderTables)
    orders = new(_RealOrder, tuned()["simulated_orders"])
    learner, tables = streams[0]["learner"], all_tables[0]
    start_orders(learner)
    learner["penalties"] *= tuned()["simulated_penalty_share"]
    learner["scratch"]["tuning"]["order_memory"] = np.inf
    markets["cancellations"] = learner["cancellations"] = queue_rule(
        cancellations, knows_sizes=False
    )
    nodes = max(int(np.searchsorted(HORIZONS, _EVENTS_IN_AN_ORDERS_PATH / chains[0]["rate"])), 2)
    _run(chains, markets, streams, orders, nodes)
    tables["weights"] = learner["weights"]
    best_queues = chains[0]["moments"]["top"]["size"][:, :, 0]
    tables["usual_queue"] = best_queues.mean() * chains[0]["unit"][0]
    sizes = orders["lots"].tolist()
    orders["order"]["seen"] = [seen_share(size, tables["usual_queue"], tuned()) for size in sizes]
    tables["paths"][:] = np.ceil(learner["fills"]["cases"])
    for sums, penalties, covariance in (
        (learner["favours"], learner["penalties"][0], tables["favour_covariance"]),
        (learner["fills"], learner["penalties"][1], tables["fill_covariance"]),
    ):
        curvature = sums["curvature"] + np.tril(sums["curvature"], -1).swapaxes(-1, -2)
        covariance[:] = np.linalg.inv(curvature + np.diag(penalties))
    _fit_reaction(tables, orders, nodes)
    return all_tables


def _fit_reaction(tables: OrderTables, orders: Vector[_RealOrder], nodes: int) -> None:
    """A horizon that is too long to simulate takes the reaction of the longest that was."""
    for node, place, target in np.ndindex(nodes, 2, 3):
        own = orders[(orders["order"]["behind"] > 0) == place]
        seen, said = own["order"]["seen"], own["as_shadow"][:, node, target]
        in_time = own["outcomes"][:, :, COMPLETE if target == COMPLETE else FIRST] <= HORIZONS[node]
        if target == MOVE:
            gaps = np.where(in_time, own["outcomes"][:, :, MOVE] - said[:, None], np.nan)
            reaction, variance = _move_reaction(seen, gaps)
        else:
            reaction, variance = _fill_reaction(seen, said, in_time)
        tables["reaction"][node:, place, target] = reaction
        tables["reaction_variance"][node:, place, target] = variance


def _fill_reaction(seen: Floats, said: Floats, filled: NDArray[np.bool_]) -> tuple[float, float]:
    """The log odds that take as many fills from what was said as the impact took from the paths."""
    prior, gained = tuned()["usual_reaction"] ** -2, seen * (1.0 * filled[:, 1] - filled[:, 0])
    reaction = curvature = 0.0
    for _ in range(6):
        chance = 1 / (1 + (1 / said - 1) * np.exp(-reaction * seen))
        curvature = (seen**2 * chance * (1 - chance)).sum() + prior
        slope = gained.sum() - (seen * (chance - said)).sum() - reaction * prior
        reaction += np.clip(slope / curvature, -1, 1)
    # A shift away from the order cannot help it, and noise that says so would grow with the size.
    return min(reaction, 0.0), ((gained**2).sum() + prior) / curvature**2


def _move_reaction(seen: Floats, gaps: Floats) -> tuple[float, float]:
    """`gaps` are the moves less what was said, and NaN without a fill."""
    weights = seen[:, None] * ~np.isnan(gaps)
    totals = (weights**2).sum(axis=0) + tuned()["move_reaction_penalty"]
    parts = np.diff(weights * np.nan_to_num(gaps) / totals)
    return float(parts.sum()), float((parts**2).sum() + totals[1] ** -2)


@kernel
def _run(
    chains: Vector[MemoryChain],
    markets: Vector[MemoryMarket],
    streams: Vector[_Stream],
    orders: Vector[_RealOrder],
    nodes: int,
) -> None:
    chain, market, stream, tried = chains[0], markets[0], streams[0], 0
    book, recent, learner = stream["book"], stream["recent"], stream["learner"]
    lot, tuning = chain["unit"][0], learner["scratch"]["tuning"]
    due = with_shadows = tuning["simulated_shadow_events"]
    seed_path(market, 2, 0)
    start_path(chain, market)
    book["tick"] = 1
    while tried < len(orders):
        # The next event is only drawn, so the market still stands at the book that was shown.
        advance(chain, market, -1.0, 0)
        if market["wait"] and book["seq"] >= due:
            _try_order(chain, markets, stream, orders[tried], tried, nodes)
            tried, due = tried + 1, book["seq"] + _EVENTS_BETWEEN_ORDERS
        elif market["wait"] and 0 < book["seq"] < with_shadows:
            consider_shadows(learner, Context(recent, book, lot, 0.0), 0, 0.0)
        advance(chain, market, np.inf, EVENT)
        _show(market, book, stream["event"])
        follow_book(recent, book, lot, tuning)
        if book["seq"] < with_shadows:
            note_mid(learner, book)
            follow_event(learner, stream["event"], lot, stream["log"])


@inlined
def _show(market: MemoryMarket, book: State, event: Event) -> None:
    side, kind, ts_ns = market["last_side"], market["last_kind"], int(market["time"] * SECOND)
    book["seq"], book["open_ns"], book["ts_ns"] = book["seq"] + 1, ts_ns - book["ts_ns"], ts_ns
    for each in range(2):
        book["traded"][each] = market["last_size"] * (each == side and kind >= TRADE_PART)
        for rank in range(DEPTH):
            book["px"][each, rank] = outward(each, market["top"]["price"][each, rank])
            book["sz"][each, rank] = market["top"]["size"][each, rank]
    event["seq"], event["ts_ns"], event["side"] = book["seq"], ts_ns, side
    event["kind"] = MARKET if kind >= TRADE_PART else CANCEL if kind >= CANCEL_PART else LIMIT
    event["price"], event["size"] = outward(side, market["last_price"]), market["last_size"]
    event["queue"] = market["last_queue"]


@subroutine
def _try_order(
    chain: MemoryChain,
    markets: Vector[MemoryMarket],
    stream: _Stream,
    real: _RealOrder,
    number: int,
    nodes: int,
) -> None:
    """On copies of the first market, which carries on without it."""
    book, recent, learner = stream["book"], stream["recent"], stream["learner"]
    order, scratch, lot = real["order"], learner["scratch"], chain["unit"][0]
    context = Context(recent, book, lot, 0.0)
    draw_order(number, context, order)
    side, size = order["side"], 1 + int(order["extra"] / lot)
    real["lots"] = (size - 1) * lot
    write_market_terms(context, side, scratch["terms"])
    for node in range(nodes):
        said = real["as_shadow"][node]
        write_outlook(learner["weights"], context, order, HORIZONS[node], scratch, said)
    market, horizon = markets[1], HORIZONS[nodes - 1]
    for has_impact in range(2):
        markets[1] = markets[0]
        seed_path(market, 3, number)
        start_without_us(chain, market)
        market["impact"]["scale"] *= has_impact
        place_order(chain, market, side, book["px"][side, 0] + outward(side, order["behind"]), size)
        move_up(chain, market, order["ahead"] / lot)
        wait_for_a_new_timestamp(chain, market)
        follow_order(chain, market, horizon, horizon, True, real["outcomes"][has_impact])
