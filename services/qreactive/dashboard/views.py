"""A symbol's state as plain data, for the API, the page and the terminal."""

import math
from typing import Annotated, Any

import msgspec

from qreactive.dashboard.board import Board
from qreactive.dashboard.symbol_state import SymbolState
from qreactive.messages.events import CROSSED, GAP, KIND_NAMES, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.updates import PRICE_DECIMALS, PRICE_SCALE, SECOND, SIDE_NAMES
from qreactive.model.suitability import score_objections


class SymbolStatus(msgspec.Struct, frozen=True):
    """One symbol, and whether to trust its signals."""

    symbol: str
    status: Annotated[
        str, msgspec.Meta(description="ok, warming_up, no_book, halted, stale or closed")
    ]
    reason: Annotated[str | None, msgspec.Meta(description="Why the status is not ok")]
    age_seconds: Annotated[float | None, msgspec.Meta(description="Since a signal last came")]


def statuses(board: Board) -> list[SymbolStatus]:
    found = []
    for symbol in board.symbols():
        with board.reading(symbol) as state:
            found.append(_status(state, board.clock()))
    return found


def view(board: Board, symbol: str) -> dict[str, Any]:
    with board.reading(symbol) as state:
        now = board.clock()
        return {
            **msgspec.structs.asdict(_status(state, now)),
            "signal": state.signal(now),
            "horizons": [f"{h:g}" for h in state.history.horizons] if state.history else [],
            "book": _book(state.book, state) if state.book else None,
            "model": _model(state.model, state.book) if state.model else None,
            "scores": (scores := state.scoreboard.targets if state.scoreboard else []),
            "objections": score_objections(scores),
            "feed": _feed(state, now),
        }


def _status(state: SymbolState, now: float) -> SymbolStatus:
    age = round(now - state.heard, 3) if math.isfinite(state.heard) else None
    return SymbolStatus(state.symbol, *state.standing(now), age)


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


def _model(model: ModelRecord, book: EventBatch | None) -> dict[str, Any]:
    age_ns = max(int(book.states["ts_ns"][0]) - model.ts_ns, 0) if book else None
    return {
        "version": model.version,
        "kind": model.kind,
        "events": model.events,
        "seconds": model.seconds,
        "age_seconds": None if age_ns is None else age_ns / SECOND,
        "aes": model.table.aes if model.table else None,
    }


def _feed(state: SymbolState, now: float) -> dict[str, Any]:
    feed, last = state.book.feed if state.book else None, state.last_break
    return {
        "rate": state.rate(now),
        "venue_lag": state.venue_lag,
        "counts": {KIND_NAMES[kind]: state.breaks[kind] for kind in (GAP, CROSSED)},
        "last_break": None
        if last is None
        else {"kind": KIND_NAMES[last["kind"]], "ms": int(last["ts_ns"]) // 10**6},
        "has_trades": feed is None or feed.has_trades,
        "conflated": feed is not None and feed.conflated,
    }
