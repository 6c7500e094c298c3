"""Records a feed in one file for each UTC day: FILE for the first, then FILE.2027-01-02."""

import itertools
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.updates import SECOND, Source, Updates
from qreactive.sources.feeds import MAX_START_BYTES, Subscription, first_run_of
from qreactive.sources.live.frames import START, STATE, Frame
from qreactive.sources.live.recorder import InUse, Recorder
from qreactive.sources.simulated.decoder import frame_of_updates

DAY_NS = 86400 * SECOND

States = Callable[[], Iterable[tuple[str, bytes]]]  # by symbol

log = logging.getLogger(__name__)


class DailyFiles:
    """Processes that share a topic also share a name, so each takes FILE, FILE-2 and so on."""

    def __init__(self, path: Path, subscription: Subscription) -> None:
        self._path, self._subscription = path, subscription
        self._last_ns = time.time_ns()
        self._day = self._last_ns // DAY_NS
        self._file, self._first_ns = self._open(self._last_ns, shared=bool(subscription.topic))
        self._file.write([Frame(self._last_ns, START, "", msgspec.json.encode(subscription))])

    def by_day(self, frames: list[Frame]) -> list[list[Frame]]:
        """Cut where a new file is due, for a caller whose state there depends on those before."""
        end_ns = (self._day + 1) * DAY_NS
        if not frames or frames[-1].arrival_ns < end_ns:
            return [frames]
        cut = next(at for at, frame in enumerate(frames) if frame.arrival_ns >= end_ns)
        return [frames[:cut], frames[cut:]]

    def write(self, frames: Sequence[Frame], states: States = tuple) -> None:
        """All go in the file of the first one's day. A clock that is set back changes no file."""
        if not frames:
            return
        if (now_ns := frames[0].arrival_ns) // DAY_NS > self._day:
            old, follows = self._file, (self._first_ns, self._last_ns)
            # A running feed should not stop because a second process got to the file first.
            self._file, self._first_ns = self._open(now_ns, shared=True)
            self._day = now_ns // DAY_NS
            old.close()
            start = msgspec.structs.replace(self._subscription, follows=follows)
            head = [Frame(now_ns, STATE, symbol, state) for symbol, state in states()]
            self._file.write([Frame(now_ns, START, "", msgspec.json.encode(start)), *head])
        self._file.write(frames)
        self._last_ns = frames[-1].arrival_ns

    def close(self) -> None:
        self._file.close()

    def _open(self, now_ns: int, shared: bool) -> tuple[Recorder, int]:
        """With the time of its first frame."""
        others = (Path(f"{self._path}-{number}") for number in itertools.count(2))
        first = self._path
        while True:
            path = self._path_for(first, now_ns)
            try:
                file = Recorder(path)
            except InUse:
                if not shared:
                    raise
                first = next(others)
            else:
                if path != self._path:
                    log.info("recording to %s", path)
                return file, self._start_of(path) or now_ns

    def _path_for(self, first: Path, now_ns: int) -> Path:
        dated = Path(f"{first}.{datetime.fromtimestamp(now_ns // SECOND, UTC):%Y-%m-%d}")
        is_of_today = (self._start_of(first) or now_ns) // DAY_NS == now_ns // DAY_NS
        return first if is_of_today and not self._start_of(dated) else dated

    def _start_of(self, path: Path) -> int | None:
        """None unless it is a recording. A Recorder says what else is wrong with a file."""
        with suppress(OSError, InputError):
            if path.is_file():
                with path.open("rb") as file:
                    start_ns, run = first_run_of(file.readline(MAX_START_BYTES))
                if run.topic != self._subscription.topic:
                    raise OptionError(f"{path} is a recording of another feed; name a new file")
                return start_ns
        return None


class RecordedDemo:
    """A simulated source, whose updates are recorded as they are read."""

    def __init__(self, source: Source, path: Path) -> None:
        self._source, self._files = source, DailyFiles(path, Subscription(feed="demo"))
        self.notes, self.progress = source.notes, source.progress

    def __iter__(self) -> Iterator[Updates | None]:
        for updates in self._source:
            if updates is not None:
                self._files.write([frame_of_updates(updates)])
            yield updates

    def close(self) -> None:
        self._source.close()
        self._files.close()
