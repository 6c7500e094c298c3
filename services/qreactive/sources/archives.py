"""An archive as a source: its books and trades, to be judged anew under any options."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

import qreactive.messages.updates as up
from qreactive.compiled.records import Vector, as_records, joined, selected, whole
from qreactive.messages.events import CLOSED, HALTED, MARKET, NO_BOOK, OK, STALE, EventBatch, State
from qreactive.messages.updates import Update, Updates
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import new_rows
from qreactive.storage.archive.layout import SymbolDay, by_symbol
from qreactive.storage.archive.reading import books, entries, first_book, order_updates
from qreactive.messages.errors import InputError

_MOST_HELD = 50_000  # books that wait for the events which they caused
_LOGGED = ("symbol", "order_id", "action", "side", "price", "size", "horizon")

_Trade = tuple[int, int, int, int, int]  # the row that it comes before, time, side, price, size


def archive_parts(days: list[SymbolDay], reading: Reading) -> list[Part]:
    """One for each symbol, so that a session can run through midnight."""
    return [_part(own, reading) for own in by_symbol(days)]


def shown_orders(days: list[SymbolDay]) -> pa.Table:
    """Those that the predictor accepted, as a log. Without a time, each follows its book."""
    rows, shown = [], set[tuple[str, str]]()
    for own in by_symbol(days):
        updates = (update for day in own for update in order_updates(day))
        refused = {(u.order_id, u.seq) for u in updates if u.state == "rejected"}
        told = {entry.offset: entry for day in own for entry in entries(day, "order")}
        for _, entry in sorted(told.items()):
            if not (order := entry.order) or (order.order_id, entry.seq) in refused:
                continue
            if order.action == "register":
                (shown.add if order.shown else shown.discard)((order.symbol, order.order_id))
            if (order.symbol, order.order_id) in shown:
                terms = {name: getattr(order, name) for name in _LOGGED}
                fill_id = "" if order.fill_id is None else str(order.fill_id)
                rows.append(terms | {"ts_ns": order.ts_ns or entry.ts_ns + 1, "fill_id": fill_id})
    if not rows:
        raise InputError("it holds no order that was sent as shown", str(days[0].store))
    return pa.Table.from_pylist(rows)


def _part(days: list[SymbolDay], reading: Reading) -> Part:
    (symbol, start_ns), label = first_book(days[0]), str(days[0].store)
    stored = (file for day in days for file in day.events)
    files = {one.name: InputFile(Path(one.name), size=one.size) for one in stored}
    reading.facts_of(label).format = "an archive"

    def batches() -> Iterator[EventBatch]:
        for file, batch in books(days):
            yield batch
            files[file.name].done = 1.0

    def read() -> Iterator[Updates]:
        if reading.choose(symbol, label):
            yield from _updates(batches())

    return Part([*files.values()], start_ns, read, symbol, str(days[0]))


def _updates(batches: Iterable[EventBatch]) -> Iterator[Updates]:
    before: State | None = None
    for batch in _settled(batches):
        feed, states = replace(batch.feed, live=False), batch.states
        if (
            before is not None
            and before["status"] != CLOSED
            and states[0]["seq"] != before["seq"] + 1
        ):
            yield Updates(batch.symbol, feed, new_rows(np.array([before["ts_ns"]]), up.GAP))
        earlier = joined([states[:1], states[:-1]])
        earlier[0] = states[0] if before is None else before
        yield Updates(
            batch.symbol, feed, _with_trades(_books(states, earlier), _trades(batch, earlier))
        )
        before = selected(states[-1:])[0]


def _settled(batches: Iterable[EventBatch]) -> Iterator[EventBatch]:
    """Consecutive books, each with the events that it showed, which were released later."""
    held: EventBatch | None = None
    for batch in batches:
        if held and (held.feed, held.states[-1]["seq"] + 1) == (batch.feed, batch.states[0]["seq"]):
            states, events = (
                joined([held.states, batch.states]),
                joined([held.events, batch.events]),
            )
            batch = replace(batch, states=states, events=events)
        elif held:
            yield held
        times = batch.states["ts_ns"]
        is_open = np.abs(times - times[-1]) <= 2 * batch.feed.trade_window_ns
        cut = max(int(is_open.argmax()), len(times) - _MOST_HELD)
        is_early = batch.events["seq"] < batch.states[cut]["seq"]
        if cut:
            yield replace(batch, states=batch.states[:cut], events=selected(batch.events, is_early))
        held = replace(batch, states=batch.states[cut:], events=selected(batch.events, ~is_early))
    if held:
        yield held


def _books(states: Vector[State], earlier: Vector[State]) -> Vector[Update]:
    """A row's `source_row` is the `seq` that it had."""
    rows, status = new_rows(states["ts_ns"], up.BOOK), states["status"]
    rows["px"], rows["sz"], rows["source_row"] = states["px"], states["sz"], states["seq"]
    kind = rows["kind"]
    kind[(states["restart"] > 0) & (status == OK) & (states["open_ns"] < 0)] = up.SNAPSHOT
    kind[(earlier["status"] == HALTED) & (status != HALTED)] = up.RESUME
    kind[(status == NO_BOOK) & (states["restart"] > 0) & ~states["sz"].any(axis=(1, 2))] = up.GAP
    for had, becomes in ((HALTED, up.HALT), (STALE, up.STALE), (CLOSED, up.SESSION_END)):
        kind[status == had] = becomes
    return rows


