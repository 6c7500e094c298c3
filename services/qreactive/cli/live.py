"""A live feed through the whole pipeline in one process, with its signals on standard output.

Its imports are heavy, so `ingest` loads it only for such a run.
"""

import logging
import signal
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import msgspec

from qreactive.cli.stopping import SIGNALS, signals_handled_by
from qreactive.compiled import ahead
from qreactive.messages.books import RESYNC_AFTER
from qreactive.messages.errors import InputError
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.signals import SignalBatch
from qreactive.messages.updates import Updates
from qreactive.pipeline.lateness import LateBooks
from qreactive.pipeline.local import run_local
from qreactive.pipeline.starts import StartCheck
from qreactive.sources.json_books.messages import is_users_own
from qreactive.sources.open_feed import LiveSource, open_feed

log = logging.getLogger(__name__)

_ALWAYS_LOGGED = 100  # rejected messages; after that, one in a thousand


def run_live(
    feed: str,
    symbols: list[str] | None,
    address: str | None,
    record: Path | None,
    settings: Settings,
    start: dict[str, ModelRecord] | None = None,
    resync_after: float = RESYNC_AFTER,
    stale_after: float = 10.0,
) -> None:
    printer = _Printer(stale_after)
    # Frames would pile up while it compiled.
    ahead.compile_first() if settings.model == "memory" else ahead.compile_all()
    tick = settings.tick_billionths
    source = open_feed(
        feed, symbols, address=address, record=record, tick=tick, resync_after=resync_after
    )

    def stop(*_: object) -> None:
        """The first signal lets the run finish, and a second one ends it at once."""
        source.stop()
        for number in SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    with closing(_LoggedSource(source, printer.arrivals)) as logged, signals_handled_by(stop):
        tallies = run_local(logged, settings, [StartCheck(start or {}), printer], start=start)
    for symbol, tally in tallies.items():
        counts = (tally[name] for name in ("updates", "gaps", "trades", "unmatched_trades"))
        log.info("%s: %d updates, %d gaps, %d trades of which %d unmatched", symbol, *counts)
    if logged.rejections:
        if not tallies:
            raise InputError(f"all {logged.rejections:,} messages were rejected")
        log.warning("Messages rejected: %d", logged.rejections)


class _Printer(Observer):
    def __init__(self, stale_after: float) -> None:
        self._encoder = msgspec.json.Encoder()
        self._stale_after, self._late_books = stale_after, LateBooks(stale_after)
        self.arrivals: deque[float] = deque()  # of the batches on their way here
        self._late: list[bool] = []  # for the signals that come next

    def on_events(self, batch: EventBatch) -> None:
        now = time.time()
        self._late, waited = (
            self._late_books.each_is_late(batch, now),
            now - self.arrivals.popleft(),
        )
        # History that is piped in waits in our queue too, and is none the worse for it.
        if waited > self._stale_after and not is_users_own(batch.feed):
            self._late = [True] * len(self._late)

    def on_signals(self, batch: SignalBatch) -> None:
        records = (
            batch.slice(at, at + 1).gone_stale().record(0) if is_late else batch.record(at)
            for at, is_late in zip(range(len(batch)), self._late, strict=True)
        )
        sys.stdout.buffer.write(self._encoder.encode_lines(records))
        sys.stdout.buffer.flush()


class _LoggedSource:
    """With no broker there is no `rejected` topic, so those messages go to the log."""

    def __init__(self, source: LiveSource, arrivals: deque[float]) -> None:
        self._arrivals = arrivals
        self._source, self.notes, self.rejections = source, source.notes, 0
        self.progress, self.close = source.progress, source.close

    def __iter__(self) -> Iterator[Updates | None]:
        for updates in self._source:
            while self._source.rejected:
                raw, reason = self._source.rejected.popleft()
                self.rejections += 1
                if self.rejections <= _ALWAYS_LOGGED or self.rejections % 1000 == 0:
                    log.warning("Rejected message %d, %r: %s", self.rejections, raw[:200], reason)
            if updates is not None:
                self._arrivals.append(self._source.arrived_at)
            yield updates
