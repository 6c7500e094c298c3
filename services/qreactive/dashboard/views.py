"""A symbol's state as plain data, for the API, the page and the terminal."""

import math
from typing import Annotated, Any

import msgspec

from qreactive.dashboard.board import Board
from qreactive.dashboard.watch import Watch
from qreactive.messages.events import CROSSED, GAP, KIND_NAMES, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.updates import PRICE_DECIMALS, PRICE_SCALE, SECOND, SIDE_NAMES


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
        with board.watching(symbol) as watch:
            found.append(_status(watch, board.clock()))
    return found


def view(board: Board, symbol: str) -> dict[str, Any]:
    with board.watching(symbol) as watch:
        now = board.clock()
        return {
            **msgspec.structs.asdict(_status(watch, now)),
            "signal": watch.signal(now),
            "horizons": [f"{h:g}" for h in watch.history.horizons] if watch.history else [],
            "book": _book(watch.book, watch) if watch.book else None,
            "model": _model(watch.model, watch.book) if watch.model else None,
            "scores": watch.scoreboard.targets if watch.scoreboard else [],
            "feed": _feed(watch, now),
        }


def _status(watch: Watch, now: float) -> SymbolStatus:
    age = round(now - watch.heard, 3) if math.isfinite(watch.heard) else None
    return SymbolStatus(watch.symbol, *watch.standing(now), age)


def _book(book: EventBatch, watch: Watch) -> dict[str, Any]:
    state, units = book.states[0], 10**book.feed.size_decimals
    sides = {
        name: [(px / PRICE_SCALE, sz / units) for px, sz in zip(prices, sizes, strict=True) if sz]
        for name, prices, sizes in zip(
            SIDE_NAMES, state["px"].tolist(), state["sz"].tolist(), strict=True
        )
    }
    trades = [
        {
            "ms": int(trade["ts_ns"]) // 10**6,
            "hit": SIDE_NAMES[trade["side"]],
            "price": int(trade["price"]) / PRICE_SCALE,
            "size": int(trade["size"]) / units,
        }
        for trade in reversed(watch.trades)
    ]
    grid = math.gcd(int(state["tick"]), *state["px"].ravel().tolist(), PRICE_SCALE)
    return {
        **sides,
        "trades": trades,
        "ms": int(state["ts_ns"]) // 10**6,
        "tick": int(state["tick"]) / PRICE_SCALE,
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


def _feed(watch: Watch, now: float) -> dict[str, Any]:
    feed, last = watch.book.feed if watch.book else None, watch.last_break
    return {
        "rate": watch.rate(now),
        "venue_lag": watch.venue_lag,
        "counts": {KIND_NAMES[kind]: watch.breaks[kind] for kind in (GAP, CROSSED)},
        "last_break": None
        if last is None
        else {"kind": KIND_NAMES[last["kind"]], "ms": int(last["ts_ns"]) // 10**6},
        "has_trades": feed is None or feed.has_trades,
        "conflated": feed is not None and feed.conflated,
    }
