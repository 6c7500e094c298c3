"""The ingestor's step, for one symbol."""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, new, unfilled
from qreactive.ingestor.checks import check_tick, check_updates
from qreactive.ingestor.hours import TradingHours
from qreactive.ingestor.judged import Judged, renumbered
from qreactive.ingestor.matching import RING, Change, Trade
from qreactive.ingestor.normaliser_kernel import MOST_PER_BOOK, NormaliserMemory, normalise
from qreactive.ingestor.suspects import log_suspects
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, Event, EventBatch, State
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND, TRADE, Feed, Update, Updates
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked


class Normaliser:
    """Turns level-5 updates and trades into books on the tick grid, order flow and breaks."""

    def __init__(self, symbol: str, settings: Settings, *, logs_suspects: bool = True) -> None:
        self.symbol, self._settings, self._logs_suspects = symbol, settings, logs_suspects
        self._given_tick = settings.tick_billionths
        self._hours: TradingHours | None = None
        self._feed: Feed | None = None
        self._size_decimals: int | None = None
        self._memory = new(NormaliserMemory)
        self._memory[0]["book"]["seq"], self._memory[0]["book"]["status"] = -1, CLOSED
        self._scratch, self._venue_grid = new(Update), (0, 0)
        self._slack, self._suspects_logged = 4 * MOST_PER_BOOK, 0

    def step(self, updates: Updates) -> EventBatch:
        """An update that is refused leaves the state as it was."""
        check_updates(updates)
        if isinstance(updates, Judged):
            return self._pass_on(updates)
        if self._given_tick:
            self._venue_grid = check_tick(updates, self._given_tick, self._venue_grid)
        if updates.feed is not self._feed:
            self._adopt(updates.feed)
        rows = updates.rows
        states = unfilled(State, len(rows))
        events = unfilled(Event, len(rows) + self._slack)
        read, written, released, suspects = self._run(rows, states, events)
        while read < len(rows):
            self._slack = min(2 * self._slack, 2 * (RING + MOST_PER_BOOK))
            events, full = unfilled(Event, 2 * len(events) + self._slack), events[:released]
            events[:released] = full
            more = self._run(rows[read:], states[written:], events[released:])
            read, written, released = read + more[0], written + more[1], released + more[2]
            suspects = more[3]
        if self._logs_suspects and suspects > self._suspects_logged:
            log_suspects(self.symbol, self._memory[0]["suspects"], self._suspects_logged)
            self._suspects_logged = suspects
        # The room that is given back is still in the cache when the next step asks for it.
        events.resize(released, refcheck=False)
        batch = EventBatch(self.symbol, updates.feed, states[:written], events)
        if updates.inputs and (names := self._settings.inputs):
            batch.inputs = updates.inputs.named(names).of_rows(rows["kind"] != TRADE)
        if self._hours:
            self._hours.mask(batch)
        return batch

    def _pass_on(self, judged: Judged) -> EventBatch:
        if judged.feed is not self._feed:
            self._adopt(judged.feed)
        batch = renumbered(self._memory, judged)
        if self._hours:
            self._hours.mask(batch)
        return batch

    def _run(
        self, rows: Vector[Update], states: Vector[State], events: Vector[Event]
    ) -> tuple[int, int, int, int]:
        return normalise(self._memory, self._scratch, rows, states, events)

    def _adopt(self, feed: Feed) -> None:
        memory, settings = self._memory[0], self._settings
        in_session = memory["book"]["status"] != CLOSED
        if in_session and self._size_decimals != feed.size_decimals:
            raise InputError(
                f"{self.symbol}: sizes had {self._size_decimals} decimals, and now have "
                f"{feed.size_decimals}; give each feed of a symbol its own name or prefix"
            )
        self._feed, self._size_decimals = feed, feed.size_decimals
        self._hours = TradingHours(settings, feed.zone) if settings.hours else None
        window = settings.trade_window
        window_ns = feed.trade_window_ns if window is None else int(window * SECOND)
        memory["rings"]["window_ns"] = window_ns
        memory["rings"]["conflated"], memory["feed_depth"] = feed.conflated, feed.depth
        memory["max_silence_ns"] = int(min(settings.max_silence, 1e9) * SECOND)
        memory["refit_ns"] = int(min(settings.refit_interval, 1e9) * SECOND)
        memory["refit_updates"] = min(settings.refit_updates, 2**60)
        memory["grouped"] |= feed.grouped
        tick, stated = memory["tick"], self._given_tick or feed.tick
        if stated != tick["stated_size"]:
            tick["raised"] = stated > 0 and tick["size"] % stated > 0
            tick["stated_size"], tick["size"] = stated, stated or tick["size"]
        tick["given"] = self._given_tick > 0 or tick["raised"]

    def carry_on(self, last: State) -> None:
        """After `restore`, skip to a book that was published later. A GAP must follow."""
        memory = self._memory[0]
        if last["model_version"] != memory["book"]["model_version"]:
            memory["fitted_seq"], memory["open_since_fit_ns"] = last["seq"], 0
        memory["book"], memory["comparable"], memory["traded"][:] = last, False, 0
        memory["tick"]["size"] = memory["tick"]["size"] or last["tick"]
        # What was waiting has probably been released since, and must not count twice.
        rings = memory["rings"]
        rings["first_change"], rings["first_trade"] = rings["end_change"], rings["end_trade"]

    def tally(self) -> dict[str, int]:
        memory = self._memory[0]
        return {
            "updates": int(memory["book"]["seq"] + 1 - memory["sessions"]),
            "trades": int(memory["rings"]["trades"]),
            "unmatched_trades": int(memory["rings"]["unmatched_trades"]),
            "refilled_trades": int(memory["rings"]["refilled_trades"]),
            "gaps": int(memory["gaps"]),
            "steps_back": int(memory["steps_back"]),
            "suspect_rows": int(memory["suspects"]["count"]),
        }

    def snapshot(self) -> bytes:
        rings, (changes, trades) = self._memory[0]["rings"], self._waiting()
        return pack(
            {
                "memory": by_name(NormaliserMemory, self._memory),
                "changes": by_name(Change, rings["change"][changes]),
                "trades": by_name(Trade, rings["trade"][trades]),
                "size_decimals": self._size_decimals,
            }
        )

    def restore(self, data: bytes) -> None:
        with unpacked(data) as saved:
            self._memory = from_names(NormaliserMemory, saved["memory"])
            self._size_decimals = saved["size_decimals"]
            self._suspects_logged = self.tally()["suspect_rows"]
            rings, (changes, trades) = self._memory[0]["rings"], self._waiting()
            rings["change"][changes] = from_names(Change, saved["changes"])
            rings["trade"][trades] = from_names(Trade, saved["trades"])

    def _waiting(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        rings = self._memory[0]["rings"]
        return (
            np.arange(rings["first_change"], rings["end_change"]) % RING,
            np.arange(rings["first_trade"], rings["end_trade"]) % RING,
        )
