"""A live feed as a source of updates."""

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from qreactive.messages.books import RESYNC_AFTER
from qreactive.messages.errors import OptionError
from qreactive.messages.updates import SECOND, Updates
from qreactive.sources.daily_files import DailyFiles
from qreactive.sources.feeds import Subscription, decoder_for, link_for, subscription_to
from qreactive.sources.live.frames import DATA, OPEN, STALE, Frame, frame_now
from qreactive.sources.live.link import Backoff, Link
from qreactive.sources.live.waiting import Waiting

MAX_REJECTED = 1000  # waiting to be drained; the oldest give way
MAX_REJECTED_BYTES = 1 << 16  # of each
_IDLE = 0.1  # seconds
_ROUND = 0.012  # after which symbols that still wait for their turn get what has come meanwhile
_MOST_WAITING = 20_000  # rows
_BEHIND = 5.0  # a frame that waited longer than this is worth a warning
_SHORTEST_PATIENCE = 15.0  # with a connection that says nothing at all; heartbeats come sooner

log = logging.getLogger(__name__)


def open_feed(
    name: str,
    symbols: Iterable[str] | str | None = None,
    *,
    address: str | None = None,
    record: str | PathLike[str] | None = None,
    tick: int = 0,
    resync_after: float = RESYNC_AFTER,
) -> "LiveSource":
    """Checks the options now, and connects when the source is first read.

    `tick`, in billionths, groups the whole book before it is cut to five levels.
    """
    if not 0 < resync_after < math.inf:
        raise OptionError(f"resync_after must be a positive number of seconds, not {resync_after}")
    subscription = subscription_to(name, symbols, tick)
    link = link_for(subscription, address)
    recorder = None if record is None else DailyFiles(Path(record), subscription)
    return LiveSource(subscription, link, recorder, tick, resync_after)


class LiveSource:
    """Frames are recorded and decoded on the reader's thread, so a slow reader slows the link."""

    def __init__(
        self,
        subscription: Subscription,
        link: Link,
        recorder: DailyFiles | None,
        tick: int,
        resync_after: float,
    ) -> None:
        self._link, self._recorder = link, recorder
        self._decoder = decoder_for(subscription, tick, live=True)
        self.notes = self._decoder.notes
        self.rejected: deque[tuple[bytes, str]] = deque(maxlen=MAX_REJECTED)
        self._resync_after, self._stopping = resync_after, False
        # Seconds spent listening. Time that the reader spends elsewhere is not the feed's silence.
        self._clock = self._link_heard_at = 0.0
        self._heard_at = dict.fromkeys(self._decoder.symbols, 0.0)
        self._next_check, self._behind = 0.0, False
        self._backoffs: defaultdict[str, Backoff] = defaultdict(Backoff)
        self.arrived_at = 0.0  # the first row of the last batch
        self._waiting = Waiting()
        self._updates = self._read()

    def __iter__(self) -> Iterator[Updates | None]:
        return self._updates

    def progress(self) -> None:
        return None

    def stop(self) -> None:
        """For a signal handler or another thread: what has arrived is read, then sessions end."""
        self._stopping = True

    def close(self) -> None:
        self.stop()
        self._link.close()
        with suppress(ValueError):  # another thread is reading, and closes the recorder at the end
            self._updates.close()
            if self._recorder:
                self._recorder.close()

    def _read(self) -> Generator[Updates | None, None, None]:
        inbox, waiting, before = self._link.inbox, self._waiting, time.monotonic()
        try:
            if not self._stopping:
                self._link.start()
            while True:
                if self._stopping:
                    inbox.finish()
                try:
                    frames = self._link.take(0 if waiting.rows else _IDLE)
                except Exception:
                    yield from self._turns(math.inf)
                    raise
                if frames is None:
                    break
                now = time.monotonic()
                self._clock, before = self._clock + min(now - before, 2 * _IDLE), now
                arrived_at = self._watch_backlog(frames)
                self._step(frames)
                if quiet := self._silences():
                    self._step(quiet)
                if self._decoder.wanted:
                    self._request_snapshots()
                batches = self._decoder.take()
                if waiting.rows or len(batches) > 1:
                    waiting.add(batches, arrived_at)
                    yield from self._turns(_ROUND if waiting.rows < _MOST_WAITING else math.inf)
                else:
                    self.arrived_at = arrived_at
                    yield from batches
                yield None
            yield from self._turns(math.inf)
            self._decoder.finish()
            yield from self._decoder.take()
        finally:
            self._link.close()
            if self._recorder:
                self._recorder.close()

    def _turns(self, seconds: float) -> Iterator[Updates]:
        until = time.monotonic() + seconds
        while self._waiting.rows:
            self.arrived_at, updates = self._waiting.pop()
            yield updates
            if time.monotonic() > until:
                break

    def _watch_backlog(self, frames: list[Frame]) -> float:
        """Returns when the oldest arrived."""
        arrived_at = frames[0].arrival_ns / SECOND if frames else time.time()
        waited = time.time() - arrived_at
        if waited > _BEHIND and not self._behind:
            log.warning("%s: we are %.0f s behind, so signals are late", self._link.name, waited)
        self._behind = waited > (_BEHIND / 5 if self._behind else _BEHIND)
        return arrived_at

    def _step(self, frames: list[Frame]) -> None:
        if not self._recorder:
            self._decode(frames)
            return
        for part in self._recorder.by_day(frames):
            self._recorder.write(part, self._decoder.states)
            self._decode(part)

    def _decode(self, frames: list[Frame]) -> None:
        kinds = {frame.kind for frame in frames}
        if OPEN in kinds:
            self._backoffs.clear()
        if OPEN in kinds or DATA in kinds:
            self._link_heard_at = self._clock
        for frame, error in self._decoder.step_all(frames):
            self.rejected.append((frame.data[:MAX_REJECTED_BYTES], str(error)))
        self._heard_at.update(dict.fromkeys(self._decoder.heard, self._clock))
        self._decoder.heard.clear()

    def _silences(self) -> list[Frame]:
        clock = self._clock
        if clock < self._next_check:
            return []
        self._next_check = clock + _IDLE
        self._link.watch(clock, self._resync_after)
        if clock - self._link_heard_at > max(2 * self._resync_after, _SHORTEST_PATIENCE):
            self._link.drop("the connection went silent")
            self._link_heard_at = clock
        quiet = [symbol for symbol, at in self._heard_at.items() if clock - at > self._resync_after]
        self._heard_at.update(dict.fromkeys(quiet, clock))
        left_out = self._decoder.left_out
        return [frame_now(STALE, symbol=symbol) for symbol in quiet if symbol not in left_out]

    def _request_snapshots(self) -> None:
        """A symbol that keeps failing is asked for less and less often."""
        now, wanted = time.monotonic(), self._decoder.wanted
        for symbol in sorted(wanted):
            if now >= self._backoffs[symbol].due:
                self._backoffs[symbol].postpone(now)
                self._link.request(symbol)
                wanted.discard(symbol)
