"""A symbol's state as plain data, for the API, the page and the terminal."""

import math
from typing import Annotated, Any

import msgspec
from msgspec.structs import replace

from qreactive.dashboard.board import Board
from qreactive.dashboard.symbol_state import SymbolState
from qreactive.messages.events import CROSSED, GAP, KIND_NAMES, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import RecentScore
from qreactive.messages.updates import PRICE_DECIMALS, PRICE_SCALE, SECOND, SIDE_NAMES
from qreactive.model.suitability import score_warnings

_CONCERNS = ("ok", "warned", "warming_up", "poor", "look_ahead", "halted", "no_book", "stale")
_HEADLINES = ("up", "fill")


def _about(text: str) -> msgspec.Meta:
    return msgspec.Meta(description=text)


class Move(msgspec.Struct, frozen=True):
    """The mid's change within a horizon, in ticks."""

    horizon: float
    expected_move: float
    volatility: float


class SymbolStatus(msgspec.Struct, frozen=True):
    """One symbol, and whether to trust its signals."""

    symbol: str
    status: Annotated[str, _about("ok, warming_up, no_book, halted, stale or closed")]
    reason: Annotated[str | None, _about("Why the status is not ok")]
    age_seconds: Annotated[float | None, _about("Since a signal last came")]
    delay_seconds: Annotated[float | None, _about("From a live venue to here, for that signal")]
    concern: Annotated[int, _about("0 if all is well, and more the worse it is. Sort by it")]
    warnings: Annotated[list[str], _about("Reasons for doubt that hold even at the status ok")]
    look_ahead: Annotated[bool, _about("Whether a model had seen the data that it was scored on")]
    recent: Annotated[dict[str, RecentScore], _about("The last two hours of up and fill")]
    model_version: int | None
    model_age_seconds: Annotated[float | None, _about("In event time")]
    tracked_orders: Annotated[int, _about("How many rest. /v1/orders lists them")]
    p_up: float | None
    moves: list[Move]


def statuses(board: Board) -> list[SymbolStatus]:
    return board.each(_status)


def view(board: Board, symbol: str) -> dict[str, Any]:
    with board.reading(symbol) as state:
        now = board.clock()
        signal = state.signal(now)
        return {
            **msgspec.structs.asdict(_status(state, now)),
            "signal": signal,
            "horizons": [f"{h:g}" for h in state.history.horizons] if state.history else [],
            "inputs": state.inputs,
            "book": _book(state.book, state) if state.book else None,
            "model": _model(state.model) if state.model else None,
            "scores": state.scores,
            "orders": orders_of(state, now),
            "feed": _feed(state, now),
        }


def orders_of(state: SymbolState, now: float) -> list[OrderUpdate]:
    """Those that rest, and then the last few that have ended. Old answers are left out."""
    resting, (status, reason) = state.orders.resting(state.heard), state.standing(now)
    if status not in ("ok", "warming_up"):
        resting = [replace(one, estimate=None, advice=None, reason=reason) for one in resting]
    return [*resting, *state.orders.ended]


def _status(state: SymbolState, now: float) -> SymbolStatus:
    (status, reason), signal, warnings = state.standing(now), state.signal(now), state.warnings()
    model, book = state.model, state.book.states[0] if state.book else None
    age_ns = max(int(book["ts_ns"]) - model.ts_ns, 0) if model and book is not None else None
    doubt = "look_ahead" if state.look_ahead else "poor" if score_warnings(state.scores) else None
    facts = status, doubt, "warned" if warnings and status != "closed" else None
    return SymbolStatus(
        symbol=state.symbol,
        status=status,
        reason=reason,
        age_seconds=round(now - state.heard, 3) if math.isfinite(state.heard) else None,
        delay_seconds=None if state.delay is None else round(state.delay, 4),
        concern=max((_CONCERNS.index(fact) for fact in facts if fact in _CONCERNS), default=0),
        warnings=warnings,
        look_ahead=bool(state.look_ahead),
        recent={s.target: s.recent for s in state.scores if s.recent and s.target in _HEADLINES},
        model_version=model.version if model else None,
        model_age_seconds=None if age_ns is None else age_ns / SECOND,
        tracked_orders=len(state.orders.resting(state.heard)),
        p_up=signal["p_up"] if signal else None,
        moves=_moves(state, signal) if signal else [],
    )


def _moves(state: SymbolState, signal: dict[str, Any]) -> list[Move]:
    tick = int(state.book.states["tick"][0]) / PRICE_SCALE if state.book else 0.0
    found = []
    for horizon in state.history.horizons if state.history and tick else ():
        move, size = (signal[f"{name}_{horizon:g}s"] for name in ("expected_move", "volatility"))
        if move is not None and size is not None:
            found.append(Move(horizon, round(move / tick, 4), round(size / tick, 4)))
    return found


def _book(book: EventBatch, state: SymbolState) -> dict[str, Any]:
    last, units = book.states[0], 10**book.feed.size_decimals
    sides = {}
    for side, name in enumerate(SIDE_NAMES):
        levels = zip(last["px"][side].tolist(), last["sz"][side].tolist(), strict=True)
        sides[name] = [(price / PRICE_SCALE, size / units) for price, size in levels if size]
    trades = [
        {
            "ms": int(trade["ts_ns"]) // 10**6,
            "hit": SIDE_NAMES[trade["side"]],
            "price": int(trade["price"]) / PRICE_SCALE,
            "size": int(trade["size"]) / units,
        }
        for trade in reversed(state.trades)
    ]
    grid = math.gcd(int(last["tick"]), *last["px"].ravel().tolist(), PRICE_SCALE)
    return {
        **sides,
        "trades": trades,
        "ms": int(last["ts_ns"]) // 10**6,
        "tick": int(last["tick"]) / PRICE_SCALE,
        "decimals": next(n for n in range(PRICE_DECIMALS + 1) if grid * 10**n % PRICE_SCALE == 0),
    }


def _model(model: ModelRecord) -> dict[str, Any]:
    return {
        "version": model.version,
        "kind": model.kind,
        "events": model.events,
        "seconds": model.seconds,
        "aes": model.table.aes if model.table else None,
    }


def _feed(state: SymbolState, now: float) -> dict[str, Any]:
    last = state.last_break
    return {
        "rate": state.rate(now),
        "venue_lag": state.venue_lag,
        "counts": {KIND_NAMES[kind]: state.breaks[kind] for kind in (GAP, CROSSED)},
        "last_break": None
        if last is None
        else {"kind": KIND_NAMES[last["kind"]], "ms": int(last["ts_ns"]) // 10**6},
    }