def _trades(batch: EventBatch, earlier: Vector[State]) -> list[_Trade]:
    """A book says how much has traded since the last, and the market orders say at what prices.

    A trade that matched no decrease is taken to be at the best price.
    """
    states, window, trades = batch.states, batch.feed.trade_window_ns, list[_Trade]()
    markets = selected(batch.events, batch.events["kind"] == MARKET)
    for side in (up.BID, up.ASK):
        own, left, apart = (
            markets[markets["side"] == side],
            states["traded"][:, side].copy(),
            deque[list[int]](),
        )
        rows = (own["seq"] - states[0]["seq"]).clip(0).tolist()
        for row, price, size in zip(rows, own["price"].tolist(), own["size"].tolist(), strict=True):
            ts_ns, here = int(states[row]["ts_ns"]), min(size, int(left[row]))
            left[row] -= here
            trades += [(row, ts_ns, side, price, here)] * (here > 0)
            apart += [[ts_ns, price, size - here]] * (here < size)
        for row in np.flatnonzero(left).tolist():
            size, first_ns, last_ns = (
                int(left[row]),
                int(earlier[row]["ts_ns"]),
                int(states[row]["ts_ns"]),
            )
            while apart and apart[0][0] < first_ns - window:
                apart.popleft()
            while size and apart and apart[0][0] <= last_ns + window:
                ts_ns, price, part = *apart[0][:2], min(size, apart[0][2])
                trades.append((row, min(max(ts_ns, first_ns), last_ns), side, price, part))
                size, apart[0][2] = size - part, apart[0][2] - part
                if not apart[0][2]:
                    apart.popleft()
            best = earlier[row]["px"][side, 0] or states[row]["px"][side, 0]
            trades += [(row, last_ns, side, int(best), size)] * (size > 0 and best != 0)
    return sorted(trades, key=lambda trade: trade[:2])


def _with_trades(books: Vector[Update], trades: list[_Trade]) -> Vector[Update]:
    if not trades:
        return books
    places, ts_ns, sides, prices, sizes = np.array(trades, np.int64).T
    rows = new_rows(ts_ns, up.TRADE)
    rows["trade_side"], rows["trade_px"], rows["trade_sz"] = sides, prices, sizes
    order = np.argsort(np.concatenate([2 * places, 2 * np.arange(len(books)) + 1]), kind="stable")
    return as_records(Update, whole(joined([rows, books]))[order])
