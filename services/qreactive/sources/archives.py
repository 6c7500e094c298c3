"""An archive as a source: its books and events, for any model, tactic or review."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

import qreactive.messages.updates as up
from qreactive.compiled.records import selected
from qreactive.ingestor.judged import Judged
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import new_rows
from qreactive.storage.archive.layout import SymbolDay, by_symbol
from qreactive.storage.archive.reading import books, entries, first_book, order_updates

_LOGGED = ("symbol", "order_id", "action", "side", "price", "size", "horizon")


def archive_parts(days: list[SymbolDay], reading: Reading) -> list[Part]:
    """One for each symbol, so that a session can run through midnight."""
    for name in ("tick", "trade_window", "max_silence"):
        if getattr(reading.settings, name) != getattr(Settings, name):
            flag = name.replace("_", "-")
            reading.note(
                f"--{flag} has no effect on an archive, whose ingestor has applied its own."
            )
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
            if _has_shown_orders(days):
                reading.note(
                    f"{symbol}: the archive's books hold your shown orders. Only `review` and "
                    "`replay --as-live` leave them out."
                )
            yield from _updates(batches())

    return Part([*files.values()], start_ns, read, symbol, str(days[0]))


def _has_shown_orders(days: list[SymbolDay]) -> bool:
    with suppress(InputError):  # the books can do without the journal
        return any(one.order and one.order.shown for day in days for one in entries(day, "order"))
    return False


def _updates(batches: Iterable[EventBatch]) -> Iterator[Updates]:
    """Books that are missing leave a gap."""
    first_seq, last = 0, None
    for batch in batches:
        feed, states = replace(batch.feed, live=False), batch.states
        if last is None or states[0]["seq"] != last["seq"] + 1:
            first_seq = int(states[0]["seq"])
            if last is not None and last["status"] != CLOSED:
                yield Updates(batch.symbol, feed, new_rows(np.array([last["ts_ns"]]), up.GAP))
        rows, last = new_rows(states["ts_ns"], up.BOOK), selected(states[-1:])[0]
        rows["px"], rows["sz"], rows["source_row"] = states["px"], states["sz"], states["seq"]
        rows["kind"][~states["sz"].any(axis=(1, 2))] = up.GAP
        rows["kind"][states["status"] == CLOSED] = up.SESSION_END
        yield Judged(batch.symbol, feed, rows, batch, first_seq)
